"""The deadline and the halt signal that every solve obeys."""

import threading
from dataclasses import dataclass, field
from math import inf

from tesp_linopy import pace


class OutOfTime(Exception):
    """A solve was stopped before it had an answer."""


@dataclass
class Clock:
    """When to stop solving, and how long has been spent inside the solver."""

    deadline: float = inf
    halt: threading.Event = field(default_factory=threading.Event)
    solver_seconds: float = 0.0
    solves: int = 0

    def remaining(self) -> float:
        return 0.0 if self.halt.is_set() else max(0.0, pace.until(self.deadline))

    def rest(self, seconds: float) -> None:
        pace.rest(self.halt, seconds)
