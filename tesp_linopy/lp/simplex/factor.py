"""The inverse of a basis, as a product of matrices that each differ from the identity in a column.

They hold an LU factor, and then one more for each pivot. Numba compiles this.
"""

from typing import Any, NamedTuple

import numpy as np

from tesp_linopy.arrays import Floats, Whole
from tesp_linopy.lp.compiler import compiled, compiled_in_place

ZERO = 1e-12  # a smaller entry is dropped
_LEAST_PIVOT, _THRESHOLD = 1e-9, 0.1  # the second is a share of a column's largest entry


class Sparse(NamedTuple):
    """Rows or columns: the entries of the i-th are those from starts[i] to starts[i + 1]."""

    starts: Whole
    places: Whole
    entries: Floats


class Etas(NamedTuple):
    """Columns that are applied in turn. Each divides by its pivot, and subtracts its entries."""

    starts: Whole
    places: Whole
    entries: Floats
    rows: Whole  # of each pivot
    inverses: Floats
    used: Whole  # one number: how many columns there are


@compiled
def new_etas(columns: int, entries: int) -> Etas:
    starts, count = np.zeros(columns + 1, np.uint32), np.zeros(1, np.int64)
    places, rows = np.empty(entries, np.uint32), np.empty(columns, np.uint32)
    return Etas(starts, places, np.empty(entries), rows, np.empty(columns), count)


@compiled_in_place
def forward(etas: Etas, vector: Floats) -> None:
    """Multiply by the inverse, in place."""
    starts, places, entries, rows, inverses, count = etas
    for k in range(count[0]):
        value = vector[rows[k]]
        if abs(value) > ZERO:
            vector[rows[k]] = value = value * inverses[k]
            for at in range(starts[k], starts[k + 1]):
                vector[places[at]] -= entries[at] * value


@compiled_in_place
def backward(etas: Etas, vector: Floats) -> None:
    """Multiply by the inverse's transpose, in place."""
    starts, places, entries, rows, inverses, count = etas
    for k in range(count[0] - 1, -1, -1):
        value = vector[rows[k]]
        for at in range(starts[k], starts[k + 1]):
            value -= entries[at] * vector[places[at]]
        vector[rows[k]] = value * inverses[k]


@compiled_in_place
def append(etas: Etas, row: Any, places: Whole, entries: Floats, first: int, last: int) -> None:
    """Add the column that has these entries, with its pivot in `row`."""
    k = etas.used[0]
    end, etas.inverses[k] = np.int64(etas.starts[k]), 1.0
    for at in range(first, last):
        if places[at] == row:
            etas.inverses[k] = 1 / entries[at]
        else:
            etas.places[end], etas.entries[end] = places[at], entries[at]
            end += 1
    etas.rows[k], etas.starts[k + 1], etas.used[0] = row, end, k + 1


@compiled
def factorise(rows: Sparse, columns: Sparse, is_basic: np.ndarray, head: Whole, etas: Etas) -> bool:
    """Fill in `etas`, and in `head` each row's basic variable. False if it is singular or too full.

    The variables are the columns, and then a slack for each row. Columns with one entry left, and
    then rows with one, are taken out first. Only the nucleus that remains needs elimination.
    """
    width, etas.used[0] = columns.starts.size - 1, 0
    row_counts, column_counts = np.zeros(head.size, np.int64), np.zeros(width, np.int64)
    for i in range(head.size):
        head[i] = width + i if is_basic[width + i] else -1
    for j in range(width):
        if is_basic[j]:
            for at in range(columns.starts[j], columns.starts[j + 1]):
                if head[columns.places[at]] < 0:
                    row_counts[columns.places[at]] += 1
                    column_counts[j] += 1
    last_columns, last_rows = _singletons(columns, rows, column_counts, row_counts)
    first_rows, first_columns = _singletons(rows, columns, row_counts, column_counts)
    for k in range(first_rows.size):
        head[first_rows[k]] = j = first_columns[k]
        append(etas, first_rows[k], *columns[1:], columns.starts[j], columns.starts[j + 1])
    if not _eliminate(columns, row_counts, column_counts, head, etas):
        return False
    for k in range(last_rows.size - 1, -1, -1):
        head[last_rows[k]] = j = last_columns[k]
        append(etas, last_rows[k], *columns[1:], columns.starts[j], columns.starts[j + 1])
    return bool(head.min() >= 0)


@compiled
def _singletons(lines: Sparse, across: Sparse, counts: Whole, others: Whole) -> tuple[Whole, Whole]:
    """Take out each line that has one entry left, with the line across it. Returns both."""
    queue, crossed = np.empty(counts.size, np.int64), np.empty(counts.size, np.int64)
    size = done = found = 0
    for line in range(counts.size):
        queue[size] = line
        size += counts[line] == 1
    while done < size:
        line, done = queue[done], done + 1
        for at in range(lines.starts[line], lines.starts[line + 1]):
            other = lines.places[at]
            if counts[line] == 1 and others[other] > 0:
                queue[found], crossed[found], others[other] = line, other, 0
                found += 1
                for there in range(across.starts[other], across.starts[other + 1]):
                    met = across.places[there]
                    counts[met] -= 1
                    if counts[met] == 1:
                        queue[size] = met
                        size += 1
    return queue[:found], crossed[:found]


@compiled
def _eliminate(columns: Sparse, row_counts: Whole, counts: Whole, head: Whole, etas: Etas) -> bool:
    """Gaussian elimination on the nucleus, shortest columns first, pivoting in short rows."""
    height, room = head.size, etas.places.size - columns.places.size - 2 * head.size
    upper, is_inside = new_etas(height, room + height), row_counts > 0
    work, step, seen = np.zeros(height), np.full(height, -1), np.full(height, -1)
    places, entries = np.empty(height, np.uint32), np.empty(height)
    for j in _shortest_first(counts):
        size = done = 0
        for at in range(columns.starts[j], columns.starts[j + 1]):
            places[size] = i = columns.places[at]
            work[i], seen[i], size = columns.entries[at], j, size + 1
            row_counts[i] -= 1
        while True:  # apply the earlier pivots that it meets, in their order
            best, k = -1, etas.used[0]
            for at in range(done, size):
                if 0 <= step[places[at]] < k:
                    best, k = at, step[places[at]]
            if best < 0:
                break
            places[best], places[done], done = places[done], places[best], done + 1
            for at in range(etas.starts[k], etas.starts[k + 1]):
                i = etas.places[at]
                if seen[i] != j:
                    places[size], work[i], seen[i], size = i, 0.0, j, size + 1
                work[i] -= etas.entries[at] * work[etas.rows[k]]
        largest, row = _LEAST_PIVOT, np.int64(-1)
        for at in range(done, size):
            i = places[at]
            if is_inside[i] and abs(work[i]) > ZERO:
                largest = max(largest, abs(work[i]))
            else:
                places[at], places[done], done = places[done], i, done + 1
        for at in range(done, size):
            i = places[at]
            if abs(work[i]) >= _THRESHOLD * largest and (
                row < 0 or row_counts[i] < row_counts[row]
            ):
                row, best = np.int64(i), at
        if row < 0 or etas.starts[etas.used[0]] + upper.starts[upper.used[0]] > room:
            return False
        places[best], places[done], done = places[done], row, done + 1
        for at in range(size):
            entries[at] = work[places[at]] / (1.0 if at < done else work[row])
        append(upper, row, places, entries, 0, done)
        head[row], is_inside[row] = j, False
        if done < size:
            step[row] = etas.used[0]
            append(etas, row, places, entries, done, size)
    for k in range(upper.used[0] - 1, -1, -1):
        append(etas, np.int64(upper.rows[k]), *upper[1:3], upper.starts[k], upper.starts[k + 1])
        etas.inverses[etas.used[0] - 1] = upper.inverses[k]
    return True


@compiled
def _shortest_first(counts: Whole) -> Whole:
    """The positions of the counts above zero, by rising count."""
    starts, order = np.zeros(max(counts.max(), 0) + 2, np.int64), np.empty(counts.size, np.int64)
    for count in counts:
        starts[max(count, 0) + 1] += count > 0
    starts = starts.cumsum()
    for j in range(counts.size):
        if counts[j] > 0:
            order[starts[counts[j]]] = j
            starts[counts[j]] += 1
    return order[: starts[-1]]
