"""The LP of a tree that settles the last stage's circuits before it times them.

A plan costs at least the last stage's LP plus the other stages' floors. That LP is several times
smaller than the joint one, and splits in one stage raise it sooner than splits in all.
"""

from math import inf
from typing import Any

import numpy as np

from tesp_linopy.solver.region_lp import RegionLP
from tesp_linopy.solver.stages.prepared import Stages
from tesp_linopy.study import Floats, Plan

_WANTED = 1e-6


class LastFirstLP:
    """It answers as a `RegionLP` does."""

    def __init__(self, stages: Stages, last: RegionLP, joint: RegionLP, floors: float) -> None:
        self._last, self._joint, self._used, self._floors = last, joint, joint, floors
        self._by_stage, self.size = stages.by_stage, joint.size
        self._ends = [
            self._by_stage(end)[:-1] for end in (stages.flat.min_new, stages.flat.max_new)
        ]

    def solve(self, least: Plan, most: Plan, cutoff: float = inf) -> float:
        low, high = self._by_stage(least), self._by_stage(most)
        is_timed = (low[:-1] > self._ends[0]) | (high[:-1] < np.minimum(self._ends[1], high[-1]))
        if not is_timed.any():
            self._used, room = self._last, cutoff - self._floors
            if (cost := self._last.solve(low[-1], high[-1], room)) >= room:
                return cutoff
            if (self._last.further()[0] > _WANTED)[low[-1] < high[-1]].any():
                return cost + self._floors
        self._used = self._joint
        return self._joint.solve(least, most, cutoff)

    def basis(self) -> Any:
        return self._used, self._used.basis()

    def start_from(self, basis: Any) -> None:
        basis[0].start_from(basis[1])

    def start_anew(self) -> None:
        self._last.start_anew()
        self._joint.start_anew()

    def outage_rents(self) -> Floats:
        return self._used.outage_rents()

    def further(self) -> tuple[Floats, Floats]:
        wanted, reduced = self._used.further()
        earlier = np.zeros(self._ends[0].size * (self._used is self._last))
        return np.append(earlier, wanted), np.append(earlier, reduced)
