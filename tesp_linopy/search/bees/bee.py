"""The worker bees of one process: they fly from a site, and bring back plans and cuts."""

import time
from abc import ABC, abstractmethod
from collections import Counter
from dataclasses import dataclass, field, replace
from functools import cached_property
from math import inf
from typing import Any, Generic, TypeVar

import numpy as np

from tesp_linopy import pace
from tesp_linopy.clock import Clock, OutOfTime
from tesp_linopy.errors import SolverError
from tesp_linopy.search.bees import moves
from tesp_linopy.search.cuts import CutPool
from tesp_linopy.search.method import Method
from tesp_linopy.search.tree.explorer import Explorer, Findings, Task
from tesp_linopy.solver.cut import Cut
from tesp_linopy.solver.horizon import pricer_for
from tesp_linopy.solver.priced import Lesson, Priced
from tesp_linopy.solver.screen import Screen
from tesp_linopy.study import Plan, Study
from tesp_linopy.study.rules import Rules

BEE_SECONDS = 0.001
"""What a bee takes, apart from its solves."""
_FLIGHT_SECONDS = 0.7
_NEIGHBOURS = 40, 1000
"""The fewest and the most that a bee ranks."""
_NEIGHBOURS_PER_SECOND = 2000
"""Of the last plan's pricing. Ranking them then takes about a twentieth of that."""
_MOST_REMEMBERED = 200_000


@dataclass(frozen=True, eq=False)
class Flight:
    site: Plan | None
    """None sends each bee to a random plan."""
    bees: int
    elite: bool = False
    lead: bool = False
    """The site is the scout's plan, which may need repair."""
    best_cost: float = inf
    far_above: float = inf
    merging_error: float = 0.0
    """The share by which the merged LP may understate the best plan's cost."""
    lesson: Lesson | None = None
    """Of the best plan, if that is news."""
    cuts: list[Cut] = field(default_factory=list)


@dataclass
class Harvest:
    flown: int = 0
    priced: list[tuple[Priced, str]] = field(default_factory=list)
    screened: list[tuple[Plan, float, str]] = field(default_factory=list)
    cuts: list[Cut] = field(default_factory=list)
    counts: Counter[str] = field(default_factory=Counter)


Sieve = TypeVar("Sieve", bound=Screen[Any])


class Forager(ABC, Generic[Sieve]):
    """Lives as long as the run, so that its LPs stay warm."""

    _screen: Sieve

    def __init__(self, study: Study, method: Method, seed: int, seat: int, clock: Clock) -> None:
        self._study, self._method, self.clock = study, method, clock
        self._random = np.random.default_rng((seed, seat))
        self._pool = CutPool(study)
        self._pricer = pricer_for(study, clock)
        self._seen: set[int] = set()
        self._best_cost, self._pricing_seconds = inf, 0.0
        self._harvest = Harvest()

    def operate(self, piece: Any) -> Any:
        return self._pricer.operate(piece)

    def explore(self, task: Task) -> Findings:
        return self._explorer.explore(task)

    @cached_property
    def _explorer(self) -> Explorer:
        return Explorer(self._study, Rules.of(self._study), self._study, self.clock)

    def fly(self, flight: Flight) -> Harvest:
        """Comes home early with a new best plan, or when the others should hear its news."""
        start, inside, solves = time.perf_counter(), self.clock.solver_seconds, self.clock.solves
        self._harvest = harvest = Harvest()
        ends = pace.now() + _FLIGHT_SECONDS
        try:
            self._learn(flight)
            while harvest.flown < flight.bees and self._best_cost >= flight.best_cost:
                harvest.flown += 1
                self._send_bee(flight)
                pace.spend(BEE_SECONDS)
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

    @abstractmethod
    def _learn(self, flight: Flight) -> None:
        """Take in the flight's news."""

    @abstractmethod
    def _send_bee(self, flight: Flight) -> None: ...

    @abstractmethod
    def _examine(self, plan: Plan, source: str) -> None:
        """Price a bee's plan, as exactly as it deserves."""

    def _is_new(self, plan: Plan) -> bool:
        if (key := hash(plan.tobytes())) in self._seen:
            return False
        if len(self._seen) > _MOST_REMEMBERED:
            self._seen.clear()
        self._seen.add(key)
        self._harvest.counts["bee_plans"] += 1
        return True

    def _random_move(self, site: Plan) -> None:
        count = int(np.clip(_NEIGHBOURS_PER_SECOND * self._pricing_seconds, *_NEIGHBOURS))
        drawn = moves.neighbours(self._study, site, self._method.ngh, count, self._random)
        if fresh := [plan for plan in drawn if hash(plan.tobytes()) not in self._seen]:
            estimates = self._pool.estimates(fresh, site)
            best = int(estimates.argmin())
            if not self._method.screening or estimates[best] < self._best_cost:
                began = pace.now()
                self._examine(fresh[best], "random bee")
                self._pricing_seconds = pace.now() - began

    def _guided_move(self, site: Plan) -> None:
        plan, barred = moves.drop(self._study, site, self._random)
        if self._random.random() < 0.5:
            plan = moves.boost(self._study, self._screen, plan, self._random)
        self._examine(self._improve(plan, barred), "guided bee")

    def _improve(self, plan: Plan, barred: np.ndarray) -> Plan:
        plan = moves.repair(self._study, self._screen, plan, barred, self._random)
        return moves.prune(self._study, self._screen, plan, self._random)[0]

    def _report(self, priced: Priced, source: str) -> None:
        if priced.cut is not None:
            self._pool.add(priced.cut)
        if priced.cost < self._best_cost:
            self._best_cost = priced.cost
        else:
            priced = replace(priced, operation=None)
        self._harvest.priced.append((priced, source))
