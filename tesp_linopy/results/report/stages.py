"""What is built when."""

import pandas as pd
from markupsafe import Markup

from tesp_linopy.results.naming import with_ends
from tesp_linopy.results.report.charts import margin_label, room_for, shortened, svg, tag
from tesp_linopy.results.wording import energy

_COLOURS = ("#d95f02", "#1f6fb2", "#c2185b", "#7570b3", "#8c6d1f", "#00838f", "#666666")
_WIDTH, _TOP, _ROW = 900, 26, 20
_MOST_CORRIDORS, _MOST_STORES = 30, 12


def colours_of(names: list[str]) -> dict[str, str]:
    """A colour for each stage: from a fixed list or, for many stages, from red to blue."""
    if len(names) <= len(_COLOURS):
        return dict(zip(names, _COLOURS, strict=False))
    return {name: f"hsl({15 + 245 * at // len(names)} 70% 38%)" for at, name in enumerate(names)}


def is_partial(plan: pd.DataFrame, storage: pd.DataFrame) -> bool:
    """Whether the timeline leaves out some of what is built."""
    corridors = set(map(with_ends, plan.to_dict("records")))
    return len(corridors) > _MOST_CORRIDORS or storage["bus"].nunique() > _MOST_STORES


def timeline(plan: pd.DataFrame, storage: pd.DataFrame, colours: dict[str, str]) -> Markup | None:
    """A chart of the dearest corridors and largest stores. An addition is a bar, until the next."""
    labels = pd.Series([with_ends(row) for row in plan.to_dict("records")], plan.index, dtype=str)
    circuits = pd.Series([f"+{count}" for count in plan["new_circuits"]], plan.index, dtype=str)
    costly = plan.groupby(labels)["cost"].sum().nlargest(_MOST_CORRIDORS)
    large = storage.groupby("bus")["energy_mwh"].sum().nlargest(_MOST_STORES)
    rows: dict[str, dict[str, str]] = {}
    for label, stage, text in zip(labels, plan["stage"], circuits, strict=True):
        if label in costly:
            rows.setdefault(label, {})[stage] = text
    for bus, stage, mwh in storage[["bus", "stage", "energy_mwh"]].to_numpy():
        if bus in large:
            rows.setdefault(f"storage at {bus}", {})[stage] = f"+{energy(mwh)}"
    if not rows:
        return None
    margin = room_for(list(rows))
    width, height = (_WIDTH - margin) / len(colours), _TOP + _ROW * len(rows)
    left = {name: margin + width * at for at, name in enumerate(colours)}
    parts = []
    for name, x in left.items():
        parts.append(tag("line", x1=x, x2=x, y1=4, y2=height, class_="grid"))
        parts.append(tag("text", shortened(name, max(4, int(width / 7))), x=x + 3, y=16))
    for number, (label, additions) in enumerate(rows.items()):
        y = _TOP + _ROW * number
        parts.append(margin_label(label, margin, y + 13))
        for stage, text in additions.items():
            x, title = left[stage], tag("title", f"{label}: {text} in {stage}")
            size = {"width": _WIDTH - x, "height": _ROW - 3}
            parts.append(tag("rect", title, x=x, y=y, **size, fill=colours[stage], stroke="#fff"))
            parts.append(tag("text", text, x=x + 6, y=y + 13, class_="added"))
    return svg(parts, height + 4, "What is built in which stage")
