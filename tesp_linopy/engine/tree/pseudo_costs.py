"""Pseudo-costs: where to branch, by what earlier branchings added to the bound.

A branching fixes some further units of a choice in the upper child, and allows fewer than that in
the lower one. The lower child loses the units that the LP wanted beyond its limit. The upper child
pays for fixed units that the LP did not want, and those that it did want are no longer relaxed.
"""

from typing import NamedTuple

import numpy as np

from tesp_linopy.arrays import Floats, Ints, Plan
from tesp_linopy.engine import tuning
from tesp_linopy.engine.plans import PlanSpace


class Branching(NamedTuple):
    choice: int
    wanted: float  # by the parent's LP, beyond the least
    fixed: int  # in the upper child, beyond the least

    def child(self, least: Plan, most: Plan, is_upper: int) -> tuple[Plan, Plan]:
        least, most = least.copy(), most.copy()
        if is_upper:
            least[self.choice] += self.fixed
        else:
            most[self.choice] = least[self.choice] + self.fixed - 1
        return least, most


class PseudoCosts:
    def __init__(self, space: PlanSpace) -> None:
        self.history = np.zeros((2, 2, space.most.size))
        """The sum of the gains per unit, and their count; each by child and choice."""
        self.unit_cost = np.abs(space.costs) + space.money_unit
        costs = self.unit_cost[space.most > space.least]
        self._negligible = tuning.NEGLIGIBLE_GAIN * costs.sum() / max(1, costs.size)

    def expected(self, choices: Ints, wanted: Floats) -> tuple[Ints, Floats]:
        """For each of these choices: the best count to fix, and both children's gains."""
        (total, count), cost = self.history[:, :, choices], self.unit_cost[choices]
        rates = np.where(count > 0, total / np.maximum(count, 1), cost)
        most = np.maximum(np.ceil(wanted - 1e-6), 1)
        fixed = np.minimum(np.arange(1, most.max() + 1)[:, None], most)
        unwanted = np.maximum(fixed - wanted, 0)
        lower = rates[0] * (wanted - fixed + 1)
        upper = rates[1] * (fixed - (1 - tuning.UNWANTED_SHARE) * unwanted) + cost * unwanted
        gains = np.array([lower, upper])
        best = self.score(gains).argmax(axis=0)
        return best + 1, gains[:, best, np.arange(choices.size)]

    def score(self, gains: Floats) -> Floats:
        """The product of both children's gains."""
        lower, upper = np.maximum(gains, self._negligible)
        return lower * upper

    def branching(self, choice: int, wanted: float) -> Branching:
        fixed = 1 if wanted <= 1 else self.expected(np.array([choice]), np.array([wanted]))[0][0]
        return Branching(choice, wanted, int(fixed))

    def observe(self, branching: Branching, is_upper: int, gain: float) -> None:
        if gain < np.inf:
            choice, wanted, fixed = branching
            unwanted, units = max(fixed - wanted, 0), max(wanted - fixed + 1, 1e-3)
            if is_upper:
                gain -= unwanted * self.unit_cost[choice]
                units = fixed - (1 - tuning.UNWANTED_SHARE) * unwanted
            self.history[0, is_upper, choice] += max(gain, 0) / units
            self.history[1, is_upper, choice] += 1
