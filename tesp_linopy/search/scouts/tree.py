"""The scout of `bbha`: a tree of regions, on segments and outages that it refines as it goes."""

from dataclasses import dataclass
from functools import cached_property
from math import inf

import numpy as np

from tesp_linopy import pace
from tesp_linopy.relax.resolution import Resolution
from tesp_linopy.search.bees import moves
from tesp_linopy.search.board import NARROW_GAP
from tesp_linopy.search.scouts import branching
from tesp_linopy.search.scouts.network import NetworkScout
from tesp_linopy.search.scouts.segments import SegmentScout
from tesp_linopy.search.tree.explorer import Explorer
from tesp_linopy.search.tree.view import View
from tesp_linopy.solver.priced import Priced
from tesp_linopy.study.rules import Rules


@dataclass(frozen=True)
class Tuning:
    idle_turns: int = 5
    idle_share: float = 0.1
    """An outage that pays less of the mean rent, over so many turns, is dropped."""
    upkeep: float = 0.3
    """The share of the time for making the segments finer or simpler."""
    least_upkeep_seconds: float = 0.3
    near: float = 0.08
    settled: float = 0.3
    """At a gap so near, segments are made simpler only once in use for this share of the time."""
    error: float = 0.25
    """The share of the gap that merging may lose. A network more would cost more than it shows."""
    last_error: float = 0.1
    """The same near a proof, when each change of view has more regions to start from cold."""
    repairing: float = 0.1
    """The share of the time for plans of its own, where an LP is as quick as this."""
    quick_seconds: float = 0.02
    young: int = 1000
    """A tree of so few solves starts anew under other segments, which call for other splits."""


TUNING = Tuning()


class TreeScout(SegmentScout, branching.BranchingScout):
    """If it runs out of time, it can be run again with more."""

    title = "The scout with a tree"
    _view: View | None = None
    _taught_by: Priced | None = None
    _simplest: Resolution | None = None
    _shown = _repairing = 0.0

    @cached_property
    def explorer(self) -> Explorer:  # type: ignore[override]
        return Explorer(self.study, Rules.of(self.study), self.study, self.clock)

    def run(self) -> None:
        self._began, self._upkeep = pace.now(), 0.0
        while self.has_work and not self.screen.is_large:
            self.turn()
        if self.has_work:
            other = NetworkScout(self.board, self.state, self.method, self.pricer, self.clock)
            other.screen, other.watchlist = self.screen, self.watchlist
            other.run()

    def see_everything(self) -> bool:
        was_exact = self.screen.is_exact
        self.screen.use(Resolution.exact(self.study))
        return not was_exact

    def show(self) -> None:
        screen, frontier, before = self.screen, self.state.frontier, self._view
        if before is None or before.relaxation != screen.relaxation:
            self._shown = pace.now()
        outages = self.watchlist.pairs(screen.merged)
        self._view = View(screen.relaxation, outages, self.board.upper_bound)
        frontier.show(self._view)
        is_young = self.solves < TUNING.young and self.board.gap > NARROW_GAP
        if is_young and before is not None and before.relaxation != screen.relaxation:
            frontier.start_over()
        self.state.segments, self.recent = screen.relaxation.segments, ()

    def merging_target(self, error: float) -> float:
        upper, gap = self.board.upper_bound, self.board.gap
        share = TUNING.error if gap > NARROW_GAP / 2 else TUNING.last_error
        allowed = min(error, max(share * gap, 0.3 * self.board.target_gap))
        return upper - allowed * abs(upper) if upper < inf else inf

    def review(self) -> None:
        """See less of what no longer matters, and more where the lowest regions' plans need it."""
        board, screen, view, began = self.board, self.screen, self._view, pace.now()
        error, cheaper = branching.TUNING.merging_error, branching.TUNING.cheaper
        due = TUNING.upkeep * (began - self._began) - self._upkeep
        changed = view is None or view.relaxation != screen.relaxation
        changed |= view is not None and board.upper_bound < view.best_cost / cheaper
        changed |= self._drop_idle_outages()
        if board.best is not None and board.best is not self._taught_by:
            self._taught_by = board.best
            changed |= self.refine_for(board.best.plan, board.far_above, error)
        changed |= self._stand_in_for_bees()
        for guess in self.guesses:
            board.add_lead(guess)
            changed |= self.watchlist.learn(screen.merged, guess, board.cutoff)
            has_time = pace.now() < began + due - TUNING.least_upkeep_seconds
            if has_time and screen.cost(guess) < self.merging_target(error):
                changed |= self.refine_for(guess, board.far_above, error)
        pays = self.method.segments and board.gap > NARROW_GAP
        if board.gap < TUNING.near:
            pays &= not changed and began - self._shown > TUNING.settled * (began - self._began)
        if pays and due > TUNING.least_upkeep_seconds and screen.relaxation != self._simplest:
            before = screen.relaxation
            screen.simplify(self.merging_target(error), 3 * due)
            self._simplest = screen.relaxation
            changed |= screen.relaxation != before
        if changed:
            self.show()
        self._upkeep += pace.now() - began

    def _stand_in_for_bees(self) -> bool:
        """Workers take seconds to start, in which a tree with no good plan closes nothing."""
        board, screen, began = self.board, self.screen, pace.now()
        is_due = self._repairing <= TUNING.repairing * (began - self._began)
        if board.counts["bee_plans"] or not (self.method.aiming and self.guesses and is_due):
            return False
        if not screen.is_exact or screen.lp.first_solve_seconds > TUNING.quick_seconds:
            return False
        random, none = np.random.default_rng(self.solves), np.empty(0, dtype=int)
        plan = moves.repair(self.study, screen, self.guesses[0], none, random)
        plan, cost = moves.prune(self.study, screen, plan, random)
        changed = cost < board.cutoff and self.refine_for(plan, inf)
        self._repairing += pace.now() - began
        return changed

    def _drop_idle_outages(self) -> bool:
        view = self._view
        if len(self.recent) < TUNING.idle_turns or view is None or view.outages is None:
            return False
        if view.relaxation != self.screen.relaxation:
            return False
        rents = np.mean([findings.rents for findings in self.recent], axis=0)
        if (idle := rents * rents.size < TUNING.idle_share * rents.sum()).any():
            self.watchlist.drop(view.outages[idle])
        return bool(idle.any())
