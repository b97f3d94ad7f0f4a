"""The scout of `bbha` on a long study. It sizes the best plan and refines its master, by turns."""

import time
from collections import deque
from collections.abc import Iterator
from dataclasses import dataclass
from math import ceil, inf

import numpy as np

from tesp_linopy.model.network import Layout
from tesp_linopy.relax.groups import Groups
from tesp_linopy.search.scouts.scout import Scout
from tesp_linopy.solver.cut import least_cost
from tesp_linopy.solver.expansion import NO_HEURISTICS, ExpansionMILP, Outcome
from tesp_linopy.solver.group_screen import GroupScreen, parted, traits
from tesp_linopy.solver.highs import UnboundedError, proven
from tesp_linopy.solver.long_pricing import LongPricer
from tesp_linopy.solver.operation import OperationLP
from tesp_linopy.solver.priced import Priced
from tesp_linopy.study import Plan, Study


@dataclass(frozen=True)
class Tuning:
    first_groups: int = 8
    growth: float = 1.5
    plans: int = 5
    """Of the master's, under which the groups must stay tight."""
    closed: float = 0.6
    """A solve has done its part once its own gap is this share of the merging error."""
    stale: float = 0.3
    """Groups are made anew when the best cost has since fallen by this share of the gap."""
    next_solve: float = 3.0
    """How many times longer the next master takes."""
    sizing_share: float = 0.4
    """Of the time that is left."""
    sizing_patience: int = 12
    sizing_gain: float = 0.002
    """As a share of the gap. Sizing rests when so many rounds have gained less."""


TUNING = Tuning()


class GroupScout(Scout):
    pricer: LongPricer

    def run(self) -> None:
        board, state, count = self.board, self.state, self.study.snapshot_count
        self._plans = deque[Plan](maxlen=TUNING.plans)
        self._sized: Plan | None = None
        self._steps: Iterator[Priced] = iter(())
        self._is_resting = False
        self._size(only_while_shedding=self.study.has_choice)
        state.groups = state.groups or TUNING.first_groups
        while not board.proven:
            self._taught_at, self._is_stale = board.upper_bound, False
            merged = self.study if 2 * state.groups > count else self._regrouped()
            try:
                if self._bound(merged):
                    return
            except UnboundedError:
                if merged is self.study:
                    raise
            self._size()
            if not self._is_stale:
                state.groups = min(count, ceil(TUNING.growth * state.groups))

    def _bound(self, merged: Study) -> bool:
        """True if nothing is left to do."""
        board, study = self.board, self.study
        if not study.has_choice:
            if merged is study:
                self._size(to_the_end=True)
            else:
                self.report(self._least_cost(merged, study.min_new))
            return merged is study
        outcome, plans = self._solve_master(merged)
        if self.finished(outcome):
            return True
        upper, relaxed = board.upper_bound, (plans[0] > self.state.exact_circuits).any()
        for plan in plans[1::-1]:
            self._plans.appendleft(plan)
            self._hold_exact(plan)
        if merged is study or board.best is None:
            is_operable = self.price(plans[0]).cost < inf
            stuck = board.upper_bound == upper and not relaxed and self.holds_bound_down(outcome)
            if stuck or not is_operable:
                self.exclude(plans[0])
        return False

    def _size(self, only_while_shedding: bool = False, to_the_end: bool = False) -> None:
        """Carry on pricing the best plan, while that gains enough and its share of time lasts."""
        board, study = self.board, self.study
        deadline = time.monotonic() + TUNING.sizing_share * self.clock.remaining()
        costs = deque[float](maxlen=TUNING.sizing_patience)
        while (best := board.best) and best.rough_from is not None and not board.proven:
            if only_while_shedding and not best.mostly_sheds(study):
                return
            if not np.array_equal(best.plan, self._sized):  # type: ignore[arg-type]
                self._sized, self._steps = best.plan, self.pricer.steps(best.plan, best.ties)
                self._is_resting, costs = False, deque(maxlen=costs.maxlen)
            if (priced := next(self._steps, None)) is None:
                self._is_resting = True
                return
            board.add_priced(priced, board.best_source)
            if priced.cut is not None:
                self.report(least_cost(study, priced.cut))
            costs.append(priced.cost)
            enough = TUNING.sizing_gain * (board.upper_bound - board.lower_bound)
            stalled = len(costs) == costs.maxlen and costs[0] - costs[-1] < enough
            self._is_resting = stalled and study.has_choice
            if not to_the_end and (self._is_resting or time.monotonic() > deadline):
                return

    def _regrouped(self) -> Study:
        board, study, count = self.board, self.study, self.state.groups
        best = board.best
        if best is None or best.lesson is None:
            prices = np.zeros((study.snapshot_count, study.buses.sizes["bus"]))
            labels = np.zeros(study.snapshot_count, dtype=int)
            labels = parted(labels, traits(study, prices), study.snapshots["weight"].values, count)
            return Groups.of(study, labels, prices).merged(study)
        screen = GroupScreen(self.pricer.capacities.sites, best.lesson, count, self.clock)
        screen.regroup([best.plan, *(plan for plan in self._plans if (plan != best.plan).any())])
        if board.baseline is not None and board.baseline[0] == -inf and study.has_choice:
            merged = screen.relaxation.merged(study)
            board.narrow_baseline(self._least_cost(merged, study.min_new), inf)
            return merged
        return screen.relaxation.merged(study)

    def _least_cost(self, merged: Study, plan: Plan) -> float:
        lp = OperationLP(merged, self.clock)
        lp.program.set_options(solver="ipm")
        return proven(lp.solve(plan) + float(plan @ merged.circuit_cost), merged.money_unit)

    def _hold_exact(self, plan: Plan) -> None:
        """With running costs, a relaxed circuit steers flows for free. So the next is exact too."""
        following = np.minimum(plan + 1, self.study.max_new)
        self.state.exact_circuits = np.maximum(self.state.exact_circuits, following)

    def _solve_master(self, merged: Study) -> tuple[Outcome, list[Plan]]:
        board, study = self.board, self.study
        self._hold_exact(board.best.plan if board.best else study.min_new)
        layout = Layout(study.min_new, self.state.exact_circuits, study.max_new)
        master = ExpansionMILP(merged, layout, self.clock)
        master.program.set_options(
            **NO_HEURISTICS,
            mip_lp_solver="ipm" if self.pricer.capacities.chosen.size else "choose",
            parallel="on" if board.solves_are_long else "off",
        )
        for plan in self.excluded:
            master.exclude(plan)
        self._began, self._cheapest = time.monotonic(), inf
        self._is_last = merged is study
        answer = self.solve(master)
        board.solves_are_long |= time.monotonic() - self._began > self.LONG_SOLVE_SECONDS
        return answer

    def found(self, plan: Plan, cost: float) -> None:
        super().found(plan, cost)
        self._cheapest = cost

    def progress(self, bound: float) -> bool:
        board, best, spent = self.board, self.board.best, time.monotonic() - self._began
        if super().progress(bound) or self._is_last or best is None:
            return board.proven
        if self._cheapest <= board.lower_bound + 1e-6 * abs(self._cheapest) < inf:
            return True
        left = self.clock.remaining()
        self._is_stale = self._taught_at - best.cost > TUNING.stale * (
            best.cost - board.lower_bound
        )
        if self._is_stale and left > spent:
            return True
        if left < TUNING.next_solve * spent or bound == -inf:
            return False
        is_sized = best.rough_from is None or (
            self._is_resting and np.array_equal(best.plan, self._sized)  # type: ignore[arg-type]
        )
        closed = self._cheapest - bound < TUNING.closed * (best.cost - self._cheapest)
        return closed or (not is_sized and spent > TUNING.sizing_share * left / 4)
