"""The engine's `Relaxation` of a study: its snapshots merged, and only some of its outages."""

from collections import deque
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property
from math import inf
from typing import Any

import numpy as np

from tesp_linopy import pace
from tesp_linopy.clock import Clock
from tesp_linopy.engine.cuts import Cut
from tesp_linopy.engine.master import Master
from tesp_linopy.engine.problem import Priced, Relaxation
from tesp_linopy.grid import tuning
from tesp_linopy.grid.dispatch.base import DispatchLP, Operation
from tesp_linopy.grid.dispatch.outages import dispatch_lp
from tesp_linopy.grid.relax import segments
from tesp_linopy.grid.relax.active_outages import ActiveOutages
from tesp_linopy.grid.relax.groups import Groups
from tesp_linopy.grid.relax.segments import Segments
from tesp_linopy.grid.units import with_milder_penalties
from tesp_linopy.lp.highs import UnboundedError
from tesp_linopy.lp.layout import Layout
from tesp_linopy.model.equations import build, matrices
from tesp_linopy.study import Floats, Ints, Plan, Study
from tesp_linopy.study.rules import Rules

Merging = Segments | Groups


@dataclass(frozen=True)
class Detail:
    """How much of a study a relaxation holds."""

    merging: Merging
    outages: tuple[tuple[int, int], ...] = ()  # pairs of a merged network and an outage

    @classmethod
    def of(cls, merging: Merging, pairs: Ints) -> "Detail":
        return cls(merging, tuple(map(tuple, pairs.tolist())))

    @property
    def pairs(self) -> Ints:
        return np.array(self.outages, dtype=np.int64).reshape(-1, 2)

    def merged(self, study: Study, incumbent: float) -> Study:
        return with_milder_penalties(self.merging.merged(study), incumbent)


class GridRelaxation(Relaxation):
    """`cost` holds every outage. The LP for regions and the MILP hold only the active ones."""

    def __init__(
        self,
        study: Study,
        merging: Merging,
        clock: Clock,
        memory: dict[str, Any] | None = None,
        keeps_tree: bool = False,
    ) -> None:
        self.study, self.clock, self.outages = study, clock, ActiveOutages(clock)
        self._memory, self._keeps_tree = {} if memory is None else memory, keeps_tree
        self._refined_for = deque[tuple[Plan, float]](maxlen=tuning.PLANS_REMEMBERED)
        self.use(merging)

    def use(self, merging: Merging) -> None:
        self.merging = self.resolution = merging
        self.merged = merging.merged(self.study)
        self.networks = self.merged.networked.size
        self.is_exact = self.networks == self.study.snapshot_count
        self.is_large = self.networks * self.study.buses.sizes["bus"] > tuning.TREE_SIZE
        self.is_too_large_for_a_tree = self.is_large and not self._keeps_tree
        if isinstance(merging, Segments):
            self._memory["segments"] = merging.starts
        vars(self).pop("lp", None)

    @cached_property
    def lp(self) -> DispatchLP:
        return dispatch_lp(self.merged, self.clock)

    @property
    def state(self) -> Detail:
        return Detail.of(self.merging, self.outages.pairs(self.merged))

    @property
    def solve_seconds(self) -> float:
        return self.lp.first_solve_seconds

    def cost(self, plan: Plan) -> float:
        try:
            return float(plan @ self.study.circuit_cost) + self.lp.solve(plan)
        except UnboundedError:
            if self.is_exact:
                raise
            self.make_exact()
            return self.cost(plan)

    def cut(self) -> Cut:
        return self.lp.cut()

    def solution(self) -> Operation:
        return self.lp.operation()

    def master(self, layout: Layout, incumbent: float) -> Master:
        master = expansion_milp(self.merged, layout, self.state.pairs, incumbent, self.clock)
        master.program.set_options(mip_lp_solver="ipm" if self.is_large else "choose")
        return master

    def make_exact(self) -> None:
        self.use(Segments.exact(self.study))

    def refine(self, priced: Priced, target: float) -> None:
        """Split where the plan's prices differ most. One that cannot be operated has none."""
        plan, study = priced.plan, self.study
        if priced.solution is None:
            while not self.is_exact and self.cost(plan) < inf:
                self.use(self.merging.refined(study, None, self.merged.snapshot_count))
            return
        # The prices of an inexact solution are a poor guide, so they are followed only halfway.
        known = priced.cost if priced.is_exact else priced.lower - abs(priced.lower) / 2
        while not self.is_exact and self.cost(plan) < min(target, known):
            more = max(1, self.merged.snapshot_count // 4)
            self.use(self.merging.refined(study, priced.solution["price"], more))
        if not any(plan is other for other, _ in self._refined_for):
            self._refined_for.appendleft((plan, known))

    def add_rows_for(self, plan: Plan, target: float) -> None:
        self.outages.add_for(self.merged, plan, target)

    def drop_idle_rows(self, state: Any, usage: Floats) -> None:
        is_idle = usage * usage.size < tuning.IDLE_OUTAGE * usage.sum()
        if state.merging == self.merging and is_idle.any():
            self.outages.drop(state.pairs[is_idle])

    def simplify(self, target: float, seconds: float) -> None:
        """Refining is greedy, and early plans leave boundaries that only slow later solves."""
        deadline, fixed = pace.now() + seconds, segments.required(self.study)
        if not (self._refined_for and isinstance(best := self.merging, Segments)) or self.is_large:
            return
        while self.networks > 1 and (fewer := self._with_a_network_fewer(best, target, deadline)):
            self.use(best := fewer)
        for joint in best.plate_boundaries(fixed):
            if self._shortfall(option := best.without(joint), target, 0) == 0:
                self.use(best := option)

    def _with_a_network_fewer(self, best: Segments, target: float, ends: float) -> Segments | None:
        """Take the network out that is missed least, and shift boundaries until it is not."""
        fixed, least = segments.required(self.study), inf
        options = best.with_a_network_fewer(fixed)
        while least > 0:
            before = least
            for option in options:
                if least == 0 or pace.now() > ends:
                    break
                if (shortfall := self._shortfall(option, target, least)) < least:
                    best, least = option, shortfall
            if least == before:
                return None
            options = best.shifted(self.study, fixed)
        return best

    def _shortfall(self, option: Segments, target: float, enough: float) -> float:
        """The most by which a remembered plan would fall short. It stops at more than `enough`."""
        lp, worst = dispatch_lp(option.merged(self.study), self.clock), 0.0
        with suppress(UnboundedError):
            for plan, cost in self._refined_for:
                merged = float(plan @ self.study.circuit_cost) + lp.solve(plan)
                if (worst := max(worst, min(target, cost) - merged)) > enough:
                    break
            return worst
        return inf


def expansion_milp(
    study: Study, layout: Layout, outages: Ints, incumbent: float, clock: Clock
) -> Master:
    """The MILP over a study's plans. It need only be tight up to the incumbent's cost."""
    study = with_milder_penalties(study, incumbent)
    # A rule on routes asks whether a corridor gets any circuit, which is its first binary.
    is_ruled = Rules.of(study).opened.any(axis=0) & (layout.most > 0)
    layout = replace(layout, exact=np.maximum(layout.exact, is_ruled))
    model = matrices(build(study, layout, outages))
    master = Master(model, layout, study.circuit_cost, study.fixed_cost, study.money_unit, clock)
    if outages.size:  # with many networks in each LP, strong branching costs more than it saves
        master.program.set_options(mip_pscost_minreliable=0)
    return master
