"""Exact evaluation: a plan's cost over every snapshot. Nothing else may set the upper bound."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from math import inf

import numpy as np

from tesp_linopy.clock import Clock
from tesp_linopy.relax import segments
from tesp_linopy.relax.resolution import Resolution
from tesp_linopy.solver.growth import may_grow, with_sizes
from tesp_linopy.solver.lps import short_lp
from tesp_linopy.solver.operation import OperationLP
from tesp_linopy.solver.plan_lp import PRICES, Operation, PlanLP
from tesp_linopy.solver.priced import EXACT, Priced, Spread, Ties, in_turn
from tesp_linopy.solver.segment_screen import SegmentScreen
from tesp_linopy.study import Floats, Plan, Study
from tesp_linopy.study.rules import without_rules
from tesp_linopy.study.sizes import SIZES, size_data

_SMALL_LP = 4000
"""Buses times snapshots. Up to here one LP is quicker than building several."""
_PIECE_SNAPSHOTS = 24


@dataclass(frozen=True, eq=False)
class Piece:
    """A day, or part of a long one. A merged solution settles all that ties it to the rest."""

    plan: Plan
    first: int
    last: int
    sizes: dict[str, Floats]
    may_grow: bool
    start_level: Floats | None
    end_level: Floats | None


Operated = tuple[float, Operation] | None
"""A piece's cost without capacities, and its operation; None if it is infeasible."""


class Pricer:
    """One LP where that is small. Else pieces, until their sum meets the merged LP's bound."""

    def __init__(self, study: Study, clock: Clock, spread: Spread = in_turn) -> None:
        self._study, self._clock, self._spread = study, clock, spread
        self._starts = _piece_starts(study)
        size = study.buses.sizes["bus"] * study.snapshot_count
        self.has_pieces = len(self._starts) > 1 and size > _SMALL_LP
        # With storage to be sized, a warm start from another plan is of little help.
        self._is_slow = size > _SMALL_LP / 4 and bool(study.stores["new"].values.any())

    @cached_property
    def _whole(self) -> PlanLP:
        return short_lp(self._study, self._clock)

    @cached_property
    def _screen(self) -> SegmentScreen:
        starts = tuple(sorted({*segments.initial(self._study), *self._starts}))
        return SegmentScreen(self._study, Resolution(starts), self._clock)

    def price(self, plan: Plan, rough_above: float = inf) -> Priced:
        """A plan that costs more than `rough_above`, mostly by shedding, is priced only roughly.

        Such a plan is of no use for long, and its LP is many times slower than others.
        """
        study = self._study
        if rough_above < inf and self._is_slow:
            bound = self._screen.cost(plan)
            if rough_above < bound < inf and self._shedding_cost() > bound / 2:
                priced, _ = self._by_pieces(plan, may_grow=False)
                if priced.cost < inf:
                    return priced
        # Past half the snapshots, the merged LP is hardly smaller than the whole one.
        while self.has_pieces and 2 * self._screen.merged.snapshot_count <= study.snapshot_count:
            priced, prices = self._by_pieces(plan, may_grow=True)
            if priced.rough_from is None:
                return priced
            count = max(len(self._starts), self._screen.merged.snapshot_count // 2)
            self._screen.use(self._screen.relaxation.refined(study, prices, count))
        if self._is_slow and isinstance(self._whole, OperationLP) and self._screen.cost(plan) < inf:
            cost = self._whole.solve_afresh(plan, self._screen.lp.operation()["store_energy"])
        else:
            cost = self._whole.solve(plan)
        if cost == inf:
            return Priced(plan, inf)
        cost += float(plan @ study.circuit_cost)
        return Priced(plan, cost, self._whole.cut(), self._whole.operation())

    def steps(
        self, plan: Plan, ties: Ties | None = None, rough_above: float = inf
    ) -> Iterator[Priced]:
        yield self.price(plan, rough_above)

    def operate(self, piece: Piece) -> Operated:
        return _operate(self._study, piece, self._clock)

    def _shedding_cost(self) -> float:
        shed = self._screen.lp.operation()["curtailed"].sum(axis=1)
        return (
            float(shed @ self._screen.merged.snapshots["weight"].values)
            * self._study.curtailment_cost
        )

    def _by_pieces(self, plan: Plan, may_grow: bool) -> tuple[Priced, Floats]:
        """Also returns the pieces' prices, which show where the segments are too coarse."""
        study, screen = self._study, self._screen
        bound = screen.cost(plan)
        if bound == inf:
            return Priced(plan, inf), np.empty(0)
        # The cut comes from the merged LP, where all days share their capacities.
        cut, merged = screen.lp.cut(), screen.lp.operation()
        pieces = self._pieces(plan, merged, may_grow)
        results = self._spread(pieces, self.operate, self._clock)
        cost, operation = _join(study, results)
        cost += float(plan @ study.circuit_cost)
        if cost < inf and cost - bound <= EXACT * (abs(cost) + study.money_unit):
            # At equal costs, the merged duals are optimal for the whole LP too.
            lengths = np.diff([*screen.relaxation.segments, study.snapshot_count])
            duals = {name: merged[name] for name in PRICES if name in merged}
            duals |= {name: v.repeat(lengths, axis=0) for name, v in duals.items() if v.ndim == 2}
            return Priced(plan, cost, cut, operation | duals), duals["price"]
        prices = np.zeros((study.snapshot_count, study.buses.sizes["bus"]))
        for piece, result in zip(pieces, results, strict=True):
            ramp = np.linspace(0, study.curtailment_cost, piece.last - piece.first)[:, None]
            prices[piece.first : piece.last] = result[1]["price"] if result else ramp
        return Priced(plan, cost, cut, operation or None, rough_from=bound), prices

    def _pieces(self, plan: Plan, merged: Operation, may_grow: bool) -> list[Piece]:
        study, starts = self._study, np.array(self._screen.relaxation.segments)
        sizes = {name: merged[name] for name in SIZES}
        pieces = []
        for first, last in zip(
            self._starts, (*self._starts[1:], study.snapshot_count), strict=True
        ):
            day = study.day_starts.searchsorted(first, "right") - 1
            day_first, day_last = study.day_starts[day], study.day_ends[day] + 1
            start = end = None
            if (first, last) != (day_first, day_last):
                end = merged["level"][starts.searchsorted(last) - 1]
                start = merged["level"][
                    starts.searchsorted(first if first > day_first else day_last) - 1
                ]
                if first == day_first:
                    given = study.series(study.stores["initial_mwh"])[first]
                    start = np.where(study.stores["cyclic"].values, start, given)
            pieces.append(Piece(plan, first, last, sizes, may_grow, start, end))
        return pieces


def _operate(study: Study, piece: Piece, clock: Clock) -> Operated:
    """A piece may add to the shared capacities, but never take less.

    All pieces then share the largest capacity that any of them chose, so their operations
    together are feasible.
    """
    grows = {table: able & piece.may_grow for table, able in may_grow(study).items()}
    part = without_rules(study.during(np.arange(piece.first, piece.last)))
    part = with_sizes(part, piece.sizes, grows)
    if piece.start_level is not None:
        stores, dims = part.stores, ("snapshot", "store")
        initial = np.zeros((part.snapshot_count, piece.start_level.size))
        level_set = part.series(stores["level_set_mwh"]).copy()
        initial[0], level_set[-1] = piece.start_level, piece.end_level
        stores = stores.assign(
            {
                "cyclic": stores["cyclic"] & False,
                "initial_mwh": (dims, initial),
                "level_set_mwh": (dims, level_set),
            }
        )
        part = replace(part, stores=stores)
    lp = short_lp(part, clock)
    cost = lp.solve(piece.plan)
    if cost == inf:
        return None
    operation = lp.operation()
    return cost - _capacity_cost(study, operation), operation


def _join(study: Study, results: list[Operated]) -> tuple[float, Operation]:
    solved = [result for result in results if result is not None]
    if len(solved) < len(results):
        return inf, {}
    operation = {}
    for name in solved[0][1]:
        parts = [each[name] for _, each in solved]
        operation[name] = np.max(parts, axis=0) if name in SIZES else np.concatenate(parts)
    return sum(cost for cost, _ in solved) + _capacity_cost(study, operation), operation


def capacity_cost(study: Study, operation: Operation, name: str) -> float:
    cost = size_data(study, name)[2].values
    return float(cost[cost != 0] @ operation[name][cost != 0])


def _capacity_cost(study: Study, operation: Operation) -> float:
    return sum(capacity_cost(study, operation, name) for name in SIZES)


def _piece_starts(study: Study) -> list[int]:
    """Days; and parts of long days, unless a budget ties them or the network is tiny."""
    divisible = study.budgets.sizes["budget"] == 0 and study.buses.sizes["bus"] > 3
    starts = []
    for first, last in zip(study.day_starts.tolist(), (study.day_ends + 1).tolist(), strict=True):
        parts = (last - first) // _PIECE_SNAPSHOTS if divisible else 1
        starts += (
            [first + (last - first) * i // parts for i in range(parts)] if parts > 4 else [first]
        )
    return starts
