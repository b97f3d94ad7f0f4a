"""The bees of a long study, where one exact price takes as long as a hundred merged ones.

They move on a coarse screen, and a finer one judges what they bring. Both understate a plan's
cost by more than good plans differ, so a plan is compared with the best one on the same screen.
"""

from dataclasses import dataclass
from math import inf

import numpy as np

from tesp_linopy.search.bees import moves
from tesp_linopy.search.bees.bee import Flight, Forager
from tesp_linopy.solver.group_screen import GroupScreen
from tesp_linopy.solver.long_pricing import LongPricer
from tesp_linopy.solver.priced import Lesson
from tesp_linopy.study import Plan


@dataclass(frozen=True)
class Tuning:
    coarse_groups: int = 40
    fine_groups: int = 160
    doubt: float = 0.25
    """A plan may be the best although it is this share of the merging error above it."""
    patience: int = 3
    """Moves that must fail to beat a new plan before it is priced."""
    stale: float = 0.003
    """Screens are made anew when sizing has changed the best cost by this share."""


TUNING = Tuning()


class LongForager(Forager[GroupScreen]):
    _pricer: LongPricer
    _lesson: Lesson | None = None
    _taught: tuple[bytes, float] = (b"", inf)

    def _learn(self, flight: Flight) -> None:
        self._best_cost = flight.best_cost
        if (lesson := flight.lesson) is None or lesson.ties is None:
            return
        self._lesson, sites = lesson, self._pricer.capacities.sites
        subject = lesson.plan.tobytes() + sites.built(lesson.ties.sizes).tobytes()
        gain = self._taught[1] - flight.best_cost
        if subject == self._taught[0] and gain < TUNING.stale * abs(flight.best_cost):
            return
        self._taught, count = (subject, flight.best_cost), self._study.snapshot_count
        self._screen, self._judge = (
            GroupScreen(sites, lesson, max(2, min(groups, count // part)), self.clock)
            for groups, part in ((TUNING.coarse_groups, 6), (TUNING.fine_groups, 3))
        )
        for screen in (self._screen, self._judge):
            screen.regroup([lesson.plan], rounds=2)
        self._seen = {hash(lesson.plan.tobytes())}
        self._lead_with(lesson.plan)

    def _lead_with(self, plan: Plan) -> None:
        self._leader, self._failures = plan, 0
        self._bars = self._screen.cost(plan), self._judge.cost(plan)

    def _send_bee(self, flight: Flight) -> None:
        if self._lesson is None or flight.site is None:
            self._price(moves.random_plan(self._study, self._random))
            return
        if flight.lead:
            self._examine(self._improve(flight.site, np.empty(0, dtype=int)), "guided bee")
        elif self._method.aiming:
            self._guided_move(self._leader)
        else:
            self._random_move(self._leader)
        self._failures += 1
        if self._failures > TUNING.patience and (self._leader != self._lesson.plan).any():
            self._try(self._leader)
            self._lead_with(self._lesson.plan)

    def _examine(self, plan: Plan, source: str) -> None:
        if not self._is_new(plan):
            return
        for screen, bar in zip((self._screen, self._judge), self._bars, strict=True):
            if (cost := screen.cost(plan)) > bar + self._doubt(screen):
                if screen.is_bound and cost < inf:
                    self._harvest.screened.append((plan, cost, source))
                return
        if cost < bar:
            self._screen.regroup([plan], rounds=1)
            self._lead_with(plan)
        elif self._lesson is not None and (self._leader == self._lesson.plan).all():
            self._try(plan)
            self._lead_with(self._leader)

    def _doubt(self, screen: GroupScreen) -> float:
        assert self._lesson is not None
        if (self._leader != self._lesson.plan).any():
            return 0.0
        return TUNING.doubt * max(0.0, self._best_cost - self._bars[screen is self._judge])

    def _try(self, plan: Plan) -> None:
        """Groups that were made for the best plan flatter any other, so they are shared first."""
        assert self._lesson is not None
        judge, best = self._judge, self._lesson.plan
        judge.regroup([best, plan], rounds=2)
        bar = judge.cost(best)
        if judge.cost(plan) < bar + TUNING.doubt / 2 * max(0.0, self._best_cost - bar):
            self._price(plan)

    def _price(self, plan: Plan) -> None:
        """With the best plan's capacities. The scout sizes it anew, should it be the best."""
        steps = self._pricer.steps(plan, self._lesson.ties if self._lesson else None)
        self._report(next(steps), "guided bee" if self._method.aiming else "random bee")
