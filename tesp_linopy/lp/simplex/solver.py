"""An LP and the rows that are added to it, scaled for the compiled simplex method."""

from typing import Any, NamedTuple

import highspy
import numpy as np
from scipy import sparse

from tesp_linopy.arrays import Floats, Whole
from tesp_linopy.lp.matrices import Matrices
from tesp_linopy.lp.simplex import pivots

_SCALING_ROUNDS = 4
# By the value of HiGHS's own status.
_STATUSES = np.array([pivots.AT_LOWER, pivots.BASIC, pivots.AT_UPPER, pivots.FREE, pivots.FREE])


class Rows(NamedTuple):
    """Scaled rows. Each has a slack, which is minus its sum."""

    counts: Whole  # of each row's entries
    columns: Whole
    entries: Floats
    slacks: Floats  # by row: the slack's lower and upper bound, and the row's scale


class Vertex(NamedTuple):
    """A basis, by variable: the columns, and then the slacks."""

    status: Whole
    weights: np.ndarray


class Solved(NamedTuple):
    ended: int
    bound: float
    pivots: int
    vertex: Vertex
    values: Floats  # by column
    reduced: Floats
    duals: Floats  # by row

    @property
    def is_optimal(self) -> bool:
        return self.ended == pivots.OPTIMAL


class Solver:
    """Costs and duals are in units of `money_unit`."""

    def __init__(self, model: Matrices, money_unit: float) -> None:
        matrix, self._width = model.matrix, model.costs.size
        self._scale = _column_scale(matrix)
        self._costs = model.costs * self._scale / money_unit
        own = np.diff(matrix.indptr), matrix.indices, matrix.data
        self._own = self.scaled(*own, model.row_lower, model.row_upper)

    def scaled(
        self, counts: Whole, columns: Whole, entries: Floats, lower: Floats, upper: Floats
    ) -> Rows:
        row, entries = np.arange(counts.size).repeat(counts), entries * self._scale[columns]
        largest = np.zeros(counts.size)
        np.maximum.at(largest, row, np.abs(entries))
        scale = np.exp2(-np.round(np.log2(np.where(largest > 0, largest, 1))))
        slacks, kept = np.array([-upper * scale, -lower * scale, scale]).T.copy(), entries != 0
        counts, entries = np.bincount(row[kept], None, counts.size), entries * scale[row]
        return Rows(counts, columns[kept].astype(np.uint32), entries[kept], slacks)

    def solve(
        self, start: Vertex, added: list[Rows], lower: Floats, upper: Floats, cutoff: float
    ) -> Solved:
        """Solve within these columns' bounds. Rows that the start lacks must come last."""
        parts = zip(self._own, *added, strict=True)
        counts, columns, entries, slacks = map(np.concatenate, parts)
        width, size = self._width, self._width + len(slacks)
        status, weights = np.zeros(size, np.int8), np.ones(size, np.float32)
        status[: start.status.size], weights[: start.status.size] = start
        lower = np.concatenate((lower / self._scale, slacks[:, 0]))
        upper = np.concatenate((upper / self._scale, slacks[:, 1]))
        ended, bound, count, values, reduced = pivots.solve(
            counts, columns, entries, self._costs, lower, upper, status, weights, cutoff
        )
        by_column = values[:width] * self._scale, reduced[:width] / self._scale
        duals = -reduced[width:] * slacks[:, 2]
        return Solved(ended, bound, count, Vertex(status, weights), *by_column, duals)

    def binds(self, vertex: Vertex, row: int) -> bool:
        return bool(vertex.status[self._width + row] != pivots.BASIC)

    def without_rows(self, vertex: Vertex, rows: list[int]) -> Vertex:
        """They must not bind."""
        is_kept = np.ones(vertex.status.size, dtype=bool)
        is_kept[self._width :][rows] = False
        return Vertex(vertex.status[is_kept], vertex.weights[is_kept])

    def vertex_of(self, basis: Any) -> Vertex:
        """HiGHS's basis as a vertex."""
        kinds = np.array([kind.value for kind in basis.col_status + basis.row_status])
        status = _turned(_STATUSES[kinds], self._width)
        return Vertex(status, np.ones(status.size, np.float32))

    def basis_for_highs(self, vertex: Any) -> Any:
        kinds = {own: highspy.HighsBasisStatus(kind) for kind, own in enumerate(_STATUSES[:4])}
        statuses = [kinds[own] for own in _turned(vertex.status, self._width).tolist()]
        basis = highspy.HighsBasis()
        basis.col_status, basis.row_status = statuses[: self._width], statuses[self._width :]
        basis.valid, basis.alien = True, False
        return basis


def _turned(status: Whole, width: int) -> Whole:
    """A slack is at its lower bound when its row is at its upper side."""
    return np.where((np.arange(status.size) >= width) & (abs(status) == 1), -status, status)


def _column_scale(matrix: sparse.csr_array) -> Floats:
    """Factors under which the entries are near 1, in the mean of their logarithms."""
    entries, (height, width) = matrix.tocoo(), matrix.shape
    size, by_column = np.log2(np.abs(entries.data)), np.zeros(width)

    def mean(values: Floats, places: Whole, count: int) -> Floats:
        return np.bincount(places, values, count) / np.bincount(places, None, count).clip(min=1)

    for _ in range(_SCALING_ROUNDS):
        by_row = mean(size - by_column[entries.col], entries.row, height)
        by_column = mean(size - by_row[entries.row], entries.col, width)
    return np.exp2(-np.round(by_column))
