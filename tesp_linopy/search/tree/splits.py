"""Where to split a region, by what earlier splits gained.

A split gives the lower half fewer than so many further circuits, and makes them sure in the upper
half. The lower half loses the circuits that were wanted beyond that. The upper half pays for those
that were not wanted, and those that were must now obey the voltage law.
"""

from typing import NamedTuple

import numpy as np

from tesp_linopy.study import Floats, Ints, Plan, Study

_NEGLIGIBLE = 0.02
"""A gain, as a share of a usual circuit's cost."""
_UNWANTED = 0.1
"""What the voltage law costs a circuit that was not wanted, beside one that was."""


class Split(NamedTuple):
    corridor: int
    wanted: float
    sure: int

    def half(self, least: Plan, most: Plan, side: int) -> tuple[Plan, Plan]:
        least, most = least.copy(), most.copy()
        if side:
            least[self.corridor] += self.sure
        else:
            most[self.corridor] = least[self.corridor] + self.sure - 1
        return least, most


class Splits:
    def __init__(self, study: Study) -> None:
        self.history = np.zeros((2, 2, study.max_new.size))
        """The sum of gains for each circuit moved, and their count; by side and corridor."""
        self.usual = np.abs(study.circuit_cost) + study.money_unit
        usual = self.usual[study.max_new > study.min_new]
        self._negligible = _NEGLIGIBLE * usual.sum() / max(1, usual.size)

    def expected(self, among: Ints, wanted: Floats) -> tuple[Ints, Floats]:
        """By corridor: the best count of sure circuits, and the gains of its two halves."""
        (total, count), usual = self.history[:, :, among], self.usual[among]
        rates = np.where(count > 0, total / np.maximum(count, 1), usual)
        most = np.maximum(np.ceil(wanted - 1e-6), 1)
        sure = np.minimum(np.arange(1, most.max() + 1)[:, None], most)
        unwanted = np.maximum(sure - wanted, 0)
        lower = rates[0] * (wanted - sure + 1)
        upper = rates[1] * (sure - (1 - _UNWANTED) * unwanted) + usual * unwanted
        gains = np.array([lower, upper])
        best, each = self.merit(gains).argmax(axis=0), np.arange(among.size)
        return best + 1, gains[:, best, each]

    def merit(self, gains: Floats) -> Floats:
        lower, upper = np.maximum(gains, self._negligible)
        return lower * upper

    def in_corridor(self, corridor: int, wanted: float) -> Split:
        if wanted <= 1:
            return Split(corridor, wanted, 1)
        sure, _ = self.expected(np.array([corridor]), np.array([wanted]))
        return Split(corridor, wanted, int(sure[0]))

    def note(self, split: Split, side: int, gain: float) -> None:
        if gain < np.inf:
            corridor, wanted, sure = split
            unwanted = max(sure - wanted, 0)
            if side:
                gain, moved = (
                    gain - unwanted * self.usual[corridor],
                    sure - (1 - _UNWANTED) * unwanted,
                )
            else:
                moved = max(wanted - sure + 1, 1e-3)
            self.history[0, side, corridor] += max(gain, 0) / moved
            self.history[1, side, corridor] += 1
