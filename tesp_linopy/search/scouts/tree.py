"""The scout of `bbha`: branch and bound over circuits, on a view that it refines as it goes.

A bound holds whichever view gave it, so a finer view goes on with the same regions.
"""

import time
from dataclasses import dataclass
from math import inf

import numpy as np

from tesp_linopy.relax.resolution import Resolution
from tesp_linopy.search.board import NARROW_GAP
from tesp_linopy.search.scouts.network import NetworkScout
from tesp_linopy.search.scouts.segments import SegmentScout
from tesp_linopy.search.tree.explorer import Explorer, Findings
from tesp_linopy.search.tree.region import Region
from tesp_linopy.search.tree.view import View
from tesp_linopy.solver.highs import UnboundedError, proven
from tesp_linopy.solver.priced import Priced


@dataclass(frozen=True)
class Tuning:
    turn_seconds: float = 0.1
    regions: int = 20
    """For one turn."""
    review: float = 1.3
    """The view is looked over each time that the count of solves has grown by this factor."""
    first_review: int = 10
    guesses: int = 3
    """Of the lowest regions' plans, in each review."""
    idle_turns: int = 5
    idle_share: float = 0.1
    """An outage that pays less of the mean rent, over so many turns, is dropped."""
    merging_error: float = 0.02
    upkeep: float = 0.3
    """The share of the time for making the segments finer or simpler."""
    least_upkeep_seconds: float = 0.3
    young: int = 1000
    """A tree of so few solves starts anew under other segments, which call for other splits."""
    cheaper: float = 30.0
    """A view's penalties suit the best cost, until that has fallen by this factor."""
    recall_seconds: float = 2.0


TUNING = Tuning()


class TreeScout(SegmentScout):
    title = "The scout with a tree"

    def run(self) -> None:
        board, frontier = self.board, self.state.frontier
        self._explorer, self._solves = Explorer(self.study, self.clock), 0
        self._recent: list[Findings] = []
        self._taught_by: Priced | None = None
        self._simplest: Resolution | None = None
        self._review_at, self._began, self._upkeep = 0.0, time.monotonic(), 0.0
        try:
            while self._has_work and not self.screen.is_large:
                self._turn()
                self.report(frontier.bound)
        finally:
            frontier.view = None
        if self._has_work:
            other = NetworkScout(board, self.state, self.method, self.pricer, self.clock)
            other.screen, other.watchlist = self.screen, self.watchlist
            other.run()

    @property
    def _has_work(self) -> bool:
        is_over = self.board.proven or self.state.frontier.is_empty
        return not is_over and self.clock.remaining() > 0

    def _turn(self) -> None:
        frontier = self.state.frontier
        if (whole := frontier.cheapest_whole()) is not None:
            self._settle(whole)
        elif self._solves >= self._review_at:
            self._review()
        elif loan := frontier.lend(TUNING.regions, self.board.cutoff, TUNING.turn_seconds):
            findings = None
            try:
                findings = self._explorer.explore(loan.task)
                self._solves += findings.solves
                self._recent += [findings] * (findings.guess is not None)
                self.board.count("region_solves", findings.solves)
            except UnboundedError:
                if self.screen.is_exact:
                    raise
                self.screen.use(Resolution.exact(self.study))
                self._show()
            finally:
                frontier.give_back(loan, findings)
        else:
            self.clock.halt.wait(TUNING.turn_seconds / 10)
            frontier.recall(TUNING.recall_seconds)

    def _show(self) -> None:
        screen, frontier = self.screen, self.state.frontier
        before, outages = frontier.view, self.watchlist.pairs(screen.merged)
        frontier.show(View(screen.relaxation, outages, self.board.upper_bound))
        is_young = self._solves < TUNING.young and self.board.gap > NARROW_GAP
        if is_young and before is not None and before.relaxation != screen.relaxation:
            frontier.start_over()
        self.state.segments, self._recent = screen.relaxation.segments, []

    def _review(self) -> None:
        """See less of what no longer matters, and more where the lowest regions' plans need it."""
        board, screen, view = self.board, self.screen, self.state.frontier.view
        self._review_at = TUNING.first_review + TUNING.review * self._solves
        began = time.monotonic()
        due = TUNING.upkeep * (began - self._began) - self._upkeep
        changed = view is None or board.upper_bound < view.best_cost / TUNING.cheaper
        changed |= self._drop_idle_outages()
        if board.best is not None and board.best is not self._taught_by:
            self._taught_by = board.best
            changed |= self.refine_for(board.best.plan, board.far_above, TUNING.merging_error)
        changed |= self._learn_from_guesses(began + due - TUNING.least_upkeep_seconds)
        pays = self.method.segments and board.gap > NARROW_GAP
        if pays and due > TUNING.least_upkeep_seconds and screen.relaxation != self._simplest:
            before = screen.relaxation
            screen.simplify(self.merging_target(TUNING.merging_error), 10 * due)
            self._simplest = screen.relaxation
            changed |= screen.relaxation != before
        if changed:
            self._show()
        self._recent = []
        self._upkeep += time.monotonic() - began

    def _drop_idle_outages(self) -> bool:
        view = self.state.frontier.view
        if len(self._recent) < TUNING.idle_turns or view is None or view.outages is None:
            return False
        rents = np.mean([findings.rents for findings in self._recent], axis=0)
        if (idle := rents * rents.size < TUNING.idle_share * rents.sum()).any():
            self.watchlist.drop(view.outages[idle])
        return bool(idle.any())

    def _learn_from_guesses(self, pricing_ends: float) -> bool:
        board, screen, changed = self.board, self.screen, False
        guesses = [findings.guess for findings in self._recent if findings.guess is not None]
        for guess in guesses[:: -max(1, len(guesses) // TUNING.guesses)][: TUNING.guesses]:
            board.add_lead(guess)
            changed |= self.watchlist.learn(screen.merged, guess, board.cutoff)
            target = self.merging_target(TUNING.merging_error)
            if time.monotonic() < pricing_ends and screen.cost(guess) < target:
                changed |= self.refine_for(guess, board.far_above, TUNING.merging_error)
        return changed

    def _settle(self, region: Region) -> None:
        """Its LP wants a plan. Either the view is too coarse for that plan, or it is the best."""
        board, frontier, plan = self.board, self.state.frontier, region.range[0]
        board.add_lead(plan)
        finest = 0.3 * board.target_gap
        for rough_above, error in ((board.far_above, TUNING.merging_error), (inf, finest)):
            if region.bound >= board.settled_from(board.upper_bound):
                frontier.replace(region, [], region.bound)
                return
            if self.refine_for(plan, rough_above, error):
                self._show()
                return
        cost = proven(self.price(plan).bound(self.study), self.study.money_unit)
        frontier.replace(region, region.without_its_least(), cost)
