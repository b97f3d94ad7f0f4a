"""The search of a subproblem, such as one stage of a study. It can pause and go on."""

from collections.abc import Callable, Hashable, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import partial
from math import inf
from typing import Any

from tesp_linopy import pace
from tesp_linopy.arrays import Plan
from tesp_linopy.clock import Clock, OutOfTime
from tesp_linopy.cluster.swarm import Call
from tesp_linopy.engine.bees.bee import PartCall
from tesp_linopy.engine.board import Board, Contradiction
from tesp_linopy.engine.search import Search
from tesp_linopy.errors import SolverError


class Part:
    """A search of `problem.part(key)` with its own board, on the workers of the whole search.

    Workers keep their bee for a part that `is_lasting`, and otherwise only until the next part.
    """

    def __init__(self, whole: Search, key: Hashable, scout: str, is_lasting: bool) -> None:
        self._whole, self._call = whole, partial(PartCall, key, is_lasting)
        problem = whole.problem.part(key)
        method = replace(whole.method, scouts=(scout,), max_iterations=None)
        self.board = Board(problem.space, method.gap / 4, pace.now())  # the parts' gaps add up
        self._search = Search(problem, method, self.board, whole.clock, self._spread)
        self.hive = self._search.hive
        self.hive.shares_cores = whole.hive.shares_cores
        self.seconds, self._has_begun, self._is_spent = 0.0, False, False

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

    def update_bound(self) -> None:
        """Put what workers have proven while it paused on its board."""
        self._search.scouts[0].report(self.board.frontier.bound)

    def run(self, seconds: float, start: Plan | None = None) -> None:
        """Search for so long. If the solver fails, the part is done, and its bound stays."""
        began, search = pace.now(), self._search
        search.scout_clock.deadline = min(search.clock.deadline, began + seconds)
        try:
            with suppress(OutOfTime):
                if not self._has_begun:
                    self._price_first(self.board.space.least if start is None else start)
                if not self.board.proven:
                    search.scouts[0].run()
                self._is_spent = search.scout_clock.remaining() > 0
        except Contradiction:
            raise
        except SolverError:
            self._is_spent = True
        self.seconds += pace.now() - began

    def employ(self, seat: int, call: Call) -> None:
        self.hive.employ(seat, lambda *request: call("operate", self._call(*request)))

    def _price_first(self, plan: Plan) -> None:
        for priced in self._search.pricer.steps(plan, None, -inf):
            self.board.add_priced(priced, "start")
            self.board.raise_bound(self._search.problem.bound_from(priced), "start")
            if priced.cost < inf:
                break
        self._has_begun = True
        if self.board.space.has_choice:
            self.hive.ready.set()

    def _spread(self, jobs: Sequence[Any], operate: Callable[..., Any], clock: Clock) -> list[Any]:
        calls = [self._call("operate", job) for job in jobs]
        return self._whole.spread(calls, lambda call: operate(call.argument), clock)
