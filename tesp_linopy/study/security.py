"""The outages that a plan must survive, and what may be done after one."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

NO_CIRCUIT = 1e-9  # a smaller count of circuits is a rounded zero


@dataclass(frozen=True, eq=False)
class Security:
    """The contingencies. Each removes some of a corridor's existing circuits, or one new one."""

    corridor: NDArray[np.int64]
    existing: NDArray[np.float64]  # the existing circuits that each removes; if 0, a new one
    rating: float  # post-outage over normal limits; at least 1, so an empty outage never binds
    redispatch: float  # the share of its size by which a generator or link may move; 0: preventive
    storage_hours: float  # how long a store must sustain a change after an outage; 0: no change
    big_m_mw: Callable[[int], NDArray[np.float64]] | None = None
    """The big-M of each corridor after a given outage. It is set when the study is prepared."""

    def lost(self, plan: NDArray[np.int64]) -> NDArray[np.float64]:
        """The circuits that each outage removes under this plan."""
        return np.where(self.existing > 0, self.existing, plan[self.corridor] > 0)
