"""The bees of a study in segments: a day, or a few."""

from collections import defaultdict
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cached_property
from math import inf

import numpy as np

from tesp_linopy import pace
from tesp_linopy.clock import Clock
from tesp_linopy.relax import segments
from tesp_linopy.relax.resolution import Resolution
from tesp_linopy.search.bees import moves
from tesp_linopy.search.bees.bee import Flight, Forager
from tesp_linopy.search.board import NARROW_GAP
from tesp_linopy.search.method import Method
from tesp_linopy.solver.cut import Cut
from tesp_linopy.solver.expansion import NO_HEURISTICS, ExpansionMILP
from tesp_linopy.solver.priced import Priced
from tesp_linopy.solver.segment_screen import SegmentScreen
from tesp_linopy.solver.watchlist import Watchlist
from tesp_linopy.study import Ints, Plan, Study
from tesp_linopy.study.rules import Rules

_PATCH_SECONDS = 2.0
_MOST_OUTAGES = 12
_MOST_MERGING_ERROR = 0.03
_SIMPLIFYING_SHARE = 0.2


class SegmentForager(Forager[SegmentScreen]):
    def __init__(self, study: Study, method: Method, seed: int, seat: int, clock: Clock) -> None:
        super().__init__(study, method, seed, seat, clock)
        self._far_above = inf
        self._simplest: Resolution | None = None
        self._merging_error = 0.0
        self._seconds = defaultdict[str, float](float)
        self._patch_size = 25.0
        self._watchlist = Watchlist(clock)

    @cached_property
    def _screen(self) -> SegmentScreen:  # type: ignore[override]
        merge = self._method.segments and self._method.screening
        start = (
            Resolution(segments.initial(self._study)) if merge else Resolution.exact(self._study)
        )
        return SegmentScreen(self._study, start, self.clock)

    @cached_property
    def _patches(self) -> moves.Patches:
        return moves.Patches(self._study)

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
        if due > 0.2 and self._screen.relaxation != self._simplest:
            with self._timed("simplify"):
                self._screen.simplify(self._target, _PATCH_SECONDS)
            self._simplest = self._screen.relaxation

    @contextmanager
    def _timed(self, work: str) -> Iterator[None]:
        start = pace.now()
        yield
        self._seconds[work] += pace.now() - start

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
                copies = 0 if self._study.security is None else _MOST_OUTAGES
                shares["patch"] = 0.6 / (self._screen.networks + copies) ** 0.5
            kind = min(shares, key=lambda each: self._seconds[each] / shares[each])
            with self._timed(kind):
                getattr(self, f"_{kind}_move")(site)

    def _patch_move(self, site: Plan) -> None:
        screen, start = self._screen, pace.now()
        gain = screen.lp.hints().gain if screen.cost(site) < inf else np.zeros(site.size)
        free = self._patches.around(site, gain, round(self._patch_size), self._random)
        if not Rules.of(self._study).allow(site):
            return
        layout = moves.patch_layout(self._study, site, free)
        patch = ExpansionMILP(screen.merged, layout, self.clock, outages=self._outages_at(site))
        patch.program.set_options(**NO_HEURISTICS)
        seconds = max(_PATCH_SECONDS, 20 * screen.lp.first_solve_seconds)
        # A patch is a restricted problem: its bound says nothing of other plans.
        outcome = patch.solve(self._method.gap / 10, start=site, seconds=seconds)
        quick = outcome.finished and pace.now() - start < seconds / 2
        self._patch_size *= 1.1 if quick else 1.0 if outcome.finished else 0.85
        self._patch_size = float(np.clip(self._patch_size, 8, 60))
        if (plan := outcome.plan) is None:
            return
        if self._watchlist.learn(screen.merged, plan, self._best_cost):
            plan = self._improve(plan, np.empty(0, dtype=int))
        self._examine(plan, "patch bee")

    def _outages_at(self, site: Plan) -> Ints | None:
        """Those that bind there, and that earlier patches broke. Too many would slow the next."""
        merged = self._screen.merged
        if (pairs := self._watchlist.pairs(merged)) is not None and len(pairs) > _MOST_OUTAGES:
            self._watchlist.forget()
        self._watchlist.learn(merged, site, inf)
        return self._watchlist.pairs(merged)

    def _examine(self, plan: Plan, source: str) -> None:
        """The merged LP first, and the exact one only for a plan that could be the best."""
        if not self._is_new(plan):
            return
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
