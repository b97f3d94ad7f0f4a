"""A screen of segments and copper plates, as fine as the plans so far require."""

from collections import deque
from contextlib import suppress
from functools import cached_property
from math import inf

import numpy as np

from tesp_linopy import pace
from tesp_linopy.clock import Clock
from tesp_linopy.relax import segments
from tesp_linopy.relax.resolution import Resolution
from tesp_linopy.relax.segments import Segments
from tesp_linopy.solver.highs import UnboundedError
from tesp_linopy.solver.lps import short_lp
from tesp_linopy.solver.plan_lp import PlanLP
from tesp_linopy.solver.priced import Lesson
from tesp_linopy.solver.screen import Screen
from tesp_linopy.study import Plan, Study

_MOST_LESSONS = 40


class SegmentScreen(Screen[Resolution]):
    def __init__(self, study: Study, resolution: Resolution, clock: Clock) -> None:
        super().__init__(study, resolution, clock)
        self._learnt: deque[tuple[Plan, float]] = deque(maxlen=_MOST_LESSONS)

    @cached_property
    def lp(self) -> PlanLP:
        return short_lp(self.merged, self._clock)

    def _exact(self) -> Resolution:
        return Resolution.exact(self._study)

    def learn(self, lesson: Lesson, target: float) -> bool:
        """Refine until the plan costs `target`, or all that it should. True if that took any."""
        before = self.relaxation
        while not self.is_exact and self.cost(lesson.plan) < min(target, lesson.cost):
            count = max(1, self.merged.snapshot_count // 4)
            self.use(self.relaxation.refined(self._study, lesson.prices, count))
        if not any(plan is lesson.plan for plan, _ in self._learnt):
            self._learnt.appendleft((lesson.plan, lesson.cost))
        return self.relaxation != before

    def rule_out(self, inoperable: Plan) -> None:
        """Refine until this plan cannot be operated here either. It has no prices to go by."""
        level = np.zeros((self._study.snapshot_count, self._study.buses.sizes["bus"]))
        while not self.is_exact and self.cost(inoperable) < inf:
            self.use(self.relaxation.refined(self._study, level, self.merged.snapshot_count))

    def simplify(self, target: float, seconds: float) -> None:
        """Do with fewer networks and plates, while no plan learnt from falls below `target`.

        Refining is greedy, and early plans leave boundaries that suit no later one. That is
        worth mending, since every solve takes longer for each one that it holds.
        """
        deadline, fixed = pace.now() + seconds, segments.required(self._study)
        if self._learnt and not self.is_large:
            self._drop_networks(target, deadline, fixed)
            for joint in self.relaxation.plate_joints(fixed):
                if self._shortfall(option := self.relaxation.without(joint), target, 0) == 0:
                    self.use(option)

    def _drop_networks(self, target: float, deadline: float, fixed: Segments) -> None:
        while self.networks > 1:
            best, least = self.relaxation, inf
            options = best.with_a_network_fewer(fixed)
            while least > 0:
                before = least
                for option in options:
                    if least == 0 or pace.now() > deadline:
                        break
                    if (shortfall := self._shortfall(option, target, least)) < least:
                        best, least = option, shortfall
                if least == before:
                    return
                options = best.shifted(self._study, fixed)
            self.use(best)

    def _shortfall(self, resolution: Resolution, target: float, enough: float) -> float:
        """The most by which a plan that was learnt from falls short, or more than `enough`."""
        lp, worst = short_lp(resolution.merged(self._study), self._clock), 0.0
        with suppress(UnboundedError):
            for plan, cost in self._learnt:
                merged = float(plan @ self._study.circuit_cost) + lp.solve(plan)
                if (worst := max(worst, min(target, cost) - merged)) > enough:
                    break
            return worst
        return inf
