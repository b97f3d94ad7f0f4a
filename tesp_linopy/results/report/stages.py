"""What is built when."""

import pandas as pd
from markupsafe import Markup

from tesp_linopy.results.report.charts import shortened, svg, tag
from tesp_linopy.results.wording import quantity

_COLOURS = ("#d95f02", "#1f6fb2", "#c2185b", "#7570b3", "#8c6d1f", "#00838f", "#666666")
_WIDTH, _LEFT, _TOP, _ROW = 900, 190, 26, 20
_MOST_CORRIDORS, _MOST_STORES = 50, 12


def colours_of(names: list[str]) -> dict[str, str]:
    """A colour for each stage: from a fixed list or, for many stages, from red to blue."""
    if len(names) <= len(_COLOURS):
        return dict(zip(names, _COLOURS, strict=False))
    return {name: f"hsl({15 + 245 * at // len(names)} 70% 38%)" for at, name in enumerate(names)}


def timeline(plan: pd.DataFrame, storage: pd.DataFrame, colours: dict[str, str]) -> Markup | None:
    """A chart with a row per corridor and storage bus. Each addition is a bar, until the next."""
    ends = plan["from_bus"] + " \u2013 " + plan["to_bus"]
    circuits = pd.Series([f"+{count}" for count in plan["new_circuits"]], plan.index, dtype=str)
    costly = (
        plan.groupby(labels := plan.get("corridor", ends))["cost"].sum().nlargest(_MOST_CORRIDORS)
    )
    large = storage.groupby("bus")["energy_mwh"].sum().nlargest(_MOST_STORES)
    rows: dict[str, dict[str, str]] = {}
    for label, stage, text in zip(labels, plan["stage"], circuits, strict=True):
        if label in costly:
            rows.setdefault(label, {})[stage] = text
    for bus, stage, energy in storage[["bus", "stage", "energy_mwh"]].to_numpy():
        if bus in large:
            rows.setdefault(f"storage at {bus}", {})[stage] = f"+{quantity(energy)} MWh"
    if not rows:
        return None
    width, height = (_WIDTH - _LEFT) / len(colours), _TOP + _ROW * len(rows)
    left = {name: _LEFT + width * at for at, name in enumerate(colours)}
    parts = []
    for name, x in left.items():
        parts.append(tag("line", x1=x, x2=x, y1=4, y2=height, class_="grid"))
        parts.append(tag("text", shortened(name, max(4, int(width / 7))), x=x + 3, y=16))
    for number, (label, additions) in enumerate(rows.items()):
        y = _TOP + _ROW * number
        parts.append(tag("text", shortened(label, 28), x=_LEFT - 8, y=y + 13, text_anchor="end"))
        for stage, text in additions.items():
            x, title = left[stage], tag("title", f"{label}: {text} in {stage}")
            size = {"width": _WIDTH - x, "height": _ROW - 3}
            parts.append(tag("rect", title, x=x, y=y, **size, fill=colours[stage], stroke="#fff"))
            parts.append(tag("text", text, x=x + 6, y=y + 13, class_="added"))
    return svg(parts, height + 4, "What is built in which stage")
