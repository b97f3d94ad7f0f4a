"""The outages that a master holds. Leaving out any others only drops rows, so it relaxes.

A plan's LP needs only the pairs of a network and an outage that have a price in it. The dearest
of them are added, until the plan costs enough.
"""

from collections import deque
from math import inf

import numpy as np

from tesp_linopy.clock import Clock
from tesp_linopy.solver.highs import UnboundedError
from tesp_linopy.solver.outage_rows import INTACT
from tesp_linopy.solver.secure import SecureLP
from tesp_linopy.study import Ints, Plan, Study

_MOST_PLANS = 40
_NOISE = 1e-7


class Watchlist:
    """It follows a merged study. When that changes, it learns its last plans again."""

    def __init__(self, clock: Clock) -> None:
        self._clock = clock
        self._study: Study | None = None
        self._learnt = deque[tuple[Plan, float]](maxlen=_MOST_PLANS)

    def pairs(self, merged: Study) -> Ints | None:
        if merged.security is None:
            return None
        self._follow(merged)
        return np.argwhere(self._part.only)

    def forget(self) -> None:
        self._study = None
        self._learnt.clear()

    def hold(self, merged: Study, pairs: Ints) -> None:
        self._follow(merged)
        self._part.only[pairs[:, 0], pairs[:, 1]] = True

    def drop(self, pairs: Ints) -> None:
        self._part.only[pairs[:, 0], pairs[:, 1]] = False
        self._part.forget()

    def learn(self, merged: Study, plan: Plan, target: float) -> bool:
        """Until the plan costs `target`, or all that it does with every outage. True if it grew."""
        if merged.security is None:
            return False
        self._follow(merged)
        if grew := self._add_for(plan, target):
            self._learnt.appendleft((plan, target))
        return grew

    def _follow(self, merged: Study) -> None:
        if merged is not self._study:
            self._whole = SecureLP(merged, self._clock)
            self._part, self._study = SecureLP(merged, self._clock), merged
            self._part.only[:] = False
            for plan, target in self._learnt:
                self._add_for(plan, target)

    def _add_for(self, plan: Plan, target: float) -> bool:
        whole, held = self._whole, self._part.only
        target, count = target - float(plan @ whole.study.circuit_cost), int(held.sum())
        if (cost := self._cost(plan)) >= target:
            return False
        full = whole.solve(plan)
        if full == inf:
            # No price says which of them makes it inoperable.
            pairs = np.unique(whole.limits[whole.limits[:, 3] != INTACT][:, [0, 3]], axis=0)
        else:
            pairs = whole.binding.pairs[np.argsort(-whole.binding.weight, kind="stable")]
            target = min(target, full - _NOISE * abs(full))
        pairs, first = pairs[~held[pairs[:, 0], pairs[:, 1]]], 0
        while cost < target and first < len(pairs):
            last = first + 1 + first // 3
            held[pairs[first:last, 0], pairs[first:last, 1]] = True
            cost, first = self._cost(plan), last
        return bool(held.sum() > count)

    def _cost(self, plan: Plan) -> float:
        try:
            return self._part.solve(plan)
        except UnboundedError:
            return -inf
