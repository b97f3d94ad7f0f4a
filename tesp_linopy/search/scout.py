"""The scouts. Each solves a relaxation of the whole problem, so its dual bound is a proof."""

import time
from math import inf

import numpy as np

from tesp_linopy.errors import SolverError
from tesp_linopy.inputs.study import Plan
from tesp_linopy.model.cut import Cut, operation_floor
from tesp_linopy.model.expansion import ExpansionMILP, Observer, Outcome
from tesp_linopy.model.network import Layout
from tesp_linopy.model.pricing import Priced, Pricer
from tesp_linopy.model.solver import Clock, proven
from tesp_linopy.search.board import Board
from tesp_linopy.search.method import Method

_BOUND_REPORT_SECONDS = 0.5
_MOST_EXAMINED = 5
_CUTS_PER_ROUND = 200


class Scout(Observer):
    """What all scouts do: follow a solve, pass plans both ways, and price what it finds."""

    name = "scout"

    def __init__(self, board: Board, method: Method, pricer: Pricer, clock: Clock) -> None:
        self.board, self.study, self.method = board, board.study, method
        self.pricer, self.clock = pricer, clock
        self.excluded: list[Plan] = []
        self._excluded_cost = inf
        self._offered: Priced | None = None
        self._reported = 0.0
        self._found: list[Plan] = []

    def run(self) -> None:
        raise NotImplementedError

    def solve(self, master: ExpansionMILP, gap: float = 0.0) -> tuple[Outcome, list[Plan]]:
        """The outcome, and the master's last few solutions, best first."""
        self._found, self._offered = [], self.board.best
        start = self._offered.plan if self._offered else None
        outcome = master.solve(max(gap, self.board.target_gap / 5), start, self)
        self.board.count("master_solves")
        self.report(outcome.bound)
        plans = [*self._found, *([] if outcome.plan is None else [outcome.plan])]
        distinct = {plan.tobytes(): plan for plan in plans[::-1]}
        return outcome, list(distinct.values())[:_MOST_EXAMINED]

    def report(self, bound: float) -> None:
        """A master with excluded plans bounds only the others; theirs are known."""
        self._reported = time.monotonic()
        self.board.raise_bound(min(bound, self._excluded_cost), self.name)

    def found(self, plan: Plan, cost: float) -> None:
        if cost < self.board.settled_from(self.board.upper_bound):
            self._found.append(plan)
            self.board.add_lead(plan)

    def progress(self, bound: float) -> bool:
        due = time.monotonic() - self._reported > _BOUND_REPORT_SECONDS
        if bound < inf and (due or bound >= self.board.settled_from(self.board.upper_bound)):
            self.report(bound)
        return self.board.proven

    def offer(self) -> Plan | None:
        best = self.board.best
        if best is None or best is self._offered:
            return None
        self._offered = best
        self.board.count("plans_to_scout")
        return best.plan

    def price(self, plan: Plan, rough_above: float = inf) -> Priced:
        best = self.board.best
        known = best is not None and np.array_equal(best.plan, plan)
        if best and known and (best.rough_from is None or best.rough_from > rough_above):
            return best
        priced = self.pricer.price(plan, rough_above)
        self.board.add_priced(priced, self.name)
        self.board.count("scout_plans")
        return priced

    def exclude(self, plan: Plan) -> None:
        """For a plan that the master cannot be taught about: inoperable, or lost in tolerances."""
        if any(np.array_equal(plan, other) for other in self.excluded):
            raise SolverError("the master keeps choosing a plan that it may not choose")
        self.excluded.append(plan)
        cost = self.price(plan).cost
        self._excluded_cost = min(self._excluded_cost, proven(cost, self.study.money_unit))

    def take(self, cut: Cut) -> Cut:
        self.board.count("bee_cuts_to_scout" if cut.from_bee else "own_cuts_to_scout")
        return cut.floored(operation_floor(self.study, cut))

    def finished(self, outcome: Outcome) -> bool:
        return self.board.proven or self.clock.remaining() <= 0 or outcome.plan is None

    def holds_bound_down(self, outcome: Outcome) -> bool:
        return outcome.cost < self.board.settled_from(self.board.upper_bound)


class MilpScout(Scout):
    """The undecomposed model, with all of HiGHS's heuristics and all cores."""

    name = "milp"

    def run(self) -> None:
        study = self.study
        master = ExpansionMILP(
            study, Layout(study.min_new, study.max_new, study.max_new), self.clock
        )
        master.program.set_options(parallel="on")
        while True:
            outcome, _ = self.solve(master)
            if self.finished(outcome) or outcome.plan is None:
                return
            self.exclude(outcome.plan)
            master.exclude(outcome.plan)

    def found(self, plan: Plan, cost: float) -> None:
        if cost < self.board.upper_bound:
            self.price(plan)

    def offer(self) -> None:
        return None


class CutScout(Scout):
    """Classic Benders: the master holds the plan and one estimate, which is above every cut."""

    def master(self) -> ExpansionMILP:
        study = self.study
        with self.board.lock:
            cuts = list(self.board.pool.cuts)[:1]
        floor = operation_floor(study, *cuts)
        if floor == -inf:
            raise SolverError(
                "a master with cuts only needs a floor for the cost; use algorithm=bbha"
            )
        return ExpansionMILP(
            study, Layout(study.min_new, study.max_new, study.max_new), self.clock, floor
        )

    def run(self) -> None:
        board, master, taken, tried = self.board, self.master(), set[Cut](), set[bytes]()
        shared = 0
        while True:
            with board.lock:
                cuts, shared = board.pool.since(shared), board.pool.added
            for cut in cuts[-_CUTS_PER_ROUND:]:
                if cut not in taken:
                    master.add_cut(self.take(cut))
            # While the gap is wide, the next cut is worth more than this master's last percent.
            outcome, plans = self.solve(master, min(board.gap, 0.3) / 3)
            if self.finished(outcome):
                return
            if plans[0].tobytes() in tried and self.holds_bound_down(outcome):
                self.exclude(plans[0])
                master.exclude(plans[0])
            taken = set()
            for plan in plans:
                if plan.tobytes() not in tried and (own := self.price(plan).cut) is not None:
                    master.add_cut(self.take(own))
                    taken.add(own)
                tried.add(plan.tobytes())
