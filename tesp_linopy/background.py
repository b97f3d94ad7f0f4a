"""Work in background threads, so that the caller keeps to the time limit and notices Ctrl-C.

Reading a file, building a model or drawing a report cannot be stopped half-way. Work that outlasts
its clock is therefore left behind: its thread runs on, and its result is not used.
"""

import threading
import time
from collections.abc import Callable, Sequence
from concurrent import futures
from math import inf
from typing import Any, TypeVar

from tesp_linopy.clock import Clock, OutOfTime

Value = TypeVar("Value")

_POLL_SECONDS = 0.05
"""A wait with no timeout would miss signals, once polars has made system calls restart."""


def start(work: Callable[[], Value]) -> "futures.Future[Value]":
    """Run `work` in a thread that does not hold up the end of the process."""
    future = futures.Future[Value]()

    def run() -> None:
        try:
            future.set_result(work())
        except BaseException as error:
            future.set_exception(error)

    threading.Thread(target=run, daemon=True, name="tesp_linopy").start()
    return future


def wait(jobs: Sequence["futures.Future[Any]"], clock: Clock, linger: float = 0.0) -> None:
    """Wait until the jobs are done, or until `linger` seconds after the clock has run out.

    A keyboard interrupt halts the clock. A job's error is raised here.
    """
    gives_up = None
    while True:
        try:
            if not futures.wait(jobs, _POLL_SECONDS).not_done:
                break
        except KeyboardInterrupt:
            clock.halt.set()
        if clock.remaining() <= 0:
            gives_up = gives_up or time.monotonic() + linger
            if time.monotonic() >= gives_up:
                break
    for job in jobs:
        if job.done():
            job.result()


def within(clock: Clock, work: Callable[[], Value]) -> Value:
    """The result of `work`. Raises `OutOfTime` if the clock runs out first."""
    if clock.remaining() > 0:
        wait([job := start(work)], clock)
        if job.done():
            return job.result()
    raise OutOfTime


def to_the_end(work: Callable[[], Value], halt: threading.Event) -> Value:
    """The result of `work`, however long it takes. A keyboard interrupt only sets `halt`."""
    wait([job := start(work)], Clock(halt=halt), linger=inf)
    return job.result()
