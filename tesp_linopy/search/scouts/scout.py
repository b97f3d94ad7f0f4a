"""What all scouts share."""

from math import inf

import numpy as np

from tesp_linopy import pace
from tesp_linopy.clock import Clock
from tesp_linopy.errors import SolverError
from tesp_linopy.model.network import Layout
from tesp_linopy.search.board import Board
from tesp_linopy.search.method import Method
from tesp_linopy.search.scouts.state import ScoutState
from tesp_linopy.solver.cut import Cut, operation_floor
from tesp_linopy.solver.expansion import ExpansionMILP, Observer, Outcome
from tesp_linopy.solver.highs import proven
from tesp_linopy.solver.priced import Priced, Prices
from tesp_linopy.solver.units import with_milder_penalties
from tesp_linopy.solver.watchlist import Watchlist
from tesp_linopy.study import Ints, Plan, Study

_BOUND_REPORT_SECONDS = 0.5
_MOST_EXAMINED = 5
_CUT_SPAN = 1e3


class Scout(Observer):
    """What all scouts do: follow a solve, pass plans both ways, and price what it finds."""

    name = "scout"
    title: str
    LONG_SOLVE_SECONDS = 3.0

    def __init__(
        self, board: Board, state: ScoutState, method: Method, pricer: Prices, clock: Clock
    ) -> None:
        self.board, self.study, self.state, self.method = board, board.study, state, method
        self.pricer, self.clock = pricer, clock
        self.floor = -inf
        """No plan is operated for less."""
        self.excluded: list[Plan] = []
        self._excluded_cost = inf
        self.watchlist = Watchlist(clock)
        self._offered: Priced | None = None
        self._reported = 0.0
        self._found: list[Plan] = []

    def run(self) -> None:
        raise NotImplementedError

    def master_of(self, merged: Study, layout: Layout, outages: Ints | None) -> ExpansionMILP:
        """One that holds the operation, and these outages."""
        study = with_milder_penalties(merged, self.board.upper_bound)
        master = ExpansionMILP(study, layout, self.clock, outages=outages)
        for plan in self.excluded:
            master.exclude(plan)
        return master

    def solve(
        self, master: ExpansionMILP, gap: float = 0.0, seconds: float = inf
    ) -> tuple[Outcome, list[Plan]]:
        """The outcome, and the master's last few solutions, best first."""
        self._found, self._offered = [], self.board.best
        start = self._offered.plan if self._offered else None
        if start is not None and self.is_excluded(start):
            start = None
        outcome = master.solve(max(gap, self.board.target_gap / 5), start, self, seconds)
        self.board.count("master_solves")
        self.report(outcome.bound)
        plans = [*self._found, *([] if outcome.plan is None else [outcome.plan])]
        distinct = {plan.tobytes(): plan for plan in plans[::-1]}
        return outcome, list(distinct.values())[:_MOST_EXAMINED]

    def report(self, bound: float) -> None:
        """A master with excluded plans bounds only the others; theirs are known."""
        self._reported = pace.now()
        self.board.raise_bound(min(bound, self._excluded_cost), self.name)
        pace.give_way()

    def found(self, plan: Plan, cost: float) -> None:
        if cost < self.board.settled_from(self.board.upper_bound):
            self._found.append(plan)
            self.board.add_lead(plan)

    def progress(self, bound: float) -> bool:
        due = pace.now() - self._reported > _BOUND_REPORT_SECONDS
        if bound < inf and (due or bound >= self.board.settled_from(self.board.upper_bound)):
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

    def price(self, plan: Plan, rough_above: float = inf) -> Priced:
        best = self.board.best
        known = best is not None and np.array_equal(best.plan, plan)
        if best and known and (best.rough_from is None or best.rough_from > rough_above):
            return best
        for priced in self.pricer.steps(plan, best.ties if best else None, rough_above):
            self.board.add_priced(priced, self.name)
            pace.give_way()
        self.board.count("scout_plans")
        return priced

    def exclude(self, plan: Plan) -> None:
        """For a plan that the master cannot be taught about: inoperable, or lost in tolerances."""
        if self.is_excluded(plan):
            raise SolverError("the master keeps choosing a plan that it may not choose")
        self.excluded.append(plan)
        cost = self.price(plan).bound(self.study)
        self._excluded_cost = min(self._excluded_cost, proven(cost, self.study.money_unit))

    def is_excluded(self, plan: Plan) -> bool:
        return any(np.array_equal(plan, other) for other in self.excluded)

    @property
    def excess(self) -> float:
        """How far the best plan's cost is above the floor, and at least one unit."""
        upper, unit = self.board.upper_bound, self.study.money_unit
        return max(upper - self.floor, unit) if upper < inf else unit

    def take(self, cut: Cut) -> Cut:
        """No master needs to know by how much a plan is over a thousand times too dear."""
        self.board.count("bee_cuts_to_scout" if cut.from_bee else "own_cuts_to_scout")
        self.floor = max(self.floor, operation_floor(self.study, cut))
        return cut.tamed(self.floor, _CUT_SPAN * self.excess)

    def finished(self, outcome: Outcome) -> bool:
        return self.board.proven or self.clock.remaining() <= 0 or outcome.plan is None

    def holds_bound_down(self, outcome: Outcome) -> bool:
        return outcome.cost < self.board.settled_from(self.board.upper_bound)

    def is_at_its_limit(self, outcome: Outcome, built_for: float) -> bool:
        """Only the tolerances are left between the bounds, and a new master would be the same."""
        is_current = self.board.upper_bound == built_for
        return outcome.finished and is_current and not self.holds_bound_down(outcome)
