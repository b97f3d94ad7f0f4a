"""What the scouts share that branch and bound over circuits.

A bound holds whichever view gave it, so a finer view goes on with the same regions.
"""

from dataclasses import dataclass
from functools import cached_property
from math import inf

from tesp_linopy import pace
from tesp_linopy.search.scouts.scout import Scout
from tesp_linopy.search.tree.explorer import Explorer, Findings
from tesp_linopy.search.tree.frontier import Borrower
from tesp_linopy.search.tree.region import Region
from tesp_linopy.solver.highs import UnboundedError, proven
from tesp_linopy.study import Plan


@dataclass(frozen=True)
class Tuning:
    turn_seconds: float = 0.1
    review: float = 1.3
    """The view is looked over each time that the count of solves has grown by this factor."""
    first_review: int = 10
    guesses: int = 3
    """Of the lowest regions' plans, in each review."""
    merging_error: float = 0.02
    cheaper: float = 30.0
    """A view's penalties suit the best cost, until that has fallen by this factor."""
    recall_seconds: float = 2.0
    first_lesson: int = 300
    """After so many solves, and again at each `lessons` times as many, the tree may start over."""
    lessons: int = 8
    doublings: float = 4.5
    """It does if its solves must yet double so often. The first splits were made knowing least."""
    weight: int = 10


TUNING = Tuning()


class BranchingScout(Scout):
    explorer: Explorer
    solves = 0
    review_at = 0.0
    recent: tuple[Findings, ...] = ()
    """Of the turns since the last review, under this view."""
    _lesson_at = TUNING.first_lesson
    _halfway: tuple[float, float] | None = None
    """The bound and the time, at half of the solves that the next lesson takes."""

    @cached_property
    def _borrower(self) -> Borrower:
        return Borrower(TUNING.turn_seconds)

    def review(self) -> None:
        """Change the view where that pays. The first review must show one."""
        raise NotImplementedError

    def show(self) -> None:
        raise NotImplementedError

    def see_everything(self) -> bool:
        """False if it did already."""
        raise NotImplementedError

    def refine_for(self, plan: Plan, rough_above: float, error: float) -> bool:
        """Until the plan is too cheap by at most `error`. True if that changed anything."""
        raise NotImplementedError

    @property
    def has_work(self) -> bool:
        is_over = self.board.proven or self.state.frontier.is_empty
        return not is_over and self.clock.remaining() > 0

    @property
    def guesses(self) -> list[Plan]:
        plans = [findings.guess for findings in self.recent if findings.guess is not None]
        return plans[:: -max(1, len(plans) // TUNING.guesses)][: TUNING.guesses]

    def turn(self) -> None:
        frontier = self.state.frontier
        if self.solves >= self.review_at:
            self.review()
            self.review_at, self.recent = TUNING.first_review + TUNING.review * self.solves, ()
        elif (whole := frontier.cheapest_whole()) is not None:
            self._settle(whole)
        elif loan := frontier.lend(self._borrower, self.board.cutoff):
            findings = None
            try:
                findings = self.explorer.explore(loan.task)
                self.solves += findings.solves
                self.recent += (findings,) * (findings.guess is not None)
                self.board.count("region_solves", findings.solves)
            except UnboundedError:
                if not self.see_everything():
                    raise
                self.show()
            finally:
                frontier.give_back(loan, findings)
        else:
            self.clock.rest(TUNING.turn_seconds / 10)
            frontier.recall(TUNING.recall_seconds)
        self.report(frontier.bound)
        self._start_over_if_it_pays()

    def _start_over_if_it_pays(self) -> None:
        """A bound rises about as much for each doubling of the solves."""
        frontier = self.state.frontier
        if frontier.solves < self._lesson_at / 2:
            self._halfway = None
        elif self._halfway is None:
            self._halfway = frontier.bound, pace.now()
        elif frontier.solves >= self._lesson_at:
            (before, then), bound = self._halfway, frontier.bound
            is_far = self.board.cutoff - bound > TUNING.doublings * (bound - before)
            has_time = self.clock.remaining() > 2**TUNING.doublings * (pace.now() - then)
            self._lesson_at *= TUNING.lessons
            if is_far and has_time:
                frontier.start_over(TUNING.weight)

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
                self.show()
                return
        cost = proven(self.price(plan).bound(self.study), self.study.money_unit)
        frontier.replace(region, region.without_its_least(), cost)
