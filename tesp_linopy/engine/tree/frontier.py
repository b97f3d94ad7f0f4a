"""The open regions of the tree.

With the closed ones they hold every plan, so the least of all their bounds is a proof.
"""

import heapq
import threading
from collections.abc import Iterable
from dataclasses import dataclass
from itertools import chain
from math import inf

import numpy as np

from tesp_linopy import pace
from tesp_linopy.arrays import Floats
from tesp_linopy.engine import tuning
from tesp_linopy.engine.plans import PlanSpace
from tesp_linopy.engine.tree.explorer import Batch, BatchResult, View
from tesp_linopy.engine.tree.region import INTEGRAL, UNSOLVED, Region


@dataclass(eq=False)
class Leaseholder:
    """The scout or a worker. Where possible it gets the regions that it made itself.

    It has their bases, which are too large to send, and which make an LP several times quicker.
    """

    seconds: float
    count: float = 4.0  # of the regions that fill those seconds


@dataclass(frozen=True, eq=False)
class Lease:
    batch: Batch
    holder: Leaseholder
    makers: dict[Region, Leaseholder | None]  # a region that comes back untouched is theirs again
    since: float


class Frontier:
    """Any thread may call any method. A region that is lent stays open until it is given back."""

    def __init__(self, space: PlanSpace) -> None:
        self.view: View | None = None  # nothing is lent without one
        self._root = Region.of(-inf, space.least, space.most)
        self._open: dict[Leaseholder | None, list[Region]] = {None: [self._root]}  # heaps, by maker
        self._integral: list[Region] = []
        self._leases: set[Lease] = set()
        self._holders: set[Leaseholder] = set()
        self._closed, self._history = inf, np.zeros((2, 2, space.most.size))
        self._lock, self._is_resumed = threading.Lock(), False
        self.solves = 0  # since the last restart

    @property
    def bound(self) -> float:
        with self._lock:
            lowest = [heap[0] for heap in self._open.values() if heap]
            lent = [lease.batch.regions[0] for lease in self._leases]
            return min([self._closed, *(r.bound for r in lowest + self._integral + lent)])

    def progress(self) -> tuple[list[Region], float, Floats]:
        """The arguments of `resume`: the open regions, the closed ones' bound, the pseudo-costs."""
        with self._lock:
            lent = (lease.batch.regions for lease in self._leases)
            regions = list(chain(*self._open.values(), self._integral, *lent))
            return regions, self._closed, self._history.copy()

    def resume(self, regions: list[Region], closed: float, history: Floats) -> None:
        with self._lock:
            self._open, self._closed, self._history, self._is_resumed = {}, closed, history, True
            self._push(regions, is_stale=True)

    @property
    def has_plenty(self) -> bool:
        """Whether there are enough regions to share with workers."""
        with self._lock:
            return self.view is not None and self._count() >= tuning.REGIONS_TO_SHARE

    @property
    def is_empty(self) -> bool:
        with self._lock:
            return not (self._count() or self._integral or self._leases)

    def _count(self) -> int:
        return sum(map(len, self._open.values()))

    def use(self, view: View) -> None:
        """Switch to another relaxation. Integral regions may not be integral under it."""
        with self._lock:
            self.view, integral, self._integral = view, self._integral, []
            self._push(integral, is_stale=True)

    def restart(self, weight: int = 1) -> None:
        """Start again from the root. Each pseudo-cost stays, as at most `weight` observations."""
        if self._is_resumed:
            return
        with self._lock:
            self._open, self._integral, self._leases = {None: [self._root]}, [], set()
            self._closed, self.solves = inf, 0
            self._history /= (self._history[1] / weight).clip(min=1)

    def lend(self, holder: Leaseholder, cutoff: float) -> Lease | None:
        """Lend some of the lowest regions, or None if there are none."""
        with self._lock:
            for heap in self._open.values():
                if heap and heap[0].bound >= cutoff:
                    self._closed = min(self._closed, heap[0].bound)
                    heap.clear()
            if not (total := self._count()) or self.view is None:
                return None
            self._holders.add(holder)
            crowd = max(2, len(self._holders))
            least = min(heap[0].bound for heap in self._open.values() if heap)
            share = min(tuning.DIVE * crowd / 2, tuning.DEEPEST_DIVE)
            reach = share * min(cutoff - least, abs(least)) if least > -inf else 0.0
            fair = total // max(2, crowd - len(self._leases))
            makers = self._take(holder, max(1, min(int(holder.count), fair)), least + reach)
            # The scout hands out one lease at a time. So a holder keeps to its own subtrees until
            # all have had their turn; but not for long while others are short of regions.
            turn = tuning.LEASE_SECONDS * (crowd - 2)
            seconds = max(holder.seconds, turn)
            if total < tuning.FEW_REGIONS * (crowd - 2):
                seconds = min(seconds, tuning.LEASE_SECONDS * (len(self._leases) / 2 + 2))
            history = self._history.copy()
            batch = Batch(
                self.view, sorted(makers), cutoff, reach, seconds, history, min(turn, seconds)
            )
            self._leases.add(lease := Lease(batch, holder, makers, pace.now()))
            return lease

    def _take(
        self, holder: Leaseholder, count: int, low: float
    ) -> dict[Region, Leaseholder | None]:
        """The holder's own regions, if any is `low`; and then every second one of the others'."""
        own, taken = self._open.get(holder, []), dict[Region, Leaseholder | None]()
        if own and own[0].bound <= low:
            taken = {heapq.heappop(own): holder for _ in range(min(count, len(own)))}
        for maker, heap in sorted(self._open.items(), key=lambda item: item[1][:1]):
            lowest = [heapq.heappop(heap) for _ in range(min(2 * (count - len(taken)), len(heap)))]
            for region in lowest[1::2]:
                heapq.heappush(heap, region)
            taken |= dict.fromkeys(lowest[::2], maker)
        return taken

    def give_back(self, lease: Lease, result: BatchResult | None) -> None:
        """End a lease. With no result, its regions are open as they were."""
        with self._lock:
            if lease not in self._leases:
                return
            self._leases.remove(lease)
            batch, holder = lease.batch, lease.holder
            if result is None:
                self._push(batch.regions)
                return
            for region in result.regions:
                self._push([region], batch.view is not self.view, lease.makers.get(region, holder))
            self._closed = min(self._closed, result.closed)
            self._history += result.history
            self.solves += result.solves
            if result.seconds_needed == inf:
                holder.count = max(2.0, 0.7 * holder.count)
            else:
                room = batch.seconds / (result.seconds_needed + tuning.LEASE_SECONDS / 100)
                holder.count = max(holder.count, len(batch.regions) * min(2, room**0.5))

    def recall(self, seconds: float) -> None:
        """End the leases that have lasted so long."""
        with self._lock:
            late = [lease for lease in self._leases if pace.now() > lease.since + seconds]
        for lease in late:
            self.give_back(lease, None)

    def cheapest_integral(self) -> Region | None:
        """The lowest region whose LP wants just its least plan. It is open until `replace`."""
        with self._lock:
            return min(self._integral, default=None)

    def replace(self, integral: Region, parts: Iterable[Region], closed: float = inf) -> None:
        """Replace an integral region by parts of it. `closed` is a bound on its other plans."""
        with self._lock:
            self._integral.remove(integral)
            self._push(parts)
            self._closed = min(self._closed, closed)

    def _push(
        self, regions: Iterable[Region], is_stale: bool = False, maker: Leaseholder | None = None
    ) -> None:
        heap = self._open.setdefault(maker, [])
        for region in regions:
            if region.choice != INTEGRAL:
                heapq.heappush(heap, region)
            elif is_stale:
                heapq.heappush(heap, region._replace(choice=UNSOLVED))
            else:
                self._integral.append(region)
