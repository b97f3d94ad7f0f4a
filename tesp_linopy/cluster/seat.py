"""A seat: one thread of a Dask worker, with a stateful helper object that is called from here."""

import pickle
import threading
import time
import uuid
import warnings
from collections.abc import Callable
from typing import Any

from tesp_linopy.clock import Clock, OutOfTime
from tesp_linopy.errors import SolverError

_POLL_SECONDS = 0.05
_FETCH_SECONDS = 30

_HELPERS: dict[tuple[str, str], tuple[Any, Clock]] = {}  # on a worker: its helpers, by run and seat


class Interrupted(Exception):
    """A call was lost. Its work can be repeated, after the helper is created again."""


class WorkerUnusable(Exception):
    """The worker failed in a way that would recur, so it is no longer used."""


class _HelperMissing(Exception):
    """The worker has no helper for this seat, as after a restart."""


def _create_helper(run: str, place: str, packed: bytes, number: int) -> None:
    clock = Clock()
    if (run, place) in _HELPERS:
        _HELPERS[run, place][1].halt.set()
    _HELPERS[run, place] = pickle.loads(packed)(number, clock), clock


def _call(run: str, place: str, seconds: float, action: str, argument: Any) -> Any:
    if (run, place) not in _HELPERS:
        raise _HelperMissing
    helper, clock = _HELPERS[run, place]
    clock.deadline = time.monotonic() + seconds
    try:
        return getattr(helper, action)(argument)
    except MemoryError:
        del _HELPERS[run, place]
        raise


def dismiss(run: str) -> None:
    """On a worker: halt and delete this run's helpers."""
    for key in [key for key in _HELPERS if key[0] == run]:
        _HELPERS.pop(key)[1].halt.set()


# Large data is sent only once to each seat, so Dask's warning does not apply.
warnings.filterwarnings("ignore", "Sending large graph", UserWarning, "distributed")


class Seat:
    """The proxy of one helper. A call waits only while `is_there` says the worker is usable."""

    def __init__(
        self,
        client: Any,
        address: str,
        key: tuple[str, str],
        clock: Clock,
        is_there: Callable[[], bool],
    ) -> None:
        self._client, self._address, self._key = client, address, key
        self._clock, self._is_there = clock, is_there

    def create_helper(self, packed: bytes, number: int) -> None:
        self.submit(_create_helper, *self._key, packed, number)

    def call(self, action: str, argument: Any) -> Any:
        return self.submit(_call, *self._key, self._clock.remaining(), action, argument)

    def submit(self, function: Callable[..., Any], *arguments: Any) -> Any:
        key = f"{function.__name__.strip('_')}-{uuid.uuid4().hex}"
        try:
            future = self._client.submit(function, *arguments, key=key, workers=[self._address])
            finished = threading.Event()
            future.add_done_callback(lambda _: finished.set())
            while not finished.wait(_POLL_SECONDS) and not future.done():
                if self._clock.halt.is_set() or not self._is_there():
                    raise Interrupted
            if future.cancelled():
                raise Interrupted("had a task cancelled")
            if future.status != "error":
                return future.result(timeout=_FETCH_SECONDS)
            error = future.exception(timeout=_FETCH_SECONDS)
        except Interrupted:
            raise
        except Exception as lost:
            raise Interrupted("lost a task") from lost
        if isinstance(error, _HelperMissing) or type(error).__name__ == "KilledWorker":
            raise Interrupted("was restarted")
        if isinstance(error, SolverError | OutOfTime):
            raise error
        if isinstance(error, MemoryError):
            raise WorkerUnusable("ran out of memory")
        raise WorkerUnusable(f"failed with {type(error).__name__}: {error}")
