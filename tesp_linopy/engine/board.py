"""What the scout and the bees share: plans, cuts, open regions and both bounds."""

import threading
import time
from collections import Counter
from dataclasses import dataclass, replace
from math import inf
from typing import TYPE_CHECKING, Any

import numpy as np

from tesp_linopy import pace
from tesp_linopy.arrays import Plan
from tesp_linopy.engine import tuning
from tesp_linopy.engine.cuts import Cut, CutPool
from tesp_linopy.engine.method import SMALLEST_GAP
from tesp_linopy.engine.plans import PlanSpace
from tesp_linopy.engine.problem import Priced
from tesp_linopy.engine.tree.frontier import Frontier
from tesp_linopy.errors import SolverError

if TYPE_CHECKING:
    from tesp_linopy.engine.bees.bee import Proposal

_MOST_INCIDENTS = 50


class Contradiction(SolverError):
    """A bound is above a plan's cost."""


@dataclass
class Site:
    """A plan around which bees may search. Unless `exact`, its cost is a lower estimate."""

    plan: Plan
    cost: float
    exact: bool
    source: str
    visits: int = 0


class Board:
    """The state of one search. Any thread may call any method."""

    def __init__(
        self, space: PlanSpace, gap: float, started: float, gap_of_saving: float | None = None
    ) -> None:
        self.space, self.started, self.improved_at = space, started, started
        self.target_gap, self.target_gap_of_saving = max(gap, SMALLEST_GAP), gap_of_saving
        self.lock, self.done = threading.RLock(), threading.Event()
        self.best: Priced | None = None  # the incumbent
        self.best_source, self.lower_bound = "", -inf
        self.baseline: tuple[float, float] | None = None  # bounds on the least plan's cost
        self.pool, self.frontier = CutPool(space), Frontier(space)
        self.exact_units = space.least  # for which a master needs binaries
        self.memory: dict[str, Any] = {}  # what the problem's relaxations have learnt
        self.sites: dict[bytes, Site] = {}
        self.suggestions: list[Plan] = []  # the scout's plans that no bee has visited yet
        self.briefing: Any = None  # from a scout that prices the bees' plans itself
        self.proposals: dict[int, Proposal] = {}  # the latest that each seat has made to it
        self.activity = "starting"  # shown until there is a plan
        self.step = ""  # how far a long step has come
        self.solves_are_long = False
        self.trace: list[tuple[float, float, float, str]] = []  # seconds, both bounds, source
        self.counts: Counter[str] = Counter()
        self.incidents: list[str] = []  # what went wrong on the way, for the user

    @property
    def upper_bound(self) -> float:
        return self.best.cost if self.best else inf

    @property
    def gap(self) -> float:
        upper = self.upper_bound
        return (upper - self.lower_bound) / self._scale_of(upper) if upper < inf else inf

    def _scale_of(self, cost: float) -> float:
        """What a gap is a share of: the cost, or the unit of money if the cost is zero."""
        unit = self.space.money_unit
        return abs(cost) if abs(cost) > 1e-9 * unit else unit

    @property
    def gap_of_saving(self) -> float:
        """The gap as a share of the most that any plan could save on the least one.

        Where the baseline is known only roughly, its lower end counts, so the true share is no
        larger. It is infinite if unknown, or if the least plan cannot be operated.
        """
        upper, lower = self.upper_bound, self.lower_bound
        if self.baseline is None or not (upper - lower < inf and self.baseline[1] < inf):
            return inf
        saving = max(self.baseline[0], upper) - lower
        # A saving within the solver's tolerances is none, and nothing of it can be missed.
        return (upper - lower) / saving if saving > SMALLEST_GAP * self._scale_of(upper) else 0.0

    @property
    def proven(self) -> bool:
        """Whether either gap is as small as was asked for."""
        target = self.target_gap_of_saving
        return self.gap <= self.target_gap or (target is not None and self.gap_of_saving <= target)

    @property
    def far_above(self) -> float:
        """A plan that costs more than this is too far from the bound to be priced exactly."""
        return self.lower_bound + abs(self.lower_bound) / 2 if self.lower_bound > -inf else -inf

    @property
    def allowed_error(self) -> float:
        """The share by which a relaxation may understate the incumbent's cost.

        It is the gap squared, since a finer relaxation slows every solve. Where solves are long
        and a proof is far off, it is enough that each solve can halve the gap.
        """
        gap = min(self.gap, tuning.WIDE_GAP)
        by_halves = self.solves_are_long and gap > tuning.NARROW_GAP
        return max(0.3 * self.target_gap, 0.4 * gap if by_halves else gap**2)

    def near(self, cost: float, share: float = 0.5) -> float:
        """This cost, less a share of the target gap."""
        return cost - share * self.target_gap * self._scale_of(cost) if cost < inf else inf

    @property
    def settled(self) -> float:
        """A plan that is shown to cost this much is no obstacle to a proof."""
        return self.near(self.upper_bound)

    @property
    def cutoff(self) -> float:
        """Regions and plans that cost this much need not be looked at."""
        return self.near(self.upper_bound, 0.2)

    def add_priced(self, priced: Priced, source: str) -> None:
        with self.lock:
            best = self.best
            self.add_site(priced.plan, priced.estimate, priced.is_exact, source)
            self.add_cut(priced.cut)
            if priced.solution is not None and priced.cost < self.upper_bound:
                self.best, self.best_source, self.improved_at = priced, source, pace.now()
                self._record(source)
            elif (
                best and np.array_equal(best.plan, priced.plan) and priced.estimate > best.estimate
            ):
                lower, is_exact = min(priced.lower, best.cost), priced.is_exact or best.is_exact
                self.best = replace(
                    best, cut=priced.cut or best.cut, lower=lower, is_exact=is_exact
                )
            if np.array_equal(priced.plan, self.space.least):
                self.narrow_baseline(priced.estimate, priced.cost)
            self._check(priced.cost)

    def narrow_baseline(self, least: float, most: float) -> None:
        with self.lock:
            before = self.baseline or (-inf, inf)
            if before[0] == before[1]:
                return
            if least < most:
                least, most = max(least, before[0]), min(most, before[1])
            self.baseline = least, most

    def add_cut(self, cut: Cut | None) -> None:
        with self.lock:
            if cut is not None:
                self.pool.add(cut)

    def highest_cut(self, plan: Plan) -> Cut | None:
        with self.lock:
            return self.pool.highest(plan)

    def add_site(self, plan: Plan, cost: float, exact: bool, source: str) -> None:
        with self.lock:
            site = self.sites.setdefault(plan.tobytes(), Site(plan, cost, exact, source))
            if not site.exact:
                site.cost, site.exact = cost if exact else max(cost, site.cost), exact
            if len(self.sites) > 2 * (most := tuning.SITES_KEPT):
                kept = self.ranked()[:most] + self.ranked(exact=True)[: most // 5]
                self.sites = {site.plan.tobytes(): site for site in kept}

    def suggest(self, plan: Plan) -> None:
        """Offer one of the scout's plans to the bees. Only the latest few are kept."""
        with self.lock:
            self.suggestions = [*self.suggestions[-3:], plan]

    def ranked(self, exact: bool = False) -> list[Site]:
        """The sites, best first. An estimate never ranks above the incumbent."""
        with self.lock:
            sites = [site for site in self.sites.values() if site.exact or not exact]
            return sorted(sites, key=lambda s: (max(s.cost, self.upper_bound), not s.exact))

    def raise_bound(self, bound: float, source: str) -> None:
        """Record a bound. It must be proven, and hold for every plan."""
        with self.lock:
            if bound > self.lower_bound:
                self.lower_bound = bound
                self._check(self.upper_bound)
                self._record(source)

    def count(self, name: str, amount: float = 1) -> None:
        with self.lock:
            self.counts[name] += amount  # type: ignore[assignment]

    def tell(self, incident: str) -> None:
        with self.lock:
            if incident not in self.incidents and len(self.incidents) < _MOST_INCIDENTS:
                self.incidents.append(incident)

    def _check(self, cost: float) -> None:
        if self.lower_bound > cost:
            raise Contradiction(
                f"the lower bound {self.lower_bound:.10g} is above a plan's cost of {cost:.10g}. "
                "One of them is wrong, so neither is reported."
            )
        if self.proven:
            self.done.set()

    def _record(self, source: str) -> None:
        seconds = time.monotonic() - self.started
        self.trace.append((seconds, self.upper_bound, self.lower_bound, source))
