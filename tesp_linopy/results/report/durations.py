"""Duration curves: for how much of the time a quantity is at least so high."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass

import numpy as np
import xarray as xr
from markupsafe import Markup

from tesp_linopy.results.report import charts
from tesp_linopy.results.report.balance import Balance
from tesp_linopy.results.report.charts import Curve, Frame
from tesp_linopy.results.report.corridors import Corridors
from tesp_linopy.results.report.timeline import Timeline, over_time
from tesp_linopy.results.wording import energy, quantity, rounded
from tesp_linopy.study import Floats

_MOST_CURVES = 6
_SPIKE_SHARE = 0.02
"""Prices that last for less of the time than this may run off the chart."""


@dataclass(frozen=True)
class Figure:
    title: str
    chart: Markup
    caption: str


def duration_curve(label: str, values: Floats, weights: Floats) -> Curve:
    """Steps from the highest value to the lowest, each as wide as its share of the weights."""
    order = np.argsort(-values, kind="stable")
    order = order[weights[order] > 0]
    edges = np.append(0, weights[order].cumsum())
    return charts.steps(label, edges / edges[-1], values[order])


def figures(
    solution: xr.Dataset, timeline: Timeline, balance: Balance, corridors: Corridors
) -> list[Figure]:
    weights = timeline.weights
    return [
        _demand(balance, weights),
        _prices(solution, weights),
        *_loading(corridors, timeline),
        *_storage(balance, weights),
        *_shortfalls(balance, weights),
    ]


def _curves(series: Mapping[str, Floats], weights: Floats) -> list[Curve]:
    return [duration_curve(label, values, weights) for label, values in series.items()]


def _chart(
    curves: list[Curve], unit: str, extent: tuple[float, float] | None = None, end: float = 1.0
) -> Markup:
    low, high = extent or (min(c.y[-1] for c in curves), max(c.y[0] for c in curves))
    extent = min(low, 0), max(high, 0)
    frame = Frame(end, extent, width=440, height=270, left=64, right=20, most_ticks=7)
    ticks = [(value / 100, f"{label}%") for value, label in charts.round_ticks(0, 100 * end)]
    return frame.draw([charts.thinned(curve, end) for curve in curves], ticks, "of the time", unit)


def _demand(balance: Balance, weights: Floats) -> Figure:
    series = {"demand": balance.demand}
    caption = (
        f"Demand peaks at {quantity(balance.demand[weights > 0].max())} MW, and averages "
        f"{quantity(np.average(balance.demand, weights=weights))} MW."
    )
    if balance.free is not None and balance.unused is not None:
        series["less free generation on offer"] = balance.demand - balance.free
        which = f" ({', '.join(balance.free_carriers[:8])})" if balance.free_carriers else ""
        if (offered := weights @ balance.free) > 0:
            unused = charts.share(float(weights @ balance.unused / offered))
            caption += f" Of the free generation{which}, {unused} goes unused."
    return Figure("Demand", _chart(_curves(series, weights), "MW"), caption)


def _prices(solution: xr.Dataset, weights: Floats) -> Figure:
    """Duration curves of prices at buses with demand. Others may model a battery or hydrogen."""
    demand = over_time(solution["demand_mw"])
    loaded = (demand > 0).any(axis=0)
    loaded |= ~loaded.any()
    price, demand = (
        over_time(solution["price"]).compress(loaded, 1),
        demand.compress(loaded, 1).clip(1e-12),
    )
    mean = np.einsum("tb,tb->t", price, demand) / demand.sum(axis=1)
    series = {"mean, by demand": mean, "dearest bus": price.max(1), "cheapest bus": price.min(1)}
    curves = _curves(series, weights)
    _, dearest, cheapest = curves
    least, most = cheapest.y[-1], dearest.y[0]
    low = np.interp(1 - _SPIKE_SHARE, cheapest.x, cheapest.y)
    high = np.interp(_SPIKE_SHARE, dearest.x, dearest.y)
    room = max(high, 0) - min(low, 0) or np.inf
    extent = max(least, low - room / 2), min(most, high + room / 2)
    caption = f"At buses with demand, prices run from {rounded(least)} to {rounded(most)}."
    if extent != (least, most):
        caption += " The rare extremes are off the chart."
    return Figure("Nodal prices", _chart(curves, "per MWh", extent), caption)


def _loading(corridors: Corridors, timeline: Timeline) -> Iterator[Figure]:
    weights = timeline.weights
    ranked = corridors.ranked(timeline.whole, weights)
    new = corridors.reinforced[ranked]
    for title, group in (
        ("Most congested corridors", ranked[~new]),
        ("Reinforced corridors", ranked[new]),
    ):
        if group.size == 0:
            continue
        shown = group[:_MOST_CURVES]
        series = {corridors.names[c]: 100 * corridors.loading[:, c] for c in shown}
        full = np.average(corridors.congested[:, shown[0]], weights=weights)
        caption = "None is congested."
        if full:
            caption = (
                f"{corridors.names[shown[0]]} is congested for {charts.share(full)} of the time."
            )
        if corridors.reinforced[shown[0]] and shown.size < group.size:
            caption += f" These are the fullest {shown.size} of {group.size}."
        elif new.any() and not corridors.reinforced[shown[0]]:
            caption += " None of these gets a new circuit."
        yield Figure(title, _chart(_curves(series, weights), "% of limit", (0, 100)), caption)


def _storage(balance: Balance, weights: Floats) -> Iterator[Figure]:
    if balance.storage:
        given = sum(weights @ output.clip(min=0) for output in balance.storage.values())
        caption = f"Below zero it charges. It gives out {energy(given)} in all."
        yield Figure("Storage output", _chart(_curves(balance.storage, weights), "MW"), caption)


def _shortfalls(balance: Balance, weights: Floats) -> Iterator[Figure]:
    """Duration curves of shedding and spill. These are rare, so the time axis is cut short."""
    for title, power in (("Load shed", balance.shed), ("Surplus spilled", balance.spilled)):
        if hours := float(weights[power > 0].sum()):
            curve = duration_curve(title.lower(), power, weights)
            caption = (
                f"{energy(float(weights @ power))} in {quantity(hours)} h, "
                f"and up to {quantity(curve.y[0])} MW."
            )
            end = min(1.0, 1.25 * hours / weights.sum())
            yield Figure(title, _chart([curve], "MW", end=end), caption)
