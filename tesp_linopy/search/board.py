"""What the scout and the bees share: plans, cuts and both bounds."""

import threading
import time
from collections import Counter
from dataclasses import dataclass, replace
from math import inf

import numpy as np

from tesp_linopy import pace
from tesp_linopy.errors import SolverError
from tesp_linopy.search.cuts import CutPool
from tesp_linopy.solver.cut import Cut
from tesp_linopy.solver.priced import Priced
from tesp_linopy.study import Plan, Study

SMALLEST_GAP = 1e-6
"""The solver's tolerances allow no tighter proof."""
WIDE_GAP = 0.35
"""Any wider gap is handled as this one."""
NARROW_GAP = 0.03
"""From here on the next solve aims at a proof, and is not worth making coarser."""
_MOST_PLANS = 500
_MOST_INCIDENTS = 50
_NOTHING = 1e-9
"""In the solver's money."""


class Contradiction(SolverError):
    """A bound is above a plan's cost."""


@dataclass
class Site:
    plan: Plan
    cost: float
    """The plan's cost if `exact`, and else a lower estimate of it."""
    exact: bool
    source: str
    visits: int = 0


@dataclass(frozen=True)
class Step:
    seconds: float
    upper_bound: float
    lower_bound: float
    source: str


class Board:
    """Any thread may call any method."""

    def __init__(
        self, study: Study, gap: float, started: float, gap_of_saving: float | None = None
    ) -> None:
        self.study, self.started = study, started
        self.target_gap = max(gap, SMALLEST_GAP)
        self.target_gap_of_saving = gap_of_saving
        self.lock = threading.RLock()
        self.best: Priced | None = None
        self.best_source = ""
        self.lower_bound = -inf
        self.baseline: tuple[float, float] | None = None
        """Bounds on the cost of building no circuits, beyond those that are required."""
        self.pool = CutPool(study)
        self.sites: dict[bytes, Site] = {}
        self.leads: list[Plan] = []
        """The scout's plans that no bee has visited yet."""
        self.activity = "starting"
        """What is being done, until there is a plan."""
        self.solves_are_long = False
        self.improved_at = started
        self.trace: list[Step] = []
        self.counts: Counter[str] = Counter()
        self.incidents: list[str] = []
        """What went wrong on the way, for the user."""
        self.done = threading.Event()

    @property
    def upper_bound(self) -> float:
        return self.best.cost if self.best else inf

    @property
    def gap(self) -> float:
        upper = self.upper_bound
        return (upper - self.lower_bound) / self._scale_of(upper) if upper < inf else inf

    def _scale_of(self, cost: float) -> float:
        """What a gap is a share of. Only for a cost of nothing does a typical cost stand in."""
        unit = self.study.money_unit
        return abs(cost) if abs(cost) > _NOTHING * unit else unit

    @property
    def gap_of_saving(self) -> float:
        """The gap as a share of the most that new circuits could save; infinite if unknown.

        Where the cost of building none is known only roughly, its lower end counts, so the true
        share is no larger. If building none cannot be operated, there is no such share.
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
        """A plan that costs more than this is far from being proven."""
        return self.lower_bound + abs(self.lower_bound) / 2 if self.lower_bound > -inf else -inf

    @property
    def merging_error(self) -> float:
        """The share by which segments may understate the best plan's cost.

        Segments slow every solve, so the square of the gap will do. Where solves are long and a
        proof is far off, it is enough that each one halves the gap.
        """
        gap = min(self.gap, WIDE_GAP)
        by_halves = self.solves_are_long and gap > NARROW_GAP
        return max(0.3 * self.target_gap, 0.4 * gap if by_halves else gap**2)

    def settled_from(self, cost: float) -> float:
        """A plan that is shown to cost this much is no obstacle to proving `cost` optimal."""
        if cost == inf:
            return inf
        return cost - 0.5 * self.target_gap * self._scale_of(cost)

    @property
    def cutoff(self) -> float:
        """Plans that cost this much need not be looked at."""
        cost = self.upper_bound
        return cost - 0.2 * self.target_gap * self._scale_of(cost) if cost < inf else inf

    def add_priced(self, priced: Priced, source: str) -> None:
        with self.lock:
            best = self.best
            self.add_site(priced.plan, priced.least, priced.rough_from is None, source)
            if priced.cut is not None:
                self.add_cut(priced.cut)
            if priced.operation is not None and priced.cost < self.upper_bound:
                self.best, self.best_source = priced, source
                self.improved_at = pace.now()
                self._record(source)
            elif best and np.array_equal(best.plan, priced.plan) and priced.least > best.least:
                exact = None in (priced.rough_from, best.rough_from)
                rough_from = None if exact else priced.least
                self.best = replace(best, cut=priced.cut or best.cut, rough_from=rough_from)
            if np.array_equal(priced.plan, self.study.min_new):
                self.narrow_baseline(priced.least, priced.cost)
            self._check(priced.cost)

    def narrow_baseline(self, least: float, most: float) -> None:
        with self.lock:
            before = self.baseline or (-inf, inf)
            if before[0] == before[1]:
                return
            if least < most:
                least, most = max(least, before[0]), min(most, before[1])
            self.baseline = least, most

    def add_cut(self, cut: Cut) -> None:
        with self.lock:
            self.pool.add(cut)

    def add_site(self, plan: Plan, cost: float, exact: bool, source: str) -> None:
        with self.lock:
            site = self.sites.setdefault(plan.tobytes(), Site(plan, cost, exact, source))
            if not site.exact:
                site.cost, site.exact = cost if exact else max(cost, site.cost), exact
            if len(self.sites) > 2 * _MOST_PLANS:
                kept = self.ranked()[:_MOST_PLANS] + self.ranked(exact=True)[: _MOST_PLANS // 5]
                self.sites = {site.plan.tobytes(): site for site in kept}

    def add_lead(self, plan: Plan) -> None:
        with self.lock:
            self.leads = [*self.leads[-3:], plan]

    def ranked(self, exact: bool = False) -> list[Site]:
        """Best first. An estimate never ranks above the best plan."""
        with self.lock:
            sites = [site for site in self.sites.values() if site.exact or not exact]
            return sorted(sites, key=lambda s: (max(s.cost, self.upper_bound), not s.exact))

    def raise_bound(self, bound: float, source: str) -> None:
        """Only for proofs: bounds that hold for every plan."""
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
        self.trace.append(Step(seconds, self.upper_bound, self.lower_bound, source))
