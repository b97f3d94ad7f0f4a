"""Rows of an LP: sparse, or dense where they are so few that scipy's overhead would dominate."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy import sparse

from tesp_linopy.arrays import Floats, Ints

_MOST_DENSE = 150_000

Block = Any
Rows = tuple[Block, Floats, Floats]


def dense_if_small(matrix: sparse.csr_array) -> Block:
    return matrix.toarray() if matrix.shape[0] * matrix.shape[1] <= _MOST_DENSE else matrix


def placed(values: Floats, block: Ints, blocks: int, like: Block) -> Block:
    """A matrix with row i of `values` in column block `block[i]`. It is dense if `like` is."""
    count, width = values.shape
    if isinstance(like, np.ndarray):
        rows = np.zeros((count, blocks, width))
        rows[np.arange(count), block] = values
        return rows.reshape(count, blocks * width)
    row, column = np.nonzero(values)
    starts = row.searchsorted(np.arange(count + 1))
    entries = values[row, column], block[row] * width + column, starts
    return sparse.csr_array(entries, shape=(count, blocks * width))


def stacked(parts: Sequence[Rows]) -> Rows:
    matrices, lower, upper = zip(*parts, strict=True)
    is_dense = all(isinstance(matrix, np.ndarray) for matrix in matrices)
    matrix = np.vstack(matrices) if is_dense else sparse.vstack(matrices, format="csr")
    return matrix, np.concatenate(lower), np.concatenate(upper)


def entries(matrix: Block) -> tuple[Ints, Ints, Floats]:
    """The row, column and value of each nonzero, in row order."""
    if isinstance(matrix, np.ndarray):
        row, column = np.nonzero(matrix)
        return row, column, matrix[row, column]
    return np.arange(matrix.shape[0]).repeat(np.diff(matrix.indptr)), matrix.indices, matrix.data


def as_sparse(matrix: Block) -> sparse.csr_array:
    if not isinstance(matrix, np.ndarray):
        return matrix
    row, column, values = entries(matrix)
    starts = row.searchsorted(np.arange(len(matrix) + 1))
    return sparse.csr_array((values, column, starts), shape=matrix.shape)
