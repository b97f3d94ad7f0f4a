"""The LP that bounds a region: all plans with between `least` and `most` new circuits.

The circuits that every plan of the region has obey both of Kirchhoff's laws. Any further ones may
be fractions, and carry whatever flow fits their limit. Each plan's own operation is feasible for
that, so it is a relaxation, and it needs no big-M. It is exact where it wants no further circuit.

A subregion only adds rows and narrows bounds. So its parent's basis stays dual feasible, and the
dual simplex method needs few iterations from there.
"""

from collections.abc import Callable
from contextlib import suppress
from functools import cached_property
from math import inf
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from tesp_linopy.clock import Clock
from tesp_linopy.engine.cuts import Cut, linear_change
from tesp_linopy.errors import SolverError
from tesp_linopy.grid import tuning
from tesp_linopy.grid.prepare import plan_space
from tesp_linopy.grid.relax import segments
from tesp_linopy.grid.relax.region_rows import CorridorRows, region_model
from tesp_linopy.lp.branched import Basis, BranchedLP, RowBlock, Solution
from tesp_linopy.lp.highs import proven
from tesp_linopy.lp.matrices import Matrices
from tesp_linopy.study import Floats, Ints, Plan, Study

if TYPE_CHECKING:
    from tesp_linopy.grid.relax.cutsets import Cutsets


class Start(NamedTuple):
    basis: Basis
    least: Plan  # its added rows hold for all plans from this one up


class _IdleFlows(NamedTuple):
    """The flows that may have no circuit. The angle across their corridor is then free."""

    columns: Ints
    corridors: Ints
    needed: Ints  # the fewest new circuits with which this flow has one in service
    lower: Floats
    upper: Floats

    @classmethod
    def of(cls, corridors: dict[int, CorridorRows]) -> "_IdleFlows":
        rows = [np.empty((5, 0))]
        for corridor, own in corridors.items():
            needed = (own.circuits <= 0).sum(axis=0)
            each = np.broadcast_arrays(own.flow, corridor, needed, own.lower, own.upper)
            rows.append(np.array(each)[:, needed > own.fewest])
        table = np.hstack(rows)
        return cls(*table[:3].astype(np.int64), *table[3:])

    def limit(self, least: Plan, lower: Floats, upper: Floats) -> None:
        """Set their bounds in `lower` and `upper`, for a region with `least` new circuits."""
        free = np.where(least[self.corridors] < self.needed, inf, 0)
        lower[self.columns], upper[self.columns] = self.lower - free, self.upper + free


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
        self._model, self._lp = model, BranchedLP(model.relaxed(), money_unit, clock)
        self._corridors, self._given, self._fewest, self._least = corridors, given, fewest, fewest
        self._open = np.array(list(corridors), dtype=np.int64)
        self._extra = np.array([each.extra for each in corridors.values()], dtype=np.int64)
        self._unit, self.size = money_unit, 5 * self._lp.size + 8 * fewest.size
        self._lower, self._upper = model.lower.copy(), model.upper.copy()
        if corridors:
            self._flows = np.hstack([(each.forth, each.back) for each in corridors.values()])
            self._limits = np.hstack([each.limits() for each in corridors.values()])
            self._firsts = np.cumsum([0, *(each.flow.size for each in corridors.values())])[:-1]
        self._idle = _IdleFlows.of(corridors)
        self._start: Start | None = None
        self._secure: Study | None = None  # the study, if it has outages and so cutset rows
        self._rows: dict[tuple[int, int], RowBlock] = {}  # by corridor and count
        self._solution: Solution

    @classmethod
    def of(cls, study: Study, outages: Ints, clock: Clock) -> "RegionLP":
        given = study.fixed_cost + float(study.min_new @ study.circuit_cost)
        lp = cls(*region_model(study, outages), study.min_new, given, study.money_unit, clock)
        lp._secure = study if study.security is not None and lp._open.size else None
        return lp

    def solve(self, least: Plan, most: Plan, cutoff: float = inf) -> float:
        """A bound on the region's plans. If it reaches `cutoff`, there is no solution to read."""
        is_root = self._start is None
        cost = self._solve(self._fix(least), least, most, cutoff)
        has_cutsets = self._secure is not None and self._lp.is_long_search
        for _ in range(tuning.CUTSET_ROUNDS[is_root] * has_cutsets):
            if cost >= cutoff:
                break
            if not (rows := self._cutsets.broken_by(least, most, self.wanted()[0])):
                break
            cost = self._solve(rows, least, most, cutoff)
        return cost

    def solve_loosely(self, plan: Plan) -> float:
        """A bound on this plan's cost, with no voltage law on circuits beyond `min_new`."""
        return self._solve(self._fix(self._fewest), plan, plan, inf)

    @cached_property
    def _cutsets(self) -> "Cutsets":
        from tesp_linopy.grid.relax.cutsets import Cutsets  # Numba is slow to import

        extra = np.full(self._fewest.size, -1)
        extra[self._open] = self._extra
        assert self._secure is not None
        return Cutsets(self._secure, self._model, extra)

    def _fix(self, least: Plan) -> list[RowBlock]:
        """The rows that the start lacks for the voltage law on the circuits in `least`."""
        if self._start is None or (least < self._start.least).any():
            self._start = Start(self._lp.root, self._fewest)
        self._idle.limit(least, self._lower, self._upper)
        self._least, more = least, (least > self._start.least).nonzero()[0]
        return list(map(self._voltage_law_rows, more.tolist(), least[more].tolist()))

    def _voltage_law_rows(self, corridor: int, count: int) -> RowBlock:
        if (key := (corridor, count)) not in self._rows:
            self._rows[key] = self._corridors[corridor].voltage_law_rows(count, key)
        return self._rows[key]

    def _solve(self, more: list[RowBlock], least: Plan, most: Plan, cutoff: float) -> float:
        assert self._start is not None
        self._lower[self._extra] = (least - self._fewest)[self._open]
        self._upper[self._extra] = (most - self._fewest)[self._open]
        rounding, bounds = self._model.rounding, (self._lower, self._upper)
        margin = 2 * (cutoff - proven(cutoff, self._unit) + rounding) if cutoff < inf else 0.0
        solved = self._lp.solve(self._start.basis, more, *bounds, cutoff + margin - self._given)
        if solved is None:
            return cutoff
        self._solution, self._start = solved, Start(solved.basis, self._least)
        return min(cutoff, proven(solved.cost + self._given, self._unit) - rounding)

    def basis(self) -> Start | None:
        return self._start

    def start_from(self, start: Start | None) -> None:
        """Start from a basis, or the root's for None. An unrelated one would be dual infeasible."""
        self._start = start

    def row_usage(self) -> Floats:
        """For each outage in the model: the sum of the duals of its new circuits' flow limits."""
        rows = self._model.rows.get("outage_extra_flow", np.empty((0, 0), dtype=np.int64))
        duals, end = self._solution.duals, self._model.row_lower.size
        usage = duals[rows].sum(axis=1)
        for block in self._solution.basis.blocks if usage.size else ():
            first, end = end, end + block.lower.size
            if block.key is not None:
                usage += duals[first:end].reshape(2, -1)[:, -usage.size :].sum(axis=0)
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
