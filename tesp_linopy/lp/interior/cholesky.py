"""A sparse Cholesky factor for matrices that share one pattern. Numba compiles it.

SciPy's SuperLU gives the order. Its own factor takes three times as long, cannot pass over a
dependent row, and is slow with hundreds of right sides.
"""

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from tesp_linopy.arrays import Floats, Ints
from tesp_linopy.lp.compiler import compiled

_LONG_ROW = 200


def fill_reducing_order(rows: sparse.csr_array) -> Ints:
    """The minimum degree order for rows @ rows.T. Long rows, which would slow it, come last."""
    is_long = np.diff(rows.indptr) > _LONG_ROW
    short = np.flatnonzero(~is_long)
    pattern, options = _pattern(rows[short]).tocsc(), {"SymmetricMode": True}
    factor = splu(pattern, "MMD_AT_PLUS_A", diag_pivot_thresh=0, options=options)
    return np.append(short[np.argsort(factor.perm_c)], np.flatnonzero(is_long))


def _pattern(rows: sparse.csr_array) -> sparse.csr_array:
    return (abs(rows) @ abs(rows).T + sparse.eye_array(rows.shape[0])).tocsr()


class Cholesky:
    """L, where L @ L.T is rows @ diag(weights) @ rows.T with `damping` added to its diagonal."""

    def __init__(self, rows: sparse.csr_array, damping: float) -> None:
        self._rows, self._transposed, self._damping = rows, rows.T.tocsr(), damping
        pattern = _pattern(rows)
        self._starts, self._parent = _column_starts(pattern.indptr, pattern.indices)
        self.entry_count = int(self._starts[-1])

    def factorise(self, weights: Floats) -> None:
        own = self._rows @ (sparse.diags_array(weights) @ self._transposed)
        matrix = own.indptr, own.indices, own.data
        self._factor = _cholesky(*matrix, self._damping, self._starts, self._parent)

    def solve(self, side: Floats) -> Floats:
        return _substitute(self._starts, *self._factor, side.copy())

    def gram(self, sides: sparse.csr_array) -> Floats:
        """sides.T @ inverse(L @ L.T) @ sides."""
        _forward_each(self._starts, *self._factor, dense := sides.toarray())
        return np.asarray(dense.T @ dense)


@compiled
def _column_starts(starts: Ints, columns: Ints) -> tuple[Ints, Ints]:
    """Where each column of the factor starts, and its parent in the elimination tree."""
    size = starts.size - 1
    counts, parent, seen = np.zeros(size + 1, np.int64), np.full(size, -1), np.full(size, -1)
    for row in range(size):
        seen[row] = row
        for j in columns[starts[row] : starts[row + 1]]:
            while j < row and seen[j] != row:
                if parent[j] < 0:
                    parent[j] = row
                counts[j + 1], seen[j], j = counts[j + 1] + 1, row, parent[j]
    return counts.cumsum(), parent


@compiled
def _cholesky(
    starts: Ints, columns: Ints, entries: Floats, damping: float, firsts: Ints, parent: Ints
) -> tuple[Ints, Floats, Floats]:
    """The factor's rows and entries below the diagonal, and one over its diagonal. Row by row.

    A pivot that rounding has wiped out belongs to a dependent row, whose dual is then left alone.
    """
    size, ends = parent.size, firsts[:-1].copy()
    rows, factor = np.zeros(firsts[-1], np.uint32), np.zeros(firsts[-1])
    inverse, work = np.zeros(size), np.zeros(size)
    seen, path = np.full(size, -1), np.zeros(size, np.int64)
    for row in range(size):
        seen[row], top = row, size
        for at in range(starts[row], starts[row + 1]):
            j, length = columns[at], 0
            if j <= row:
                work[j] = entries[at]
            while j < row and seen[j] != row:
                path[length], seen[j], length, j = j, row, length + 1, parent[j]
            for k in range(length - 1, -1, -1):
                top -= 1
                path[top] = path[k]
        pivot = whole = work[row] + damping
        work[row] = 0
        for j in path[top:]:
            entry, work[j] = work[j] * inverse[j], 0
            for at in range(np.uint64(firsts[j]), np.uint64(ends[j])):
                work[rows[at]] -= factor[at] * entry
            rows[ends[j]], factor[ends[j]] = row, entry
            pivot, ends[j] = pivot - entry**2, ends[j] + 1
        inverse[row] = pivot**-0.5 if pivot > 1e-16 * whole else 0.0
    return rows, factor, inverse


@compiled
def _forward_each(starts: Ints, rows: Ints, factor: Floats, inverse: Floats, sides: Floats) -> None:
    """Divide each column of `sides` by the factor, in place."""
    for j in range(inverse.size):
        own = sides[j] * inverse[j]
        sides[j] = own
        for at in range(starts[j], starts[j + 1]):
            other, entry = sides[rows[at]], factor[at]
            for k in range(own.size):
                other[k] -= entry * own[k]


@compiled
def _substitute(starts: Ints, rows: Ints, factor: Floats, inverse: Floats, side: Floats) -> Floats:
    """Divide `side` by the factor and then by its transpose, in place."""
    for j in range(side.size):
        side[j] = own = side[j] * inverse[j]
        for at in range(np.uint64(starts[j]), np.uint64(starts[j + 1])):
            side[rows[at]] -= factor[at] * own
    for j in range(side.size - 1, -1, -1):
        own = side[j]
        for at in range(np.uint64(starts[j]), np.uint64(starts[j + 1])):
            own -= factor[at] * side[rows[at]]
        side[j] = own * inverse[j]
    return side
