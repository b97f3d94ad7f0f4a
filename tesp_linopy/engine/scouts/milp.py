"""The scouts that hand a MILP to HiGHS: solve it, tighten it, and solve it again."""

from math import inf

import numpy as np

from tesp_linopy import pace
from tesp_linopy.arrays import Plan
from tesp_linopy.engine import tuning
from tesp_linopy.engine.cuts import Cut
from tesp_linopy.engine.master import Master, Observer, Outcome
from tesp_linopy.engine.scouts.scout import Scout
from tesp_linopy.lp.highs import UnboundedError
from tesp_linopy.lp.layout import Layout


class MilpScout(Scout):
    """The loop, on the undecomposed problem with all of HiGHS's heuristics and all cores."""

    name, title = "milp", "The undecomposed MILP"

    def run(self) -> None:
        while not self.board.proven:
            try:
                if (master := self.next_master()) is None:
                    return
                for plan in self.excluded:
                    master.exclude(plan)
                incumbent = self.board.upper_bound
                outcome, plans = self.solve(master)
            except UnboundedError:
                if not self.refine_unbounded():
                    raise
                continue
            if self.is_finished(outcome):
                return
            if plans and self.must_exclude(outcome, plans):
                self.exclude(plans[0])
                continue
            is_final = outcome.finished and self.board.upper_bound == incumbent
            if is_final and not self.master_is_cheaper_than_incumbent(outcome):
                return  # only the solver's tolerances are left between the bounds

    def next_master(self) -> Master | None:
        """The MILP to solve next, or None if there is nothing left to solve."""
        master = self.problem.whole_milp(self.board.upper_bound, self.clock)
        master.program.set_options(parallel="on")
        return master

    def must_exclude(self, outcome: Outcome, plans: list[Plan]) -> bool:
        """Learn from a solve. True if the next would choose the same plan at too low a cost."""
        return self.master_is_cheaper_than_incumbent(outcome)

    def refine_unbounded(self) -> bool:
        """Make an unbounded master finer. False if it is exact, and so truly unbounded."""
        return False

    def found(self, plan: Plan, cost: float) -> None:
        if cost < self.board.upper_bound:
            self.price(plan)

    offer = Observer.offer


class MasterScout(MilpScout):
    """The same loop on the relaxation, for one that is too large for a tree of LPs.

    A unit starts relaxed, and becomes a binary once a solution uses it.
    """

    name, title = "scout", "The scout with a MILP master"
    offer = Scout.offer
    _cuts: tuple[Cut, ...] = ()

    def next_master(self) -> Master | None:
        board = self.board
        board.frontier.view = None  # the workers have no regions to bound
        if board.best is not None:
            self._tighten_for(board.best.plan, board.far_above)
        master = self.relaxation.master(self.layout, board.upper_bound)
        for cut in self._cuts[: tuning.CUTS_PER_SOLVE]:
            master.add_cut(self.for_master(cut))
        self._cuts = ()
        return master

    @property
    def layout(self) -> Layout:
        return Layout(self.space.least, self.board.exact_units, self.space.most)

    def solve(
        self, master: Master, gap: float = 0.0, seconds: float = inf
    ) -> tuple[Outcome, list[Plan]]:
        # A long solve gains from more cores. The bees give theirs up as they stall.
        master.program.set_options(parallel="on" if self.board.solves_are_long else "off")
        master.skip_heuristics()
        self.began, self._gap_before = pace.now(), self.board.gap
        self.cheapest = self._give_up_at = inf
        answer = super().solve(master, gap, seconds)
        self.board.solves_are_long |= pace.now() - self.began > tuning.LONG_SOLVE_SECONDS
        return answer

    def must_exclude(self, outcome: Outcome, plans: list[Plan]) -> bool:
        board, incumbent = self.board, self.board.upper_bound
        changed = [self._tighten_for(plan, board.far_above) for plan in plans]
        is_stuck = not any(changed) and board.upper_bound == incumbent
        is_stuck = is_stuck and self.master_is_cheaper_than_incumbent(outcome)
        return is_stuck and not self._tighten_for(plans[0], inf)

    def refine_unbounded(self) -> bool:
        was_exact = self.relaxation.is_exact
        self.relaxation.make_exact()
        return not was_exact

    def found(self, plan: Plan, cost: float) -> None:
        Scout.found(self, plan, cost)
        if not self._is_futile():  # if this solution makes it so, wait a little for the next few
            self._give_up_at = pace.now() + max(0.3, (pace.now() - self.began) / 5)
        self.cheapest = cost

    def progress(self, bound: float) -> bool:
        return super().progress(bound) or self.stops_early(bound)

    def stops_early(self, bound: float) -> bool:
        """Whether the solve should give way to one of a tighter master."""
        if pace.now() < self._give_up_at or not self._is_futile():
            return False
        another_fits = self.clock.remaining() > 2 * (pace.now() - self.began)
        return another_fits or self.cheapest <= self.board.lower_bound

    def _is_futile(self) -> bool:
        """A solve proves no more than its cheapest solution costs, and it should halve the gap."""
        if self.cheapest - self.board.lower_bound > tuning.STRAY_GAP * abs(self.cheapest):
            return False
        upper = self.board.upper_bound
        return self.cheapest < upper - min(self._gap_before, tuning.WIDE_GAP) / 2 * abs(upper)

    def _tighten_for(self, plan: Plan, stop_above: float) -> bool:
        """Tighten the master until this plan cannot hold the bound down. True if it changed."""
        board = self.board
        was_relaxed = bool((plan > board.exact_units).any())
        board.exact_units = np.maximum(board.exact_units, plan)
        cut = board.highest_cut(plan) if was_relaxed else None
        known = cut and self.space.cost_of(plan) + cut.at(plan) > board.upper_bound
        if cut and known and cut not in self._cuts:  # a cut rules the plan out, which spares its LP
            self._cuts += (cut,)
            self.relaxation.add_rows_for(plan, board.cutoff)
            return True
        return self.refine_for(plan, stop_above) or was_relaxed
