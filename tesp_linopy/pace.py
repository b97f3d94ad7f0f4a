"""The time by which a search schedules its work.

It is wall-clock time, unless the run is to be repeatable. Then each thread counts its work in
estimated seconds, and only the thread that is furthest behind runs. Nothing then depends on the
machine's speed or load.
"""

import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

_GRAIN = 2.0**-20  # counted time is a multiple of this, so that its sums are exact


class Turns:
    """Runs `count` threads one at a time. `between` is called after each turn, while all wait."""

    def __init__(
        self, count: int, started: float, deadline: float, between: Callable[[], None]
    ) -> None:
        self.deadline, self.least_left = deadline, (deadline - started) / 10
        self.times = dict.fromkeys(range(count), started)
        self._between, self._holder, self._changed = between, 0, threading.Condition()

    @contextmanager
    def taken_by(self, number: int) -> Iterator[None]:
        _own.turns, _own.number = self, number
        self._await(number)
        try:
            yield
        finally:
            _own.turns = None
            del self.times[number]
            self._hand_over()

    def give_way(self, number: int) -> None:
        self._hand_over()
        self._await(number)

    def _hand_over(self) -> None:
        self._between()
        with self._changed:
            self._holder = min(self.times, key=self.times.__getitem__, default=-1)
            self._changed.notify_all()

    def _await(self, number: int) -> None:
        with self._changed:
            self._changed.wait_for(lambda: self._holder == number)


class _Own(threading.local):
    turns: Turns | None = None
    number = 0


_own = _Own()


def is_counted() -> bool:
    """Whether this thread's time is counted work, and not the wall clock."""
    return _own.turns is not None


def now() -> float:
    return time.monotonic() if _own.turns is None else _own.turns.times[_own.number]


def until(deadline: float) -> float:
    """The seconds left. The run's own deadline is in wall time, so counted work never hits it."""
    turns, left = _own.turns, deadline - now()
    return max(left, turns.least_left) if turns and deadline >= turns.deadline else left


def on_the_wall(seconds: float) -> float:
    """The wall-clock limit to give a solver, which cannot count work."""
    return seconds if _own.turns is None else max(_own.turns.deadline - time.monotonic(), 1.0)


def spend(seconds: float) -> None:
    """Add work to this thread's counted time."""
    if _own.turns is not None:
        _own.turns.times[_own.number] += round(seconds / _GRAIN) * _GRAIN


def give_way() -> None:
    """Let the thread that is furthest behind run. The caller must hold no lock."""
    if _own.turns is not None:
        _own.turns.give_way(_own.number)


def rest(halt: threading.Event, seconds: float) -> None:
    if _own.turns is None:
        halt.wait(seconds)
    spend(seconds)
    give_way()
