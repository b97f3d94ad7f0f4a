"""A worker's bee: it makes moves from a site, screens the plans, and prices the promising ones."""

import time
from collections import Counter, defaultdict
from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from math import inf
from typing import Any

import numpy as np

from tesp_linopy import pace
from tesp_linopy.arrays import Plan
from tesp_linopy.clock import Clock, OutOfTime
from tesp_linopy.engine import tuning
from tesp_linopy.engine.cuts import Cut, CutPool
from tesp_linopy.engine.method import SMALLEST_GAP, Method
from tesp_linopy.engine.problem import Priced, Problem, Relaxation
from tesp_linopy.engine.tree.explorer import Batch, BatchResult, Explorer, View
from tesp_linopy.errors import SolverError

MOVE_SECONDS = 0.001
"""What a move counts for in a repeatable run, apart from its solves."""


@dataclass(frozen=True, eq=False)
class Flight:
    """An order to make so many moves from a site, with the news that the worker lacks."""

    site: Plan | None  # None asks for random plans
    moves: int
    is_elite: bool = False
    is_suggestion: bool = False  # the site is the scout's plan, which may need repair
    best_cost: float = inf
    far_above: float = inf
    allowed_error: float = 0.0
    incumbent: Priced | None = None
    cuts: Sequence[Cut] = ()
    briefing: Any = None  # what the scout tells the problem's own bees, if that has changed


@dataclass(frozen=True, eq=False)
class Proposal:
    """A plan that a bee leaves for the scout to price, as its changes from `base`."""

    base: Plan
    plan: Plan
    saving: float  # an estimate
    source: str


@dataclass
class Harvest:
    """What a flight brings back. Plans and cuts are listed with the name of their move."""

    moves: int = 0
    priced: list[tuple[Priced, str]] = field(default_factory=list)
    screened: list[tuple[Plan, float, str]] = field(default_factory=list)
    cuts: list[Cut] = field(default_factory=list)
    counts: Counter[str] = field(default_factory=Counter)
    proposal: Proposal | None = None


@dataclass(frozen=True, eq=False)
class PartCall:
    """A call of a method of the worker's bee for a subproblem."""

    key: Hashable
    is_lasting: bool
    action: str
    argument: Any

    @property
    def purpose(self) -> str | None:
        return getattr(self.argument, "purpose", None)


Move = Callable[[Plan], None]
"""Makes a plan from a site, and hands it to `Bee.examine` or `Bee.report`."""
Moves = Callable[[Flight], dict[Move, float]]
"""The moves that suit a flight, each with its share of the bee's time."""


def new_bee(problem: Problem, method: Method, seat: int, clock: Clock) -> "Bee":
    return (problem.own_bee(method) or Bee)(problem, method, seat, clock)


class Bee:
    """It lasts the whole run, so that its LPs stay warm. It also does a worker's other jobs."""

    def __init__(self, problem: Problem, method: Method, seat: int, clock: Clock) -> None:
        self.problem, self.method, self.clock, self._seat = problem, method, clock, seat
        self.random = np.random.default_rng((method.seed, seat))
        self.pricer, self._pool = problem.pricer(clock), CutPool(problem.space)
        self.flight, self.harvest, self.best_cost = Flight(None, 0), Harvest(), inf
        self._explorer, self._moves = Explorer(problem, clock), problem.moves(self)
        self._searcher, self._view = Explorer(problem, clock), View(None)  # for its own moves
        self._seen: set[int] = set()
        self._seconds = defaultdict[Any, float](float)  # by kind of work
        self._pricing_seconds, self._simplest = 0.0, object()
        self._parts: dict[tuple[Hashable, bool], Bee] = {}

    @cached_property
    def relaxation(self) -> Relaxation:
        merges = self.method.merges and self.method.screening
        return self.problem.relaxation(self.pricer, self.clock, merges, {})

    def fly(self, flight: Flight) -> Harvest:
        """Make the flight's moves. It returns early with a new best plan, or when time is up."""
        start, inside, solves = time.perf_counter(), self.clock.solver_seconds, self.clock.solves
        self.flight, self.harvest, self.best_cost = flight, Harvest(), flight.best_cost
        harvest, ends = self.harvest, pace.now() + tuning.FLIGHT_SECONDS
        try:
            self.learn(flight)
            while harvest.moves < flight.moves and self.best_cost >= flight.best_cost:
                harvest.moves += 1
                self.move_from(flight.site)
                pace.spend(MOVE_SECONDS)
                if pace.now() > ends:
                    break
        except OutOfTime:
            pass
        except SolverError:
            harvest.counts["failed_lps"] += 1  # that plan is skipped, and gives no cut
        harvest.counts.update(
            bee_seconds=time.perf_counter() - start,  # type: ignore[call-overload]
            bee_solver_seconds=self.clock.solver_seconds - inside,
            bee_solves=self.clock.solves - solves,
        )
        return harvest

    def learn(self, flight: Flight) -> None:
        """Take in the others' cuts, and fit the relaxation to a new incumbent."""
        for cut in flight.cuts:
            self._pool.add(cut)
        if not (self.method.screening and self.method.merges):
            return
        if flight.incumbent is not None and flight.incumbent.solution is not None:
            self.relaxation.refine(flight.incumbent, self._target)
        due = tuning.SIMPLIFYING_SHARE * sum(self._seconds.values()) - self._seconds["simplify"]
        pays = flight.allowed_error > tuning.NARROW_GAP**2 and due > 0.2
        if pays and self.relaxation.resolution != self._simplest:
            began = pace.now()
            self.relaxation.simplify(self._target, tuning.GRACE_SECONDS)
            self._seconds["simplify"] += pace.now() - began
            self._simplest = self.relaxation.resolution

    def move_from(self, site: Plan | None) -> None:
        """Make one move. Moves differ a hundredfold in cost, so they share time and not turns."""
        if site is None:
            self.examine(self.problem.space.random_plan(self.random), "random scout")
            return
        moves = self._moves(self.flight) if self._moves and self.method.aiming else {}
        move = min(moves, key=lambda own: self._seconds[own] / moves[own], default=self.random_move)
        began = pace.now()
        move(site)
        self._seconds[move] += (pace.now() - began) * (len(moves) > 1)

    def random_move(self, site: Plan) -> None:
        """The paper's move: draw neighbours, and examine the one that the cuts rank first."""
        affordable = tuning.NEIGHBOURS_PER_SECOND * self._pricing_seconds
        count = int(np.clip(affordable, *tuning.NEIGHBOURS))
        drawn = self.problem.space.neighbours(site, self.method.ngh, count, self.random)
        if fresh := [plan for plan in drawn if hash(plan.tobytes()) not in self._seen]:
            estimates = self._pool.estimates(fresh, site)
            if not self.method.screening or estimates.min() < self.best_cost:
                began = pace.now()
                self.examine(fresh[int(estimates.argmin())], "random bee")
                self._pricing_seconds = pace.now() - began

    def search_range(self, least: Plan, most: Plan, seconds: float) -> tuple[Plan | None, bool]:
        """A plan in this range that beats the best on the relaxation, and whether it tried all."""
        best, state = self.best_cost, self.relaxation.state
        if not self._view.suits(state, best):
            self._view = View(state, best)
        return self._searcher.search(self._view, least, most, self.cutoff, seconds)

    @property
    def cutoff(self) -> float:
        """A plan must cost less than this to be worth bringing home."""
        best = self.best_cost
        return best - max(self.method.gap / 10, SMALLEST_GAP) * abs(best) if best < inf else inf

    def examine(self, plan: Plan, source: str) -> None:
        """Screen a plan on the relaxation, and price it only if it could be the best."""
        if not self.is_new(plan):
            return
        if not self.method.screening:
            self.report(self.pricer.price(plan), source)
            return
        relaxation = self.relaxation
        cost = relaxation.cost(plan)
        if relaxation.is_exact and cost < inf and (solution := relaxation.solution()) is not None:
            self.report(Priced.exactly(plan, cost, relaxation.cut(), solution), source)
        elif cost < self.best_cost * (1 - np.sign(cost) * self.method.gap / 10):
            self.report(priced := self.pricer.price(plan, self.flight.far_above), source)
            if priced.solution is not None:
                relaxation.refine(priced, self._target)
        elif cost < inf:
            self.harvest.screened.append((plan, cost, source))
            self.share(relaxation.cut())

    def is_new(self, plan: Plan) -> bool:
        """Whether this bee meets the plan for the first time."""
        if (key := hash(plan.tobytes())) in self._seen:
            return False
        if len(self._seen) > tuning.PLANS_REMEMBERED:
            self._seen.clear()
        self._seen.add(key)
        self.harvest.counts["bee_plans"] += 1
        return True

    def report(self, priced: Priced, source: str) -> None:
        """Bring a priced plan home. Only a new best one needs its solution."""
        if priced.cut is not None:
            self._pool.add(priced.cut)
        is_best, self.best_cost = priced.cost < self.best_cost, min(self.best_cost, priced.cost)
        self.harvest.priced.append((priced if is_best else replace(priced, solution=None), source))

    def share(self, cut: Cut | None) -> None:
        if cut is not None:
            self.harvest.cuts.append(cut)
            self._pool.add(cut)

    @property
    def _target(self) -> float:
        """What the relaxation should at least say of a plan that it is refined for."""
        error = min(self.flight.allowed_error, tuning.NARROW_GAP)
        return self.best_cost - error * abs(self.best_cost)

    def explore(self, batch: Batch) -> BatchResult:
        return self._explorer.explore(batch)

    def operate(self, job: Any) -> Any:
        """Do a job of the pricer's, or pass a call on to the bee of a subproblem."""
        if not isinstance(job, PartCall):
            return self.pricer.operate(job)
        if (key := (job.key, job.is_lasting)) not in self._parts:
            self._parts = {own: bee for own, bee in self._parts.items() if own[1]}
            part = self.problem.part(job.key)
            self._parts[key] = new_bee(part, self.method, self._seat, self.clock)
        return getattr(self._parts[key], job.action)(job.argument)
