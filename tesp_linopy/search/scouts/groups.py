"""The scout of `bbha` on a long study. It sizes the best plan and refines its master, by turns."""

from collections import deque
from dataclasses import dataclass
from math import ceil, inf

import numpy as np

from tesp_linopy import pace
from tesp_linopy.model.equations import build
from tesp_linopy.model.network import Layout
from tesp_linopy.relax.groups import Groups
from tesp_linopy.search.scouts.scout import Scout
from tesp_linopy.search.scouts.sizer import Sizer
from tesp_linopy.solver.expansion import NO_HEURISTICS, Outcome
from tesp_linopy.solver.group_screen import GroupScreen, parted, traits
from tesp_linopy.solver.highs import UnboundedError, proven
from tesp_linopy.solver.long_pricing import LongPricer
from tesp_linopy.solver.matrices import Matrices
from tesp_linopy.solver.operation import OperationLP
from tesp_linopy.solver.watchlist import Watchlist
from tesp_linopy.study import Ints, Plan, Study


@dataclass(frozen=True)
class Tuning:
    first_groups: int = 10
    growth: float = 1.6
    leap: float = 2.5
    """The growth while merging loses several times more than a solve leaves open."""
    plans: int = 5
    """Of the master's, under which the groups must stay tight."""
    closed: float = 1.0
    """A solve has done its part once its own gap is this many times the merging error."""
    stale: float = 0.3
    """Groups are made anew when the best cost has since fallen by this share of the gap."""
    next_solve: float = 3.0
    """How many times longer the next master takes."""
    turn: float = 0.15
    """The share of the time left for which a solve may keep sizing waiting."""
    least_turn_seconds: float = 10.0
    left_out: float = 0.5


TUNING = Tuning()


class GroupScout(Scout):
    title = "The scout with groups"
    pricer: LongPricer

    def run(self) -> None:
        board, state, study = self.board, self.state, self.study
        self._plans = deque[Plan](maxlen=TUNING.plans)
        self._sizer = sizer = Sizer(board, self.pricer, self.clock, self.report)
        state.groups = state.groups or TUNING.first_groups
        sizer.size(only_while_shedding=study.has_choice)
        if self.pricer.sizes_plant and not board.proven:
            sizer.size_a_plate()
        while not board.proven:
            self._outages: Ints | None = None
            self._taught_at, self._is_stale, self._growth = board.upper_bound, False, TUNING.leap
            is_exact = 2 * state.groups > study.snapshot_count
            if is_exact:
                sizer.size(to_the_end=True)
            if board.proven or (is_exact and not study.has_choice):
                return
            try:
                merged = study if is_exact else self._regrouped()
                if merged is not None and self._bound(merged):
                    return
            except UnboundedError:
                if is_exact:
                    raise
            sizer.size()
            if not self._is_stale:
                state.groups = min(study.snapshot_count, ceil(self._growth * state.groups))

    def _bound(self, merged: Study) -> bool:
        """True if nothing is left to do."""
        board, study = self.board, self.study
        if not study.has_choice:
            self.report(self._least_cost(merged, study.min_new))
            return False
        built_for = board.upper_bound
        outcome, plans = self._solve_master(merged)
        if not plans:
            return outcome.finished
        if self.finished(outcome) or self.is_at_its_limit(outcome, built_for):
            return True
        upper, relaxed = board.upper_bound, (plans[0] > self.state.exact_circuits).any()
        if merged is study or board.best is None:
            relaxed |= self.watchlist.learn(merged, plans[0], board.settled_from(upper))
        for plan in plans[1::-1]:
            self._plans.appendleft(plan)
            self._hold_exact(plan)
        if merged is study or board.best is None:
            is_operable = self.price(plans[0]).cost < inf
            stuck = board.upper_bound == upper and not relaxed and self.holds_bound_down(outcome)
            if stuck or not is_operable:
                self.exclude(plans[0])
        return False

    def _regrouped(self) -> Study | None:
        """None if so few groups could not raise the bound."""
        board, study, count = self.board, self.study, self.state.groups
        best = board.best
        if best is None or best.lesson is None:
            prices = np.zeros((study.snapshot_count, study.buses.sizes["bus"]))
            labels = np.zeros(study.snapshot_count, dtype=int)
            labels = parted(labels, traits(study, prices), study.snapshots["weight"].values, count)
            return Groups.of(study, labels, prices).merged(study)
        screen = GroupScreen(self.pricer.capacities.sites, best.lesson, count, self.clock)
        screen.regroup([best.plan, *(plan for plan in self._plans if (plan != best.plan).any())])
        lacks_baseline = board.baseline is not None and board.baseline[0] == -inf
        if screen.cost(best.plan) <= board.lower_bound:
            return None
        merged = screen.relaxation.merged(study)
        if study.security is not None:
            self._choose_outages(screen, best.plan)
        is_wanted = lacks_baseline and count == TUNING.first_groups
        if board.target_gap_of_saving is not None and board.baseline is not None:
            is_wanted = board.baseline[0] < board.baseline[1]  # finer groups tell it better
        if is_wanted and study.has_choice:
            board.narrow_baseline(self._least_cost(merged, study.min_new), inf)
        return merged

    def _choose_outages(self, screen: GroupScreen, best: Plan) -> None:
        """Those that are left out may understate a plan by about as much as the groups do."""
        merged_cost = screen.cost(best)
        target = merged_cost - TUNING.left_out * max(self.board.upper_bound - merged_cost, 0)
        watchlist = Watchlist(self.clock)
        for plan in (best, *self._plans):
            watchlist.learn(screen.merged, plan, target)
        self._outages = watchlist.pairs(screen.merged)

    def _held_outages(self, merged: Study) -> Ints | None:
        best = self.board.best
        if merged is not self.study and self._outages is not None:
            return self._outages
        if best is not None:
            self.watchlist.learn(merged, best.plan, self.board.settled_from(best.cost))
        return self.watchlist.pairs(merged)

    def _least_cost(self, merged: Study, plan: Plan) -> float:
        model = build(merged, Layout.of(plan), outages=self._held_outages(merged))
        lp = OperationLP(merged, self.clock, Matrices.of(model))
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
        master = self.master_of(merged, layout, self._held_outages(merged))
        lp_solver = "ipm" if self.pricer.capacities.chosen.size else "choose"
        master.program.set_options(
            **NO_HEURISTICS,
            mip_lp_solver=lp_solver,
            solver=lp_solver,  # for the LP that completes the plan from which it starts
            parallel="on" if board.solves_are_long else "off",
        )
        self._began, self._cheapest = pace.now(), inf
        self._is_last = merged is study
        answer = self.solve(master, seconds=(seconds := self._seconds_for_a_solve()))
        outcome, spent = answer[0], pace.now() - self._began
        board.solves_are_long |= spent > self.LONG_SOLVE_SECONDS
        self._sizer.seconds += spent
        is_coarse = board.upper_bound - outcome.cost > 4 * (outcome.cost - outcome.bound)
        self._growth = TUNING.leap if is_coarse and not self._sizer.has_work else TUNING.growth
        if spent >= seconds and outcome.bound < board.lower_bound:
            self._growth = 1.0  # its first LP did not end in time, and a larger one would not
        return answer

    def found(self, plan: Plan, cost: float) -> None:
        super().found(plan, cost)
        self._cheapest = cost

    def progress(self, bound: float) -> bool:
        board, best, spent = self.board, self.board.best, pace.now() - self._began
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
        closed = self._cheapest - bound < TUNING.closed * (best.cost - self._cheapest)
        return closed or (self._sizer.has_work and spent > TUNING.turn * left)

    def _seconds_for_a_solve(self) -> float:
        """HiGHS does not look up from a master's first LP, and sizing must not wait for ever."""
        return (
            max(TUNING.least_turn_seconds, 2 * TUNING.turn * self.clock.remaining())
            if self._sizer.has_work
            else inf
        )
