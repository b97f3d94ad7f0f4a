"""The scout's second job in a long study: to go on pricing the incumbent, which sizes it."""

from collections import deque
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from math import inf

import numpy as np

from tesp_linopy import pace
from tesp_linopy.clock import Clock, OutOfTime
from tesp_linopy.engine.problem import Priced
from tesp_linopy.engine.scouts.scout import Scout
from tesp_linopy.grid import tuning
from tesp_linopy.grid.pricing.blocks import Share, mostly_sheds
from tesp_linopy.grid.pricing.long import LongPricer
from tesp_linopy.grid.relax.copper_plate import copper_plate
from tesp_linopy.grid.strategy import Strategy
from tesp_linopy.lp.highs import UnboundedError, proven


class Sizer:
    def __init__(self, scout: Scout, pricer: LongPricer) -> None:
        self._scout, self._board, self._clock = scout, scout.board, scout.clock
        self._pricer, self._study = pricer, pricer.capacities.study
        self._plan, self._is_resting = b"", False
        self._steps: Iterator[Priced] = iter(())
        self._hint: Share | None = None
        self.seconds = tuning.SIZING_LEAD * self._clock.remaining()  # that it may still take

    @property
    def has_work(self) -> bool:
        best = self._board.best
        if best is None or best.is_exact:
            return False
        return not self._is_resting or best.plan.tobytes() != self._plan

    def size(self, only_while_shedding: bool = False, to_the_end: bool = False) -> None:
        """Price on while that gains enough and its time lasts. With only one plan it has more."""
        board, study, costs = self._board, self._study, deque[float](maxlen=tuning.SIZING_PATIENCE)
        if not study.has_choice:
            self.seconds = self._clock.remaining() / 2
        while (best := board.best) and not (best.is_exact or board.proven):
            if only_while_shedding and not mostly_sheds(study, best.solution, best.cost):
                return
            if self.seconds <= 0 and not to_the_end:
                return
            if best.plan.tobytes() != self._plan:
                self._begin(best)
                costs.clear()
            began, priced = pace.now(), next(self._steps, None)
            self.seconds -= pace.now() - began
            if priced is None:
                self._is_resting = True
                return
            board.add_priced(priced, board.best_source)
            self._scout.report(self._scout.problem.bound_from(priced))
            costs.append(priced.cost)
            enough = tuning.SIZING_GAIN * (board.upper_bound - board.lower_bound)
            has_stalled = len(costs) == costs.maxlen and costs[0] - costs[-1] < enough < inf
            self._is_resting = has_stalled and study.has_choice
            if self._is_resting:
                return

    def size_fractional_circuits(self) -> None:
        """That gives a bound on all plans, and a plan to try: those circuits, rounded."""
        scout, space = self._scout, self._scout.space
        for sizing in self._pricer.sizings(space.least, space.most):
            scout.report(sizing.lower)
            plan = np.floor(sizing.circuits + tuning.ROUNDING_UP).astype(np.int64)
            if not self._board.proven and space.rules.allow(plan):
                self._board.add_priced(self._pricer.operated(plan, sizing), scout.name)
            if self._board.proven:
                return

    def size_a_copper_plate(self, strategy: Strategy) -> None:
        """That gives a bound, and shows early which capacities will pay."""
        plate, clock = copper_plate(self._study), self._clock
        if not np.isfinite(plate.fixed_cost):
            return
        turn = Clock(pace.now() + tuning.SIZING_LEAD * clock.remaining(), clock.halt)
        with suppress(OutOfTime, UnboundedError):
            for priced in strategy.pricer(plate, turn).steps(plate.min_new):
                self._hint = priced.start or self._hint
                self._scout.report(proven(priced.lower, plate.money_unit))
                if self._board.proven:
                    return
        self._plan = b"" if self._study.has_choice else self._plan

    def _begin(self, best: Priced) -> None:
        start = best.start
        if start is not None and self._hint is not None:
            # One LP may size whatever either of them built. Blocks are held to one set of sizes.
            own, hint = start.sizes, self._hint.sizes
            sizes = (
                hint if self._pricer.in_blocks else {n: np.maximum(own[n], hint[n]) for n in own}
            )
            start = replace(self._hint, sizes={**sizes, "corridor_size": own["corridor_size"]})
        self._plan, self._is_resting, self._hint = best.plan.tobytes(), False, None
        self._steps = self._pricer.steps(best.plan, start)
