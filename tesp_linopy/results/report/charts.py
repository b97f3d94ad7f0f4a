"""The report's charts, as inline SVG."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from math import floor, log10

import numpy as np
from markupsafe import Markup, escape

from tesp_linopy.study import Floats

COLOURS = ("#1f6fb2", "#d95f02", "#1b9e77", "#7570b3", "#c2185b", "#8c6d1f", "#00838f", "#666666")
_WIDTH, _LEFT, _RIGHT, _TOP, _BOTTOM = 900, 110, 24, 24, 40
_MOST_COLUMNS = 240


@dataclass(frozen=True)
class Curve:
    label: str
    x: Floats
    y: Floats


Ticks = Sequence[tuple[float, str]]


def tag(name: str, content: str | Sequence[Markup] = "", **attributes: object) -> Markup:
    """Everything but `Markup` is escaped."""
    listed = "".join(
        f" {key.strip('_').replace('_', '-')}="
        f'"{format(value, ".1f") if isinstance(value, float) else escape(value)}"'
        for key, value in attributes.items()
    )
    inner = escape(content) if isinstance(content, str) else Markup("").join(content)
    return Markup(f"<{name}{listed}>{inner}</{name}>")


def svg(parts: Sequence[Markup], height: float, title: str) -> Markup:
    return tag("svg", parts, viewBox=f"0 0 {_WIDTH} {height:.0f}", role="img", aria_label=title)


def shortened(name: str, most: int = 16) -> str:
    return name if len(name) <= most else name[: most - 1] + "…"


def round_ticks(low: float, high: float) -> Ticks:
    rough = (high - low) / 5
    base = 10.0 ** floor(log10(rough))
    step = next(base * factor for factor in (1, 2, 5, 10) if base * factor >= rough)
    decimals = max(0, -floor(log10(step)))
    values = np.arange(np.ceil(low / step), np.floor(high / step) + 1) * step
    return [(float(value), f"{value + 0:,.{decimals}f}") for value in values]


def line_chart(
    curves: Sequence[Curve],
    x_ticks: Ticks,
    x_end: float,
    y_range: tuple[float, float],
    x_title: str,
    y_title: str,
) -> Markup:
    """What lies outside `y_range` is cut off at the frame."""
    height = 320
    low, high = y_range
    pad = (high - low) * 0.05 or abs(high) * 0.05 or 1.0
    low, high = (low if low == 0 else low - pad), high + pad
    plot_width, plot_height = _WIDTH - _LEFT - _RIGHT, height - _TOP - _BOTTOM

    def across(x: Floats | float) -> Floats:
        return np.asarray(x) / x_end * plot_width

    def down(y: Floats | float) -> Floats:
        return ((high - np.asarray(y)) / (high - low)).clip(-1, 2) * plot_height

    parts = [
        tag("text", y_title, x=_LEFT, y=14),
        *_x_axis(x_ticks, across, height - _BOTTOM, x_title),
    ]
    for value, label in round_ticks(low, high):
        y = _TOP + float(down(value))
        parts.append(tag("line", x1=_LEFT, x2=_WIDTH - _RIGHT, y1=y, y2=y, class_="grid"))
        parts.append(tag("text", label, x=_LEFT - 8, y=y + 4, text_anchor="end"))
    lines, legend = [], []
    for curve, colour in zip(curves, COLOURS, strict=False):
        points = " ".join(
            f"{x:.1f},{y:.1f}" for x, y in zip(across(curve.x), down(curve.y), strict=True)
        )
        lines.append(
            tag("polyline", tag("title", curve.label), points=points, stroke=colour, class_="curve")
        )
        legend.append(tag("span", tag("i", style=f"background:{colour}") + curve.label))
    parts.append(tag("svg", lines, x=_LEFT, y=_TOP, width=plot_width, height=plot_height + 2))
    return svg(parts, height, y_title) + tag("p", legend, class_="legend")


def heat_map(names: Sequence[str], loading: Floats, x_ticks: Ticks) -> Markup:
    """`loading` is by snapshot and name. Long horizons show the peak of each stretch."""
    count, row = len(loading), 16
    starts = np.unique(np.linspace(0, count, _MOST_COLUMNS, endpoint=False).astype(int))
    peaks = np.maximum.reduceat(loading, starts)
    left = _LEFT + 40
    width = _WIDTH - left - _RIGHT - 30

    def across(x: Floats | float) -> Floats:
        return 40 + np.asarray(x) / count * width

    edges = _LEFT + across(np.append(starts, count))
    parts = _x_axis(x_ticks, across, row * len(names), "")
    for index, name in enumerate(names):
        y = index * row
        parts.append(
            tag(
                "text",
                shortened(name, 22) + tag("title", name),
                x=left - 8,
                y=y + 12,
                text_anchor="end",
            )
        )
        parts.append(
            tag("text", f"{peaks[:, index].max():.0%}", x=_WIDTH - 8, y=y + 12, text_anchor="end")
        )
        for start, end, share in zip(edges, edges[1:], peaks[:, index], strict=False):
            fill = "#b3261e" if share > 0.999 else f"hsl(208 60% {96 - 58 * share:.0f}%)"
            parts.append(
                tag("rect", x=start, y=y + 1, width=end - start + 0.3, height=row - 2, fill=fill)
            )
    return svg(parts, row * len(names) + 26, "Line loading")


def _x_axis(ticks: Ticks, across: Callable[[float], Floats], y: float, title: str) -> list[Markup]:
    parts = [tag("text", title, x=_WIDTH - _RIGHT, y=y + 36, text_anchor="end")]
    for value, label in ticks:
        x = _LEFT + float(across(value))
        parts.append(tag("line", x1=x, x2=x, y1=y, y2=y + 5, class_="axis"))
        parts.append(tag("text", label, x=x, y=y + 19, text_anchor="middle"))
    return parts
