"""The corridors that a report shows, and their loading through time."""

from dataclasses import dataclass

import numpy as np
import xarray as xr
from markupsafe import Markup

from tesp_linopy.results.naming import CorridorNames
from tesp_linopy.results.report import charts
from tesp_linopy.results.report.timeline import Timeline, over_time, weighted_sum
from tesp_linopy.study import Floats, Ints

_FULL = 0.999


def congestion(solution: xr.Dataset) -> np.ndarray:
    """By step and corridor: whether its limit has a price. A line may be full by mere chance.

    Results of earlier releases have no such prices, and tell only what is full.
    """
    if "limit_price" in solution:
        return over_time(solution["limit_price"]) > 0
    return over_time(solution["loading"]) > _FULL


def _names(solution: xr.Dataset) -> list[str]:
    names = CorridorNames(solution)
    return [
        names[name] + f" +{new}" * bool(new)
        for name, new in zip(
            solution["corridor"].values, solution["new_circuits"].values, strict=True
        )
    ]


@dataclass(frozen=True, eq=False)
class Corridors:
    names: list[str]
    reinforced: np.ndarray
    loading: Floats
    """By step and corridor, as is `congested`."""
    congested: np.ndarray

    @classmethod
    def of(cls, solution: xr.Dataset) -> "Corridors":
        if "corridor" not in solution.dims:
            nothing = np.zeros((solution.sizes["day"] * solution.sizes["snapshot"], 0))
            return cls([], np.zeros(0, dtype=bool), nothing, nothing > 0)
        loading, reinforced = over_time(solution["loading"]), solution["new_circuits"].values > 0
        return cls(_names(solution), reinforced, loading, congestion(solution))

    @property
    def label_room(self) -> int:
        return charts.room_for(self.names)

    def ranked(self, span: slice, weights: Floats) -> Ints:
        """The corridors that carry flow: longest congested first, then fullest on average."""
        at_limit, mean = (
            weighted_sum(weights[span], values[span]) for values in (self.congested, self.loading)
        )
        order = np.lexsort((-mean, -at_limit))
        return order[(mean + at_limit)[order] > 0]

    def chart(self, shown: Ints, timeline: Timeline, span: slice, weights: Floats) -> Markup:
        """Strips of loading, each ending with the weighted share of time that it is congested."""
        full = self.congested[span, shown]
        mean, at_limit = (timeline.means(v, span) for v in (self.loading[span, shown], full))
        fills = np.where(
            at_limit > 0, charts.shades(0.3 + 0.7 * at_limit, charts.RED), charts.shades(mean)
        )
        return charts.strips(
            [self.names[c] for c in shown],
            fills,
            [charts.share(value) for value in np.average(full, axis=0, weights=weights[span])],
            timeline.column_edges(span),
            timeline.ticks(span),
            "Line loading",
            self.label_room,
        )
