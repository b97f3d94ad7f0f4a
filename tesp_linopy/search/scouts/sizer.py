"""The scout's other job on a long study: to carry on pricing the best plan, which sizes it."""

from collections import deque
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from math import inf

import numpy as np

from tesp_linopy import pace
from tesp_linopy.clock import Clock, OutOfTime
from tesp_linopy.relax.plate import Plate
from tesp_linopy.search.board import Board
from tesp_linopy.solver.cut import least_cost
from tesp_linopy.solver.highs import UnboundedError
from tesp_linopy.solver.long_pricing import LongPricer
from tesp_linopy.solver.priced import Priced, Ties


@dataclass(frozen=True)
class Tuning:
    lead: float = 0.25
    """Sizing may take as long as the masters have, and this share of the run more."""
    patience: int = 12
    gain: float = 0.002
    """As a share of the gap. Sizing rests when so many rounds have gained less."""


TUNING = Tuning()


class Sizer:
    def __init__(
        self, board: Board, pricer: LongPricer, clock: Clock, report: Callable[[float], None]
    ) -> None:
        self._board, self._pricer, self._clock, self._report = board, pricer, clock, report
        self._plan: bytes | None = None
        self._is_resting = False
        self._steps: Iterator[Priced] = iter(())
        self._hint: Ties | None = None
        self.seconds = TUNING.lead * clock.remaining()
        """What it may still take."""

    @property
    def has_work(self) -> bool:
        best = self._board.best
        if best is None or best.rough_from is None:
            return False
        return not self._is_resting or best.plan.tobytes() != self._plan

    def size(self, only_while_shedding: bool = False, to_the_end: bool = False) -> None:
        """While that gains enough and its time lasts. With only one plan, it has more time."""
        board, study = self._board, self._board.study
        if not study.has_choice:
            self.seconds = self._clock.remaining() / 2
        costs = deque[float](maxlen=TUNING.patience)
        while (best := board.best) and best.rough_from is not None and not board.proven:
            if only_while_shedding and not best.mostly_sheds(study):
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
            if priced.cut is not None:
                self._report(least_cost(study, priced.cut))
            costs.append(priced.cost)
            enough = TUNING.gain * (board.upper_bound - board.lower_bound)
            stalled = len(costs) == costs.maxlen and costs[0] - costs[-1] < enough < inf
            self._is_resting = stalled and study.has_choice
            if self._is_resting:
                return

    def size_a_plate(self) -> None:
        """It gives a bound, and shows early which capacities will pay."""
        board, clock, plate = self._board, self._clock, Plate().merged(self._board.study)
        if not np.isfinite(plate.fixed_cost):
            return
        turn = Clock(pace.now() + TUNING.lead * clock.remaining(), clock.halt)
        with suppress(OutOfTime, UnboundedError):
            for priced in LongPricer(plate, turn).steps(plate.min_new):
                self._hint = priced.ties or self._hint
                if priced.cut is not None:
                    self._report(least_cost(plate, priced.cut))
                if board.proven:
                    return
        if board.study.has_choice:
            self._plan = None

    def _begin(self, best: Priced) -> None:
        ties = best.ties
        if ties is not None and self._hint is not None:
            # One LP may size whatever either built. Pieces hold the sizes, and cannot take both.
            own, hint = ties.sizes, self._hint.sizes
            both = {name: np.maximum(own[name], hint[name]) for name in own}
            sizes = hint if self._pricer.has_pieces else both
            ties = replace(self._hint, sizes={**sizes, "corridor_size": own["corridor_size"]})
        self._plan, self._is_resting, self._hint = best.plan.tobytes(), False, None
        self._steps = self._pricer.steps(best.plan, ties)
