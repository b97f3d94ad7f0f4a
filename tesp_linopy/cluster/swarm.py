"""Helpers on Dask workers. Each has a seat: a thread here that waits for it, and for no other."""

import pickle
import threading
import time
import uuid
from collections import deque
from collections.abc import Callable, Sequence
from contextlib import suppress
from typing import Any

from tesp_linopy.clock import Clock, OutOfTime
from tesp_linopy.cluster.connection import Cluster, LocalCluster
from tesp_linopy.errors import InputError, SolverError

_POLL_SECONDS = 0.2
_IDLE_SECONDS = 0.005
_HEAD_START_SECONDS = 0.7
_NO_WORKER_SECONDS = 60

Hire = Callable[[int, Clock], Any]
"""Makes the helper of a seat. It is pickled, and its helper's methods are called by name."""

_HELPERS: dict[tuple[str, int], tuple[Any, Clock]] = {}
"""On a worker: its helpers, by run and seat."""


def _settle(run: str, seat: int, packed: bytes) -> None:
    clock = Clock()
    _HELPERS[run, seat] = pickle.loads(packed)(seat, clock), clock


def _call(run: str, seat: int, seconds: float, action: str, argument: Any) -> Any:
    helper, clock = _HELPERS[run, seat]
    clock.deadline = time.monotonic() + seconds
    return getattr(helper, action)(argument)


def _dismiss(run: str) -> None:
    for key in [key for key in _HELPERS if key[0] == run]:
        _HELPERS.pop(key)[1].halt.set()


class LostWorker(Exception):
    """The seat's worker is gone. Its work is simply done again."""


Call = Callable[[str, Any], Any]
Errand = Callable[[Call], None]


class Swarm:
    """`routine` makes each seat's usual errand, which it runs whenever no piece is waiting."""

    def __init__(
        self, hire: Hire, clock: Clock, routine: Callable[[], Errand] | None, needs_workers: bool
    ) -> None:
        self._hire, self._needs_workers = hire, needs_workers
        self._clock, self._routine = clock, routine
        self._run = uuid.uuid4().hex
        self._pieces: Errand | None = None
        self._alive: dict[str, int] = {}
        self.seats = 0
        self.pieces_done = 0

    def serve_here(self) -> None:
        """No Dask: one helper in the calling thread."""
        helper = self._hire(0, self._clock)
        self._work(lambda action, argument: getattr(helper, action)(argument), takes_pieces=False)

    def serve_on(
        self, cluster: Cluster, start_thread: Callable[[Callable[[], None]], None]
    ) -> None:
        """Seat every worker that is there or comes later, until the run ends."""
        # Workers are still loading; a scheduler that started now would only hold the scout up.
        head_start = _HEAD_START_SECONDS if isinstance(cluster, LocalCluster) else 0
        if self._clock.halt.wait(head_start):
            return
        cluster.start()
        packed = pickle.dumps(self._hire)
        seated: set[str] = set()
        last_seen = time.monotonic()
        while not self._clock.halt.is_set():
            try:
                self._alive = cluster.workers()
            except SolverError:
                raise
            except Exception:  # the scheduler is gone; the scout carries on alone
                self._alive = {}
            for address in self._alive.keys() - seated:
                for _ in range(self._alive[address]):
                    self.seats += 1
                    start_thread(_Seat(self, cluster.client, address, self.seats, packed).work)
            seated = set(self._alive)
            if self._alive:
                last_seen = time.monotonic()
            elif self._needs_workers and time.monotonic() - last_seen > _NO_WORKER_SECONDS:
                raise InputError("cluster: the Dask scheduler has no workers")
            self._clock.halt.wait(_POLL_SECONDS if self._alive else _POLL_SECONDS / 4)

    def dismiss(self, cluster: Cluster) -> None:
        """Free workers that outlive the run."""
        with suppress(Exception):
            client = cluster.client
            client.sync(client._run, _dismiss, self._run, on_error="ignore", callback_timeout=2)

    def spread(
        self, pieces: Sequence[Any], operate: Callable[[Any], Any], clock: Clock
    ) -> list[Any]:
        """Operate the pieces in the calling thread, and on every seat that comes free.

        Seats take them from the far end, so a piece mostly returns to where it is still warm.
        """
        waiting, results = deque(range(len(pieces))), dict[int, Any]()

        def take(call: Call) -> None:
            while (index := _taken(waiting.pop)) is not None:
                try:
                    results[index] = call("operate", pieces[index])
                except BaseException:
                    waiting.append(index)
                    raise
                self.pieces_done += 1

        self._pieces = take
        try:
            while len(results) < len(pieces):
                if clock.remaining() <= 0:
                    raise OutOfTime
                if (index := _taken(waiting.popleft)) is None:
                    time.sleep(_IDLE_SECONDS)
                else:
                    results[index] = operate(pieces[index])
        finally:
            self._pieces = None
            waiting.clear()
        return [results[index] for index in range(len(pieces))]

    def _work(self, call: Call, takes_pieces: bool = True) -> None:
        usual, done = self._routine() if self._routine else None, None
        while not self._clock.halt.is_set():
            if takes_pieces and (pieces := self._pieces) is not None and pieces is not done:
                done = pieces
                with suppress(SolverError):  # `spread` tries that piece itself, and reports it
                    pieces(call)
            elif usual is not None:
                usual(call)
            else:
                self._clock.halt.wait(_IDLE_SECONDS)


def _taken(pop: Callable[[], int]) -> int | None:
    try:
        return pop()
    except IndexError:
        return None


class _Seat:
    def __init__(self, swarm: Swarm, client: Any, address: str, number: int, packed: bytes) -> None:
        self._swarm, self._client, self._address = swarm, client, address
        self._number, self._packed = number, packed

    def work(self) -> None:
        with suppress(LostWorker):
            self._submit(_settle, self._packed)
            self._swarm._work(self._call)

    def _call(self, action: str, argument: Any) -> Any:
        return self._submit(_call, self._swarm._clock.remaining(), action, argument)

    def _submit(self, function: Callable[..., Any], *arguments: Any) -> Any:
        swarm, key = self._swarm, f"{function.__name__.strip('_')}-{uuid.uuid4().hex}"
        try:
            future = self._client.submit(
                function, swarm._run, self._number, *arguments, key=key, workers=[self._address]
            )
            landed = threading.Event()
            future.add_done_callback(lambda _: landed.set())
            while not landed.wait(_POLL_SECONDS / 4):
                if swarm._clock.halt.is_set() or self._address not in swarm._alive:
                    raise LostWorker
            if future.status != "error":
                return future.result(timeout=30)
            error = future.exception(timeout=5)
        except Exception as lost:
            raise LostWorker from lost
        if type(error).__name__ == "KilledWorker":
            raise LostWorker
        if isinstance(error, ImportError):
            raise InputError(
                f"cluster: the worker at {self._address} needs tesp_linopy installed: {error}"
            )
        raise error
