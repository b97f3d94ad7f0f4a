"""The scout of `bbha`: its master holds the merged operation. Solve, evaluate, refine, repeat."""

import time
from collections import Counter
from math import inf

import numpy as np

from tesp_linopy.model.network import Layout
from tesp_linopy.relax import segments
from tesp_linopy.relax.resolution import Resolution
from tesp_linopy.search.bees.moves import Patches
from tesp_linopy.search.board import NARROW_GAP, WIDE_GAP
from tesp_linopy.search.scouts.scout import Scout
from tesp_linopy.solver.cut import Cut
from tesp_linopy.solver.expansion import NO_HEURISTICS, ExpansionMILP, Outcome
from tesp_linopy.solver.highs import UnboundedError
from tesp_linopy.solver.segment_screen import SegmentScreen
from tesp_linopy.study import Plan

_LEAST_LINGERING_SECONDS = 0.3
_MOST_LOST_SECONDS = 20
"""A solve is lost if its solution needs a relaxed circuit."""
_PREPARING_SECONDS = 7
_PATCH_SIZE = 30
_MOST_FRUITLESS = 6
"""Times that the master is simplified while neither bound moves."""
_MOST_CUTS = 3
_STRAY_GAP = 0.5
"""A solution so far above the bound would fill the master with circuits of no use."""


class NetworkScout(Scout):
    title = "The scout with a network master"

    def run(self) -> None:
        board, study = self.board, self.study
        merged = Resolution(tuple(sorted({*segments.initial(study), *self.state.segments})))
        # Standing in for a scout with cuts only, it merges whatever the algorithm.
        merges = self.method.segments or not self.method.network_master
        start = merged if merges else Resolution.exact(study)
        self._screen = SegmentScreen(study, start, self.clock)
        self._cuts: list[Cut] = []
        self._simplified = Counter[tuple[float, float]]()
        self._random = np.random.default_rng(0)
        self._first_circuits = np.minimum(study.min_new + 1, study.max_new)
        resumes_long_solves = (self.state.exact_circuits >= self._first_circuits).all()
        self._last_seconds, self._lost_seconds = 0.0, inf if resumes_long_solves else 0.0
        while True:
            if board.best is not None:
                self._learn_from(board.best.plan, board.far_above)
            self._prepare_for_a_long_solve()
            built_for = board.upper_bound
            try:
                outcome, plans = self._solve_master()
            except UnboundedError:
                if self._screen.is_exact:
                    raise
                self._screen.use(Resolution.exact(study))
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
            now = time.monotonic()
            self._give_up_at = now + max(_LEAST_LINGERING_SECONDS, (now - self._began) / 5)
        self._cheapest, self._uses_relaxed = cost, bool((plan > self.state.exact_circuits).any())

    def progress(self, bound: float) -> bool:
        proven, now = super().progress(bound), time.monotonic()
        if proven or now < self._give_up_at or not self._is_futile():
            return proven
        another_fits = self.clock.remaining() > 2 * (now - self._began)
        return another_fits or self._cheapest <= self.board.lower_bound

    def _is_futile(self) -> bool:
        """A solve proves no more than its own solution costs, and should halve the gap.

        It also ends at the moment when too much time has been lost to relaxed circuits.
        """
        if self._cheapest - self.board.lower_bound > _STRAY_GAP * abs(self._cheapest):
            return False
        upper, lost = self.board.upper_bound, self._lost_seconds + time.monotonic() - self._began
        if self._cheapest < upper - min(self._gap_before, WIDE_GAP) / 2 * abs(upper):
            return True
        overdue = self._lost_seconds <= _MOST_LOST_SECONDS < lost
        return overdue and self._uses_relaxed and not self._screen.is_large

    def _solve_master(self) -> tuple[Outcome, list[Plan]]:
        layout = Layout(self.study.min_new, self.state.exact_circuits, self.study.max_new)
        merged = self._screen.merged
        master = self.master_of(merged, layout, self.watchlist.pairs(merged))
        master.program.set_options(
            **NO_HEURISTICS,
            mip_lp_solver="ipm" if self._screen.is_large else "choose",
            # A long solve gains from more cores; the bees give theirs up as they stall.
            parallel="on" if self.board.solves_are_long else "off",
        )
        # A cut is a dense row, which slows every node, so it stays for one solve only.
        for cut in self._cuts[:_MOST_CUTS]:
            master.add_cut(self.take(cut))
        self._cuts = []
        self._began, self._gap_before = time.monotonic(), self.board.gap
        self._cheapest, self._give_up_at, self._uses_relaxed = inf, inf, False
        outcome, plans = self.solve(master)
        self._last_seconds = time.monotonic() - self._began
        if self._uses_relaxed:
            self._lost_seconds += self._last_seconds
        return outcome, plans

    def _prepare_for_a_long_solve(self) -> None:
        board = self.board
        board.solves_are_long |= (
            max(self._last_seconds, self._lost_seconds) > self.LONG_SOLVE_SECONDS
        )
        if not board.solves_are_long or self._screen.is_large:
            return
        seconds = max(_PREPARING_SECONDS, self._last_seconds / 10)
        self._simplify(seconds)
        if self._lost_seconds > _MOST_LOST_SECONDS:
            # Each solve that ends on a relaxed circuit loses its tree, and the next one would
            # just take another corridor's first circuit. It is quicker to hold them all.
            self.state.exact_circuits = np.maximum(self.state.exact_circuits, self._first_circuits)
            before = self._screen.relaxation
            self._rehearse(seconds)
            if self._screen.relaxation != before:
                self._simplify(seconds)

    def _simplify(self, seconds: float) -> None:
        """A master that keeps losing what it has learnt is left to grow, so that rounds end."""
        board = self.board
        self._simplified[board.lower_bound, board.upper_bound] += 1
        fruitless = self._simplified[board.lower_bound, board.upper_bound] > _MOST_FRUITLESS
        pays = self.method.segments and board.gap > NARROW_GAP and not fruitless
        if pays and board.best and board.best.lesson:
            self._screen.learn(board.best.lesson, board.merging_target)
            self._screen.simplify(board.merging_target, seconds)

    def _rehearse(self, patience: float) -> None:
        """Learn from the master on patches of the best plan, until they teach nothing more.

        A patch shows in a second what a long solve would show at its end. It is a restricted
        problem, so its bound is not reported.
        """
        board, study, patches = self.board, self.study, Patches(self.study)
        began = learnt_at = time.monotonic()
        while (
            board.best is not None
            and not board.proven
            and time.monotonic() < min(learnt_at + patience, began + 4 * patience)
        ):
            best = board.best.plan
            free = patches.around(best, np.zeros(best.size), _PATCH_SIZE, self._random)
            counts = (study.min_new, np.maximum(self.state.exact_circuits, best), study.max_new)
            layout = Layout(*(np.where(free, count, best) for count in counts))
            merged = self._screen.merged
            patch = ExpansionMILP(merged, layout, self.clock, outages=self.watchlist.pairs(merged))
            patch.program.set_options(**NO_HEURISTICS)
            outcome = patch.solve(board.target_gap / 5, best, seconds=patience / 3)
            undercuts = outcome.cost < board.merging_target
            uses_relaxed = outcome.plan is not None and (outcome.plan > layout.exact).any()
            if outcome.plan is not None and (undercuts or uses_relaxed):
                self._learn_from(outcome.plan, board.far_above)
                learnt_at = time.monotonic()

    @property
    def _outages_target(self) -> float:
        return self.board.settled_from(self.board.upper_bound)

    def _learn_from(self, plan: Plan, rough_above: float) -> bool:
        """Tighten the master until this plan cannot hold the bound down. True if it changed."""
        board, screen = self.board, self._screen
        changed = bool((plan > self.state.exact_circuits).any())
        self.state.exact_circuits = np.maximum(self.state.exact_circuits, plan)
        with board.lock:
            known = board.pool.highest(plan) if changed and board.pool.cuts else None
        lines = float(plan @ self.study.circuit_cost)
        changed |= self.watchlist.learn(screen.merged, plan, self._outages_target)
        if known and lines + known.at(plan) > board.upper_bound and known not in self._cuts:
            # The pool already rules this plan out, so its LP is spared.
            self._cuts.append(known)
            return True
        cost = screen.cost(plan)
        if cost < board.settled_from(board.upper_bound):
            if (lesson := self.price(plan, rough_above).lesson) is not None:
                changed |= screen.learn(lesson, board.merging_target)
            elif not screen.is_exact:
                changed = True
                screen.rule_out(plan)
            self.state.segments = screen.relaxation.segments
            changed |= self.watchlist.learn(screen.merged, plan, self._outages_target)
        elif cost < inf:
            board.add_site(plan, cost, False, self.name)
            board.add_cut(screen.lp.cut())
        return changed
