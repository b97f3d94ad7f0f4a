"""The scout of `bbha`: branch and bound over circuits, on a view that it refines as it goes.

A bound holds whichever view gave it, so the tree is never started again.
"""

import time
from dataclasses import dataclass
from math import inf

import numpy as np

from tesp_linopy.relax import segments
from tesp_linopy.relax.resolution import Resolution
from tesp_linopy.search.board import NARROW_GAP
from tesp_linopy.search.scouts.scout import Scout
from tesp_linopy.search.tree.explorer import Explorer, Findings
from tesp_linopy.search.tree.region import UNSOLVED, Region
from tesp_linopy.search.tree.view import View
from tesp_linopy.solver.highs import UnboundedError, proven
from tesp_linopy.solver.segment_screen import SegmentScreen
from tesp_linopy.study import Plan
import os
DEBUG=os.environ.get("DEBUG")

@dataclass(frozen=True)
class Tuning:
    turn_seconds: float = 0.1
    regions: int = 20
    """For one turn."""
    review: float = 1.3
    """The view is looked over each time that the count of solves has grown by this factor."""
    first_review: int = 10
    guesses: int = 3
    idle_share: float = float(os.environ.get("IDLE",0.1))
    """An outage that pays less of the mean rent is dropped."""
    recall_seconds: float = 2.0


TUNING = Tuning()


class TreeScout(Scout):
    title = "The scout with a tree"

    def run(self) -> None:
        board, frontier = self.board, self.state.frontier
        self._begin()
        self._explorer, self._solves = Explorer(self.study, self.clock), 0
        self._recent: list[Findings] = []
        self._review_at, self._taught_by = TUNING.first_review, None
        self._began=time.monotonic()
        try:
            while not board.proven and not frontier.is_empty and self.clock.remaining() > 0:
                self._turn()
                self.report(frontier.bound)
        finally:
            frontier.view = None

    def _begin(self) -> None:
        study = self.study
        merged = Resolution(tuple(sorted({*segments.initial(study), *self.state.segments})))
        # Standing in for a scout with cuts only, it merges whatever the algorithm.
        merges = self.method.segments or not self.method.network_master
        self._screen = SegmentScreen(
            study, merged if merges else Resolution.exact(study), self.clock
        )

    def _turn(self) -> None:
        board, frontier = self.board, self.state.frontier
        if (whole := frontier.cheapest_whole()) is not None:
            self._settle(whole)
            return
        if frontier.view is None or self._solves >= self._review_at:
            self._review()
        if (loan := frontier.lend(TUNING.regions, board.cutoff, TUNING.turn_seconds)) is None:
            self.clock.halt.wait(TUNING.turn_seconds / 10)
            frontier.recall(TUNING.recall_seconds)
            return
        findings = None
        try:
            findings = self._explorer.explore(loan.task)
        except UnboundedError:
            if self._screen.is_exact:
                raise
            self._screen.use(Resolution.exact(self.study))
            self._show()
        finally:
            frontier.give_back(loan, findings)
        if findings is not None:
            self._solves += findings.solves
            board.count("region_solves", findings.solves)
            self._recent += [findings] * (findings.guess is not None)

    def _show(self) -> None:
        screen = self._screen
        outages = self.watchlist.pairs(screen.merged)
        self.state.frontier.show(View(screen.relaxation, outages, self.board.upper_bound))
        self.state.segments, self._recent = screen.relaxation.segments, []

    def _review(self) -> None:
        """See less of what no longer matters, and more where the lowest regions' plans need it."""
        board, screen, view = self.board, self._screen, self.state.frontier.view
        t=time.monotonic()
        self._review_at = TUNING.first_review + TUNING.review * self._solves
        recent, self._recent = self._recent, []
        changed = view is None or board.upper_bound < view.best_cost / 30
        if recent and view is not None and view.outages is not None and view.outages.size:
            rents = np.mean([findings.rents for findings in recent], axis=0)
            if len(recent) >= 5 and (idle := rents < TUNING.idle_share * rents.mean()).any():
                self.watchlist.drop(view.outages[idle])
                changed = True
        board.solves_are_long |= t-self._began > self.LONG_SOLVE_SECONDS
        if board.best is not None and board.best is not self._taught_by:
            self._taught_by = board.best
            changed |= self._learn_from(board.best.plan, board.far_above)
        for findings in recent[:: max(1, len(recent) // TUNING.guesses)][: TUNING.guesses]:
            assert findings.guess is not None
            board.add_lead(findings.guess)
            changed |= self.watchlist.learn(screen.merged, findings.guess, board.cutoff)
        if changed:
            self._show()
        if DEBUG:
            v=self.state.frontier.view
            print(f"review {t-self._began:.1f} +{time.monotonic()-t:.1f} solves {self._solves} open {self.state.frontier.size} nets {screen.networks}/{screen.merged.snapshot_count} outages {0 if v.outages is None else len(v.outages)} {changed} {board.lower_bound:.5g} {board.upper_bound:.6g} w {board.counts['worker_region_solves']}",flush=True)

    def _settle(self, region: Region) -> None:
        """Its LP wants a plan. Either the view is too coarse for that plan, or it is the best."""
        board, frontier, plan = self.board, self.state.frontier, region.range[0]
        for rough_above in (board.far_above, inf):
            if region.bound >= board.settled_from(board.upper_bound):
                frontier.replace(region, [], region.bound)
                return
            board.add_lead(plan)
            if self._learn_from(plan, rough_above):
                self._show()
                return
        cost = proven(self.price(plan).bound(self.study), self.study.money_unit)
        frontier.replace(region, region.without_its_least(), cost)

    def _learn_from(self, plan: Plan, rough_above: float) -> bool:
        """Refine until this plan cannot hold the bound down. True if that changed anything."""
        board, screen = self.board, self._screen
        changed = self.watchlist.learn(screen.merged, plan, board.cutoff)
        cost = screen.cost(plan)
        if cost < board.settled_from(board.upper_bound):
            if (lesson := self.price(plan, rough_above).lesson) is not None:
                changed |= screen.learn(lesson, board.merging_target)
            elif not screen.is_exact:
                changed = True
                screen.rule_out(plan)
            changed |= self.watchlist.learn(screen.merged, plan, board.cutoff)
        elif cost < inf:
            board.add_site(plan, cost, False, self.name)
        return changed
