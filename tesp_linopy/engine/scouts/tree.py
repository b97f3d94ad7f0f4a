"""The scout of `bbha`: branch and bound on a relaxation that it refines as the tree grows.

A region's bound holds whichever relaxation gave it, so a refined one goes on with the same tree.
"""

from functools import cached_property
from math import inf

import numpy as np

from tesp_linopy import pace
from tesp_linopy.arrays import Plan
from tesp_linopy.engine import tuning
from tesp_linopy.engine.problem import Priced
from tesp_linopy.engine.scouts.milp import MasterScout
from tesp_linopy.engine.scouts.scout import Scout
from tesp_linopy.engine.tree.explorer import BatchResult, Explorer, View
from tesp_linopy.engine.tree.frontier import Lease, Leaseholder
from tesp_linopy.engine.tree.region import Region
from tesp_linopy.lp.highs import UnboundedError, proven


class TreeScout(Scout):
    title = "The scout with a tree"
    upkeep_share = tuning.UPKEEP_SHARE
    solves, review_at, restart_at = 0, 0.0, tuning.FIRST_RESTART
    _view: View | None = None
    _recent: tuple[BatchResult, ...] = ()  # of the turns since the last review, under this view
    _refined_for: Priced | None = None
    _halfway: tuple[float, float] | None = None  # the bound and the time at half of `restart_at`
    _resolution = _simplest = object()
    _began = _upkeep_seconds = _resolution_since = _stand_in_seconds = 0.0

    @cached_property
    def _explorer(self) -> tuple[Explorer, Leaseholder]:
        return Explorer(self.problem, self.clock), Leaseholder(tuning.TICK_SECONDS)

    def run(self) -> None:
        self._began, self._upkeep_seconds = pace.now(), 0.0
        while self.has_work and not self.relaxation.is_too_large_for_a_tree:
            self.turn()
        if self.has_work:
            successor = MasterScout(self.search)
            successor.relaxation = self.relaxation
            successor.run()

    @property
    def has_work(self) -> bool:
        is_over = self.board.proven or self.board.frontier.is_empty
        return not is_over and self.clock.remaining() > 0

    def turn(self) -> None:
        """One step: review the relaxation, settle an integral region, or branch for a moment."""
        frontier = self.board.frontier
        if self.solves >= self.review_at:
            self.review()
            self.review_at = tuning.REVIEW_SOLVES + tuning.REVIEW_GROWTH * self.solves
            self._recent = ()
        elif (integral := frontier.cheapest_integral()) is not None:
            self._settle(integral)
        elif lease := frontier.lend(self._explorer[1], self.board.cutoff):
            self._branch(lease)
        else:
            self.clock.rest(tuning.TICK_SECONDS / 10)
            frontier.recall(tuning.GRACE_SECONDS)
        self.report(frontier.bound)
        self._restart_if_it_pays()

    def _branch(self, lease: Lease) -> None:
        result = None
        try:
            result = self._explorer[0].explore(lease.batch)
            self.solves += result.solves
            self._recent += (result,) * (result.guess is not None)
            self.board.count("region_solves", result.solves)
        except UnboundedError:
            if self.relaxation.is_exact:
                raise
            self.relaxation.make_exact()
            self._publish()
        finally:
            self.board.frontier.give_back(lease, result)

    def _settle(self, region: Region) -> None:
        """The region's LP wants its least plan. Refine for that plan, or else take it out."""
        board, plan = self.board, region.range[0]
        board.suggest(plan)
        finest = 0.3 * board.target_gap
        for stop_above, error in ((board.far_above, tuning.RELAXATION_ERROR), (inf, finest)):
            if region.bound >= board.settled:
                board.frontier.replace(region, [], region.bound)
                return
            if self.refine_for(plan, stop_above, error) or self._is_outdated:
                self._publish()
                return
        cost = proven(self.price(plan).lower, self.space.money_unit)
        board.frontier.replace(region, region.without_its_least(), cost)

    @property
    def allowed_error(self) -> float:
        """A share of the gap. It is less near a proof, when each change makes more LPs cold."""
        gap = self.board.gap
        share = tuning.ERROR_SHARE if gap > tuning.NARROW_GAP / 2 else tuning.LAST_ERROR_SHARE
        return max(share * gap, 0.3 * self.board.target_gap)

    def review(self) -> None:
        """Refine the relaxation for the incumbent and the latest LPs, and drop what is idle."""
        board, relaxation, view, began = self.board, self.relaxation, self._view, pace.now()
        error, age = tuning.RELAXATION_ERROR, began - self._began
        due = self.upkeep_share * age - self._upkeep_seconds
        if view is not None and len(self._recent) >= tuning.IDLE_TURNS:
            relaxation.drop_idle_rows(view.state, np.mean([r.row_usage for r in self._recent], 0))
        if board.best is not None and board.best is not self._refined_for:
            self._refined_for = board.best
            self.refine_for(board.best.plan, board.far_above, error)
        guesses = [result.guess for result in self._recent if result.guess is not None]
        guesses = guesses[:: -max(1, len(guesses) // tuning.GUESSES)][: tuning.GUESSES]
        if guesses and self._stand_in_seconds <= tuning.STAND_IN_SHARE * (pace.now() - self._began):
            self._stand_in_for_bees(guesses[0])
        for guess in guesses:
            board.suggest(guess)
            relaxation.add_rows_for(guess, board.cutoff)
            has_time = pace.now() < began + due - tuning.LEAST_UPKEEP_SECONDS
            if has_time and relaxation.cost(guess) < self.target(error):
                self.refine_for(guess, board.far_above, error)
        pays = self.method.merges and board.gap > tuning.NARROW_GAP
        if board.gap < tuning.SETTLED_GAP:
            is_settled = began - self._resolution_since > tuning.UPKEEP_SHARE * age
            pays = pays and is_settled and not self._is_outdated
        if pays and due > tuning.LEAST_UPKEEP_SECONDS and relaxation.resolution != self._simplest:
            relaxation.simplify(self.target(error), 3 * due)
            self._simplest = relaxation.resolution
        if self._is_outdated:
            self._publish()
        self._upkeep_seconds += pace.now() - began

    def _stand_in_for_bees(self, guess: Plan) -> None:
        """Look for a good plan. Workers take seconds to start, and without one nothing closes."""
        board, relaxation, began = self.board, self.relaxation, pace.now()
        if board.counts["bee_plans"] or not (self.method.aiming and relaxation.is_exact):
            return
        if relaxation.solve_seconds <= tuning.QUICK_LP_SECONDS:
            plan, cost = self.problem.improve(relaxation, guess, np.random.default_rng(self.solves))
            if cost < board.cutoff:
                self.refine_for(plan, inf)
            self._stand_in_seconds += pace.now() - began

    @property
    def _is_outdated(self) -> bool:
        """Whether the regions' LP no longer matches the relaxation, or the incumbent's scale."""
        view, upper = self._view, self.board.upper_bound
        return view is None or not view.suits(self.relaxation.state, upper)

    def _publish(self) -> None:
        """Have all regions bounded on the relaxation as it is now."""
        is_first, resolution = self._view is None, self.relaxation.resolution
        self._view, self._recent = View(self.relaxation.state, self.board.upper_bound), ()
        self.board.frontier.use(self._view)
        if resolution != self._resolution:
            self._resolution, self._resolution_since = resolution, pace.now()
            if not is_first and self.restarts_at_new_resolution:
                self.board.frontier.restart()

    @property
    def restarts_at_new_resolution(self) -> bool:
        """Other columns call for other branchings, and a young tree has little to lose."""
        return self.solves < tuning.YOUNG_TREE and self.board.gap > tuning.NARROW_GAP

    def _restart_if_it_pays(self) -> None:
        """Restart with the pseudo-costs learnt, if the tree has far to go.

        The first branchings were made knowing least. To tell how far there is to go, the bound is
        taken to rise equally with each doubling of the solves.
        """
        frontier, doublings = self.board.frontier, tuning.RESTART_DOUBLINGS
        if frontier.solves < self.restart_at / 2:
            self._halfway = None
        elif self._halfway is None:
            self._halfway = frontier.bound, pace.now()
        elif frontier.solves >= self.restart_at:
            (before, then), bound = self._halfway, frontier.bound
            is_far = self.board.cutoff - bound > doublings * (bound - before)
            self.restart_at *= tuning.RESTART_GROWTH
            if is_far and self.clock.remaining() > 2**doublings * (pace.now() - then):
                frontier.restart(tuning.RESTART_WEIGHT)
