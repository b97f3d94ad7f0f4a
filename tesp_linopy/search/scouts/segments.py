"""What the scouts share that see a study in segments."""

from functools import cached_property
from math import inf

from tesp_linopy.relax import segments
from tesp_linopy.relax.resolution import Resolution
from tesp_linopy.search.scouts.scout import Scout
from tesp_linopy.solver.segment_screen import SegmentScreen
from tesp_linopy.study import Plan


class SegmentScout(Scout):
    @cached_property
    def screen(self) -> SegmentScreen:
        study = self.study
        merged = Resolution(tuple(sorted({*segments.initial(study), *self.state.segments})))
        # Standing in for a scout with cuts only, it merges whatever the algorithm.
        merges = self.method.segments or not self.method.network_master
        return SegmentScreen(study, merged if merges else Resolution.exact(study), self.clock)

    def refine_for(self, plan: Plan, rough_above: float, error: float = 1.0) -> bool:
        """Until this plan cannot hold the bound down. True if that changed anything.

        It may stay too cheap by the board's merging error, or by `error` if that is less.
        """
        board, screen = self.board, self.screen
        changed = self.watchlist.learn(screen.merged, plan, board.cutoff)
        cost = screen.cost(plan)
        if cost < board.settled_from(board.upper_bound):
            if (lesson := self.price(plan, rough_above).lesson) is not None:
                changed |= screen.learn(lesson, self.merging_target(error))
            elif not screen.is_exact:
                changed = True
                screen.rule_out(plan)
            self.state.segments = screen.relaxation.segments
            changed |= self.watchlist.learn(screen.merged, plan, board.cutoff)
        elif cost < inf:
            board.add_site(plan, cost, False, self.name)
            board.add_cut(screen.lp.cut())
        return changed

    def merging_target(self, error: float) -> float:
        """What any plan should at least cost once it is merged."""
        upper = self.board.upper_bound
        return upper - min(error, self.board.merging_error) * abs(upper) if upper < inf else inf
