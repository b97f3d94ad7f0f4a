"""The scout of `bbha` in a long study. It sizes the incumbent and solves a master, by turns."""

from collections import deque
from math import ceil, inf
from typing import TYPE_CHECKING

import numpy as np

from tesp_linopy import pace
from tesp_linopy.engine.master import Master, Outcome
from tesp_linopy.engine.scouts.milp import MasterScout
from tesp_linopy.grid import tuning
from tesp_linopy.grid.dispatch.cycles import CycleLP
from tesp_linopy.grid.long.sizer import Sizer
from tesp_linopy.grid.pricing.long import LongPricer
from tesp_linopy.grid.relax.active_outages import ActiveOutages
from tesp_linopy.grid.relax.groups import Groups
from tesp_linopy.grid.relax.regrouping import GroupRelaxation
from tesp_linopy.grid.relax.relaxation import expansion_milp
from tesp_linopy.lp.highs import proven
from tesp_linopy.lp.layout import Layout
from tesp_linopy.model.equations import build, matrices
from tesp_linopy.study import Ints, Plan, Study

if TYPE_CHECKING:
    from tesp_linopy.grid.problem import GridProblem


class GroupScout(MasterScout):
    """Pricing each of a master's plans would take too long. So each master simply has more groups
    than the last, made for the incumbent and for the last few solutions.
    """

    title, finishes_pricing = "The scout with groups", True
    problem: "GridProblem"
    pricer: LongPricer
    _is_stale = _is_exact = False

    def run(self) -> None:
        self._study, self._sizer = self.problem.study, Sizer(self, self.pricer)
        self._plans, self._outages = (
            deque[Plan](maxlen=tuning.MASTER_PLANS),
            ActiveOutages(self.clock),
        )
        self._growth: float | None = None  # of the count of groups, after a round
        self.board.memory.setdefault("groups", tuning.FIRST_GROUPS)
        is_interior = self.pricer.uses_interior_point
        if is_interior and self.space.has_choice:
            self._sizer.size_fractional_circuits()
        self._sizer.size(only_while_shedding=self.space.has_choice)
        if self.pricer.capacities.sizes_plant and not (is_interior or self.board.proven):
            self._sizer.size_a_copper_plate(self.problem.strategy)
        super().run()

    def next_master(self) -> Master | None:
        board, study, memory = self.board, self._study, self.board.memory
        while not board.proven:
            if self._growth is not None:
                self._sizer.size()
                growth = 1 if self._is_stale else self._growth
                memory["groups"] = min(study.snapshot_count, ceil(growth * memory["groups"]))
            self._grouped_at, self._is_stale, self._growth = (
                board.upper_bound,
                False,
                tuning.GROUP_LEAP,
            )
            self._is_exact = 2 * memory["groups"] > study.snapshot_count
            if self._is_exact:
                self._sizer.size(to_the_end=True)
            if board.proven or (self._is_exact and not study.has_choice):
                break
            if (found := self._grouped(memory["groups"])) is None:
                continue
            self._merged, outages = found
            if not study.has_choice:
                self.report(self._cost_of_least_plan(*found))
                continue
            self._make_exact(board.best.plan if board.best else study.min_new)
            master = expansion_milp(
                self._merged, self.layout, outages, board.upper_bound, self.clock
            )
            solver = "ipm" if self.pricer.capacities.chosen.size else "choose"
            master.program.set_options(mip_lp_solver=solver, solver=solver)
            return master
        return None

    def solve(
        self, master: Master, gap: float = 0.0, seconds: float = inf
    ) -> tuple[Outcome, list[Plan]]:
        board, sizer = self.board, self._sizer
        if sizer.has_work:  # HiGHS makes no callback during its first LP, and sizing is waiting
            seconds = max(
                tuning.LEAST_SOLVE_SECONDS, 2 * tuning.SOLVE_SHARE * self.clock.remaining()
            )
        outcome, plans = super().solve(master, gap, seconds)
        sizer.seconds += (spent := pace.now() - self.began)
        is_coarse = board.upper_bound - outcome.cost > 4 * (outcome.cost - outcome.bound)
        self._growth = (
            tuning.GROUP_LEAP if is_coarse and not sizer.has_work else tuning.GROUP_GROWTH
        )
        if spent >= seconds and outcome.bound < board.lower_bound:
            self._growth = 1.0  # its first LP did not end in time, and a larger one would not
        return outcome, plans

    def must_exclude(self, outcome: Outcome, plans: list[Plan]) -> bool:
        """The plan is priced only if the master is exact, or if there is no incumbent yet."""
        board, incumbent = self.board, self.board.upper_bound
        was_relaxed = (plans[0] > board.exact_units).any()
        for plan in plans[1::-1]:
            self._plans.appendleft(plan)
            self._make_exact(plan)
        if self._merged is not self._study and board.best is not None:
            return False
        was_relaxed |= self._outages.add_for(self._merged, plans[0], board.settled)
        if self.price(plans[0]).cost == inf:
            return True
        is_stuck = board.upper_bound == incumbent and not was_relaxed
        return is_stuck and self.master_is_cheaper_than_incumbent(outcome)

    def refine_unbounded(self) -> bool:
        return not self._is_exact  # the next round has more groups

    def stops_early(self, bound: float) -> bool:
        """Stop once the solve's own gap is below the merging error, or its groups are outdated."""
        board, best, cheapest = self.board, self.board.best, self.cheapest
        if self._merged is self._study or best is None:
            return False
        if cheapest <= board.lower_bound + 1e-6 * abs(cheapest) < inf:
            return True
        spent, left, gap = (
            pace.now() - self.began,
            self.clock.remaining(),
            best.cost - board.lower_bound,
        )
        self._is_stale = self._grouped_at - best.cost > tuning.STALE_GAP * gap
        if self._is_stale and left > spent:
            return True
        if left < 3 * spent or bound == -inf:  # the next master would take three times as long
            return False
        is_closed = cheapest - bound < best.cost - cheapest
        return is_closed or (self._sizer.has_work and spent > tuning.SOLVE_SHARE * left)

    def _grouped(self, count: int) -> tuple[Study, Ints] | None:
        """The study in groups, and its active outages. None if so few can't raise the bound."""
        board, study, best = self.board, self._study, self.board.best
        if self._is_exact or best is None:
            merged = study if self._is_exact else Groups.by_demand(study, count).merged(study)
            if best is not None:
                self._outages.add_for(merged, best.plan, board.settled)
            return merged, self._outages.pairs(merged)
        groups = GroupRelaxation(self.pricer.capacities.storage, best, count, self.clock)
        groups.regroup([best.plan, *(plan for plan in self._plans if (plan != best.plan).any())])
        if (cost := groups.cost(best.plan)) <= board.lower_bound:
            return None
        merged = groups.merging.merged(study)
        for plan in (best.plan, *self._plans):  # outages may hide half as much as the groups do
            groups.add_rows_for(plan, cost - max(board.upper_bound - cost, 0) / 2)
        least, most = board.baseline or (inf, inf)
        is_wanted = least == -inf and count == tuning.FIRST_GROUPS
        if study.has_choice and (is_wanted if board.target_gap_of_saving is None else least < most):
            board.narrow_baseline(self._cost_of_least_plan(merged, groups.state.pairs), inf)
        return merged, groups.state.pairs

    def _cost_of_least_plan(self, merged: Study, outages: Ints) -> float:
        least = merged.min_new
        lp = CycleLP(merged, self.clock, matrices(build(merged, Layout.of(least), outages)))
        lp.program.set_options(solver="ipm")
        return proven(lp.solve(least) + self.space.cost_of(least), merged.money_unit)

    def _make_exact(self, plan: Plan) -> None:
        """With running costs a relaxed circuit steers flows for free, so the next is exact too."""
        following = np.minimum(plan + 1, self.space.most)
        self.board.exact_units = np.maximum(self.board.exact_units, following)
