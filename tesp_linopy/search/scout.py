"""The scouts. Each solves a relaxation of the whole problem, so its dual bound is a proof."""

import time
from collections import deque
from math import inf

import numpy as np

from tesp_linopy.errors import SolverError
from tesp_linopy.inputs.study import Plan
from tesp_linopy.model import segments
from tesp_linopy.model.cut import Cut, operation_floor
from tesp_linopy.model.expansion import NO_HEURISTICS, ExpansionMILP, Observer, Outcome
from tesp_linopy.model.network import Layout
from tesp_linopy.model.pricing import Priced, Pricer
from tesp_linopy.model.screen import Screen
from tesp_linopy.model.solver import Clock, UnboundedError, proven
from tesp_linopy.search.board import Board
from tesp_linopy.search.method import Method

_BOUND_REPORT_SECONDS = 0.5
_MOST_EXAMINED = 5
_WORTH_PROVING = 0.35
_LONG_SOLVE_SECONDS = 3
_CUTS_PER_ROUND = 200
_CUTS_IN_NETWORK_MASTER = 3
_LARGE_MASTER = 3000
"""Buses times segments. From here the root LP is quicker by interior point."""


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
        self._cheapest = inf

    def run(self) -> None:
        raise NotImplementedError

    def solve(self, master: ExpansionMILP) -> tuple[Outcome, list[Plan]]:
        """The outcome, and the master's last few solutions, best first."""
        self._found, self._cheapest, self._offered = [], inf, self.board.best
        start = self._offered.plan if self._offered else None
        outcome = master.solve(self.board.target_gap / 5, start, self)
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
            self._cheapest = cost
            self.board.add_lead(plan)

    def progress(self, bound: float) -> bool:
        due = time.monotonic() - self._reported > _BOUND_REPORT_SECONDS
        if bound < inf and (due or bound >= self.board.settled_from(self.board.upper_bound)):
            self.report(bound)
        # Once its own solution caps what this solve could still prove, the next one is worth more.
        upper, cheapest = self.board.upper_bound, self._cheapest
        capped = cheapest < self.board.settled_from(upper) and (
            cheapest - bound < _WORTH_PROVING * min(upper - bound, 0.3 * abs(cheapest))
        )
        return self.board.proven or capped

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
            outcome, plans = self.solve(master)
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


class NetworkScout(Scout):
    """The master holds the merged operation. Solve, evaluate, refine, repeat."""

    def run(self) -> None:
        board, study = self.board, self.study
        start = segments.initial(study) if self.method.segments else segments.every_snapshot(study)
        self._screen = Screen(study, tuple(sorted({*start, *board.segments})), self.clock)
        self._last_solve_seconds = 0.0
        self._cuts: deque[Cut] = deque(maxlen=_CUTS_IN_NETWORK_MASTER)
        while True:
            if board.best is not None:
                self._learn_from(board.best.plan)
            try:
                before = self.clock.solver_seconds
                outcome, plans = self.solve(self._master())
                self._last_solve_seconds = self.clock.solver_seconds - before
            except UnboundedError:
                if self._screen.is_exact:
                    raise
                self._screen.use(segments.every_snapshot(study))
                continue
            if self.finished(outcome):
                return
            upper = board.upper_bound
            learnt = [self._learn_from(plan) for plan in plans]
            if not any(learnt) and board.upper_bound == upper and self.holds_bound_down(outcome):
                self.exclude(plans[0])

    def _master(self) -> ExpansionMILP:
        study = self.study
        layout = Layout(study.min_new, self.board.exact_circuits, study.max_new)
        master = ExpansionMILP(self._screen.merged, layout, self.clock)
        master.program.set_options(
            **NO_HEURISTICS, mip_lp_solver="ipm" if self._is_large else "choose"
        )
        # A long solve gains from more cores; the bees give theirs up as they stop finding plans.
        self.board.scout_is_parallel |= self._last_solve_seconds > _LONG_SOLVE_SECONDS
        if self.board.scout_is_parallel:
            master.program.set_options(parallel="on")
        for cut in self._cuts:
            master.add_cut(cut)
        for plan in self.excluded:
            master.exclude(plan)
        return master

    @property
    def _is_large(self) -> bool:
        return self.study.buses.sizes["bus"] * len(self._screen.segments) > _LARGE_MASTER

    def _learn_from(self, plan: Plan) -> bool:
        """Tighten the master until this plan cannot hold the bound down. True if it changed."""
        board, screen = self.board, self._screen
        changed = bool((plan > board.exact_circuits).any())
        board.exact_circuits = np.maximum(board.exact_circuits, plan)
        with board.lock:
            known = board.pool.highest(plan) if board.pool.cuts else None
        lines = float(plan @ self.study.circuit_cost)
        if (
            changed
            and known
            and lines + known.at(plan) > board.upper_bound
            and known not in self._cuts
        ):
            # The pool already rules this plan out, so its LP is spared.
            self._cuts.append(self.take(known))
            return True
        cost = screen.cost(plan)
        if cost < board.settled_from(board.upper_bound):
            priced = self.price(plan, board.far_above)
            if priced.operation is not None and priced.rough_from is None:
                target = board.upper_bound - board.merging_error * abs(board.upper_bound)
                changed |= screen.refine(plan, priced.operation["price"], target)
                board.segments = screen.segments
        elif cost < inf:
            board.add_site(plan, cost, False, self.name)
            board.add_cut(screen.lp.cut())
        return changed
