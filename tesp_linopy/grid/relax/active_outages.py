"""The active outages: those that a master holds. Leaving the others out only drops rows."""

from collections import deque
from math import inf

import numpy as np

from tesp_linopy.clock import Clock
from tesp_linopy.grid import tuning
from tesp_linopy.grid.dispatch.outage_rows import INTACT
from tesp_linopy.grid.dispatch.outages import OutageLP
from tesp_linopy.lp.highs import UnboundedError
from tesp_linopy.study import Ints, Plan, Study


class ActiveOutages:
    """Pairs of a network and an outage, for the merged study that it was last given.

    When it is given another, it finds the pairs for its last plans again.
    """

    def __init__(self, clock: Clock) -> None:
        self._clock = clock
        self._study: Study | None = None
        self._plans = deque[tuple[Plan, float]](maxlen=tuning.PLANS_REMEMBERED)

    def pairs(self, merged: Study) -> Ints:
        if merged.security is None:
            return np.empty((0, 2), dtype=np.int64)
        return np.argwhere(self._active(merged))

    def forget(self) -> None:
        self._study = None
        self._plans.clear()

    def add(self, merged: Study, pairs: Ints) -> None:
        self._active(merged)[pairs[:, 0], pairs[:, 1]] = True

    def drop(self, pairs: Ints) -> None:
        self._relaxed.only[pairs[:, 0], pairs[:, 1]] = False
        self._relaxed.forget()

    def add_for(self, merged: Study, plan: Plan, target: float) -> bool:
        """Add pairs until the plan costs `target`, or as much as with all. True if any were."""
        if merged.security is None:
            return False
        if has_grown := self._add_for(self._active(merged), plan, target):
            self._plans.appendleft((plan, target))
        return has_grown

    def _active(self, merged: Study) -> np.ndarray:
        if merged is not self._study:
            self._whole, self._relaxed = (OutageLP(merged, self._clock) for _ in range(2))
            self._relaxed.only[:], self._study = False, merged
            for plan, target in self._plans:
                self._add_for(self._relaxed.only, plan, target)
        return self._relaxed.only

    def _add_for(self, active: np.ndarray, plan: Plan, target: float) -> bool:
        """The pairs with the highest duals in the plan's LP with all outages come first."""
        whole, count = self._whole, int(active.sum())
        target -= float(plan @ whole.study.circuit_cost)
        if (cost := self._cost(plan)) >= target:
            return False
        if (full := whole.solve(plan)) == inf:  # no dual says which of them makes it inoperable
            pairs = np.unique(whole.limits[whole.limits[:, 3] != INTACT][:, [0, 3]], axis=0)
        else:
            pairs = whole.binding.pairs[np.argsort(-whole.binding.weight, kind="stable")]
            target = min(target, full - 1e-7 * abs(full))
        pairs, first = pairs[~active[pairs[:, 0], pairs[:, 1]]], 0
        while cost < target and first < len(pairs):
            last = first + 1 + first // 3
            active[pairs[first:last, 0], pairs[first:last, 1]] = True
            cost, first = self._cost(plan), last
        return bool(active.sum() > count)

    def _cost(self, plan: Plan) -> float:
        try:
            return self._relaxed.solve(plan)
        except UnboundedError:
            return -inf
