"""A proven bound on an LP from any duals, however inexact.

For any y, costs @ x = y @ (matrix @ x) + (costs - y @ matrix) @ x. Each term is at least its value
at the better end of its range. A column with no end gets one that holds in every solution that
costs at most `cutoff`. So the optimum is at least the lesser of that sum and the cutoff.
"""

from math import inf

import numpy as np
from scipy import sparse

from tesp_linopy.arrays import Floats, Ints
from tesp_linopy.lp.matrices import Matrices

_ROUNDS = 8


def dual_bound(model: Matrices, duals: Floats, cutoff: float, definitions: Ints) -> float:
    """No solution costs less. `definitions` are equations that each define one free column."""
    lower, upper = _implied_ranges(model, *_cost_row(model, cutoff, definitions))
    # These ends meet only tiny reduced costs, so they can be kept far clear of rounding.
    lower = np.where(model.lower > -inf, model.lower, lower - np.abs(lower) - 1)
    upper = np.where(model.upper < inf, model.upper, upper + np.abs(upper) + 1)
    sides = np.where(duals > 0, model.row_lower, model.row_upper)
    duals, sides = (np.where(np.isfinite(sides), own, 0) for own in (duals, sides))
    for _ in range(_ROUNDS):
        reduced = model.costs - duals @ model.matrix
        ends = np.select([reduced > 0, reduced < 0], [lower, upper], 0)
        if np.isfinite(ends).all():
            return min(float(duals @ sides + reduced @ ends), cutoff)
        # A column that may grow for ever, such as a free capacity, leaves its rows no value.
        duals = np.where(abs(model.matrix) @ np.isinf(ends) > 0, 0, duals)
    return -inf


def _cost_row(model: Matrices, cutoff: float, definitions: Ints) -> tuple[Floats, float]:
    """costs @ x <= cutoff, plus multiples of rows that take endless rewards out of it.

    A free column's cost goes to the columns that define it. Then the reward of a column with no
    upper end goes to the size that limits it.
    """
    costs, is_free = model.costs, np.isinf(model.lower) & np.isinf(model.upper)
    is_pair = (np.diff(model.matrix.indptr) == 2) & (model.row_upper < inf)
    for rows in (definitions, np.flatnonzero(is_pair)):
        entries = model.matrix[rows].tocoo()
        is_wanted = is_free[entries.col]
        if rows is not definitions:
            is_wanted = ((costs < 0) & np.isinf(model.upper))[entries.col] & (entries.data > 0)
        columns, first = np.unique(entries.col[is_wanted], return_index=True)
        own = rows[entries.row[is_wanted][first]]
        factors = -costs[columns] / entries.data[is_wanted][first]
        added, size = factors @ model.matrix[own], np.abs(factors) @ abs(model.matrix[own])
        costs = np.where(np.abs(costs + added) > 1e-14 * size, costs + added, 0)
        cutoff += float(factors @ model.row_upper[own])
    return costs, cutoff


def _implied_ranges(model: Matrices, costs: Floats, cutoff: float) -> tuple[Floats, Floats]:
    """Ends for the columns that have none: what a row leaves when the others take their least."""
    rows = sparse.vstack([model.matrix, -model.matrix, sparse.csr_array(costs[None])], "csr")
    most = np.concatenate([model.row_upper, -model.row_lower, [cutoff]])
    entries, most = rows[most < inf].tocoo(), most[most < inf]
    entries.eliminate_zeros()
    row, column, value = entries.row, entries.col, entries.data
    lower, upper = model.lower.copy(), model.upper.copy()
    for _ in range(_ROUNDS):
        least = value * np.where(value > 0, lower[column], upper[column])
        least[is_open := np.isinf(least)] = 0
        is_known = np.bincount(row, is_open, most.size)[row] == is_open  # the others have ends
        rounding = 1e-12 * np.bincount(row, np.abs(least), most.size)
        end = ((most - np.bincount(row, least, most.size) + rounding)[row] + least) / value
        above = is_known & (value > 0) & np.isinf(upper)[column]
        below = is_known & (value < 0) & np.isinf(lower)[column]
        if not (above.any() or below.any()):
            break
        np.minimum.at(upper, column[above], end[above])
        np.maximum.at(lower, column[below], end[below])
    return lower, upper
