"""Helpers on Dask workers, and one in this process whenever there are none."""

import pickle
import time
import uuid
from collections import deque
from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import partial
from itertools import count
from typing import Any

from tesp_linopy.clock import Clock, OutOfTime
from tesp_linopy.cluster.connection import Cluster, ClusterTrouble, LocalCluster, Worker
from tesp_linopy.cluster.seat import Interrupted, Seat, Unfit, dismiss
from tesp_linopy.cluster.versions import mismatch, signature, signer
from tesp_linopy.errors import SolverError

_POLL_SECONDS = 0.2
_IDLE_SECONDS = 0.005
_HEAD_START_SECONDS = 0.7
_LEAST_PATIENCE_SECONDS = 1.0
"""For a worker's last job. After that, or three times our slowest, it is operated here too."""

Hire = Callable[[int, Clock], Any]
"""Makes the helper of a seat. It is pickled, and its helper's methods are called by name."""
Call = Callable[[str, Any], Any]
Errand = Callable[[Call], None]
StartThread = Callable[[Callable[[], None]], None]


class Swarm:
    """`routine` makes each seat's usual errand, which it runs whenever no job is waiting.

    Whatever goes wrong with the cluster is told, and none of it ends the run.
    """

    def __init__(self, hire: Hire, clock: Clock, tell: Callable[[str], None]) -> None:
        self._hire, self._clock, self._tell = hire, clock, tell
        self.routine: Callable[[], Errand] | None = None
        self._run, self._numbers = uuid.uuid4().hex, count(1)
        self._jobs: Errand | None = None
        self._present: dict[Worker, object] = {}
        """Each worker that can be used, with a token of this stay."""
        self._unfit: set[Worker] = set()
        self._stands_in = False
        self.seats = 0
        self.jobs_done = 0

    def serve_here(self, is_needed: Callable[[], bool] = lambda: True) -> None:
        """No Dask: one helper in the calling thread."""
        if self.routine is None:
            return
        helper, usual = self._hire(0, self._clock), self.routine()
        while not self._clock.halt.is_set():
            if is_needed():
                usual(lambda action, argument: getattr(helper, action)(argument))
            else:
                self._clock.halt.wait(_POLL_SECONDS)

    def pack(self) -> None:
        """For the workers. It must come before other threads start to use what is packed."""
        self._packed = pickle.dumps(self._hire)

    def serve_on(self, cluster: Cluster, start_thread: StartThread) -> None:
        """Seat every worker that is there or comes later, until the run ends."""
        # Workers are still loading; a scheduler that started now would only hold the scout up.
        halt, is_own = self._clock.halt, isinstance(cluster, LocalCluster)
        if halt.wait(_HEAD_START_SECONDS * is_own):
            return
        try:
            cluster.start()
        except ClusterTrouble as trouble:
            self._stand_in(str(trouble), start_thread)
            return
        due = time.monotonic() + cluster.start_seconds
        while not halt.is_set():
            try:
                self._follow(cluster, start_thread)
                if not self._present and (self.seats or time.monotonic() > due):
                    self._stand_in("No Dask worker can be used", start_thread)
            except ClusterTrouble as trouble:
                self._present = {}
                self._stand_in(str(trouble), start_thread)
            halt.wait(_POLL_SECONDS if self.seats else _POLL_SECONDS / 4)

    def _follow(self, cluster: Cluster, start_thread: StartThread) -> None:
        listed, before = cluster.workers(), self._present
        for worker in before.keys() - listed.keys():
            self._tell_of(worker, "was lost")
        for worker, hindrance in listed.items():
            if hindrance:
                self._tell_of(worker, hindrance)
        self._unfit &= listed.keys()
        usable = [worker for worker in listed if not listed[worker] and worker not in self._unfit]
        self._present = {worker: before.get(worker) or object() for worker in usable}
        for worker in self._present.keys() - before.keys():
            for thread in range(worker.threads):
                self.seats += 1
                start_thread(partial(self._sit, cluster, worker, thread, self._present[worker]))

    def _tell_of(self, worker: Worker, what: str) -> None:
        if not self._clock.halt.is_set():
            self._tell(f"The Dask worker at {worker.address} {what}.")

    def _stand_in(self, why: str, start_thread: StartThread) -> None:
        if self._clock.halt.is_set():
            return
        self._tell(f"{why}, so the run carries on in its own process.")
        if not self._stands_in:
            self._stands_in = True
            start_thread(partial(self.serve_here, lambda: not self._present))

    def _sit(self, cluster: Cluster, worker: Worker, thread: int, stay: object) -> None:
        def is_there() -> bool:
            return self._present.get(worker) is stay

        key = self._run, f"{worker.address} {thread}"
        seat = Seat(cluster.client, worker.address, key, self._clock, is_there)
        while is_there() and not self._clock.halt.is_set():
            try:
                if (found := seat.submit(signer())) != signature():
                    raise Unfit(mismatch("", found).strip(" ."))
                seat.settle(self._packed, next(self._numbers))
                self._work(seat.call, is_there)
            except Interrupted as interruption:
                # If the worker or the scheduler is gone, that is the news.
                self._clock.halt.wait(2 * _POLL_SECONDS)
                if interruption.args and is_there():
                    self._tell_of(worker, f"{interruption}; its work is done again")
            except Unfit as fault:
                self._tell_of(worker, f"is no longer used: it {fault}")
                self._unfit.add(worker)
                return

    def dismiss(self, cluster: Cluster) -> None:
        """Free workers that outlive the run."""
        cluster.run_on_workers(dismiss, self._run)

    def spread(self, jobs: Sequence[Any], operate: Callable[[Any], Any], clock: Clock) -> list[Any]:
        """Operate the jobs in the calling thread, and on every seat that comes free.

        Seats take them from the far end, so a job mostly returns to where it is still warm.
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
            self._jobs = None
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
