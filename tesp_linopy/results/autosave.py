"""When a running search writes its checkpoint."""

import time
from collections.abc import Callable
from pathlib import Path

import xarray as xr

from tesp_linopy.engine.board import Board
from tesp_linopy.results import folder
from tesp_linopy.results.netcdf import write_netcdf

_LEAST_PAUSE_SECONDS = 2.0
_SHARE_FOR_A_PLAN, _SHARE_FOR_OTHER_PROGRESS = 0.25, 0.02
"""The share of CPU time that saving may take. It is higher for a better plan, the worst loss."""


class Autosave:
    """Keeps a checkpoint in `output`, beside any earlier run. With no folder it does nothing."""

    def __init__(
        self,
        board: Board,
        capture: Callable[[], xr.Dataset],
        output: Path | None,
    ) -> None:
        self._board, self._capture = board, capture
        self.path: Path | None = None
        if output is not None:
            folder.require_writable(output)
            is_taken = folder.holds_a_run(output)
            self.path = output / (folder.NEXT_CHECKPOINT if is_taken else folder.CHECKPOINT)
        self._saved_at, self._saving_seconds = time.monotonic(), 0.0
        self._saved_cost, self._saved_progress = board.upper_bound, self._progress()

    def _progress(self) -> tuple[object, ...]:
        return len(self._board.trace), self._board.pool.added, self._board.memory.get("segments")

    def save_if_due(self) -> None:
        board = self._board
        if board.best is None or board.done.is_set() or self._progress() == self._saved_progress:
            return
        share = (
            _SHARE_FOR_A_PLAN if board.upper_bound < self._saved_cost else _SHARE_FOR_OTHER_PROGRESS
        )
        if time.monotonic() > self._saved_at + max(
            _LEAST_PAUSE_SECONDS, self._saving_seconds / share
        ):
            self.save()

    def save(self) -> None:
        if self.path is None:
            return
        # On a busy machine a save mostly waits, which costs the search nothing.
        began, cost, progress = time.thread_time(), self._board.upper_bound, self._progress()
        try:
            with folder.replacing(self.path) as draft:
                write_netcdf(self._capture(), draft)
            self._saved_cost, self._saved_progress = cost, progress
        except (OSError, RuntimeError):
            self._board.count("failed_checkpoints")  # go on: a full disk may have room later
        self._saved_at, self._saving_seconds = time.monotonic(), time.thread_time() - began
