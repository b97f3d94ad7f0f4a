"""An LP with optional rows, scaled for the compiled simplex method."""

from typing import Any, NamedTuple

import highspy
import numpy as np
from scipy import sparse

from tesp_linopy.arrays import Floats, Ints
from tesp_linopy.lp.matrices import Matrices
from tesp_linopy.lp.simplex import pivots
from tesp_linopy.lp.simplex.factor import Sparse

_SCALING_ROUNDS = 4


class Vertex(NamedTuple):
    """A basis, by variable: the columns, and then a slack for each of `rows`."""

    rows: Ints  # in the pool
    status: Ints
    weights: Floats

    def for_highs(self) -> Any:
        kinds, width = highspy.HighsBasisStatus, self.status.size - self.rows.size
        by_status = [kinds.kBasic, kinds.kLower, kinds.kZero, kinds.kUpper]
        basis, status = highspy.HighsBasis(), _turned(self.status, width).tolist()
        basis.col_status = [by_status[own] for own in status[:width]]
        basis.row_status = [by_status[own] for own in status[width:]]
        basis.valid, basis.alien = True, False
        return basis


class Solved(NamedTuple):
    ended: int
    bound: float
    pivots: int
    vertex: Vertex
    values: Floats  # by column
    reduced: Floats
    duals: Floats  # by row of the vertex

    @property
    def is_optimal(self) -> bool:
        return self.ended == pivots.OPTIMAL


class Solver:
    """Its pool of rows starts with the model's. Costs and duals are in units of `money_unit`."""

    def __init__(self, model: Matrices, money_unit: float) -> None:
        self._scale = _column_scale(model.matrix)
        self._costs = model.costs * self._scale / money_unit
        self._pool = Sparse(np.zeros(1, np.uint32), np.empty(0, np.uint32), np.empty(0))
        self._row_scale, self._lower, self._upper = np.empty((3, 0))  # the last two are the slacks'
        self._own_rows = self.add_rows(model.matrix, model.row_lower, model.row_upper)

    def add_rows(self, rows: sparse.csr_array, lower: Floats, upper: Floats) -> Ints:
        """Put rows in the pool, and return their positions there."""
        entries, counts = rows.data * self._scale[rows.indices], np.diff(rows.indptr)
        largest = np.zeros(lower.size)
        np.maximum.at(largest, np.arange(lower.size).repeat(counts), np.abs(entries))
        scale = _power_of_two(1 / np.where(largest > 0, largest, 1))
        (starts, places, before), first = self._pool, self._row_scale.size
        self._pool = Sparse(
            np.append(starts, starts[-1] + rows.indptr[1:].astype(np.uint32)),
            np.append(places, rows.indices.astype(np.uint32)),
            np.append(before, entries * scale.repeat(counts)),
        )
        self._row_scale = np.append(self._row_scale, scale)
        self._lower = np.append(self._lower, -upper * scale)
        self._upper = np.append(self._upper, -lower * scale)
        return first + np.arange(lower.size)

    def vertex_of(self, basis: Any, added: list[Ints]) -> Vertex:
        """HiGHS's basis of the model with these added rows."""
        by_kind = np.array([pivots.AT_LOWER, pivots.BASIC, pivots.AT_UPPER, pivots.FREE, pivots.FREE])
        status = by_kind[[kind.value for kind in basis.col_status + basis.row_status]]
        rows, weights = np.concatenate((self._own_rows, *added)), np.ones(status.size, np.float32)
        return Vertex(rows, _turned(status, self._scale.size), weights)

    def solve(self, start: Vertex, more: list[Ints], lower: Floats, upper: Floats, cutoff: float) -> Solved:
        """Solve within these columns' bounds, with the start's rows and these `more`."""
        rows, width = np.concatenate((start.rows, *more)), self._scale.size
        status, weights = np.zeros(width + rows.size, np.int8), np.ones(width + rows.size, np.float32)
        status[: start.status.size], weights[: start.status.size] = start.status, start.weights
        lower = np.concatenate((lower / self._scale, self._lower[rows]))
        upper = np.concatenate((upper / self._scale, self._upper[rows]))
        *ending, values, reduced = pivots.solve(
            self._pool, rows, self._costs, lower, upper, status, weights, cutoff
        )
        return Solved(
            *ending,
            Vertex(rows, status, weights),
            values[:width] * self._scale,
            reduced[:width] / self._scale,
            -reduced[width:] * self._row_scale[rows],
        )


def _turned(status: Ints, width: int) -> Ints:
    """A slack is at its lower bound when its row is at its upper side."""
    return np.where((np.arange(status.size) >= width) & (abs(status) == 1), -status, status)


def _power_of_two(values: Floats) -> Floats:
    return np.exp2(np.round(np.log2(values)))


def _column_scale(matrix: sparse.csr_array) -> Floats:
    """Factors under which the entries are near 1, in the mean of their logarithms."""
    entries, (height, width) = matrix.tocoo(), matrix.shape
    size, by_column = np.log2(np.abs(entries.data)), np.zeros(width)

    def mean(values: Floats, places: Ints, count: int) -> Floats:
        return np.bincount(places, values, count) / np.bincount(places, None, count).clip(min=1)

    for _ in range(_SCALING_ROUNDS):
        by_row = mean(size - by_column[entries.col], entries.row, height)
        by_column = mean(size - by_row[entries.row], entries.col, width)
    return np.exp2(-np.round(by_column))
