"""An LP in which some columns are fixed at given values."""

import numpy as np

from tesp_linopy.arrays import Floats, Ints
from tesp_linopy.lp.matrices import Matrices


class FixedColumns:
    """Turns each row with only one free column, such as `x <= fixed`, into a bound on it.

    That shrinks the LP. `slopes` recovers the duals of those rows from reduced costs.
    """

    def __init__(self, model: Matrices, held: Ints, kept: Ints, left_out: Ints) -> None:
        """`held` are the fixed columns. Rows in `kept` stay rows; the caller handles `left_out`."""
        self._model, self.held = model, held
        is_held = np.zeros(model.costs.size, dtype=bool)
        is_held[held] = True
        others = model.matrix[:, ~is_held]
        counts, tied = np.diff(others.indptr), np.diff(model.matrix[:, held].indptr) > 0
        tied[kept] = False
        own = np.ones(counts.size, dtype=bool)
        own[left_out] = False
        self.rows = np.flatnonzero(own & ((counts > 1) | ~tied))  # those that stay rows
        self.among_held = np.flatnonzero(own & tied & (counts == 0))  # rows with no free column
        self._folded = np.flatnonzero(own & tied & (counts == 1))
        first = others.indptr[self._folded]
        self._column = np.flatnonzero(~is_held)[others.indices[first]]
        self._factor = others.data[first]
        self._fixed_entries = model.matrix[self._folded][:, held]

    def bounds(self, values: Floats) -> tuple[Floats, Floats]:
        """The bounds of all columns, with the fixed ones at these values."""
        least, most = self._implied(values)
        lower, upper = self._model.lower.copy(), self._model.upper.copy()
        np.maximum.at(lower, self._column, least)
        np.minimum.at(upper, self._column, most)
        lower[self.held] = upper[self.held] = values
        return lower, upper

    def slopes(self, values: Floats, reduced: Floats) -> Floats:
        """The cost's slope in each fixed column, given all columns' reduced costs.

        A reduced cost becomes the dual of one row that sets the column's active bound.
        """
        (least, most), (lower, upper) = self._implied(values), self.bounds(values)
        own = reduced[self._column]
        sets = np.where(own > 0, least >= lower[self._column], most <= upper[self._column])
        setters = np.flatnonzero(sets & (own != 0))
        setters = setters[np.unique(self._column[setters], return_index=True)[1]]
        duals = np.zeros(own.size)
        duals[setters] = own[setters] / self._factor[setters]
        return reduced[self.held] - self._fixed_entries.T @ duals

    def _implied(self, values: Floats) -> tuple[Floats, Floats]:
        taken, model = self._fixed_entries @ values, self._model
        ends = [
            (side[self._folded] - taken) / self._factor
            for side in (model.row_lower, model.row_upper)
        ]
        return np.minimum(*ends), np.maximum(*ends)
