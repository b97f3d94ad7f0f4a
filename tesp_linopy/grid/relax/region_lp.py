"""The LP that bounds a region: all plans with between `least` and `most` new circuits.

The circuits that every plan of the region has obey both of Kirchhoff's laws. Any further ones may
be fractions, and carry whatever flow fits their limit. Each plan's own operation is feasible for
that, so it is a relaxation, and it needs no big-M. It is exact where it wants no further circuit.

A subregion only adds rows and narrows bounds. So its parent's basis stays dual feasible, and the
dual simplex method needs few iterations from there.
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

Fixing = tuple[int, int]  # a corridor, and how many new circuits branching has fixed there


class Start(NamedTuple):
    fixings: tuple[Fixing, ...]
    basis: Any


class RegionLP:
    """One LP that is changed in place from region to region. `given` is its constant cost."""

    def __init__(
        self,
        model: Matrices,
        corridors: dict[int, CorridorRows],
        fewest: Plan,
        given: float,
        money_unit: float,
        clock: Clock,
    ) -> None:
        self.program = Program(model.relaxed(), money_unit, clock)
        self.program.set_options(presolve="off", simplex_dual_edge_weight_strategy=DEVEX)
        if model.costs.size > tuning.LONG_LP_COLUMNS:
            self.program.stop_when_halted()
        self._corridors, self._given, self._fewest, self._least = corridors, given, fewest, fewest
        self._open = np.array(list(corridors), dtype=np.int64)
        self._extra = np.array([each.extra for each in corridors.values()], dtype=np.int64)
        self._rounding, self.size = model.rounding, self.program.size
        if corridors:
            self._flows = np.hstack([(each.forth, each.back) for each in corridors.values()])
            self._limits = np.hstack([each.limits() for each in corridors.values()])
            self._firsts = np.cumsum([0, *(each.flow.size for each in corridors.values())])[:-1]
        self._may_be_empty = np.zeros(fewest.size, dtype=bool)
        self._may_be_empty[self._open] = [not each.circuits.all() for each in corridors.values()]
        self._fixings: tuple[Fixing, ...] = ()  # their rows follow the model's own, in this order
        self._rows: dict[Fixing, ScaledRows] = {}
        self._starts_at_root = True
        self._root: Start | None = None

    @classmethod
    def of(cls, study: Study, outages: Ints, clock: Clock) -> "RegionLP":
        given = study.fixed_cost + float(study.min_new @ study.circuit_cost)
        return cls(*region_model(study, outages), study.min_new, given, study.money_unit, clock)

    def solve(self, least: Plan, most: Plan, cutoff: float = inf) -> float:
        """A bound on the region's plans. If it reaches `cutoff`, there is no solution to read."""
        self._fix_circuits(least)
        return self._solve(least, most, cutoff)

    def solve_loosely(self, plan: Plan) -> float:
        """A bound on this plan's cost, with no voltage law on circuits beyond `min_new`."""
        self._fix_circuits(self._fewest)
        return self._solve(plan, plan, inf)

    def _fix_circuits(self, least: Plan) -> None:
        """Enforce the voltage law on the circuits in `least`."""
        if self._starts_at_root:
            if self._root is None:
                self._root = self._solve_root()
            self.start_from(self._root)
        counts = least.tolist()
        kept = [fixing for fixing in self._fixings if fixing[1] <= counts[fixing[0]]]
        needed = ((c, counts[c]) for c in np.flatnonzero(least > self._fewest).tolist())
        self._load_rows((*kept, *(fixing for fixing in needed if fixing not in kept)))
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
        return Start(self._fixings, self.program.highs.getBasis())

    def start_from(self, start: Start | None) -> None:
        """Load a basis, or the root's for None. An unrelated region's would be dual infeasible."""
        self._starts_at_root = start is None
        if start is None:
            return
        self._load_rows(start.fixings)
        if start.basis.valid:
            self.program.highs.setBasis(start.basis)

    def row_usage(self) -> Floats:
        """For each outage in the model: the sum of the duals of its new circuits' flow limits."""
        rows = self.program.rows.get("outage_extra_flow", np.empty((0, 0), dtype=np.int64))
        duals = self.program.row_duals(self.program.highs.getSolution())
        usage = duals[rows].sum(axis=1)
        if usage.size and self._fixings:
            added = duals[self.program.model.row_lower.size :].reshape(2 * len(self._fixings), -1)
            usage += added[:, -usage.size :].sum(axis=0)
        return usage

    def wanted(self) -> tuple[Floats, Floats]:
        """By corridor: the LP's circuits beyond `least`, and their reduced cost.

        An unused corridor's limit is degenerate: its dual may be anything from the price gap up.
        The excess shows in the reduced costs of the flows both ways, and is moved to the count.
        The row's right side is zero, so the changed duals prove the same bound.
        """
        solution, found = self.program.highs.getSolution(), np.zeros((2, self._least.size))
        if self._extra.size:
            values, duals = solution.col_value, np.array(solution.col_dual)
            fixed = (self._least - self._fewest)[self._open]
            spare = np.maximum((duals[self._flows] * self._limits).min(axis=0), 0)
            spare = np.add.reduceat(spare, self._firsts) * (fixed == 0)
            found[0, self._open] = np.array(values[: self._extra[-1] + 1])[self._extra] - fixed
            found[1, self._open] = (duals[self._extra] + spare) * self.program.money_unit
        return found[0], found[1]

    def _load_rows(self, wanted: tuple[Fixing, ...]) -> None:
        """Make the added rows those of `wanted`, keeping any that are already in that order."""
        if wanted == self._fixings:
            return
        program, kept, dropped = self.program, 0, list[int]()
        first = program.model.row_lower.size
        for fixing in self._fixings:
            count = self._rows[fixing].lower.size
            if wanted[kept : kept + 1] == (fixing,):
                kept += 1
            else:
                dropped += range(first, first + count)
            first += count
        if dropped:
            program.delete_rows(np.array(dropped))
        for fixing in wanted[kept:]:
            if fixing not in self._rows:
                corridor = self._corridors[fixing[0]]
                rows = corridor.voltage_law_rows(fixing[1], program.costs.size)
                least = (fixing[1] - corridor.fewest) * (corridor.limits() > 0).ravel() * 1.0
                self._rows[fixing] = program.scaled(rows, least, least + inf)
            program.add_scaled(self._rows[fixing])
        self._fixings = wanted

    def _limit_flow(self, corridor: int, before: int, count: int) -> None:
        """Update the flow's bounds: the angle across a corridor is free while it has no circuit."""
        own = self._corridors[corridor]
        if not ((circuits := own.circuits[count]).all() and own.circuits[before].all()):
            free = np.where(circuits > 0, 0, inf)
            self.program.set_bounds(own.flow, own.lower - free, own.upper + free)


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
