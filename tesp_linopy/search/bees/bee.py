"""The worker bees of one process: they fly from a site, and bring back plans and cuts."""

import time
from collections import Counter, defaultdict
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from functools import cached_property
from math import inf

import numpy as np

from tesp_linopy.clock import Clock, OutOfTime
from tesp_linopy.errors import SolverError
from tesp_linopy.relax import segments
from tesp_linopy.relax.resolution import Resolution
from tesp_linopy.search.bees import moves
from tesp_linopy.search.board import NARROW_GAP
from tesp_linopy.search.cuts import CutPool
from tesp_linopy.search.method import Method
from tesp_linopy.solver.cut import Cut
from tesp_linopy.solver.expansion import NO_HEURISTICS, ExpansionMILP
from tesp_linopy.solver.pricing import Operated, Piece, Priced, Pricer, operate
from tesp_linopy.solver.screen import Lesson, Screen
from tesp_linopy.study import Plan, Study

_FLIGHT_SECONDS = 0.7
_NEIGHBOURS = 40
_PATCH_SECONDS = 2.0
_MOST_MERGING_ERROR = 0.03
_SIMPLIFYING_SHARE = 0.2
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


class Forager:
    """Lives as long as the run, so that its LPs stay warm."""

    def __init__(self, study: Study, method: Method, seed: tuple[int, int], clock: Clock) -> None:
        self._study, self._method, self.clock = study, method, clock
        self._random = np.random.default_rng(seed)
        self._pool = CutPool(study)
        self._pricer = Pricer(study, clock)
        self._seen: set[int] = set()
        self._best_cost = self._far_above = inf
        self._simplest: Resolution | None = None
        self._merging_error = 0.0
        self._harvest = Harvest()
        self._seconds = defaultdict[str, float](float)
        self._patch_size = 25.0

    @cached_property
    def _screen(self) -> Screen:
        merge = self._method.segments and self._method.screening
        start = (
            Resolution(segments.initial(self._study)) if merge else Resolution.exact(self._study)
        )
        return Screen(self._study, start, self.clock)

    @cached_property
    def _patches(self) -> moves.Patches:
        return moves.Patches(self._study)

    def operate(self, piece: Piece) -> Operated:
        return operate(self._study, piece, Clock(halt=self.clock.halt))

    def fly(self, flight: Flight) -> Harvest:
        """Comes home early with a new best plan, or when the others should hear its news."""
        start, inside, solves = time.perf_counter(), self.clock.solver_seconds, self.clock.solves
        self._harvest = harvest = Harvest()
        try:
            self._learn(flight)
            while harvest.flown < flight.bees and self._best_cost >= flight.best_cost:
                harvest.flown += 1
                self._send_bee(flight)
                if time.perf_counter() - start > _FLIGHT_SECONDS:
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

    def _learn(self, flight: Flight) -> None:
        self._best_cost, self._far_above = flight.best_cost, flight.far_above
        self._merging_error = min(flight.merging_error, _MOST_MERGING_ERROR)
        for cut in flight.cuts:
            self._pool.add(cut)
        if self._method.screening and self._method.segments:
            if flight.lesson is not None:
                self._screen.learn(flight.lesson, self._target)
            if self._merging_error > NARROW_GAP**2:
                self._simplify()

    def _simplify(self) -> None:
        """Once the screen has changed, and this work's share of the time allows."""
        due = _SIMPLIFYING_SHARE * sum(self._seconds.values()) - self._seconds["simplify"]
        if due > 0.2 and self._screen.resolution != self._simplest:
            with self._timed("simplify"):
                self._screen.simplify(self._target, _PATCH_SECONDS)
            self._simplest = self._screen.resolution

    @contextmanager
    def _timed(self, work: str) -> Iterator[None]:
        start = time.perf_counter()
        yield
        self._seconds[work] += time.perf_counter() - start

    @property
    def _target(self) -> float:
        return self._best_cost - self._merging_error * abs(self._best_cost)

    def _send_bee(self, flight: Flight) -> None:
        site = flight.site
        if site is None:
            self._examine(moves.random_plan(self._study, self._random), "random scout")
        elif not self._method.aiming:
            self._random_move(site)
        elif flight.lead:
            if self._screen.cost(site) < inf:
                self._share(self._screen.lp.cut())  # the scout will want this one
            self._examine(self._improve(site, np.empty(0, dtype=int)), "guided bee")
        else:
            # Moves differ a hundredfold in cost, so they share out time and not turns.
            shares = {"guided": 0.37, "random": 0.03}
            if flight.elite and not self._screen.is_large:
                shares["patch"] = 0.6 / self._screen.networks**0.5
            kind = min(shares, key=lambda each: self._seconds[each] / shares[each])
            with self._timed(kind):
                getattr(self, f"_{kind}_move")(site)

    def _random_move(self, site: Plan) -> None:
        drawn = moves.neighbours(self._study, site, self._method.ngh, _NEIGHBOURS, self._random)
        if fresh := [plan for plan in drawn if hash(plan.tobytes()) not in self._seen]:
            estimates = self._pool.estimates(fresh)
            best = int(estimates.argmin())
            if not self._method.screening or estimates[best] < self._best_cost:
                self._examine(fresh[best], "random bee")

    def _guided_move(self, site: Plan) -> None:
        plan, barred = moves.drop(self._study, site, self._random)
        if self._random.random() < 0.5:
            plan = moves.boost(self._study, self._screen, plan, self._random)
        self._examine(self._improve(plan, barred), "guided bee")

    def _improve(self, plan: Plan, barred: np.ndarray) -> Plan:
        plan = moves.repair(self._study, self._screen, plan, barred, self._random)
        return moves.prune(self._study, self._screen, plan, self._random)[0]

    def _patch_move(self, site: Plan) -> None:
        screen, start = self._screen, time.perf_counter()
        gain = screen.lp.hints().gain if screen.cost(site) < inf else np.zeros(site.size)
        free = self._patches.around(site, gain, round(self._patch_size), self._random)
        layout = moves.patch_layout(self._study, site, free)
        patch = ExpansionMILP(screen.merged, layout, self.clock)
        patch.program.set_options(**NO_HEURISTICS)
        seconds = max(_PATCH_SECONDS, 20 * screen.lp.first_solve_seconds)
        # A patch is a restricted problem: its bound says nothing of other plans.
        outcome = patch.solve(self._method.gap / 10, start=site, seconds=seconds)
        quick = outcome.finished and time.perf_counter() - start < seconds / 2
        self._patch_size *= 1.1 if quick else 1.0 if outcome.finished else 0.85
        self._patch_size = float(np.clip(self._patch_size, 8, 60))
        if outcome.plan is not None:
            self._examine(outcome.plan, "patch bee")

    def _examine(self, plan: Plan, source: str) -> None:
        """The merged LP first, and the exact one only for a plan that could be the best."""
        if (key := hash(plan.tobytes())) in self._seen:
            return
        if len(self._seen) > _MOST_REMEMBERED:
            self._seen.clear()
        self._seen.add(key)
        self._harvest.counts["bee_plans"] += 1
        screen = self._screen if self._method.screening else None
        if screen is not None:
            cost = screen.cost(plan)
            if screen.is_exact and cost < inf:
                self._report(Priced(plan, cost, screen.lp.cut(), screen.lp.operation()), source)
                return
            if cost >= self._best_cost * (1 - np.sign(cost) * self._method.gap / 10):
                if cost < inf:
                    self._harvest.screened.append((plan, cost, source))
                    self._share(screen.lp.cut())
                return
        priced = self._pricer.price(plan, self._far_above if screen else inf)
        self._report(priced, source)
        if screen is not None and priced.lesson is not None:
            screen.learn(priced.lesson, self._target)

    def _share(self, cut: Cut) -> None:
        self._harvest.cuts.append(cut)
        self._pool.add(cut)

    def _report(self, priced: Priced, source: str) -> None:
        if priced.cut is not None:
            self._pool.add(priced.cut)
        if priced.cost < self._best_cost:
            self._best_cost = priced.cost
        else:
            priced = replace(priced, operation=None)
        self._harvest.priced.append((priced, source))
