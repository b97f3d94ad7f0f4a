"""Foragers on Dask workers. Each has a seat: a thread here that waits for it, and for no other."""

import pickle
import threading
import time
import uuid
from collections.abc import Callable, Sequence
from contextlib import suppress
from queue import Empty, SimpleQueue
from typing import Any

from tesp_linopy.clock import Clock, OutOfTime
from tesp_linopy.cluster.connection import Cluster, LocalCluster
from tesp_linopy.errors import InputError, SolverError
from tesp_linopy.search.bees.bee import Forager
from tesp_linopy.search.method import Method
from tesp_linopy.solver.pricing import Operated, Piece, operate
from tesp_linopy.study import Study

_POLL_SECONDS = 0.2
_HEAD_START_SECONDS = 0.7
_NO_WORKER_SECONDS = 60

_FORAGERS: dict[tuple[str, int], Forager] = {}
"""On a worker: its foragers, by run and seat."""


def _settle(run: str, seat: int, packed: bytes) -> None:
    study, method, seed = pickle.loads(packed)
    _FORAGERS[run, seat] = Forager(study, method, (seed, seat), Clock())


def _call(run: str, seat: int, seconds: float, action: str, argument: Any) -> Any:
    forager = _FORAGERS[run, seat]
    forager.clock.deadline = time.monotonic() + seconds
    return getattr(forager, action)(argument)


def _dismiss(run: str) -> None:
    for key in [key for key in _FORAGERS if key[0] == run]:
        _FORAGERS.pop(key).clock.halt.set()


class LostWorker(Exception):
    """The seat's worker is gone. Its work is simply done again."""


Call = Callable[[str, Any], Any]
Errand = Callable[[Call], None]


class Swarm:
    """`routine` makes each seat's usual errand, which it runs whenever no piece is waiting."""

    def __init__(
        self,
        study: Study,
        method: Method,
        seed: int,
        clock: Clock,
        routine: Callable[[], Errand] | None,
    ) -> None:
        self._study, self._method, self._seed = study, method, seed
        self._clock, self._routine = clock, routine
        self._run = uuid.uuid4().hex
        self._pieces: SimpleQueue[Errand] = SimpleQueue()
        self._alive: dict[str, int] = {}
        self.seats = 0
        self.pieces_done = 0

    def serve_here(self) -> None:
        """No Dask: one forager in the calling thread."""
        forager = Forager(self._study, self._method, (self._seed, 0), self._clock)
        self._work(lambda action, argument: getattr(forager, action)(argument))

    def serve_on(
        self, cluster: Cluster, start_thread: Callable[[Callable[[], None]], None]
    ) -> None:
        """Seat every worker that is there or comes later, until the run ends."""
        # Workers are still loading; a scheduler that started now would only hold the scout up.
        head_start = _HEAD_START_SECONDS if isinstance(cluster, LocalCluster) else 0
        if self._clock.halt.wait(head_start):
            return
        cluster.start()
        packed = pickle.dumps((self._study, self._method, self._seed))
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
            elif (
                not self._method.has_scout
                and self._routine
                and time.monotonic() - last_seen > _NO_WORKER_SECONDS
            ):
                raise InputError("cluster: the Dask scheduler has no workers")
            self._clock.halt.wait(_POLL_SECONDS if self._alive else _POLL_SECONDS / 4)

    def dismiss(self, cluster: Cluster) -> None:
        """Free workers that outlive the run."""
        with suppress(Exception):
            client = cluster.client
            client.sync(client._run, _dismiss, self._run, on_error="ignore", callback_timeout=2)

    def spread(self, pieces: Sequence[Piece], clock: Clock) -> list[Operated]:
        """Operate the pieces on every seat that comes free, and in the calling thread."""
        waiting: SimpleQueue[int] = SimpleQueue()
        results: dict[int, Operated] = {}

        def take(call: Call) -> None:
            index = waiting.get_nowait()
            try:
                results[index] = call("operate", pieces[index])
            except (LostWorker, SolverError):
                waiting.put(index)
                raise
            self.pieces_done += 1

        for index in range(len(pieces)):
            waiting.put(index)
            self._pieces.put(take)
        while len(results) < len(pieces):
            if clock.remaining() <= 0:
                raise OutOfTime
            with suppress(Empty):
                index = waiting.get(timeout=0.01)
                results[index] = operate(self._study, pieces[index], clock)
        return [results[index] for index in range(len(pieces))]

    def _work(self, call: Call) -> None:
        usual = self._routine() if self._routine else None
        while not self._clock.halt.is_set():
            try:
                self._pieces.get(block=usual is None, timeout=_POLL_SECONDS)(call)
            except SolverError:
                continue  # `spread` tries that piece itself, and reports the failure
            except Empty:
                if usual is not None and self._pieces.empty():
                    usual(call)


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
