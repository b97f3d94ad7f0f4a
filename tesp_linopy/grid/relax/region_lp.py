"""The LP that bounds a region: all plans with between `least` and `most` new circuits.

The circuits that every plan of the region has obey both of Kirchhoff's laws. Any further ones may
be fractions, and carry whatever flow fits their limit. Each plan's own operation is feasible for
that, so it is a relaxation, and it needs no big-M. It is exact where it wants no further circuit.

A subregion only adds rows and narrows bounds. So its parent's basis stays dual feasible, and the
dual simplex method needs few iterations from there.
"""

from collections.abc import Callable
from contextlib import suppress
from functools import partial
from math import inf

import numpy as np
from scipy import sparse

from tesp_linopy.clock import Clock
from tesp_linopy.engine.cuts import Cut, linear_change
from tesp_linopy.errors import SolverError
from tesp_linopy.grid import tuning
from tesp_linopy.grid.prepare import plan_space
from tesp_linopy.grid.relax import segments
from tesp_linopy.grid.relax.region_rows import CorridorRows, region_model
from tesp_linopy.lp.branched import Basis, BranchedLP, Solution
from tesp_linopy.lp.highs import proven
from tesp_linopy.lp.matrices import Matrices
from tesp_linopy.study import Floats, Ints, Plan, Study

Fixing = tuple[int, int]  # a corridor, and how many new circuits branching has fixed there


class RegionLP:
    """One LP for all regions. `given` is its constant cost."""

    def __init__(
        self,
        model: Matrices,
        corridors: dict[int, CorridorRows],
        fewest: Plan,
        given: float,
        money_unit: float,
        clock: Clock,
    ) -> None:
        rows_of = partial(_voltage_law_rows, corridors, model.costs.size)
        self._model, self._lp = model, BranchedLP(model.relaxed(), rows_of, money_unit, clock)
        self._corridors, self._given, self._fewest, self._least = corridors, given, fewest, fewest
        self._open = np.array(list(corridors), dtype=np.int64)
        self._extra = np.array([each.extra for each in corridors.values()], dtype=np.int64)
        self._unit, self.size = money_unit, self._lp.size
        self._lower, self._upper = model.lower.copy(), model.upper.copy()
        if corridors:
            self._flows = np.hstack([(each.forth, each.back) for each in corridors.values()])
            self._limits = np.hstack([each.limits() for each in corridors.values()])
            self._firsts = np.cumsum([0, *(each.flow.size for each in corridors.values())])[:-1]
        self._may_be_empty = np.zeros(fewest.size, dtype=bool)
        self._may_be_empty[self._open] = [not each.circuits.all() for each in corridors.values()]
        self._start: Basis | None = None
        self._solution: Solution

    @classmethod
    def of(cls, study: Study, outages: Ints, clock: Clock) -> "RegionLP":
        given = study.fixed_cost + float(study.min_new @ study.circuit_cost)
        return cls(*region_model(study, outages), study.min_new, given, study.money_unit, clock)

    def solve(self, least: Plan, most: Plan, cutoff: float = inf) -> float:
        """A bound on the region's plans. If it reaches `cutoff`, there is no solution to read."""
        return self._solve(least, least, most, cutoff)

    def solve_loosely(self, plan: Plan) -> float:
        """A bound on this plan's cost, with no voltage law on circuits beyond `min_new`."""
        return self._solve(self._fewest, plan, plan, inf)

    def _solve(self, fixed: Plan, least: Plan, most: Plan, cutoff: float) -> float:
        """The circuits in `fixed` obey the voltage law."""
        start, counts, rounding = self._start, fixed.tolist(), self._model.rounding
        if start is None or any(count > counts[corridor] for corridor, count in start.blocks):
            start = self._lp.root
        needed = ((c, counts[c]) for c in (fixed > self._fewest).nonzero()[0].tolist())
        more = tuple(sorted(set(needed).difference(start.blocks)))
        for corridor in ((fixed != self._least) & self._may_be_empty).nonzero()[0].tolist():
            self._limit_flow(corridor, counts[corridor])
        self._least = fixed
        self._lower[self._extra] = (least - self._fewest)[self._open]
        self._upper[self._extra] = (most - self._fewest)[self._open]
        margin = 2 * (cutoff - proven(cutoff, self._unit) + rounding) if cutoff < inf else 0.0
        solved = self._lp.solve(start, more, self._lower, self._upper, cutoff + margin - self._given)
        if solved is None:
            return cutoff
        self._solution, self._start = solved, solved.basis
        return min(cutoff, proven(solved.cost + self._given, self._unit) - rounding)

    def basis(self) -> Basis:
        return self._solution.basis

    def start_from(self, start: Basis | None) -> None:
        """Start from a basis, or the root's for None. An unrelated one would be dual infeasible."""
        self._start = start

    def row_usage(self) -> Floats:
        """For each outage in the model: the sum of the duals of its new circuits' flow limits."""
        rows = self._model.rows.get("outage_extra_flow", np.empty((0, 0), dtype=np.int64))
        duals, fixings = self._solution.duals, self._solution.basis.blocks
        usage = duals[rows].sum(axis=1)
        if usage.size and fixings:
            added = duals[self._model.row_lower.size :].reshape(2 * len(fixings), -1)
            usage += added[:, -usage.size :].sum(axis=0)
        return usage

    def wanted(self) -> tuple[Floats, Floats]:
        """By corridor: the LP's circuits beyond `least`, and their reduced cost.

        An unused corridor's limit is degenerate: its dual may be anything from the price gap up.
        The excess shows in the reduced costs of the flows both ways, and is moved to the count.
        The row's right side is zero, so the changed duals prove the same bound.
        """
        wanted, cost = np.zeros((2, self._least.size))
        if self._extra.size:
            values, reduced = self._solution.values, self._solution.reduced
            fixed = (self._least - self._fewest)[self._open]
            spare = np.maximum(np.minimum(*(reduced[self._flows] * self._limits)), 0)
            spare = np.add.reduceat(spare, self._firsts) * (fixed == 0)
            wanted[self._open] = values[self._extra] - fixed
            cost[self._open] = reduced[self._extra] + spare
        return wanted, cost

    def _limit_flow(self, corridor: int, count: int) -> None:
        """Update the flow's bounds: the angle across a corridor is free while it has no circuit."""
        own = self._corridors[corridor]
        free = np.where(own.circuits[count] > 0, 0, inf)
        self._lower[own.flow], self._upper[own.flow] = own.lower - free, own.upper + free


def _voltage_law_rows(
    corridors: dict[int, CorridorRows], columns: int, fixing: Fixing
) -> tuple[sparse.csr_array, Floats]:
    corridor, count = corridors[fixing[0]], fixing[1]
    least = (count - corridor.fewest) * (corridor.limits() > 0).ravel() * 1.0
    return corridor.voltage_law_rows(count, columns), least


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
