"""The dual simplex method for a small dense LP in which every bound is finite. Numba compiles it.

With finite bounds, any basis is dual feasible once each other variable stands at the bound that its
reduced cost prefers. So an LP can start from the basis of any similar one, even if the matrix has
changed. Only the rows that bind are in the basis matrix, whose inverse is held whole.

The variables are the columns, and then the rows' sums.
"""

from typing import NamedTuple

import numpy as np

from tesp_linopy.arrays import Floats, Ints
from tesp_linopy.lp.batch import EMPTY
from tesp_linopy.lp.compiler import compiled

OPTIMAL, INFEASIBLE, STALLED = range(3)
TOLERANCE = 2e-7  # by which a bound may be missed
_LEAST_PIVOT, _LEAST_FIRST_PIVOT = 1e-8, 1e-5
_MOST_PIVOTS = 2000


class _Lp(NamedTuple):
    matrix: Floats
    transposed: Floats
    lower: Floats  # by variable, as the next five are
    upper: Floats
    values: Floats
    reduced: Floats  # a row's reduced cost is its dual
    way: Floats  # in which it can move: 1 from its lower bound, -1 from its upper, and 0 if basic
    rate: Floats  # at which its reduced cost falls in the present pivot
    rows: Ints  # by slot: the rows that bind
    basic: Ints  # and as many basic variables
    inverse: Floats  # by the slot of a basic variable, and that of a row
    sums: Floats  # by row: matrix @ values
    work: Floats


@compiled
def solve_each(
    matrix: Floats,
    transposed: Floats,
    costs: Floats,
    lower: Floats,
    upper: Floats,
    rows: Ints,
    columns: Ints,
    values: Floats,
    duals: Floats,
    status: Ints,
) -> int:
    """Solve an LP for each row of `costs`, `lower` and `upper`. Returns the count of pivots.

    `rows` and `columns` hold each one's first basis, and get its last. An LP that has none starts
    from the one before it. The last three are filled in.
    """
    (height, width), slots, pivots, size = matrix.shape, rows.shape[1] + 1, 0, 0
    vectors, sets = np.zeros((8, width + height)), np.zeros((3, width + height), dtype=np.int64)
    lp = _Lp(
        *(matrix, transposed, vectors[0], vectors[1], vectors[2], vectors[3], vectors[4]),
        *(vectors[5], sets[0], sets[1], np.zeros((slots, slots)), vectors[6], vectors[7]),
    )
    ratios = np.zeros(width + height)
    for at in range(len(costs)):
        for j in range(width + height):
            lp.lower[j], lp.upper[j] = lower[at, j], upper[at, j]
        source = at - 1 if at and rows[at, 0] == EMPTY else at
        size = _start(lp, costs[at], rows[source], columns[source])
        status[at] = STALLED
        for _ in range(_MOST_PIVOTS):
            _update_basics(lp, size)
            leaving, excess = _most_violated(lp, size)
            if leaving == EMPTY:
                status[at] = OPTIMAL
                break
            pivots += 1
            size, status[at] = _pivot(lp, size, leaving, excess, sets[2], ratios)
            if status[at] == INFEASIBLE:
                break
        for j in range(width):
            values[at, j] = lp.values[j]
        for i in range(height):
            own = lp.reduced[width + i] * abs(lp.way[width + i])
            duals[at, i] = -lp.rate[width + i] if status[at] == INFEASIBLE else own
        for k in range(slots - 1):
            rows[at, k], columns[at, k] = (lp.rows[k], lp.basic[k]) if k < size else (EMPTY, EMPTY)
    return pivots


@compiled
def _start(lp: _Lp, costs: Floats, rows: Ints, columns: Ints) -> int:
    """Set up as much of this basis as is far from singular. Returns its size."""
    width, size = costs.size, 0
    for row in rows:
        if row != EMPTY:
            size = _add_row(lp, size, row)
    for column in columns:
        if column != EMPTY:
            _in_basis_terms(lp, size, column)
            slot, largest = EMPTY, _LEAST_FIRST_PIVOT
            for k in range(size):
                if lp.basic[k] >= width and abs(lp.work[k]) > largest:
                    slot, largest = k, abs(lp.work[k])
            if slot != EMPTY:
                _exchange(lp, size, slot, column)
    for slot in range(size - 1, -1, -1):
        if lp.basic[slot] >= width:
            size = _drop_row(lp, size, slot)

    for j in range(lp.values.size):
        lp.reduced[j] = costs[j] if j < width else 0.0
    for i in range(size):
        dual = 0.0
        for k in range(size):
            dual += costs[lp.basic[k]] * lp.inverse[k, i]
        lp.reduced[width + lp.rows[i]] = dual
        _add(lp.reduced, -dual, lp.matrix[lp.rows[i]])
    for j in range(lp.values.size):
        lp.values[j] = lp.upper[j] if lp.reduced[j] < 0 else lp.lower[j]
        lp.way[j] = 0 if j >= width else -1 if lp.reduced[j] < 0 else 1
        lp.sums[j] = 0
    for k in range(size):
        row = width + lp.rows[k]
        lp.way[row], lp.way[lp.basic[k]] = -1 if lp.reduced[row] < 0 else 1, 0
    for j in range(width):
        if lp.values[j] != 0:
            _add(lp.sums, lp.values[j], lp.transposed[j])
    return size


@compiled
def _update_basics(lp: _Lp, size: int) -> None:
    """Move the basic columns so that each row that binds is at its bound."""
    width = lp.matrix.shape[1]
    for i in range(size):
        lp.work[i] = lp.values[width + lp.rows[i]] - lp.sums[lp.rows[i]]
    for k in range(size):
        step = 0.0
        for i in range(size):
            step += lp.inverse[k, i] * lp.work[i]
        lp.values[lp.basic[k]] += step
        _add(lp.sums, step, lp.transposed[lp.basic[k]])


@compiled
def _most_violated(lp: _Lp, size: int) -> tuple[int, float]:
    """That basic variable, or `EMPTY`; and by how much it is above or below its bounds."""
    (height, width), worst, excess, score = lp.matrix.shape, EMPTY, 0.0, 0.0
    for k in range(size + height):
        j = lp.basic[k] if k < size else width + k - size
        value = lp.values[j] if k < size else lp.sums[k - size]
        own = value - min(max(value, lp.lower[j]), lp.upper[j])
        if abs(own) > TOLERANCE and lp.way[j] == 0:
            length = 0.0 if k < size else 1.0  # of the step in the duals; a guess for a row
            for i in range(size if k < size else 0):
                length += lp.inverse[k, i] ** 2
            if own**2 > score * length:
                worst, excess, score = j, own, own**2 / length
    return worst, excess


@compiled
def _pivot(
    lp: _Lp, size: int, leaving: int, excess: float, order: Ints, ratios: Floats
) -> tuple[int, int]:
    """Bring a basic variable to the bound that it breaks. Returns the new size, and a status."""
    width, sign, slot = lp.matrix.shape[1], 1.0 if excess > 0 else -1.0, 0
    if leaving >= width:
        size = _add_row(lp, size, leaving - width)
    while lp.basic[slot] != leaving:
        slot += 1
    for j in range(lp.rate.size):
        lp.rate[j] = 0
    for i in range(size):
        lp.rate[width + lp.rows[i]] = -sign * lp.inverse[slot, i]
        _add(lp.rate, sign * lp.inverse[slot, i], lp.matrix[lp.rows[i]])
    passed = _ratio_test(lp, abs(excess), order, ratios)
    if passed == EMPTY:
        return _drop_row(lp, size, slot) if leaving >= width else size, INFEASIBLE
    for j in order[:passed]:
        _move(lp, j, lp.upper[j] if lp.way[j] > 0 else lp.lower[j])
        lp.way[j] *= -1
    entering = order[passed]
    _add(lp.reduced, -ratios[entering], lp.rate)
    _move(lp, leaving, lp.upper[leaving] if sign > 0 else lp.lower[leaving])
    lp.way[leaving], lp.reduced[leaving] = -sign, -sign * ratios[entering]
    lp.way[entering] = lp.reduced[entering] = 0
    _in_basis_terms(lp, size, entering)
    _exchange(lp, size, slot, entering)
    return _drop_row(lp, size, slot) if entering >= width else size, STALLED


@compiled
def _ratio_test(lp: _Lp, excess: float, order: Ints, ratios: Floats) -> int:
    """How many variables move to their other bound; or `EMPTY` if all of them are not enough.

    They are taken as their reduced costs reach zero, until one can remove the rest of the excess.
    That one enters. It follows them in `order`, which is partitioned as for a weighted median.
    """
    first, last, left = 0, 0, excess - TOLERANCE / 2
    for j in range(lp.rate.size):
        order[last], relief = j, lp.rate[j] * lp.way[j]
        ratios[j] = max(lp.reduced[j] * lp.way[j], 0.0) / relief
        last += (relief > _LEAST_PIVOT) & (lp.upper[j] > lp.lower[j])
    while first < last:
        middle = (first + last) // 2
        chosen, below, gained = order[middle], first, 0.0
        order[middle] = order[last - 1]
        for k in range(first, last - 1):
            j = order[k]
            if ratios[j] < ratios[chosen]:
                order[k], order[below] = order[below], j
                below += 1
                gained += abs(lp.rate[j]) * (lp.upper[j] - lp.lower[j])
        order[last - 1], order[below] = order[below], chosen
        own = abs(lp.rate[chosen]) * (lp.upper[chosen] - lp.lower[chosen])
        if gained >= left:
            last = below
        elif gained + own >= left:
            return below
        else:
            first, left = below + 1, left - gained - own
    return EMPTY


@compiled
def _move(lp: _Lp, variable: int, value: float) -> None:
    if variable < lp.matrix.shape[1]:
        _add(lp.sums, value - lp.values[variable], lp.transposed[variable])
    lp.values[variable] = value


@compiled
def _add(target: Floats, factor: float, vector: Floats) -> None:
    for j in range(vector.size):
        target[j] += factor * vector[j]


@compiled
def _in_basis_terms(lp: _Lp, size: int, variable: int) -> None:
    """Put the inverse times this variable's column into `work`. A row's sum has the entry -1."""
    width = lp.matrix.shape[1]
    for i in range(size):
        own = -1.0 * (lp.rows[i] == variable - width)
        lp.rate[i] = lp.transposed[variable, lp.rows[i]] if variable < width else own
    for k in range(size):
        total = 0.0
        for i in range(size):
            total += lp.inverse[k, i] * lp.rate[i]
        lp.work[k] = total


@compiled
def _exchange(lp: _Lp, size: int, slot: int, variable: int) -> None:
    """Make the variable whose column is in `work` the basic one of this slot."""
    for i in range(size):
        lp.inverse[slot, i] /= lp.work[slot]
    for k in range(size):
        factor = lp.work[k]
        for i in range(size if k != slot else 0):
            lp.inverse[k, i] -= factor * lp.inverse[slot, i]
    lp.basic[slot] = variable


@compiled
def _add_row(lp: _Lp, size: int, row: int) -> int:
    """Put a row into the basis matrix, with its sum as one more basic variable."""
    width = lp.matrix.shape[1]
    for i in range(size):
        lp.inverse[size, i] = lp.inverse[i, size] = 0
    for k in range(size):
        if lp.basic[k] < width:
            _add(lp.inverse[size], lp.matrix[row, lp.basic[k]], lp.inverse[k, :size])
    lp.inverse[size, size], lp.rows[size], lp.basic[size] = -1, row, width + row
    return size + 1


@compiled
def _drop_row(lp: _Lp, size: int, slot: int) -> int:
    """Take the row whose sum is basic in this slot out of the basis matrix."""
    last, own = size - 1, 0
    while lp.rows[own] != lp.basic[slot] - lp.matrix.shape[1]:
        own += 1
    for i in range(size):
        lp.inverse[slot, i] = lp.inverse[last, i]
    for k in range(size):
        lp.inverse[k, own] = lp.inverse[k, last]
    lp.rows[own], lp.basic[slot] = lp.rows[last], lp.basic[last]
    return last
