"""The outages that a plan must survive, and what may be done after one."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

NO_CIRCUIT = 1e-9
"""A count that is left over by rounding."""


@dataclass(frozen=True, eq=False)
class Security:
    """An outage takes a part of a corridor's existing circuits, or one new one if it has any."""

    corridor: NDArray[np.int64]
    existing: NDArray[np.float64]
    """What each outage takes of the existing circuits. If that is nothing, it takes a new one."""
    rating: float
    """Times the usual limits. It is at least 1, so an outage that takes nothing changes nothing."""
    redispatch: float
    """The share of its size by which a generator or link may move; 0 if security is preventive."""
    storage_hours: float
    big_m_mw: Callable[[int], NDArray[np.float64]] | None = None
    """By corridor, after an outage. It is there once a study is prepared for the solver."""

    def lost(self, plan: NDArray[np.int64]) -> NDArray[np.float64]:
        """The circuits that each outage takes."""
        return np.where(self.existing > 0, self.existing, plan[self.corridor] > 0)
