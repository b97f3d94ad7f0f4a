"""What all scouts do: solve a master, report its bound, price its plans and refine for them."""

from abc import ABC, abstractmethod
from functools import cached_property
from math import inf
from typing import TYPE_CHECKING

import numpy as np

from tesp_linopy import pace
from tesp_linopy.arrays import Plan
from tesp_linopy.cluster.swarm import Call
from tesp_linopy.engine import tuning
from tesp_linopy.engine.cuts import Cut
from tesp_linopy.engine.master import Master, Observer, Outcome
from tesp_linopy.engine.problem import Priced, Pricer, Relaxation
from tesp_linopy.errors import SolverError
from tesp_linopy.lp.highs import proven

if TYPE_CHECKING:
    from tesp_linopy.engine.search import Search


class Scout(Observer, ABC):
    name = "scout"  # the source of its plans and bounds in the trace
    title: str  # for the user, should it fail
    finishes_pricing = False  # whether it goes on from a first plan that has only a feasible cost

    def __init__(self, search: "Search") -> None:
        self.search, self.problem, self.method = search, search.problem, search.method
        self.board, self.space, self.clock = search.board, search.board.space, search.scout_clock
        self.floor = self.problem.floor
        self.excluded: list[Plan] = []
        self._excluded_cost, self._reported_at = inf, 0.0
        self._offered: Priced | None = None
        self._found: list[Plan] = []

    @abstractmethod
    def run(self) -> None:
        """Raise the bound until the incumbent is proven or time is up. It may be called again."""

    def employ(self, seat: int, call: Call) -> None:
        self.search.hive.employ(seat, call)

    @cached_property
    def pricer(self) -> Pricer:
        return self.search.pricer

    @cached_property
    def relaxation(self) -> Relaxation:
        """A scout that only takes over from another one merges, whatever the method."""
        merges = self.method.merges or self.method.scouts[0] not in ("tree", "master")
        return self.problem.relaxation(self.pricer, self.clock, merges, self.board.memory)

    def report(self, bound: float) -> None:
        """Report a bound on all plans but the excluded ones, whose costs are known."""
        self._reported_at = pace.now()
        self.board.raise_bound(min(bound, self._excluded_cost), self.name)
        pace.give_way()

    def price(self, plan: Plan, stop_above: float = inf) -> Priced:
        best = self.board.best
        if best and np.array_equal(best.plan, plan) and (best.is_exact or best.lower > stop_above):
            return best
        for priced in self.pricer.steps(plan, best and best.start, stop_above):
            self.board.add_priced(priced, self.name)
            pace.give_way()
        self.board.count("scout_plans")
        return priced

    def refine_for(self, plan: Plan, stop_above: float, error: float = 1.0) -> bool:
        """Refine the relaxation until this plan costs `target(error)`. True if it changed."""
        board, relaxation, before = self.board, self.relaxation, self.relaxation.state
        relaxation.add_rows_for(plan, board.cutoff)
        if (cost := relaxation.cost(plan)) < board.settled:
            relaxation.refine(self.price(plan, stop_above), self.target(error))
            relaxation.add_rows_for(plan, board.cutoff)
        elif cost < inf:
            board.add_site(plan, cost, False, self.name)
            board.add_cut(relaxation.cut())
        return relaxation.state != before

    def target(self, error: float) -> float:
        """The incumbent's cost, less the share that a relaxation may miss: `error` at most."""
        upper = self.board.upper_bound
        return upper - min(error, self.allowed_error) * abs(upper) if upper < inf else inf

    @property
    def allowed_error(self) -> float:
        return self.board.allowed_error

    def solve(
        self, master: Master, gap: float = 0.0, seconds: float = inf
    ) -> tuple[Outcome, list[Plan]]:
        """Solve a master from the incumbent. Also returns its last few solutions, best first."""
        self._found, self._offered = [], self.board.best
        best = self._offered
        start = best.plan if best and not self.is_excluded(best.plan) else None
        outcome = master.solve(max(gap, self.board.target_gap / 5), start, self, seconds)
        self.board.count("master_solves")
        self.report(outcome.bound)
        plans = [*self._found, *([] if outcome.plan is None else [outcome.plan])]
        distinct = {plan.tobytes(): plan for plan in plans[::-1]}
        return outcome, list(distinct.values())[: tuning.SOLUTIONS_EXAMINED]

    def found(self, plan: Plan, cost: float) -> None:
        if cost < self.board.settled:
            self._found.append(plan)
            self.board.suggest(plan)

    def progress(self, bound: float) -> bool:
        if bound < inf and (pace.now() > self._reported_at + 0.5 or bound >= self.board.settled):
            self.report(bound)
        pace.give_way()
        return self.board.proven

    def offer(self) -> Plan | None:
        best = self.board.best
        if best is None or best is self._offered:
            return None
        self._offered = best
        self.board.count("plans_to_scout")
        return best.plan

    def is_finished(self, outcome: Outcome) -> bool:
        has_no_plan = outcome.finished and outcome.plan is None
        return self.board.proven or self.clock.remaining() <= 0 or has_no_plan

    def master_is_cheaper_than_incumbent(self, outcome: Outcome) -> bool:
        return outcome.cost < self.board.settled

    def exclude(self, plan: Plan) -> None:
        """Price a plan and forbid it. This is for plans that no refinement or cut gets rid of."""
        if self.is_excluded(plan):
            raise SolverError("the master keeps choosing a plan that it may not choose")
        self.excluded.append(plan)
        cost = proven(self.price(plan).lower, self.space.money_unit)
        self._excluded_cost = min(self._excluded_cost, cost)

    def is_excluded(self, plan: Plan) -> bool:
        return any(np.array_equal(plan, other) for other in self.excluded)

    @property
    def cost_above_floor(self) -> float:
        """How far the incumbent's cost is above the floor, and at least one unit of money."""
        upper, unit = self.board.upper_bound, self.space.money_unit
        return max(upper - self.floor, unit) if upper < inf else unit

    def for_master(self, cut: Cut) -> Cut:
        """The cut, scaled down. No master needs to know how much too dear a hopeless plan is."""
        self.board.count("bee_cuts_to_scout" if cut.from_bee else "own_cuts_to_scout")
        self.floor = max(self.floor, cut.floor)
        return cut.scaled_down(self.floor, tuning.CUT_SPAN * self.cost_above_floor)
