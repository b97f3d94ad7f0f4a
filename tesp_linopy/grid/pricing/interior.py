"""Sizing by interior point on the whole LP, for a long study that sizes its plant.

Where nearly everything is to be sized, cuts from weeks gain little in a round, and a merged study
hides the nights. An interior point method takes some 60 steps whatever is built.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial

import numpy as np

from tesp_linopy.clock import Clock
from tesp_linopy.grid import tuning
from tesp_linopy.grid.dispatch.base import (
    Operation,
    constraint_prices,
    duals_of,
    per_mwh,
    row_prices,
)
from tesp_linopy.grid.pricing.blocks import Blocks, Share
from tesp_linopy.grid.pricing.capacities import Capacities
from tesp_linopy.grid.pricing.headroom import share_near
from tesp_linopy.lp.highs import proven
from tesp_linopy.lp.interior.bound import dual_bound
from tesp_linopy.lp.layout import Layout
from tesp_linopy.model.equations import build, matrices
from tesp_linopy.study import Floats, Plan
from tesp_linopy.study.sizes import SIZES


@dataclass(frozen=True, eq=False)
class Sizing:
    """A point on the way to the optimum. Only its bound is proven; its share must be operated."""

    lower: float
    circuits: Floats  # new ones, by corridor
    share: Share
    prices: Operation


def suits_interior_point(capacities: Capacities, seconds: float) -> bool:
    """Whether the study sizes plant, and is neither small nor too large for memory or time."""
    study = capacities.study
    stores, corridors = study.stores.sizes["store"], study.max_new.size
    rows = study.snapshot_count * (study.buses.sizes["bus"] + 2 * corridors + stores)
    width = capacities.chosen.size + corridors + stores
    fits = rows >= tuning.INTERIOR_ROWS and rows * width <= tuning.INTERIOR_NUMBERS
    return capacities.sizes_plant and fits and tuning.INTERIOR_SECONDS * rows * width**2 <= seconds


def sizings(
    capacities: Capacities, blocks: Blocks, least: Plan, most: Plan, clock: Clock
) -> Iterator[Sizing]:
    """Ever better sizings of the LP that bounds all plans from `least` to `most`.

    It is a region's LP with no outages, and so a relaxation.
    """
    from tesp_linopy.lp.interior.path import Point, central_path  # Numba is slow to import

    study, layout = capacities.study, Layout(least, least, most)
    model = matrices(build(study, layout))
    given = study.fixed_cost + float(least @ study.circuit_cost)

    def sizing(point: Point) -> Sizing:
        cutoff = 2 * float(abs(model.costs) @ abs(point.values)) + study.money_unit
        lower = dual_bound(model, point.duals, cutoff, model.row_positions("level_balance"))
        circuits = least.astype(np.float64)
        circuits[layout.relaxed] += point.values[model.positions("extra")]
        values = {name: point.values[columns] for name, columns in model.columns.items()}
        named = partial(duals_of, rows=model.rows, duals=point.duals)
        prices = {"price": per_mwh(study, named("balance"))} | row_prices(study, named)
        return Sizing(
            proven(lower + given, study.money_unit) - model.rounding,
            circuits,
            share_near(capacities, blocks, values, point.error),
            prices | constraint_prices(study, named("budget"), named("rule")),
        )

    aims, last = list(tuning.INTERIOR_AIMS), None
    for point in central_path(model, model.positions("extra", *SIZES), clock):
        if point.error <= aims[0]:
            aims, last = [aim for aim in aims if aim < point.error], None
            yield sizing(point)
        elif point.error < (last.error if last else tuning.INTERIOR_AIMS[0]):
            last = point
        if not aims:
            return
    if last is not None:
        yield sizing(last)
