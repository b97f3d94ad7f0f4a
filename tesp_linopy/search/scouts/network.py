"""The scout of `bbha` where the merged operation is too large for a tree of LPs.

It is then one MILP, whose root HiGHS solves by interior point. Solve, evaluate, refine, repeat.
"""

from math import inf

import numpy as np

from tesp_linopy import pace
from tesp_linopy.model.network import Layout
from tesp_linopy.relax.resolution import Resolution
from tesp_linopy.search.board import WIDE_GAP
from tesp_linopy.search.scouts.segments import SegmentScout
from tesp_linopy.solver.cut import Cut
from tesp_linopy.solver.expansion import NO_HEURISTICS, Outcome
from tesp_linopy.solver.highs import UnboundedError
from tesp_linopy.study import Plan

_LEAST_LINGERING_SECONDS = 0.3
_MOST_CUTS = 3
_STRAY_GAP = 0.5
"""A solution so far above the bound would fill the master with circuits of no use."""


class NetworkScout(SegmentScout):
    title = "The scout with a network master"

    def run(self) -> None:
        board = self.board
        self._cuts: list[Cut] = []
        self.state.frontier.view = None  # the workers have no regions to bound
        while True:
            if board.best is not None:
                self._learn_from(board.best.plan, board.far_above)
            built_for = board.upper_bound
            try:
                outcome, plans = self._solve_master()
            except UnboundedError:
                if self.screen.is_exact:
                    raise
                self.screen.use(Resolution.exact(self.study))
                continue
            if self.finished(outcome):
                return
            upper = board.upper_bound
            learnt = [self._learn_from(plan, board.far_above) for plan in plans]
            stuck = not any(learnt) and board.upper_bound == upper
            if stuck and self.holds_bound_down(outcome) and not self._learn_from(plans[0], inf):
                self.exclude(plans[0])
            elif self.is_at_its_limit(outcome, built_for):
                return

    def found(self, plan: Plan, cost: float) -> None:
        super().found(plan, cost)
        if not self._is_futile():
            # Should this solution make it so, those that soon follow have much to teach as well.
            now = pace.now()
            self._give_up_at = now + max(_LEAST_LINGERING_SECONDS, (now - self._began) / 5)
        self._cheapest = cost

    def progress(self, bound: float) -> bool:
        proven, now = super().progress(bound), pace.now()
        if proven or now < self._give_up_at or not self._is_futile():
            return proven
        another_fits = self.clock.remaining() > 2 * (now - self._began)
        return another_fits or self._cheapest <= self.board.lower_bound

    def _is_futile(self) -> bool:
        """A solve proves no more than its own solution costs, and should halve the gap."""
        if self._cheapest - self.board.lower_bound > _STRAY_GAP * abs(self._cheapest):
            return False
        upper = self.board.upper_bound
        return self._cheapest < upper - min(self._gap_before, WIDE_GAP) / 2 * abs(upper)

    def _solve_master(self) -> tuple[Outcome, list[Plan]]:
        layout = Layout(self.study.min_new, self.state.exact_circuits, self.study.max_new)
        merged = self.screen.merged
        master = self.master_of(merged, layout, self.watchlist.pairs(merged))
        master.program.set_options(
            **NO_HEURISTICS,
            mip_lp_solver="ipm" if self.screen.is_large else "choose",
            # A long solve gains from more cores; the bees give theirs up as they stall.
            parallel="on" if self.board.solves_are_long else "off",
        )
        # A cut is a dense row, which slows every node, so it stays for one solve only.
        for cut in self._cuts[:_MOST_CUTS]:
            master.add_cut(self.take(cut))
        self._cuts = []
        self._began, self._gap_before = pace.now(), self.board.gap
        self._cheapest = self._give_up_at = inf
        answer = self.solve(master)
        self.board.solves_are_long |= pace.now() - self._began > self.LONG_SOLVE_SECONDS
        return answer

    def _learn_from(self, plan: Plan, rough_above: float) -> bool:
        """Tighten the master until this plan cannot hold the bound down. True if it changed."""
        board = self.board
        changed = bool((plan > self.state.exact_circuits).any())
        self.state.exact_circuits = np.maximum(self.state.exact_circuits, plan)
        with board.lock:
            known = board.pool.highest(plan) if changed and board.pool.cuts else None
        lines = float(plan @ self.study.circuit_cost)
        if known and lines + known.at(plan) > board.upper_bound and known not in self._cuts:
            # The pool already rules this plan out, so its LP is spared.
            self._cuts.append(known)
            self.watchlist.learn(self.screen.merged, plan, board.cutoff)
            return True
        return self.refine_for(plan, rough_above) or changed
