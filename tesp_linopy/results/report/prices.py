"""Prices by bus."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from markupsafe import Markup

from tesp_linopy.results.report import charts
from tesp_linopy.results.report.timeline import Timeline, over_time, weighted_sum
from tesp_linopy.results.wording import rounded
from tesp_linopy.study import Floats

_MOST_STRIPS = 12


def mean_prices(solution: xr.Dataset) -> Floats:
    weights = Timeline.of(solution).weights
    return weighted_sum(weights, over_time(solution["price"])) / weights.sum()


def ranks(prices: Floats) -> Floats:
    """Each price's rank from 0 to 1, so that a few spikes do not flatten the colour scale."""
    noise = 1e-6 * np.abs(prices).max() or 1
    levels, places = np.unique((prices / noise).round(), return_inverse=True)
    return places.reshape(prices.shape) / max(1, levels.size - 1)


def by_bus(solution: xr.Dataset, comparison: Mapping[str, Any] | None) -> list[dict[str, Any]]:
    """Each bus's prices, dearest first. With stages, the means are over all stages."""
    price, sides = over_time(solution["price"]), comparison or {}
    columns = {"mean": mean_prices(solution), "lowest": price.min(0), "highest": price.max(0)}
    table = pd.DataFrame(columns, solution["bus"].values)
    for key, side in (("mean", "with_plan"), ("without", "without_plan")):
        if sides.get(side):
            table[key] = pd.Series(sides[side]["mean_price"])
    table = table.sort_values("mean", ascending=False, kind="stable")
    return table.reset_index(names="bus").to_dict("records")


def strips(solution: xr.Dataset, timeline: Timeline) -> Markup | None:
    """Price strips for a sample of buses, from the dearest to the cheapest."""
    price, mean, span = over_time(solution["price"]), mean_prices(solution), timeline.whole
    if len(price) == 1 or not np.ptp(price):
        return None
    order = np.argsort(-mean, kind="stable")
    shown = order[np.unique(np.linspace(0, order.size - 1, _MOST_STRIPS).round().astype(int))]
    return charts.strips(
        [str(name) for name in solution["bus"].values[shown]],
        charts.shades(ranks(timeline.means(price[:, shown], span)), charts.AMBER),
        [rounded(value, 3) for value in mean[shown]],
        timeline.column_edges(span),
        timeline.ticks(span),
        "Prices",
    )
