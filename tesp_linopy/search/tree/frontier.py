"""The regions that are still open. With the closed ones they hold every plan, so the least of
all their bounds is a proof.
"""

import heapq
import threading
import time
from collections.abc import Iterable
from dataclasses import dataclass
from math import inf

import numpy as np

from tesp_linopy.search.tree.explorer import Findings, Task
from tesp_linopy.search.tree.region import UNSOLVED, WHOLE, Region
from tesp_linopy.search.tree.view import AnyView
from tesp_linopy.study import Floats, Study

_HORIZON = 0.03
"""As a share of the gap. A search that dives further raises the bound later."""
_PLENTY = 30


@dataclass(frozen=True, eq=False)
class Loan:
    task: Task
    since: float


@dataclass(frozen=True, eq=False)
class Progress:
    """What a later run needs to go on."""

    regions: list[Region]
    closed: float
    history: Floats


class Frontier:
    """Any thread may call any method. A region that is lent stays open until it is given back."""

    def __init__(self, study: Study) -> None:
        self._lock = threading.Lock()
        self.view: AnyView | None = None
        """Nothing is lent without one."""
        self._root = Region.of(-inf, study.min_new, study.max_new)
        self._open = [self._root]
        self._whole: list[Region] = []
        self._loans: set[Loan] = set()
        self._closed = inf
        self._history = np.zeros((2, 2, study.max_new.size))
        self._is_resumed = False

    @property
    def bound(self) -> float:
        with self._lock:
            lent = [loan.task.regions[0] for loan in self._loans]
            return min([self._closed, *(r.bound for r in self._open[:1] + self._whole + lent)])

    def progress(self) -> Progress:
        with self._lock:
            lent = [region for loan in self._loans for region in loan.task.regions]
            return Progress(self._open + self._whole + lent, self._closed, self._history.copy())

    def resume(self, progress: Progress) -> None:
        with self._lock:
            self._open, self._closed, self._history = [], progress.closed, progress.history
            self._push(progress.regions, is_stale=True)
            self._is_resumed = True

    @property
    def has_plenty(self) -> bool:
        return self.view is not None and len(self._open) >= _PLENTY

    @property
    def is_empty(self) -> bool:
        with self._lock:
            return not (self._open or self._whole or self._loans)

    def show(self, view: AnyView) -> None:
        """Under another view, a whole region may want more than its least plan."""
        with self._lock:
            self.view, whole, self._whole = view, self._whole, []
            self._push(whole, is_stale=True)

    def start_over(self) -> None:
        """With one region for all plans. What is known of splits stays, but counts for less."""
        if self._is_resumed:
            return
        with self._lock:
            self._open, self._whole, self._loans, self._closed = [self._root], [], set(), inf
            self._history /= self._history[1].clip(min=1)

    def lend(self, count: int, cutoff: float, seconds: float) -> Loan | None:
        """Every other one of the lowest regions, so that the next to ask gets as good ones."""
        with self._lock:
            if self._open and self._open[0].bound >= cutoff:
                self._closed, self._open = min(self._closed, self._open[0].bound), []
            if not self._open or self.view is None:
                return None
            count = min(2 * count, len(self._open))
            lowest = [heapq.heappop(self._open) for _ in range(count)]
            self._push(lowest[1::2])
            least = lowest[0].bound
            reach = _HORIZON * min(cutoff - least, abs(least)) if least > -inf else 0.0
            task = Task(
                self.view, lowest[::2], cutoff, least + reach, seconds, self._history.copy()
            )
            self._loans.add(loan := Loan(task, time.monotonic()))
            return loan

    def give_back(self, loan: Loan, findings: Findings | None) -> None:
        """With no findings, its regions are open as they were."""
        with self._lock:
            if loan in self._loans:
                self._loans.remove(loan)
                regions = loan.task.regions if findings is None else findings.regions
                self._push(regions, is_stale=loan.task.view is not self.view)
                if findings is not None:
                    self._closed = min(self._closed, findings.closed)
                    self._history += findings.history

    def recall(self, seconds: float) -> None:
        """Those that have been lent for so long."""
        with self._lock:
            late = [loan for loan in self._loans if time.monotonic() > loan.since + seconds]
        for loan in late:
            self.give_back(loan, None)

    def cheapest_whole(self) -> Region | None:
        """One whose LP wants just its least plan. It stays open until it is replaced."""
        with self._lock:
            return min(self._whole, default=None)

    def replace(self, whole: Region, parts: Iterable[Region], closed: float = inf) -> None:
        with self._lock:
            self._whole.remove(whole)
            self._push(parts)
            self._closed = min(self._closed, closed)

    def _push(self, regions: Iterable[Region], is_stale: bool = False) -> None:
        for region in regions:
            if region.corridor != WHOLE:
                heapq.heappush(self._open, region)
            elif is_stale:
                heapq.heappush(self._open, region._replace(corridor=UNSOLVED))
            else:
                self._whole.append(region)
