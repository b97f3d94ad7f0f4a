"""Benders cuts, and the pool in which the scout and the bees share them."""

from collections import deque
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from tesp_linopy.arrays import Floats, Plan
from tesp_linopy.engine import tuning
from tesp_linopy.engine.plans import PlanSpace

ROUNDING = 1e-10
"""Each change is lowered by this share of itself. Otherwise a change that cancels a base of 1e15
would leave its rounding error behind as a bound."""


@dataclass(frozen=True, eq=False)
class Cut:
    """For every plan n: operating cost >= base + sum over choices i of change[i, n_i].

    `change` is zero at the plan that the cut came from, so `base` is that plan's operating cost.
    """

    base: float
    change: Floats
    from_bee: bool = False

    def at(self, plan: Plan) -> float:
        return self.base + float(self.change[np.arange(plan.size), plan].sum())

    @property
    def floor(self) -> float:
        """The cut's lowest value. No plan is operated for less."""
        return self.base + float(self.change.min(axis=1).sum())

    def cheapest(self, space: PlanSpace) -> float:
        """The least total cost of any plan, by this cut alone."""
        total = np.where(space.in_range, self.change + space.costs[:, None] * space.counts, np.inf)
        return self.base + float(total.min(axis=1).sum())

    def floored(self, floor: float) -> "Cut":
        """An equally strong cut with smaller numbers, given that no cost is below `floor`.

        A drop that takes the cut below the floor, whatever the other choices add, says no more
        than one that just reaches it.
        """
        rise = self.change.max(axis=1)
        deepest = np.minimum(floor - self.base - (rise.sum() - rise), 0)
        return Cut(self.base, np.maximum(self.change, deepest[:, None]))

    def scaled_down(self, floor: float, span: float) -> "Cut":
        """A weaker cut with numbers of the order of `span`, given that no cost is below `floor`.

        Any mix of a cut and the floor is a cut, and so is a cut with smaller rises.
        """
        share = span / max(span, self.base - floor)
        base = self.base if share == 1 else floor + span
        return Cut(base, (self.floored(floor).change * share).clip(max=span)).floored(floor)


def linear_change(space: PlanSpace, slopes: Floats, plan: Plan) -> Floats:
    """The `change` of a cut at `plan` whose value rises by `slopes` with each unit."""
    change = slopes[:, None] * (space.counts - plan[:, None])
    return np.where(space.in_range, change - ROUNDING * np.abs(change), 0)


class CutPool:
    """The latest cuts. Dropping old ones weakens estimates, but keeps them valid."""

    def __init__(self, space: PlanSpace) -> None:
        self._costs, shape = space.costs, space.in_range.shape
        fitting = tuning.CUT_NUMBERS_KEPT // max(1, shape[0] * shape[1])
        room = int(np.clip(fitting, 20, tuning.CUTS_KEPT))
        self.cuts: deque[Cut] = deque(maxlen=room)
        self.added = 0
        self._base, self._change = np.zeros(room), np.zeros((*shape, room))

    def add(self, cut: Cut) -> None:
        place = self.added % self._base.size
        self._base[place], self._change[:, :, place] = cut.base, cut.change
        self.cuts.append(cut)
        self.added += 1

    def since(self, count: int) -> list[Cut]:
        """The cuts that were added after the first `count`."""
        fresh = min(self.added - count, len(self.cuts))
        return [self.cuts[-back] for back in range(fresh, 0, -1)]

    def estimates(self, plans: list[Plan], site: Plan) -> Floats:
        """A lower bound on each plan's total cost. It is quick for plans near `site`."""
        table = np.array(plans)
        building = table @ self._costs
        if not self.cuts:
            return building - np.inf
        which, choice = np.nonzero(table != site)
        counts = self._change.shape[1]
        moves, move = np.unique(choice * counts + table[which, choice], return_inverse=True)
        moved, change = moves // counts, self._change[:, :, : len(self.cuts)]
        effects = change[moved, moves % counts] - change[moved, site[moved]]
        made = sparse.csr_array((np.ones(move.size), (which, move)), (len(plans), moves.size))
        return building + (made @ effects + self._values(site)).max(axis=1)

    def highest(self, plan: Plan) -> Cut | None:
        """The cut with the highest value at this plan."""
        if not self.cuts:
            return None
        return self.cuts[(int(self._values(plan).argmax()) - self.added) % len(self.cuts)]

    def _values(self, plan: Plan) -> Floats:
        held = len(self.cuts)
        return self._base[:held] + self._change[np.arange(plan.size), plan, :held].sum(axis=0)
