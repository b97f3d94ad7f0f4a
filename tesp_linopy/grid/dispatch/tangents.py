"""Outer approximation of quadratic costs: tangents move to the LP's solution until it is exact.

Any tangents give a relaxation, so the LP's cost and cuts are valid bounds throughout. The error at
the LP's own solution is known, and is driven to zero.
"""

import numpy as np

from tesp_linopy.errors import SolverError
from tesp_linopy.lp.matrices import Matrices
from tesp_linopy.model.curves import TANGENTS, Parabolas, spans
from tesp_linopy.study import Floats, Ints, Study
from tesp_linopy.study.curves import CURVED

_TOLERANCE = 2e-8  # as a share of the cost; less than the margin taken off every bound
_MOST_ROUNDS = 200
_INSIDE, _OUTSIDE = 7, 3  # new tangents between the solution's two neighbours, and on each side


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
        """Move the tangents in the model. Returns the changed columns, or None if it is exact."""
        power = values[self.columns].sum(axis=1)
        error = self._factor * ((self._points - power[:, None]) ** 2).min(axis=1)
        scale = abs(cost) + 1e-2 * float(self._factor @ power**2) + 1e-3 * self._unit
        if error.sum() <= _TOLERANCE * scale:
            return None
        if rounds >= _MOST_ROUNDS:
            raise SolverError("the quadratic costs did not settle")
        moved = np.flatnonzero(error > _TOLERANCE * scale / (2 * np.count_nonzero(error)))
        points = self._points[moved] = self._around(moved, power[moved, None])
        model, columns = self._model, self.columns[moved]
        model.lower[columns], model.upper[columns] = spans(points)
        model.costs[columns] = 2 * self._factor[moved, None] * points
        return columns.ravel()

    def _around(self, moved: Ints, power: Floats) -> Floats:
        """New tangent points. The solution's two neighbours stay, so the LP's cost never falls."""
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
