"""Charts of the energy in storage."""

import numpy as np
import xarray as xr
from markupsafe import Markup

from tesp_linopy.results.report import charts
from tesp_linopy.results.report.timeline import Timeline, over_time
from tesp_linopy.study import Floats, Ints

_MOST_STRIPS = 16


def largest_levels(solution: xr.Dataset) -> dict[str, Floats]:
    """The levels of the largest stores, one per colour. The last may be the sum of the rest."""
    if "store" not in solution.dims:
        return {}
    levels = over_time(solution["level_mwh"])
    order = _largest_first(levels)
    shown = order[: len(charts.COLOURS) - (order.size > len(charts.COLOURS))]
    series = {str(solution["store"].values[store]): levels[:, store] for store in shown}
    if (rest := order[shown.size :]).size:
        series[f"the other {rest.size} together"] = levels[:, rest].sum(axis=1)
    return series


def level_curves(solution: xr.Dataset, timeline: Timeline) -> Markup | None:
    series, edges = largest_levels(solution), timeline.edges(timeline.whole)
    if not series or edges.size == 2:
        return None
    curves = [charts.Curve(name, edges[1:], values) for name, values in series.items()]
    extent = min(0.0, solution["level_mwh"].values.min()), max(curve.y.max() for curve in curves)
    curves = [charts.thinned(curve, edges[-1]) for curve in curves]
    return charts.Frame(edges[-1], extent).draw(
        curves, timeline.ticks(timeline.whole), "", "MWh stored"
    )


def level_strips(solution: xr.Dataset, timeline: Timeline) -> Markup | None:
    """Storage levels as shaded strips, since a year of daily cycles is unreadable as lines."""
    if "store" not in solution.dims:
        return None
    levels, span = over_time(solution["level_mwh"]), timeline.whole
    shown = _largest_first(levels)[:_MOST_STRIPS]
    if shown.size == 0:
        return None
    fullness = levels[:, shown] / levels.max(axis=0)[shown]
    return charts.strips(
        [str(name) for name in solution["store"].values[shown]],
        charts.shades(timeline.means(fullness, span), charts.GREEN),
        [charts.share(mean) for mean in np.average(fullness, axis=0, weights=timeline.weights)],
        timeline.column_edges(span),
        timeline.ticks(span),
        "Storage levels",
    )


def _largest_first(levels: Floats) -> Ints:
    peaks = levels.max(axis=0)
    used = np.flatnonzero(peaks > 1e-6)
    return used[np.argsort(-peaks[used])]
