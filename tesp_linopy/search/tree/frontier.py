"""The regions that are still open. With the closed ones they hold every plan, so the least of
all their bounds is a proof.
"""

import heapq
import threading
from collections.abc import Iterable
from dataclasses import dataclass
from itertools import chain
from math import inf

import numpy as np

from tesp_linopy import pace
from tesp_linopy.search.tree.explorer import Findings, Task
from tesp_linopy.search.tree.region import UNSOLVED, WHOLE, Region
from tesp_linopy.search.tree.view import AnyView
from tesp_linopy.study import Floats, Study

_HORIZON, _FURTHEST = 0.03, 0.5
"""As a share of the gap. A search that dives further raises the bound later."""
_PLENTY = 12


@dataclass(eq=False)
class Borrower:
    """It gets back the regions that it made, if it can. It has their bases, which are too large
    to send, and without which an LP takes several times as long.
    """

    seconds: float
    count: float = 4.0
    """Of the regions that fill those seconds."""


@dataclass(frozen=True, eq=False)
class Loan:
    task: Task
    borrower: Borrower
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
        self._open: dict[Borrower | None, list[Region]] = {None: [self._root]}
        """Heaps, by who made them."""
        self._whole: list[Region] = []
        self._loans: set[Loan] = set()
        self._closed = inf
        self._history = np.zeros((2, 2, study.max_new.size))
        self._is_resumed = False
        self.solves = 0
        """Since it began with one region."""

    @property
    def bound(self) -> float:
        with self._lock:
            lowest = [heap[0] for heap in self._open.values() if heap]
            lent = [loan.task.regions[0] for loan in self._loans]
            return min([self._closed, *(r.bound for r in lowest + self._whole + lent)])

    def progress(self) -> Progress:
        with self._lock:
            lent = (loan.task.regions for loan in self._loans)
            regions = list(chain(*self._open.values(), self._whole, *lent))
            return Progress(regions, self._closed, self._history.copy())

    def resume(self, progress: Progress) -> None:
        with self._lock:
            self._open, self._closed, self._history = {}, progress.closed, progress.history
            self._push(progress.regions, is_stale=True)
            self._is_resumed = True

    @property
    def has_plenty(self) -> bool:
        with self._lock:
            return self.view is not None and self._count() >= _PLENTY

    @property
    def is_empty(self) -> bool:
        with self._lock:
            return not (self._count() or self._whole or self._loans)

    def _count(self) -> int:
        return sum(map(len, self._open.values()))

    def show(self, view: AnyView) -> None:
        """Under another view, a whole region may want more than its least plan."""
        with self._lock:
            self.view, whole, self._whole = view, self._whole, []
            self._push(whole, is_stale=True)

    def start_over(self, weight: int = 1) -> None:
        """With one region for all plans. What is known of splits stays, as so many of each."""
        if self._is_resumed:
            return
        with self._lock:
            self._open, self._whole, self._loans = {None: [self._root]}, [], set()
            self._closed, self.solves = inf, 0
            self._history /= (self._history[1] / weight).clip(min=1)

    def lend(self, borrower: Borrower, cutoff: float) -> Loan | None:
        """Its own lowest regions. If others are much lower, then every other one of those."""
        with self._lock:
            for heap in self._open.values():
                if heap and heap[0].bound >= cutoff:
                    self._closed = min(self._closed, heap[0].bound)
                    heap.clear()
            if not self._count() or self.view is None:
                return None
            heap = min(filter(None, self._open.values()), key=lambda heap: heap[0])
            least, own = heap[0].bound, self._open.get(borrower)
            # Many borrowers dive further, or each would be back at once and wait for the next loan.
            among = max(2, len(self._loans) + 1)
            share = min(_HORIZON * among / 2, _FURTHEST)
            reach = share * min(cutoff - least, abs(least)) if least > -inf else 0.0
            heap, step = (own, 1) if own and own[0].bound <= least + reach else (heap, 2)
            count = step * max(1, min(int(borrower.count), self._count() // 2))
            lowest = [heapq.heappop(heap) for _ in range(min(count, len(heap)))]
            for region in lowest[1::2] if step == 2 else ():
                heapq.heappush(heap, region)
            horizon, history = lowest[0].bound + reach, self._history.copy()
            task = Task(self.view, lowest[::step], cutoff, horizon, borrower.seconds, history)
            self._loans.add(loan := Loan(task, borrower, pace.now()))
            return loan

    def give_back(self, loan: Loan, findings: Findings | None) -> None:
        """With no findings, its regions are open as they were."""
        with self._lock:
            if loan not in self._loans:
                return
            self._loans.remove(loan)
            task, borrower = loan.task, loan.borrower
            if findings is None:
                self._push(task.regions)
                return
            self._push(findings.regions, task.view is not self.view, borrower)
            self._closed = min(self._closed, findings.closed)
            self._history += findings.history
            self.solves += findings.solves
            if pace.now() > loan.since + task.seconds:
                borrower.count = max(2.0, 0.7 * borrower.count)
            elif len(task.regions) >= int(borrower.count):
                borrower.count *= 1.4

    def recall(self, seconds: float) -> None:
        """Those that have been lent for so long."""
        with self._lock:
            late = [loan for loan in self._loans if pace.now() > loan.since + seconds]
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

    def _push(
        self, regions: Iterable[Region], is_stale: bool = False, maker: Borrower | None = None
    ) -> None:
        heap = self._open.setdefault(maker, [])
        for region in regions:
            if region.corridor != WHOLE:
                heapq.heappush(heap, region)
            elif is_stale:
                heapq.heappush(heap, region._replace(corridor=UNSOLVED))
            else:
                self._whole.append(region)
