"""The chosen weeks, each as generation against demand, stored energy and line loading."""

from dataclasses import dataclass

import numpy as np
import xarray as xr
from markupsafe import Markup

from tesp_linopy.results.report import charts, palette
from tesp_linopy.results.report.balance import Balance
from tesp_linopy.results.report.charts import Curve, Frame, Layer
from tesp_linopy.results.report.choice import chosen_weeks
from tesp_linopy.results.report.corridors import Corridors
from tesp_linopy.results.report.levels import largest_levels
from tesp_linopy.results.report.timeline import Timeline

_MOST_CORRIDORS = 8


@dataclass(frozen=True)
class Week:
    title: str
    reasons: list[str]
    charts: list[Markup]


def weeks(
    solution: xr.Dataset, timeline: Timeline, balance: Balance, corridors: Corridors
) -> list[Week]:
    layers, levels, found = _layers(balance), largest_levels(solution), []
    left = corridors.label_room
    for span, reasons in chosen_weeks(timeline, balance, corridors):
        edges, ticks = timeline.edges(span), timeline.ticks(span)
        drawn = [_supply(layers, balance, timeline, span, left)]
        if levels:
            curves = [Curve(name, edges[1:], level[span]) for name, level in levels.items()]
            extent = min(0, *(c.y.min() for c in curves)), max(c.y.max() for c in curves)
            thin = [charts.thinned(curve, edges[-1]) for curve in curves]
            drawn.append(_frame(edges[-1], extent, 190, left).draw(thin, ticks, "", "MWh stored"))
        if (shown := corridors.ranked(span, timeline.hours)[:_MOST_CORRIDORS]).size:
            drawn.append(corridors.chart(shown, timeline, span, timeline.hours))
        found.append(Week(timeline.title(span), reasons, drawn))
    return found


def _frame(hours: float, extent: tuple[float, float], height: int, left: int) -> Frame:
    """Axes whose margins line up with the strips below them."""
    right = charts.STRIP_RIGHT
    return Frame(hours, extent, height=height, left=left, right=right, most_ticks=height // 36)


def _layers(balance: Balance) -> list[Layer]:
    colours = palette.carrier_colours(balance.generation)
    layers = [Layer(name, colours[name], power) for name, power in balance.generation.items()]
    for (name, power), colour in zip(balance.storage.items(), palette.STORAGE, strict=False):
        layers.append(Layer(name, colour, power))
    layers += [
        Layer("load shed", palette.SHED, balance.shed),
        Layer("surplus spilled", palette.SPILLED, -balance.spilled),
        Layer("lost in links", palette.LOST, -balance.lost),
    ]
    if balance.unused is not None:
        layers.append(Layer("free generation unused", palette.UNUSED, balance.unused))
    return layers


def _supply(
    layers: list[Layer], balance: Balance, timeline: Timeline, span: slice, left: int
) -> Markup:
    edges, demand = timeline.column_edges(span), balance.demand[span]
    means = timeline.means(np.column_stack([layer.values[span] for layer in layers]), span)
    shown = [
        Layer(layer.label, layer.colour, values)
        for layer, values in zip(layers, means.T, strict=True)
        if np.abs(values).max() > 1e-6
    ]
    low = min(means.clip(max=0).sum(axis=1).min(), demand.min())
    high = max(means.clip(min=0).sum(axis=1).max(), demand.max())
    frame = _frame(edges[-1], (low, high), 320, left)
    line = charts.thinned(charts.steps("demand", timeline.edges(span), demand), edges[-1])
    return frame.draw(
        [line], timeline.ticks(span), "", "MW", ("#1c2530",), frame.stack(shown, edges)
    )
