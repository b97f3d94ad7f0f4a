"""The search of one stage alone, with bees and a scout of its own. It can pause and go on."""

from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from math import inf
from typing import Any

import numpy as np

from tesp_linopy import pace
from tesp_linopy.clock import Clock, OutOfTime
from tesp_linopy.errors import SolverError
from tesp_linopy.search.bees.hive import Hive
from tesp_linopy.search.board import Board, Contradiction
from tesp_linopy.search.crew import scouts_for
from tesp_linopy.search.method import Method
from tesp_linopy.search.scouts.state import ScoutState
from tesp_linopy.settings import SearchSettings
from tesp_linopy.solver.cut import least_cost
from tesp_linopy.solver.horizon import pricer_for
from tesp_linopy.solver.priced import Spread
from tesp_linopy.solver.stages.prepared import Stages
from tesp_linopy.study import Plan, Study

_TIGHTER = 0.25
"""A stage's gap, as a share of the whole study's."""


@dataclass(frozen=True)
class Range:
    """A stage, with the least and the most circuits that it may have."""

    stage: int
    least: tuple[int, ...]
    most: tuple[int, ...]

    @classmethod
    def of(cls, stage: int, least: Plan, most: Plan) -> "Range":
        return cls(stage, tuple(least.tolist()), tuple(most.tolist()))

    def study(self, stages: Stages) -> Study:
        ends = (np.array(end, dtype=np.int64) for end in (self.least, self.most))
        return stages.alone(self.stage, *ends)


class Part:
    def __init__(
        self, scope: Range, stages: Stages, settings: SearchSettings, clock: Clock, spread: Spread
    ) -> None:
        self.scope, self._outer, self._spread = scope, clock, spread
        study, method = scope.study(stages), Method.of(settings)
        self.board = Board(study, _TIGHTER * settings.gap, pace.now())
        state, self._clock = ScoutState(study), Clock(halt=clock.halt)
        self._frontier = state.frontier
        endless = settings.model_copy(update={"max_iterations": None})
        self.hive = Hive(self.board, state.frontier, method, endless, clock)
        self._pricer = pricer_for(study, self._clock, self._on_workers)
        kind = scouts_for(study, method)[0]
        self._scout = kind(self.board, state, method, self._pricer, self._clock)
        self._has_begun = self._is_spent = False
        self.seconds = 0.0

    @property
    def is_done(self) -> bool:
        return self._is_spent or self.board.proven

    @property
    def plan(self) -> Plan | None:
        return self.board.best.plan if self.board.best else None

    @property
    def open_cost(self) -> float:
        """By how much its bound may still rise."""
        return 0.0 if self.is_done else self.board.upper_bound - self.board.lower_bound

    def report(self) -> None:
        """What workers have proven while it paused."""
        self._scout.report(self._frontier.bound)

    def run(self, seconds: float, start: Plan | None = None) -> None:
        """A solver that fails leaves what it has proven. The joint tree does without the rest."""
        began = pace.now()
        self._clock.deadline = min(self._outer.deadline, began + seconds)
        try:
            with suppress(OutOfTime):
                if not self._has_begun:
                    self._price(self.board.study.min_new if start is None else start)
                if not self.board.proven:
                    self._scout.run()
                self._is_spent = self._clock.remaining() > 0
        except Contradiction:
            raise
        except SolverError:
            self._is_spent = True
        self.seconds += pace.now() - began

    def _price(self, plan: Plan) -> None:
        board = self.board
        for priced in self._pricer.steps(plan, None, -inf):
            board.add_priced(priced, "start")
            if priced.cut is not None:
                board.raise_bound(least_cost(board.study, priced.cut), "start")
            if priced.cost < inf:
                break
        self._has_begun = True
        if board.study.has_choice:
            self.hive.ready.set()

    def _on_workers(
        self, pieces: Sequence[Any], operate: Callable[[Any], Any], clock: Clock
    ) -> list[Any]:
        return self._spread([(self.scope, p) for p in pieces], lambda own: operate(own[1]), clock)
