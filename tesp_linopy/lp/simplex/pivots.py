"""The dual simplex method, with steepest edges and bound flipping. Numba compiles it.

The variables are the columns, and then a slack for each row, so that every row sums to zero.
"""

from math import inf
from typing import NamedTuple

import numpy as np

from tesp_linopy.arrays import Floats, Whole
from tesp_linopy.lp.compiler import compiled, compiled_in_place
from tesp_linopy.lp.simplex.factor import (
    ZERO,
    Etas,
    Sparse,
    append,
    backward,
    factorise,
    forward,
    new_etas,
)

OPTIMAL, ABOVE_CUTOFF, FAILED, _GOES_ON = range(4)
BASIC, AT_LOWER, AT_UPPER, FREE = 0, 1, -1, 2
_TOLERANCE, _DUAL_SLACK, _LEAST_PIVOT = 1e-7, 2e-9, 1e-7
_UPDATES = 50  # pivots between two factors
_MOST_PIVOTS = 3  # for each row


class _Lp(NamedTuple):
    rows: Sparse
    columns: Sparse
    etas: Etas
    head: Whole  # by row: its basic variable
    costs: Floats  # by variable, as the rest are
    lower: Floats
    upper: Floats
    status: Whole
    weights: np.ndarray  # the squared length of a basic variable's row of the inverse
    values: Floats
    reduced: Floats


@compiled
def solve(
    counts: Whole,
    places: Whole,
    entries: Floats,
    costs: Floats,
    lower: Floats,
    upper: Floats,
    status: Whole,
    weights: np.ndarray,
    cutoff: float,
) -> tuple[int, float, int, Floats, Floats]:
    """Solve the LP whose rows have so many entries each. `status` and `weights` are updated.

    It returns how it ended, a bound, the count of pivots, the values and the reduced costs.
    """
    rows, columns = _both_ways(counts, places, entries, costs.size)
    height, size = counts.size, costs.size + counts.size
    etas = new_etas(2 * height + _UPDATES, 6 * rows.places.size + (_UPDATES + 3) * height)
    head, own = np.empty(height, np.int64), np.zeros((3, size))
    lp = _Lp(rows, columns, etas, head, own[0], lower, upper, status, weights, own[1], own[2])
    for j in range(costs.size):
        lp.costs[j] = costs[j]
    pivots = 0
    while pivots < 100 + _MOST_PIVOTS * height:
        if not factorise(rows, columns, status == BASIC, lp.head, etas):
            break
        if _price(lp) == -inf:
            break
        ended, count = _pivot_on(lp, cutoff - _place(lp))
        pivots += count
        if ended == FAILED:
            break
        if ended != _GOES_ON:
            bound = _price(lp)
            if bound >= cutoff:
                return ABOVE_CUTOFF, bound, pivots, lp.values, lp.reduced
            if ended == OPTIMAL and _is_optimal(lp, bound):
                return OPTIMAL, bound, pivots, lp.values, lp.reduced
        if not count:
            break
    return FAILED, -inf, pivots, lp.values, lp.reduced


@compiled
def _both_ways(counts: Whole, places: Whole, entries: Floats, width: int) -> tuple[Sparse, Sparse]:
    """The matrix by row, and by column."""
    starts, firsts = np.zeros(counts.size + 1, np.uint32), np.zeros(width + 2, np.uint32)
    rows, values = np.empty(places.size, np.uint32), np.empty(places.size)
    for j in places:
        firsts[j + np.uint32(2)] += 1
    for j in range(width):
        firsts[j + 2] += firsts[j + 1]
    for i in range(counts.size):
        starts[i + 1] = starts[i] + counts[i]
        for at in range(starts[i], starts[i + 1]):
            end = places[at] + np.uint32(1)
            rows[firsts[end]], values[firsts[end]] = i, entries[at]
            firsts[end] += 1
    return Sparse(starts, places, entries), Sparse(firsts[:-1], rows, values)


@compiled
def _price(lp: _Lp) -> float:
    """Work out the reduced costs afresh, and return the bound that they prove.

    For any duals, the cost is the sum of reduced cost times value, so no solution is cheaper than
    that sum with each variable at its better bound. Within the tolerance, a cost counts as zero.
    """
    starts, places, entries = lp.rows
    duals, reduced, width = np.empty(lp.head.size), lp.reduced, lp.columns.starts.size - 1
    for i in range(duals.size):
        duals[i] = lp.costs[lp.head[i]]
    backward(lp.etas, duals)
    for j in range(width):
        reduced[j] = lp.costs[j]
    for i in range(duals.size):
        reduced[width + i] = -duals[i]
        if duals[i] != 0:
            for at in range(starts[i], starts[i + 1]):
                reduced[places[at]] -= entries[at] * duals[i]
    bound = 0.0
    for j in range(reduced.size):
        end = lp.lower[j] if reduced[j] > 0 else lp.upper[j]
        if abs(end) < inf or abs(reduced[j]) > _TOLERANCE:
            bound += reduced[j] * end
    return bound


@compiled
def _place(lp: _Lp) -> float:
    """Put each nonbasic variable at the bound that it prefers, and solve for the basic ones."""
    left, cost = np.zeros(lp.head.size), 0.0
    status, lower, upper = lp.status, lp.lower, lp.upper
    for j in range(status.size):
        if status[j] != BASIC:
            way = status[j] if abs(lp.reduced[j]) <= _TOLERANCE else 1 if lp.reduced[j] > 0 else -1
            if upper[j] < inf and (way == AT_UPPER or lower[j] == -inf):
                status[j], value = AT_UPPER, upper[j]
            else:
                status[j], value = (AT_LOWER, lower[j]) if lower[j] > -inf else (FREE, 0.0)
            lp.values[j] = value
            if value != 0:
                _add_column(lp.columns, j, -value, left)
                cost += lp.reduced[j] * value
    forward(lp.etas, left)
    for i in range(left.size):
        lp.values[lp.head[i]] = left[i]
    return cost


@compiled_in_place
def _add_column(columns: Sparse, variable: int, factor: float, vector: Floats) -> None:
    if variable >= columns.starts.size - 1:
        vector[variable - columns.starts.size + 1] += factor
    else:
        for at in range(columns.starts[variable], columns.starts[variable + 1]):
            vector[columns.places[at]] += factor * columns.entries[at]


@compiled_in_place
def _is_optimal(lp: _Lp, bound: float) -> bool:
    """Whether the values meet the rows, and cost what the bound says."""
    starts, places, entries = lp.rows
    values, width, cost = lp.values, lp.columns.starts.size - 1, 0.0
    for i in range(lp.head.size):
        missed = values[width + i]
        for at in range(starts[i], starts[i + 1]):
            missed += entries[at] * values[places[at]]
        if abs(missed) > _TOLERANCE:
            return False
    for j in range(width):
        cost += lp.costs[j] * values[j]
    return cost - bound <= 2e-8 * (abs(bound) + 1)


@compiled
def _pivot_on(lp: _Lp, room: float) -> tuple[int, int]:
    """Pivot until the cost has risen by `room`, or a new factor is due. Returns why, and when."""
    head, values, reduced, status, weights = lp.head, lp.values, lp.reduced, lp.status, lp.weights
    lower, upper, etas, height = lp.lower, lp.upper, lp.etas, lp.head.size
    inverse_row, column, flipped = np.empty(height), np.empty(height), np.zeros(height)
    rates, movers = np.zeros(status.size), np.empty(status.size + 1, np.int64)
    order, places = np.empty(status.size, np.int64), np.empty(height + 1, np.uint32)
    is_met, entries = np.zeros(status.size, np.bool_), np.empty(height)
    for count in range(_UPDATES):
        row, excess, score = -1, 0.0, 0.0
        for i in range(height):
            basic = np.uint64(head[i])
            own = values[basic] - min(max(values[basic], lower[basic]), upper[basic])
            if abs(own) > _TOLERANCE / 10 and own * own > score * weights[basic]:
                row, excess, score = i, own, own * own / weights[basic]
        if row < 0 or room < 0:
            return OPTIMAL if row < 0 else ABOVE_CUTOFF, count
        if etas.starts[etas.used[0]] + height > etas.places.size:
            return _GOES_ON, count
        leaving, sign = head[row], 1.0 if excess > 0 else -1.0
        inverse_row[:], column[:] = 0, 0
        inverse_row[row] = sign
        backward(etas, inverse_row)
        moved, length = _rates(lp.rows, inverse_row, rates, movers, is_met)
        passed, gain = _ratio_test(lp, rates, movers[:moved], abs(excess), order)
        if passed < 0:
            return FAILED, count
        entering, room = order[passed], room - gain
        _add_column(lp.columns, entering, 1.0, column)
        forward(etas, column)
        pivot = column[row]
        if abs(sign * pivot - rates[entering]) > 1e-7 * abs(pivot):
            return _GOES_ON, count

        step = reduced[entering] / rates[entering]
        if step < 0:  # its reduced cost has the wrong sign, by a tolerance
            step = 0.0
        for j in movers[:moved]:
            reduced[j] -= step * rates[j]
            rates[j], is_met[j] = 0, False
        reduced[entering], reduced[leaving] = 0, -sign * step
        if passed:
            for j in order[:passed]:
                end = upper[j] if status[j] == AT_LOWER else lower[j]
                _add_column(lp.columns, j, end - values[j], flipped)
                values[j], status[j] = end, -status[j]
            forward(etas, flipped)
            for i in range(height):
                values[head[i]] -= flipped[i]
                flipped[i] = 0

        end = upper[leaving] if sign > 0 else lower[leaving]
        shift, size = (values[leaving] - end) / pivot, 0
        forward(etas, inverse_row)
        for i in range(height):
            places[size] = i
            size += abs(column[i]) > ZERO
        for k in range(size):
            entries[k] = entry = column[places[k]]
            j, ratio = head[places[k]], entry / pivot
            values[j] -= shift * entry
            change = ratio * (ratio * length - 2 * sign * inverse_row[places[k]])
            weights[j] = max(weights[j] + change, 1e-4)
        values[leaving], values[entering] = end, values[entering] + shift
        status[leaving], status[entering], head[row] = -sign, BASIC, entering
        weights[entering] = max(length / pivot**2, 1e-4)
        append(etas, row, places, entries, 0, size)
    return _GOES_ON, _UPDATES


@compiled_in_place
def _rates(
    rows: Sparse, inverse_row: Floats, rates: Floats, movers: Whole, is_met: np.ndarray
) -> tuple[int, float]:
    """Fill in the pivot row and its variables. Returns their count, and the row's weight."""
    starts, places, entries = rows
    width, count, length = rates.size - inverse_row.size, 0, 0.0
    for i in range(inverse_row.size):
        factor = inverse_row[i]
        if abs(factor) > ZERO:
            rates[width + i], movers[count] = factor, width + i
            count, length = count + 1, length + factor**2
            for at in range(starts[i], starts[i + 1]):
                movers[count] = j = places[at]
                rates[j] += factor * entries[at]
                count += not is_met[j]
                is_met[j] = True
    return count, length


@compiled_in_place
def _ratio_test(
    lp: _Lp, rates: Floats, movers: Whole, excess: float, order: Whole
) -> tuple[int, float]:
    """How many variables flip to their other bound, or -1 if all are not enough; and the gain.

    They stand first in `order`, and the one that enters follows. Of those whose reduced costs reach
    zero together, within a tolerance, that is the one with the largest pivot.
    """
    reduced, status, lower, upper = lp.reduced, lp.status, lp.lower, lp.upper
    count = first = 0
    for j in movers:
        relief = abs(rates[j]) if status[j] == FREE else rates[j] * status[j]
        order[count] = j
        count += (relief > _LEAST_PIVOT) & (upper[j] > lower[j])
    gain = reached = 0.0
    while first < count:
        reach = inf
        for j in order[first:count]:
            reach = min(reach, max(reduced[j] / rates[j], 0) + _DUAL_SLACK / abs(rates[j]))
        last, best, relief = first, first, 0.0
        for k in range(first, count):
            j = order[k]
            if reduced[j] / rates[j] <= reach:
                order[k], order[last] = order[last], j
                relief += abs(rates[j]) * (upper[j] - lower[j])
                best = last if abs(rates[j]) > abs(rates[order[best]]) else best
                last += 1
        ratio = max(reduced[order[best]] / rates[order[best]], reached)
        gain, reached = gain + (ratio - reached) * excess, ratio
        if relief >= excess - _TOLERANCE / 10:
            order[first] = order[best]
            return first, gain
        first, excess = last, excess - relief
    return -1, 0.0
