"""The report's charts, as inline SVG."""

from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from math import floor, log10

import numpy as np
from markupsafe import Markup, escape

from tesp_linopy.study import Floats

COLOURS = ("#1f6fb2", "#d95f02", "#1b9e77", "#7570b3", "#c2185b", "#8c6d1f", "#00838f", "#666666")
_WIDTH, _LEFT, _RIGHT, _TOP, _BOTTOM = 900, 110, 24, 24, 40
_PIXELS = 700
_ROW = 16
STRIP_RIGHT = 70
_LEAST_LABEL_ROOM, _MOST_LABEL_ROOM, _LETTER = 150, 290, 6.8
BLUE, RED, GREEN, AMBER, SLATE = "208 60%", "3 65%", "162 38%", "38 85%", "215 30%"
"""Hue and saturation."""


@dataclass(frozen=True)
class Curve:
    label: str
    x: Floats
    y: Floats


@dataclass(frozen=True)
class Layer:
    label: str
    colour: str
    values: Floats


Ticks = Sequence[tuple[float, str]]


def tag(name: str, content: str | Sequence[Markup] = "", **attributes: object) -> Markup:
    """An HTML or SVG element. Everything but `Markup` is escaped."""
    listed = "".join(
        f" {key.strip('_').replace('_', '-')}="
        f'"{format(value, ".1f") if isinstance(value, float) else escape(value)}"'
        for key, value in attributes.items()
    )
    inner = escape(content) if isinstance(content, str) else Markup("").join(content)
    return Markup(f"<{name}{listed}>{inner}</{name}>")


def svg(parts: Sequence[Markup], height: float, title: str, width: int = _WIDTH) -> Markup:
    return tag("svg", parts, viewBox=f"0 0 {width} {height:.0f}", role="img", aria_label=title)


def shortened(name: str, most: int = 16) -> str:
    return name if len(name) <= most else name[: most - 1] + "…"


def room_for(names: Sequence[str]) -> int:
    """The width of a margin for these names, to the left of a chart."""
    needed = _LETTER * max(map(len, names), default=0) + 16
    return int(np.clip(needed, _LEAST_LABEL_ROOM, _MOST_LABEL_ROOM))


def margin_label(name: str, room: int, y: float) -> Markup:
    label = shortened(name, int(room / _LETTER)) + tag("title", name)
    return tag("text", label, x=room - 8, y=y, text_anchor="end")


def round_ticks(low: float, high: float, most: int = 5) -> Ticks:
    least_step = (high - low) / most
    base = 10.0 ** floor(log10(least_step))
    step = next(base * factor for factor in (1, 2, 5, 10) if base * factor >= least_step)
    decimals = max(0, -floor(log10(step)))
    values = np.arange(np.ceil(low / step), np.floor(high / step) + 1) * step
    return [(float(value), f"{value + 0:,.{decimals}f}") for value in values]


def share(value: float) -> str:
    """A share as a percentage. A small one is "<1%", so that it does not read as zero."""
    return "<1%" if 0 < value < 0.01 else f"{value:.0%}"


def steps(label: str, edges: Floats, values: Floats) -> Curve:
    """A step curve, in which each value holds from its edge to the next."""
    return Curve(label, edges.repeat(2)[1:-1], values.repeat(2))


def thinned(curve: Curve, x_end: float) -> Curve:
    """The first, lowest, highest and last point in each pixel: all that a line there would show."""
    pixel = (curve.x / x_end * _PIXELS).astype(int).clip(max=_PIXELS)
    first = np.flatnonzero(np.diff(pixel, prepend=-1))
    last = np.append(first[1:], pixel.size) - 1
    by_height = np.lexsort((curve.y, pixel))
    kept = np.unique([first, last, by_height[first], by_height[last]])
    return Curve(curve.label, curve.x[kept], curve.y[kept])


@dataclass(frozen=True)
class Frame:
    """A chart's axes. What lies outside `y_range` is cut off."""

    x_end: float
    y_range: tuple[float, float]
    width: int = _WIDTH
    height: int = 320
    left: int = _LEFT
    right: int = _RIGHT
    most_ticks: int = 5

    @property
    def _padded(self) -> tuple[float, float]:
        low, high = self.y_range
        pad = (high - low) * 0.05 or abs(high) * 0.05 or 1.0
        return (low if low == 0 else low - pad), high + pad

    @property
    def _plot(self) -> tuple[int, int]:
        return self.width - self.left - self.right, self.height - _TOP - _BOTTOM

    def _across(self, x: Floats | float) -> Floats:
        return np.asarray(x) / self.x_end * self._plot[0]

    def _down(self, y: Floats | float) -> Floats:
        low, high = self._padded
        return ((high - np.asarray(y)) / (high - low)).clip(-1, 2) * self._plot[1]

    def _points(self, x: Floats, y: Floats) -> str:
        pairs = zip(self._across(x).tolist(), self._down(y).tolist(), strict=True)
        return " ".join(f"{x:.1f},{y:.1f}" for x, y in pairs)

    def stack(self, layers: Sequence[Layer], edges: Floats) -> list[tuple[Layer, Markup]]:
        """Each layer's shape. What is positive piles up from zero, and what is negative down."""
        reached, shapes = np.zeros((2, edges.size - 1)), []
        for layer in layers:
            parts = [tag("title", layer.label)]
            sides = layer.values.clip(min=0), layer.values.clip(max=0)
            for base, values in zip(reached, sides, strict=True):
                if values.any():
                    near, far = (_corners(steps("", edges, y)) for y in (base, base + values))
                    outline = np.append(near.x, far.x[::-1]), np.append(near.y, far.y[::-1])
                    parts.append(tag("polygon", points=self._points(*outline)))
                    base += values
            shapes.append((layer, tag("g", parts, fill=layer.colour)))
        return shapes

    def draw(
        self,
        curves: Sequence[Curve],
        x_ticks: Ticks,
        x_title: str,
        y_title: str,
        colours: Sequence[str] = COLOURS,
        areas: Sequence[tuple[Layer, Markup]] = (),
    ) -> Markup:
        left, right, (width, height) = self.left, self.width - self.right, self._plot
        parts = [
            tag("text", y_title, x=left, y=14),
            *_x_axis(x_ticks, lambda x: left + self._across(x), _TOP + height, x_title, right),
        ]
        for value, label in round_ticks(*self._padded, self.most_ticks):
            y = _TOP + float(self._down(value))
            parts.append(tag("line", x1=left, x2=right, y1=y, y2=y, class_="grid"))
            parts.append(tag("text", label, x=left - 8, y=y + 4, text_anchor="end"))
        shapes, legend = [shape for _, shape in areas], []
        for curve, colour in zip(curves, colours, strict=False):
            title, points = tag("title", curve.label), self._points(curve.x, curve.y)
            shapes.append(tag("polyline", title, points=points, stroke=colour, class_="curve"))
            legend.append(tag("span", tag("i", style=f"background:{colour}") + curve.label))
        for layer, _ in areas:
            swatch = tag("i", style=f"background:{layer.colour}", class_="area")
            legend.append(tag("span", swatch + layer.label))
        parts.append(tag("svg", shapes, x=left, y=_TOP, width=width, height=height + 2))
        return svg(parts, self.height, y_title, self.width) + tag("p", legend, class_="legend")


def _corners(curve: Curve) -> Curve:
    """The curve without the inner points of its level stretches."""
    kept = np.ones(curve.y.size, dtype=bool)
    kept[1:-1] = (curve.y[1:-1] != curve.y[:-2]) | (curve.y[1:-1] != curve.y[2:])
    return Curve(curve.label, curve.x[kept], curve.y[kept])


def shades(shares: Floats, hue: str = BLUE) -> np.ndarray:
    """A colour for each share from 0 to 1. Darker is more."""
    scale = np.array([f"hsl({hue} {light}%)" for light in range(96, 37, -2)])
    return scale[(shares.clip(0, 1) * (scale.size - 1)).round().astype(int)]


def strips(
    names: Sequence[str],
    fills: np.ndarray,
    figures: Sequence[str],
    edges: Floats,
    x_ticks: Ticks,
    title: str,
    left: int = _LEAST_LABEL_ROOM,
) -> Markup:
    """A row of colours for each name, and a figure after it. `fills` is by column and name."""

    def across(x: Floats | float) -> Floats:
        return left + np.asarray(x) / edges[-1] * (_WIDTH - left - STRIP_RIGHT)

    parts, places = _x_axis(x_ticks, across, _ROW * len(names), ""), across(edges)
    for index, (name, row, figure) in enumerate(zip(names, fills.T, figures, strict=True)):
        y = index * _ROW
        parts.append(margin_label(name, left, y + 12))
        parts.append(tag("text", figure, x=_WIDTH - 8, y=y + 12, text_anchor="end"))
        starts = np.flatnonzero(np.append(True, row[1:] != row[:-1]))
        widths = np.diff(places[np.append(starts, -1)]) + 0.3
        # One path for each colour, since a browser is slow to draw thousands of elements.
        paths = defaultdict[str, str](str)
        for x, width, fill in zip(places[starts], widths, row[starts], strict=True):
            paths[fill] += f"M{x:.1f} {y + _ROW // 2}h{width:.1f}"
        cells = [tag("path", d=path, stroke=fill) for fill, path in paths.items()]
        parts.append(tag("g", cells, class_="strip", stroke_width=_ROW - 2))
    return svg(parts, _ROW * len(names) + 26, title)


def _x_axis(
    ticks: Ticks,
    across: Callable[[float], Floats],
    y: float,
    title: str,
    right: int = _WIDTH - _RIGHT,
) -> list[Markup]:
    parts = [tag("text", title, x=right, y=y + 36, text_anchor="end")]
    for value, label in ticks:
        x = float(across(value))
        parts.append(tag("line", x1=x, x2=x, y1=y, y2=y + 5, class_="axis"))
        parts.append(tag("text", label, x=x, y=y + 19, text_anchor="middle"))
    return parts
