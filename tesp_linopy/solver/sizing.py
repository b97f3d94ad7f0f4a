"""Pricing by one lean LP over all snapshots, which sizes only the capacities that pay."""

from collections.abc import Iterator
from dataclasses import replace
from math import inf

import numpy as np

from tesp_linopy.clock import Clock
from tesp_linopy.solver.choices import Capacities, Choices
from tesp_linopy.solver.lean import LeanLP
from tesp_linopy.solver.lps import lean_lp
from tesp_linopy.solver.plan_lp import Operation
from tesp_linopy.solver.priced import EXACT, Priced, Ties
from tesp_linopy.study import Floats, Plan
from tesp_linopy.study.sizes import SIZES

_NEAR = 0.01
"""After a round that gained less than this share, the next will change little."""


class Sizing:
    def __init__(self, capacities: Capacities, clock: Clock) -> None:
        self._capacities, self._clock = capacities, clock
        self._lp: LeanLP | None = None
        self._is_open = np.empty(0, dtype=bool)

    def steps(self, plan: Plan, sizes: Floats) -> Iterator[Priced]:
        """Ever cheaper operations, starting from what `sizes` builds. The last is the cheapest."""
        capacities, before, is_near = self._capacities, inf, False
        choices = Choices.used_by(capacities, sizes)
        operation: Operation = {}
        while True:
            lp, present = self._lp_for(choices), choices.present
            held = ~choices.is_free[present]
            lp.hold(lp.model.positions(*SIZES)[held], capacities.lower[present[held]])
            if operation and not operation["curtailed"].any():
                lp.start_from(capacities.sites.within(operation, choices.is_open), is_near)
            cost = lp.solve(plan) + float(plan @ lp.study.circuit_cost)
            if cost == inf and choices.is_complete:
                yield Priced(plan, inf)
                return
            if cost == inf:
                choices = choices.complete()
                continue
            operation = capacities.sites.widened(lp.operation(), choices.is_open)
            ties = Ties({name: operation[name] for name in SIZES})
            exact = Priced(plan, cost, lp.cut(), operation, ties=ties)
            slopes = np.zeros(present.size)
            slopes[held] = lp.slopes()
            if not choices.is_complete:
                yield replace(exact, cut=None, rough_from=-inf)
            if (entrants := choices.entrants(slopes, operation["price"], self._clock)) is None:
                yield exact
                return
            # The unused leave only after a gain, so that no round can come twice.
            if cost + EXACT * abs(cost) < before:
                choices = Choices.used_by(capacities, capacities.joined(operation))
            is_near = before - cost < _NEAR * abs(cost)
            choices, before = choices | entrants[0], cost

    def _lp_for(self, choices: Choices) -> LeanLP:
        if self._lp is None or (choices.is_open != self._is_open).any():
            lp = lean_lp(self._capacities.sites.opened(choices.is_open), self._clock)
            if self._lp is not None:
                lp.limits = self._lp.limits
            self._lp, self._is_open = lp, choices.is_open
        return self._lp
