"""How finely a merged problem sees a study, and the ways to see more or less of it.

Two things are left out, and each gives a relaxation: the snapshots inside a segment, and the
network in a segment that is a copper plate. Neither changes a plan's cost once that plan's prices
are level within each segment, and equal at all buses in each copper plate.
"""

import heapq
from bisect import bisect
from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from tesp_linopy.relax import segments
from tesp_linopy.relax.segments import Segments
from tesp_linopy.study import Floats, Study

_NOISE = 1e-7
_Split = tuple[float, int, int, int]
"""Minus the price mass that a split separates; then its segment's start, its place and the end."""


@dataclass(frozen=True)
class Resolution:
    segments: Segments
    plates: frozenset[int] = frozenset()
    """The segments, by first snapshot, that have one balance for all buses. Never all of them."""

    @classmethod
    def exact(cls, study: Study) -> "Resolution":
        return cls(tuple(range(study.snapshot_count)))

    def merged(self, study: Study) -> Study:
        merged = segments.merge(study, self.segments)
        has_network = [start not in self.plates for start in self.segments]
        snapshots = merged.snapshots.assign(has_network=("snapshot", has_network))
        return replace(merged, snapshots=snapshots)

    def refined(self, study: Study, exact_prices: Floats, count: int) -> "Resolution":
        """Up to `count` more networks or boundaries, where prices differ the most.

        If prices show no such place, it is refined anyway, so refining ends in the exact problem.
        """
        prices, spans = _Prices(study, exact_prices), self._spans(study)
        splits = sorted(prices.best_split(*span) for span in spans.items())
        jump = -splits[0][0]
        congestion = {start: prices.congestion(start, spans[start]) for start in self.plates}
        worst = sorted(congestion, key=lambda start: -congestion[start])[:count]
        if congested := {start for start in worst if congestion[start] > jump}:
            return Resolution(self.segments, self.plates - congested)
        if jump > 0:
            return self._split(prices.largest_jumps(splits, count))
        if self.plates:
            return Resolution(self.segments)
        splits.sort(key=lambda split: split[1] - split[3])
        return self._split([split[2] for split in splits[:count]])

    def with_a_network_fewer(self, fixed: Segments) -> Iterator["Resolution"]:
        """One becomes a copper plate, or two merge. The boundaries in `fixed` stay."""
        for start in self.segments:
            if start not in self.plates:
                yield Resolution(self.segments, self.plates | {start})
        for before, start in pairwise(self.segments):
            if start not in fixed and not {before, start} & self.plates:
                yield self.without(start)

    def plate_joints(self, fixed: Segments) -> list[int]:
        """The boundaries between two plates. Those in `fixed` stay."""
        pairs = pairwise(self.segments)
        return [b for a, b in pairs if {a, b} <= self.plates and b not in fixed]

    def without(self, boundary: int) -> "Resolution":
        return Resolution(
            tuple(s for s in self.segments if s != boundary), self.plates - {boundary}
        )

    def shifted(self, study: Study, fixed: Segments) -> Iterator["Resolution"]:
        """With one of the networks' boundaries a little earlier or later."""
        for (before, start), (_, end) in zip(
            pairwise(self.segments), list(self._spans(study).items())[1:], strict=True
        ):
            if start not in fixed and not {before, start} <= self.plates:
                for limit in (before, end):
                    place = start + int(np.sign(limit - start)) * max(1, abs(limit - start) // 16)
                    if place != limit:
                        moved = [place if s == start else s for s in self.segments]
                        plates = (place if s == start else s for s in self.plates)
                        yield Resolution(tuple(moved), frozenset(plates))

    def _split(self, places: list[int]) -> "Resolution":
        """The parts of a plate are plates."""
        wholes = {place: self.segments[bisect(self.segments, place) - 1] for place in places}
        plates = {place for place, whole in wholes.items() if whole in self.plates}
        return Resolution(tuple(sorted({*self.segments, *places})), self.plates | plates)

    def _spans(self, study: Study) -> dict[int, int]:
        """Where each segment ends, by where it starts."""
        return dict(pairwise((*self.segments, study.snapshot_count)))


class _Prices:
    """A price mass is a difference in price times its hours, summed over buses."""

    def __init__(self, study: Study, prices: Floats) -> None:
        self._prices, self._weight = prices, study.snapshots["weight"].values.clip(1e-12)
        self._noise = _NOISE * np.abs(prices).max()
        spread = np.abs(prices - prices.mean(axis=1, keepdims=True))
        self._congestion = np.where(spread > self._noise, spread, 0).sum(axis=1) * self._weight

    def congestion(self, first: int, last: int) -> float:
        """The mass that one price for all buses would miss."""
        return float(self._congestion[first:last].sum())

    def best_split(self, first: int, last: int) -> _Split:
        share, price = self._weight[first:last], self._prices[first:last]
        offset = price - np.average(price, axis=0, weights=share)
        if last - first == 1 or np.abs(offset).max() <= self._noise:
            return 0.0, first, (first + last) // 2, last
        mass = np.abs(np.cumsum(offset * share[:, None], axis=0)[:-1]).sum(axis=1)
        return -float(mass.max()), first, first + 1 + int(mass.argmax()), last

    def largest_jumps(self, heap: list[_Split], count: int) -> list[int]:
        """The parts of a split may be split again."""
        places: list[int] = []
        while heap[0][0] < 0 and len(places) < count:
            _, first, place, last = heapq.heappop(heap)
            places.append(place)
            heapq.heappush(heap, self.best_split(first, place))
            heapq.heappush(heap, self.best_split(place, last))
        return places
