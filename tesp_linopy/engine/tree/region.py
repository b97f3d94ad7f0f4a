"""A node of the branch-and-bound tree."""

from typing import NamedTuple

import numpy as np

from tesp_linopy.arrays import Plan

UNSOLVED, INTEGRAL = -1, -2
"""In place of a choice to branch on: the LP is yet to be solved, or wants just the least plan."""


class Region(NamedTuple):
    """All plans within a range, packed since there may be a million. Regions sort by bound."""

    bound: float
    packed: bytes
    choice: int = UNSOLVED  # to branch on
    wanted: float = 0.0  # the units beyond the least that the LP wants of that choice

    @classmethod
    def of(
        cls, bound: float, least: Plan, most: Plan, choice: int = UNSOLVED, wanted: float = 0.0
    ) -> "Region":
        return cls(bound, np.array([least, most], dtype=np.int8).tobytes(), choice, wanted)

    @property
    def range(self) -> tuple[Plan, Plan]:
        least, most = np.frombuffer(self.packed, np.int8).astype(np.int64).reshape(2, -1)
        return least, most

    def without_its_least(self) -> list["Region"]:
        """Regions that hold all its other plans, by the first choice in which they build more."""
        (least, most), parts = self.range, []
        for choice in np.flatnonzero(least < most):
            parts.append(Region.of(self.bound, least + (np.arange(least.size) == choice), most))
            most[choice] = least[choice]
        return parts
