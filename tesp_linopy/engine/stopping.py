"""When a search stops, and with which status."""

import threading
import time
from math import inf
from typing import TYPE_CHECKING, Literal

from tesp_linopy.clock import OutOfTime
from tesp_linopy.engine import tuning
from tesp_linopy.engine.crew import Crew
from tesp_linopy.errors import SolverError

if TYPE_CHECKING:
    from tesp_linopy.engine.search import Search

Status = Literal[
    "optimal", "time_limit", "iteration_limit", "interrupted", "evaluated", "solver_failure"
]


class Infeasible(Exception):
    """None of the plans that were priced can be operated."""


class Stopping:
    def __init__(self, search: "Search", crew: Crew, interrupt: threading.Event) -> None:
        self._search, self._board, self._crew = search, search.board, crew
        self._interrupt, self._grace_ends = interrupt, inf
        self.ended_between_turns: Status | None = None

    def reason(self) -> Status | None:
        """Why the search should stop now, if it should."""
        search, now = self._search, time.monotonic()
        if self._interrupt.is_set():  # a run with no plan yet waits briefly for one
            grace = 0 if self._board.best else tuning.GRACE_SECONDS
            self._grace_ends = min(self._grace_ends, now + grace)
        if self._crew.failures or now >= self._grace_ends:
            return "interrupted"
        is_late = search.scout_clock.remaining() <= 0
        if search.failed_at < inf and (is_late or self._bees_are_spent()):
            return "solver_failure"
        if search.method.only_prices and search.is_first_priced:
            return "evaluated" if search.is_complete or is_late else None
        finished = self.ended_between_turns if self._crew.turns else self._finished()
        return finished or ("time_limit" if is_late else None)

    def between_turns(self) -> None:
        """A repeatable run must end between two turns, and not whenever the main thread looks."""
        if self.ended_between_turns is None and (status := self._finished()) is not None:
            self.ended_between_turns = status
            self._crew.clock.halt.set()
            self._board.done.set()

    def verdict(self, status: Status) -> Status:
        """The final status. Raises what a thread raised, or the reason why there is no plan."""
        board = self._board
        if self._crew.failures:
            raise self._crew.failures[0]
        if board.best is not None:
            return "optimal" if board.proven else "time_limit" if status == "optimal" else status
        if status == "interrupted":
            raise KeyboardInterrupt
        if status == "solver_failure":
            incidents = " ".join(board.incidents)
            raise SolverError(f"{board.space.name}: no plan has a cost. {incidents}")
        raise Infeasible if self._search.is_first_priced else OutOfTime

    def _finished(self) -> Status | None:
        search = self._search
        if not search.hive.ready.is_set():
            return None
        if self._board.proven or search.is_complete:
            return "optimal"
        return "iteration_limit" if search.method.has_bees and search.hive.exhausted else None

    def _bees_are_spent(self) -> bool:
        """Whether they have found nothing for as long as the incumbent took to find."""
        board = self._board
        if not self._crew.has_bees or self._search.hive.exhausted:
            return True
        patience = max(tuning.BEES_ALONE_SECONDS, board.improved_at - board.started)
        return time.monotonic() > max(self._search.failed_at, board.improved_at) + patience
