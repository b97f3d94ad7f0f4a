"""A pool of helper objects on Dask workers, with one in this process whenever there are none."""

import pickle
import time
import uuid
from collections import deque
from collections.abc import Callable, Sequence, Sized
from contextlib import suppress
from functools import partial
from itertools import count
from typing import Any, NamedTuple

from tesp_linopy.clock import Clock, OutOfTime
from tesp_linopy.cluster.connection import Cluster, ClusterUnavailable, LocalCluster, Worker
from tesp_linopy.cluster.seat import Interrupted, Seat, WorkerUnusable, dismiss
from tesp_linopy.cluster.versions import mismatch, signature, signer
from tesp_linopy.errors import SolverError

_POLL_SECONDS = 0.2
_IDLE_SECONDS = 0.005
_HEAD_START_SECONDS = 0.7
# `spread` repeats a worker's late job here after this long, or three times its own slowest job.
_LEAST_PATIENCE_SECONDS = 1.0

HelperFactory = Callable[[int, Clock], Any]  # a picklable factory of helpers, given a seat's number
Call = Callable[[str, Any], Any]  # calls a helper's method by name, with one argument
Task = Callable[[Call], None]  # one unit of work, done through such calls
StartThread = Callable[[Callable[[], None]], None]


class Progress(NamedTuple):
    jobs: Sequence[Any]
    results: Sized  # so far
    began: float


class Swarm:
    """Keeps a helper busy on each worker thread: with jobs, or else the task from `routine`.

    A failure of the cluster is reported through `tell`, and never ends the run.
    """

    def __init__(
        self, new_helper: HelperFactory, clock: Clock, tell: Callable[[str], None]
    ) -> None:
        self._new_helper, self._clock, self._tell = new_helper, clock, tell
        self.routine: Callable[[], Task] | None = None
        self._run, self._numbers = uuid.uuid4().hex, count(1)
        self._jobs: Task | None = None
        self._present: dict[Worker, object] = {}  # the usable workers; a token changes on rejoining
        self._unusable: set[Worker] = set()
        self._has_fallback = False
        self.seats = 0
        self.jobs_done = 0
        self.progress: Progress | None = None
        """Of the jobs that are being spread."""

    def serve_here(self, is_needed: Callable[[], bool] = lambda: True) -> None:
        """Run one helper in the calling thread, without Dask, until the run ends."""
        if self.routine is None:
            return
        helper, usual = self._new_helper(0, self._clock), self.routine()
        while not self._clock.halt.is_set():
            if is_needed():
                usual(lambda action, argument: getattr(helper, action)(argument))
            else:
                self._clock.halt.wait(_POLL_SECONDS)

    def pack(self) -> None:
        """Pickle the helper factory. Call this before other threads start to use its data."""
        self._packed = pickle.dumps(self._new_helper)

    def serve_on(self, cluster: Cluster, start_thread: StartThread) -> None:
        """Use every worker that is present or joins later, until the run ends."""
        # Local workers are still importing, and starting the scheduler would slow the search.
        halt, is_own = self._clock.halt, isinstance(cluster, LocalCluster)
        if halt.wait(_HEAD_START_SECONDS * is_own):
            return
        try:
            cluster.start()
        except ClusterUnavailable as error:
            self._fall_back(str(error), start_thread)
            return
        due = time.monotonic() + cluster.start_seconds
        while not halt.is_set():
            try:
                self._update_workers(cluster, start_thread)
                if not self._present and (self.seats or time.monotonic() > due):
                    self._fall_back("No Dask worker can be used", start_thread)
            except ClusterUnavailable as error:
                self._present = {}
                self._fall_back(str(error), start_thread)
            halt.wait(_POLL_SECONDS if self.seats else _POLL_SECONDS / 4)

    def _update_workers(self, cluster: Cluster, start_thread: StartThread) -> None:
        listed, before = cluster.workers(), self._present
        for worker in before.keys() - listed.keys():
            self._tell_of(worker, "was lost")
        for worker, fault in listed.items():
            if fault:
                self._tell_of(worker, fault)
        self._unusable &= listed.keys()
        usable = [
            worker for worker in listed if not listed[worker] and worker not in self._unusable
        ]
        self._present = {worker: before.get(worker) or object() for worker in usable}
        for worker in self._present.keys() - before.keys():
            for thread in range(worker.threads):
                self.seats += 1
                start_thread(
                    partial(self._run_seat, cluster, worker, thread, self._present[worker])
                )

    def _tell_of(self, worker: Worker, what: str) -> None:
        if not self._clock.halt.is_set():
            self._tell(f"The Dask worker at {worker.address} {what}.")

    def _fall_back(self, why: str, start_thread: StartThread) -> None:
        if self._clock.halt.is_set():
            return
        self._tell(f"{why}, so the run carries on in its own process.")
        if not self._has_fallback:
            self._has_fallback = True
            start_thread(partial(self.serve_here, lambda: not self._present))

    def _run_seat(self, cluster: Cluster, worker: Worker, thread: int, token: object) -> None:
        def is_there() -> bool:
            return self._present.get(worker) is token

        key = self._run, f"{worker.address} {thread}"
        seat = Seat(cluster.client, worker.address, key, self._clock, is_there)
        while is_there() and not self._clock.halt.is_set():
            try:
                if (found := seat.submit(signer())) != signature():
                    raise WorkerUnusable(mismatch("", found).strip(" ."))
                seat.create_helper(self._packed, next(self._numbers))
                self._work(seat.call, is_there)
            except Interrupted as interruption:
                # Wait first: if the worker or the scheduler is gone, only that is reported.
                self._clock.halt.wait(2 * _POLL_SECONDS)
                if interruption.args and is_there():
                    self._tell_of(worker, f"{interruption}; its work is done again")
            except WorkerUnusable as fault:
                self._tell_of(worker, f"is no longer used: it {fault}")
                self._unusable.add(worker)
                return

    def dismiss(self, cluster: Cluster) -> None:
        """Free this run's memory on workers that outlive it."""
        cluster.run_on_workers(dismiss, self._run)

    def spread(self, jobs: Sequence[Any], operate: Callable[[Any], Any], clock: Clock) -> list[Any]:
        """The jobs' results, computed in the calling thread and on every seat that comes free.

        Seats take jobs from the end of the list, so a job mostly returns to where it is still warm.
        """
        waiting, results = deque(range(len(jobs))), dict[int, Any]()

        def take(call: Call) -> None:
            while (index := _taken(waiting.pop)) is not None:
                try:
                    results.setdefault(index, call("operate", jobs[index]))
                except BaseException:
                    waiting.append(index)
                    raise
                self.jobs_done += 1

        self._jobs, patience, rested = take, _LEAST_PATIENCE_SECONDS, time.monotonic()
        self.progress = Progress(jobs, results, rested)
        try:
            while missing := [index for index in range(len(jobs)) if index not in results]:
                if clock.remaining() <= 0:
                    raise OutOfTime
                began, index = time.monotonic(), _taken(waiting.popleft)
                if index is None and began < rested + patience:
                    time.sleep(_IDLE_SECONDS)
                elif index is None:
                    waiting.extend(missing)
                elif index not in results:
                    results.setdefault(index, operate(jobs[index]))
                    rested = time.monotonic()
                    patience = max(patience, 3 * (rested - began))
        finally:
            self._jobs = self.progress = None
            waiting.clear()
        return [results[index] for index in range(len(jobs))]

    def _work(self, call: Call, is_there: Callable[[], bool]) -> None:
        usual, done = self.routine() if self.routine else None, None
        while is_there() and not self._clock.halt.is_set():
            if (jobs := self._jobs) is not None and jobs is not done:
                done = jobs
                with suppress(SolverError):  # `spread` tries that job itself, and reports it
                    jobs(call)
            elif usual is not None:
                usual(call)
            else:
                self._clock.halt.wait(_IDLE_SECONDS)


def _taken(pop: Callable[[], int]) -> int | None:
    try:
        return pop()
    except IndexError:
        return None
