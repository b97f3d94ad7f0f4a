"""A region of plans, and what is known of it."""

from typing import NamedTuple

import numpy as np

from tesp_linopy.study import Plan

UNSOLVED, WHOLE = -1, -2


class Region(NamedTuple):
    """They sort by their bounds. There may be a million, so their ranges are packed."""

    bound: float
    packed: bytes
    corridor: int = UNSOLVED
    """Where to split it. WHOLE if its LP wants just its least plan."""
    wanted: float = 0.0
    """The further circuits that its LP wants there."""

    @classmethod
    def of(
        cls, bound: float, least: Plan, most: Plan, corridor: int = UNSOLVED, wanted: float = 0.0
    ) -> "Region":
        return cls(bound, np.array([least, most], dtype=np.int8).tobytes(), corridor, wanted)

    @property
    def range(self) -> tuple[Plan, Plan]:
        least, most = np.frombuffer(self.packed, np.int8).astype(np.int64).reshape(2, -1)
        return least, most

    def without_its_least(self) -> list["Region"]:
        """Each other plan has a first corridor in which it builds more."""
        (least, most), parts = self.range, []
        for corridor in np.flatnonzero(least < most):
            more = least + (np.arange(least.size) == corridor)
            parts.append(Region.of(self.bound, more, most))
            most[corridor] = least[corridor]
        return parts
