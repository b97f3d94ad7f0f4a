"""The LP that bounds a region: all plans with between `least` and `most` new circuits.

The circuits that every plan of the region has obey both of Kirchhoff's laws. Any further ones may
be fractions, and carry whatever flow fits their limit. Each plan's own operation is feasible for
that, so it is a relaxation, and it needs no big-M. It is exact where it wants no further circuit.

A part of a region only adds rows and narrows bounds. So the whole one's duals stay feasible, and
the dual simplex method needs few steps from there.
"""

from collections.abc import Callable
from contextlib import suppress
from math import inf
from typing import Any, NamedTuple

import numpy as np

from tesp_linopy.clock import Clock
from tesp_linopy.engine.cuts import Cut, linear_change
from tesp_linopy.errors import SolverError
from tesp_linopy.grid import tuning
from tesp_linopy.grid.prepare import plan_space
from tesp_linopy.grid.relax import segments
from tesp_linopy.grid.relax.region_rows import CorridorRows, region_model
from tesp_linopy.lp.highs import DEVEX, Program, ScaledRows, proven
from tesp_linopy.lp.matrices import Matrices
from tesp_linopy.study import Floats, Ints, Plan, Study

_INTERIOR_POINT = {"solver": "ipm", "presolve": "on"}

Sure = tuple[int, int]
"""A corridor, and a count of new circuits that it has at least."""


class Start(NamedTuple):
    sure: tuple[Sure, ...]
    basis: Any


class RegionLP:
    """It moves from region to region in place. `given` is the cost that its model leaves out."""

    def __init__(
        self,
        model: Matrices,
        wiring: dict[int, CorridorRows],
        fewest: Plan,
        given: float,
        money_unit: float,
        clock: Clock,
    ) -> None:
        self.program = Program(model.relaxed(), money_unit, clock)
        self.program.set_options(presolve="off", simplex_dual_edge_weight_strategy=DEVEX)
        if model.costs.size > tuning.LONG_LP_COLUMNS:
            self.program.stop_when_halted()
        self._wiring, self._given, self._fewest, self._least = wiring, given, fewest, fewest
        self._open = np.array(list(wiring), dtype=np.int64)
        self._extra = np.array([each.extra for each in wiring.values()], dtype=np.int64)
        self._rounding, self.size = model.rounding, self.program.size
        if wiring:
            self._flows = np.hstack([(each.forth, each.back) for each in wiring.values()])
            self._limits = np.hstack([each.limits() for each in wiring.values()])
            self._firsts = np.cumsum([0, *(each.flow.size for each in wiring.values())])[:-1]
        self._may_be_empty = np.zeros(fewest.size, dtype=bool)
        self._may_be_empty[self._open] = [not each.circuits.all() for each in wiring.values()]
        self._sure: tuple[Sure, ...] = ()
        """Those whose rows follow the model's own, in this order."""
        self._rows: dict[Sure, ScaledRows] = {}
        self._is_anew = True
        self._root: Start | None = None

    @classmethod
    def of(cls, study: Study, outages: Ints, clock: Clock) -> "RegionLP":
        given = study.fixed_cost + float(study.min_new @ study.circuit_cost)
        return cls(*region_model(study, outages), study.min_new, given, study.money_unit, clock)

    def solve(self, least: Plan, most: Plan, cutoff: float = inf) -> float:
        """No plan of the region costs less. It stops at `cutoff`, and then has no solution."""
        self._make_sure(least)
        return self._solve(least, most, cutoff)

    def solve_loosely(self, plan: Plan) -> float:
        """With just this plan's circuits, none of which is sure."""
        self._make_sure(self._fewest)
        return self._solve(plan, plan, inf)

    def _make_sure(self, least: Plan) -> None:
        if self._is_anew:
            if self._root is None:
                self._root = self._solve_root()
            self.start_from(self._root)
        counts = least.tolist()
        kept = [sure for sure in self._sure if sure[1] <= counts[sure[0]]]
        needed = ((c, counts[c]) for c in np.flatnonzero(least > self._fewest).tolist())
        self._hold((*kept, *(sure for sure in needed if sure not in kept)))
        for corridor in np.flatnonzero((least != self._least) & self._may_be_empty).tolist():
            self._limit_flow(corridor, int(self._least[corridor]), counts[corridor])
        self._least = least

    def _solve_root(self) -> Start:
        is_long = self.program.costs.size > tuning.LONG_LP_COLUMNS
        with self.program.from_cold(**(_INTERIOR_POINT if is_long else {})):
            self.program.solve_lp()
        self.program.stop_perturbing()
        return self.basis()

    def _solve(self, least: Plan, most: Plan, cutoff: float) -> float:
        program = self.program
        ends = (1.0 * (end - self._fewest)[self._open] for end in (least, most))
        program.set_bounds(self._extra, *ends)
        unit = program.money_unit
        margin = 2 * (cutoff - proven(cutoff, unit) + self._rounding) if cutoff < inf else 0.0
        if not program.solve_lp(cutoff + margin - self._given):
            return cutoff
        return min(cutoff, proven(program.objective() + self._given, unit) - self._rounding)

    def basis(self) -> Start:
        return Start(self._sure, self.program.highs.getBasis())

    def start_from(self, start: Start | None) -> None:
        """None is the root's. Another region's duals would be infeasible, and far slower."""
        self._is_anew = start is None
        if start is None:
            return
        self._hold(start.sure)
        if start.basis.valid:
            self.program.highs.setBasis(start.basis)

    def row_usage(self) -> Floats:
        """By held outage: the part of the circuits' prices that it pays."""
        rows = self.program.rows.get("outage_extra_flow", np.empty((0, 0), dtype=np.int64))
        duals = self.program.row_duals(self.program.highs.getSolution())
        rents = duals[rows].sum(axis=1)
        if rents.size and self._sure:
            added = duals[self.program.model.row_lower.size :].reshape(2 * len(self._sure), -1)
            rents += added[:, -rents.size :].sum(axis=0)
        return rents

    def wanted(self) -> tuple[Floats, Floats]:
        """By corridor: the circuits that it wants beyond the least, and their reduced cost.

        Where a corridor is unused, its limit's dual may be any from the price gap up. What it has
        beyond that shows in the reduced costs of the flows both ways, and is moved to the count.
        The row's right side is nothing, so those duals prove the same cost.
        """
        solution, found = self.program.highs.getSolution(), np.zeros((2, self._least.size))
        if self._extra.size:
            values, duals = solution.col_value, np.array(solution.col_dual)
            sure = (self._least - self._fewest)[self._open]
            spare = np.maximum((duals[self._flows] * self._limits).min(axis=0), 0)
            spare = np.add.reduceat(spare, self._firsts) * (sure == 0)
            found[0, self._open] = np.array(values[: self._extra[-1] + 1])[self._extra] - sure
            found[1, self._open] = (duals[self._extra] + spare) * self.program.money_unit
        return found[0], found[1]

    def _hold(self, wanted: tuple[Sure, ...]) -> None:
        """Rows that are there already stay, as far as they are in the right order."""
        if wanted == self._sure:
            return
        program, kept, dropped = self.program, 0, list[int]()
        first = program.model.row_lower.size
        for sure in self._sure:
            count = self._rows[sure].lower.size
            if wanted[kept : kept + 1] == (sure,):
                kept += 1
            else:
                dropped += range(first, first + count)
            first += count
        if dropped:
            program.delete_rows(np.array(dropped))
        for sure in wanted[kept:]:
            if sure not in self._rows:
                wiring = self._wiring[sure[0]]
                rows = wiring.sure_rows(sure[1], program.costs.size)
                least = (sure[1] - wiring.fewest) * (wiring.limits() > 0).ravel() * 1.0
                self._rows[sure] = program.scaled(rows, least, least + inf)
            program.add_scaled(self._rows[sure])
        self._sure = wanted

    def _limit_flow(self, corridor: int, before: int, count: int) -> None:
        """The angle across a corridor is free only while it has no circuit."""
        wiring = self._wiring[corridor]
        if not ((circuits := wiring.circuits[count]).all() and wiring.circuits[before].all()):
            free = np.where(circuits > 0, 0, inf)
            self.program.set_bounds(wiring.flow, wiring.lower - free, wiring.upper + free)


def loose_cuts(study: Study, clock: Clock) -> Callable[[Plan], Cut | None]:
    """A source of cuts that do not rest on the voltage law of any new circuit.

    A plan's own duals price that law in each of its circuits, so their cut says little about other
    plans. Duals that leave it out, and are level within each segment, are feasible for every
    plan's LP too. Their cut is lower at its own plan. But where it rules that plan out, it rules
    out all plans with too little capacity across the same bottleneck.
    """
    starts, space = segments.initial(study), plan_space(study)
    if study.buses.sizes["bus"] * len(starts) > tuning.TREE_SIZE:
        return lambda plan: None
    lp = RegionLP.of(segments.Segments(starts).merged(study), np.empty((0, 2), np.int64), clock)

    def cut_at(plan: Plan) -> Cut | None:
        with suppress(SolverError):
            if (cost := lp.solve_loosely(plan)) < inf:
                change = linear_change(space, lp.wanted()[1] - space.costs, plan)
                return Cut(cost - space.cost_of(plan), change)
        return None

    return cut_at
