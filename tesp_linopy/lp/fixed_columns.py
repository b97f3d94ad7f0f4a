"""An LP in which some columns are held at given values."""

import numpy as np

from tesp_linopy.arrays import Floats, Ints
from tesp_linopy.lp.matrices import Matrices


class FixedColumns:
    """A row with one column that is not held, such as `output <= size`, becomes a bound.

    That is what makes held sizes cheap. `slopes` gives back what those rows would have said.
    """

    def __init__(self, model: Matrices, held: Ints, kept: Ints, left_out: Ints) -> None:
        """The rows `kept` never become bounds, and those `left_out` are the caller's to handle."""
        self._model, self.held = model, held
        is_held = np.zeros(model.costs.size, dtype=bool)
        is_held[held] = True
        others = model.matrix[:, ~is_held]
        counts, tied = np.diff(others.indptr), np.diff(model.matrix[:, held].indptr) > 0
        tied[kept] = False
        own = np.ones(counts.size, dtype=bool)
        own[left_out] = False
        self.rows = np.flatnonzero(own & ((counts > 1) | ~tied))
        """The rows that stay rows."""
        self.among_held = np.flatnonzero(own & tied & (counts == 0))
        """The rows that the held values must meet by themselves."""
        self._folded = np.flatnonzero(own & tied & (counts == 1))
        first = others.indptr[self._folded]
        self._column = np.flatnonzero(~is_held)[others.indices[first]]
        self._factor = others.data[first]
        self._ties = model.matrix[self._folded][:, held]

    def bounds(self, values: Floats) -> tuple[Floats, Floats]:
        least, most = self._implied(values)
        lower, upper = self._model.lower.copy(), self._model.upper.copy()
        np.maximum.at(lower, self._column, least)
        np.minimum.at(upper, self._column, most)
        lower[self.held] = upper[self.held] = values
        return lower, upper

    def slopes(self, values: Floats, reduced: Floats) -> Floats:
        """The cost's slope in each held column, given all columns' reduced costs.

        A column's reduced cost passes to one row that sets the bound which it presses against.
        """
        (least, most), (lower, upper) = self._implied(values), self.bounds(values)
        own = reduced[self._column]
        sets = np.where(own > 0, least >= lower[self._column], most <= upper[self._column])
        setters = np.flatnonzero(sets & (own != 0))
        setters = setters[np.unique(self._column[setters], return_index=True)[1]]
        duals = np.zeros(own.size)
        duals[setters] = own[setters] / self._factor[setters]
        return reduced[self.held] - self._ties.T @ duals

    def _implied(self, values: Floats) -> tuple[Floats, Floats]:
        taken, model = self._ties @ values, self._model
        ends = [
            (side[self._folded] - taken) / self._factor
            for side in (model.row_lower, model.row_upper)
        ]
        return np.minimum(*ends), np.maximum(*ends)
