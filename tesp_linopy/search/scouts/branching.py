"""What the scouts share that branch and bound over circuits.

A bound holds whichever view gave it, so a finer view goes on with the same regions.
"""

from dataclasses import dataclass
from math import inf

from tesp_linopy.search.scouts.scout import Scout
from tesp_linopy.search.tree.explorer import Explorer, Findings
from tesp_linopy.search.tree.region import Region
from tesp_linopy.solver.highs import UnboundedError, proven
from tesp_linopy.study import Plan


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
    merging_error: float = 0.02
    cheaper: float = 30.0
    """A view's penalties suit the best cost, until that has fallen by this factor."""
    recall_seconds: float = 2.0


TUNING = Tuning()


class BranchingScout(Scout):
    explorer: Explorer
    solves = 0
    review_at = 0.0
    recent: tuple[Findings, ...] = ()
    """Of the turns since the last review, under this view."""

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
        elif loan := frontier.lend(TUNING.regions, self.board.cutoff, TUNING.turn_seconds):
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
            self.clock.halt.wait(TUNING.turn_seconds / 10)
            frontier.recall(TUNING.recall_seconds)
        self.report(frontier.bound)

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
