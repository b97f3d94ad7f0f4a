"""An LP in the form that the interior point method solves."""

from math import inf

import numpy as np
from scipy import sparse

from tesp_linopy.arrays import Floats, Ints
from tesp_linopy.lp.matrices import Matrices


class Form:
    """Minimise costs @ x, with equations @ x = sides and limits @ x >= floors.

    The `linking` columns come last. A limit has at most one other column: it is a bound, or a row
    such as power <= size. Every other inequality becomes an equation with a slack column. Fixed
    columns are left out, and the rest is scaled so that usual values and costs are near 1.
    """

    def __init__(self, model: Matrices, linking: Ints) -> None:
        self._model, moves = model, model.lower < model.upper
        is_linking = np.isin(np.arange(moves.size), linking)
        local, linking = np.flatnonzero(moves & ~is_linking), np.flatnonzero(moves & is_linking)
        self._fixed = np.where(moves, 0, model.lower)
        taken = model.matrix @ self._fixed
        low, high = model.row_lower - taken, model.row_upper - taken
        in_local, in_linking = model.matrix[:, local], model.matrix[:, linking]
        counts = np.diff(in_local.indptr)
        matters = (counts + np.diff(in_linking.indptr) > 0) & ((low > -inf) | (high < inf))
        is_limit = (counts <= 1) & (low < high)
        self._equation_rows = np.flatnonzero(matters & ~is_limit)
        self._limit_rows = np.flatnonzero(matters & is_limit)
        slack = np.flatnonzero(matters & ~is_limit & (low < high))
        slacks = -sparse.eye_array(low.size, format="csc")[:, slack]
        matrix = sparse.hstack([in_local, slacks, in_linking], format="csr")
        self.local_count = local.size + slack.size
        self._columns = np.append(local, linking)
        self._places = np.append(np.arange(local.size), self.local_count + np.arange(linking.size))

        def by_column(values: Floats, of_slacks: Floats) -> Floats:
            return np.concatenate([values[local], of_slacks, values[linking]])

        self._row_scale = 1 / np.maximum(abs(matrix).max(axis=1).toarray(), 1e-12)
        sides = np.where(low < high, 0, low) * self._row_scale
        matrix = sparse.diags_array(self._row_scale) @ matrix
        costs = by_column(model.costs, np.zeros(slack.size))
        self._value_unit, self._cost_unit = _usual(sides), _usual(costs)
        self.costs, self.equations = costs / self._cost_unit, matrix[self._equation_rows]
        self.sides = sides[self._equation_rows] / self._value_unit

        rows = sparse.vstack([matrix[self._limit_rows], sparse.eye_array(costs.size)], "csr")
        ends = [
            np.append((side * self._row_scale)[self._limit_rows], by_column(bound, side[slack]))
            for side, bound in ((low, model.lower), (high, model.upper))
        ]
        floors = np.append(ends[0], -ends[1])
        self._is_finite = np.isfinite(floors)
        self.limits = sparse.vstack([rows, -rows], "csr")[self._is_finite]
        self.floors = floors[self._is_finite] / self._value_unit

    def values(self, x: Floats) -> Floats:
        """The model's own columns at this point."""
        values = self._fixed.copy()
        values[self._columns] = x[self._places] * self._value_unit
        return values.clip(self._model.lower, self._model.upper)

    def duals(self, of_equations: Floats, of_limits: Floats) -> Floats:
        """The duals of the model's own rows."""
        duals, both = np.zeros(self._row_scale.size), np.zeros(self._is_finite.size)
        both[self._is_finite] = of_limits
        duals[self._equation_rows] = of_equations
        duals[self._limit_rows] = np.subtract(*both.reshape(2, -1))[: self._limit_rows.size]
        return duals * self._row_scale * self._cost_unit


def _usual(values: Floats) -> float:
    """The geometric mean of those that are not zero."""
    return float(np.exp(np.log(np.abs(values[values != 0])).mean())) if values.any() else 1.0
