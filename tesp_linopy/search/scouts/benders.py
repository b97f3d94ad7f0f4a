"""The scout of `paper` and `benders`, on HiGHS."""

from contextlib import suppress
from dataclasses import replace
from math import inf

from tesp_linopy.errors import SolverError
from tesp_linopy.relax.plate import Plate
from tesp_linopy.search.scouts.scout import Scout
from tesp_linopy.solver.cut import Cut, operation_floor
from tesp_linopy.solver.expansion import NO_HEURISTICS, ExpansionMILP
from tesp_linopy.solver.highs import UnboundedError, proven
from tesp_linopy.solver.horizon import pricer_for
from tesp_linopy.solver.loose_cuts import LooseCuts
from tesp_linopy.solver.operation import feasibility_cut
from tesp_linopy.solver.whole import all_circuits
from tesp_linopy.study import Plan

_UNITS = 1e4
"""The best plan costs at most so many of a master's units more than the floor."""
_OUTGROWN = 30
"""A master is made anew when that cost has fallen to this fraction."""


class CutScout(Scout):
    """Classic Benders: the master holds the plan and one estimate, which is above every cut.

    A plan that sheds load may cost 1e12 times the best one, which no solver can weigh. So a
    master's numbers are cut down to suit the best plan, and it is made anew as that gets cheaper.
    """

    title = "The scout with cuts only"

    def run(self) -> None:
        self.floor = self._least_operation()
        self.requirements: list[Cut] = []
        self._loose_cuts, self._loose = LooseCuts(self.study, self.clock), dict[bytes, Cut | None]()
        if self.floor == inf:
            self.report(inf)
            return
        while self.search(self.master()):
            pass

    def master(self) -> ExpansionMILP:
        study, self._built_for = self.study, self.excess
        unit = max(study.money_unit, self._built_for / _UNITS)
        layout = all_circuits(study)
        master = ExpansionMILP(replace(study, money_unit=unit), layout, self.clock, self.floor)
        for plan in self.excluded:
            master.exclude(plan)
        for cut in self.requirements:
            master.require(cut)
        self._had_a_plan = self.board.best is not None
        return master

    @property
    def is_outgrown(self) -> bool:
        first_plan = self.board.best is not None and not self._had_a_plan
        return first_plan or _OUTGROWN * self.excess < self._built_for

    def search(self, master: ExpansionMILP) -> bool:
        """True if it takes another master."""
        board, taken, tried = self.board, set[Cut](), set[bytes]()
        master.program.set_options(**NO_HEURISTICS)
        while not self.is_outgrown:
            # While the gap is wide, the next cut is worth more than this master's last percent.
            gap_before = board.gap
            outcome, plans = self.solve(master, min(gap_before, 0.3) / 3)
            if self.finished(outcome):
                return False
            if plans[0].tobytes() in tried and self.holds_bound_down(outcome):
                self.exclude(plans[0])
                master.exclude(plans[0])
            elif plans[0].tobytes() in tried and board.gap >= gap_before and not self.is_outgrown:
                return False  # only the tolerances are left between the bounds
            for plan in (plan for plan in plans if plan.tobytes() not in tried):
                if (cut := self.quick_cut(plan, taken)) is None:
                    tried.add(plan.tobytes())
                    cut = self.price(plan).cut
                if cut is None:
                    master.require(self.requirement_from(plan))
                elif cut not in taken:
                    master.add_cut(self.take(cut))
                    taken.add(cut)
        return True

    def quick_cut(self, plan: Plan, taken: set[Cut]) -> Cut | None:
        """A new one that rules the plan out without its LP: a loose one, or one of the pool's."""
        board, key = self.board, plan.tobytes()
        room = board.cutoff - float(plan @ self.study.circuit_cost)
        if key not in self._loose:
            self._loose[key] = self._loose_cuts.at(plan)
        if (loose := self._loose[key]) and loose not in taken and loose.at(plan) >= room:
            board.add_cut(loose)
            return loose
        with board.lock:
            highest = board.pool.highest(plan) if board.pool.cuts else None
        return highest if highest and highest not in taken and highest.at(plan) >= room else None

    def requirement_from(self, inoperable: Plan) -> Cut:
        self.requirements.append(feasibility_cut(self.study, inoperable, self.clock))
        self.board.count("feasibility_cuts")
        return self.requirements[-1]

    def _least_operation(self) -> float:
        """Where something earns money, one copper plate tells how much."""
        study = self.study
        if (floor := operation_floor(study)) > -inf:
            return floor
        with suppress(UnboundedError):
            plate = Plate().merged(study)
            least = pricer_for(plate, self.clock).price(plate.min_new).bound(plate)
            floor = proven(least - float(study.min_new @ study.circuit_cost), study.money_unit)
        with self.board.lock:
            floor = max([floor, *(operation_floor(study, cut) for cut in self.board.pool.cuts)])
        if not floor > -inf:
            raise SolverError("a master with cuts only needs a floor for the cost, and has none")
        return floor
