"""Classic Benders decomposition on HiGHS: the scout of `paper` and `benders`."""

from functools import cache
from math import inf

import numpy as np

from tesp_linopy.arrays import Plan
from tesp_linopy.engine import tuning
from tesp_linopy.engine.cuts import Cut
from tesp_linopy.engine.master import Master
from tesp_linopy.engine.scouts.scout import Scout
from tesp_linopy.errors import SolverError
from tesp_linopy.lp.layout import Layout


class CutScout(Scout):
    """Its master holds the plan and one estimate of the operating cost, which is above every cut.

    A bad plan may cost 1e12 times the best one, and no solver can weigh both. So the master's
    numbers are scaled to suit the incumbent, and it is built anew as the incumbent gets cheaper.
    """

    title = "The scout with cuts only"

    def run(self) -> None:
        self.floor = self._find_floor()
        source = self.problem.loose_cuts(self.clock) if self.method.loose_cuts else None
        self._loose_cut = cache(lambda key: source and source(np.frombuffer(key, np.int64)))
        self._feasibility_cuts: list[Cut] = []
        if self.floor == inf:
            self.report(inf)
        while self.floor < inf and self.search_with(self.new_master()):
            pass

    def new_master(self) -> Master:
        space, self._scaled_for = self.space, self.cost_above_floor
        unit = max(space.money_unit, self._scaled_for / tuning.MASTER_UNITS)
        layout, model = Layout.of(space.least, space.most), self.problem.plan_model()
        master = Master(model, layout, space.costs, self.floor, unit, self.clock)
        master.add_estimate()
        for plan in self.excluded:
            master.exclude(plan)
        for cut in self._feasibility_cuts:
            master.require(cut)
        self._had_a_plan = self.board.best is not None
        return master

    @property
    def needs_rescaling(self) -> bool:
        has_first_plan = self.board.best is not None and not self._had_a_plan
        return has_first_plan or tuning.RESCALE * self.cost_above_floor < self._scaled_for

    def search_with(self, master: Master) -> bool:
        """Solve and add cuts by turns. Returns True if the search needs a new master."""
        board, taken, priced = self.board, set[Cut](), set[bytes]()
        master.skip_heuristics()
        while not self.needs_rescaling:
            # While the gap is wide, the next cut is worth more than this master's last percent.
            gap_before = board.gap
            outcome, plans = self.solve(master, min(gap_before, 0.3) / 3)
            if self.is_finished(outcome) or outcome.plan is None:
                return False
            is_repeat = plans[0].tobytes() in priced
            if is_repeat and self.master_is_cheaper_than_incumbent(outcome):
                self.exclude(plans[0])
                master.exclude(plans[0])
            elif is_repeat and board.gap >= gap_before and not self.needs_rescaling:
                return False  # only the solver's tolerances are left between the bounds
            for plan in (plan for plan in plans if plan.tobytes() not in priced):
                if (cut := self.quick_cut(plan, taken)) is None:
                    priced.add(plan.tobytes())
                    cut = self.price(plan).cut
                if cut is None:
                    master.require(self.feasibility_cut(plan))
                elif cut not in taken:
                    master.add_cut(self.for_master(cut))
                    taken.add(cut)
        return True

    def quick_cut(self, plan: Plan, taken: set[Cut]) -> Cut | None:
        """A new cut that rules the plan out without pricing it: a loose one, or the pool's."""
        room = self.board.cutoff - self.space.cost_of(plan)
        loose = self._loose_cut(plan.tobytes())
        if loose and loose not in taken and loose.at(plan) >= room:
            self.board.add_cut(loose)
            return loose
        highest = self.board.highest_cut(plan)
        return highest if highest and highest not in taken and highest.at(plan) >= room else None

    def feasibility_cut(self, inoperable: Plan) -> Cut:
        self._feasibility_cuts.append(self.problem.feasibility_cut(inoperable, self.clock))
        self.board.count("feasibility_cuts")
        return self._feasibility_cuts[-1]

    def _find_floor(self) -> float:
        if self.problem.floor > -inf:
            return self.problem.floor
        floor = self.problem.solved_floor(self.clock)
        with self.board.lock:
            floor = max([floor, *(cut.floor for cut in self.board.pool.cuts)])
        if not floor > -inf:
            raise SolverError("a master with cuts only needs a floor for the cost, and has none")
        return floor
