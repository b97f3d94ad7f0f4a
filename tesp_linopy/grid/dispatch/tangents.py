"""An LP's tangents to quadratic costs, moved to where its solution lies until it is exact.

Wherever they lie, the LP is a relaxation, so its cost and its cuts are bounds. What it leaves out
of its own solution's cost is known, and that is what is driven to nothing.
"""

import numpy as np

from tesp_linopy.errors import SolverError
from tesp_linopy.lp.matrices import Matrices
from tesp_linopy.model.curves import TANGENTS, Parabolas, spans
from tesp_linopy.study import Floats, Ints, Study
from tesp_linopy.study.curves import CURVED

_LEFT_OUT = 2e-8
"""As a share of the cost. It is less than the margin by which every bound is lowered."""
_MOST_ROUNDS = 200
_INSIDE, _OUTSIDE = 7, 3
"""New tangents from one that is next to the solution to the other, and on each side beyond."""


class Tangents:
    def __init__(self, study: Study, model: Matrices) -> None:
        self._model, self._unit = model, study.money_unit
        names = {dim: name for dim in CURVED if (name := f"{dim}_tangents") in model.columns}
        self.columns = model.positions(*names.values()).reshape(-1, TANGENTS)
        curves = [Parabolas.of(study, dim) for dim in names]
        self._factor, self._low, self._high = (
            np.concatenate([[], *(getattr(each, key).ravel() for each in curves)])
            for key in ("factor", "low", "high")
        )
        points = (each.evenly(TANGENTS).ravel() for each in curves)
        self._points = np.concatenate([[], *points]).reshape(self.columns.shape)

    def move(self, values: Floats, cost: float, rounds: int) -> Ints | None:
        """Changes the model. Returns the columns that changed, or None if the cost is exact."""
        power = values[self.columns].sum(axis=1)
        left_out = self._factor * ((self._points - power[:, None]) ** 2).min(axis=1)
        scale = abs(cost) + 1e-2 * float(self._factor @ power**2) + 1e-3 * self._unit
        if left_out.sum() <= _LEFT_OUT * scale:
            return None
        if rounds >= _MOST_ROUNDS:
            raise SolverError("the quadratic costs did not settle")
        moved = np.flatnonzero(left_out > _LEFT_OUT * scale / (2 * np.count_nonzero(left_out)))
        points = self._points[moved] = self._around(moved, power[moved, None])
        model, columns = self._model, self.columns[moved]
        model.lower[columns], model.upper[columns] = spans(points)
        model.costs[columns] = 2 * self._factor[moved, None] * points
        return columns.ravel()

    def _around(self, moved: Ints, power: Floats) -> Floats:
        """The two tangents next to the solution stay, so that the LP's cost never falls."""
        points, low, high = self._points[moved], self._low[moved, None], self._high[moved, None]
        below = np.where(points < power, points, -np.inf).max(axis=1, keepdims=True)
        above = np.where(points > power, points, np.inf).min(axis=1, keepdims=True)
        below = np.where(below > -np.inf, below, 2 * power - above)
        above = np.where(above < np.inf, above, 2 * power - below)
        width, powers = above - below, np.arange(_OUTSIDE) / _OUTSIDE
        inside = below + width * np.linspace(0, 1, _INSIDE)
        down, up = (
            np.minimum(room, width / 2 * (2 * room / width) ** powers)
            for room in ((below - low).clip(min=0), (high - above).clip(min=0))
        )
        return np.sort(np.hstack([inside, power, below - down, above + up, low, high, 0 * low]))
