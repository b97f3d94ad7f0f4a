"""The interior point method and its bound, against SciPy."""

from dataclasses import replace
from math import inf

import numpy as np
import pytest
from oracles.drawn_lps import drawn_lp, optimum_of
from scipy import sparse

from tesp_linopy.clock import Clock, OutOfTime
from tesp_linopy.lp.interior.bound import dual_bound
from tesp_linopy.lp.interior.path import central_path
from tesp_linopy.lp.matrices import Matrices

LINKING, NO_ROWS = np.arange(5), np.arange(0)


@pytest.mark.parametrize("seed", range(20))
def test_it_reaches_the_optimum_and_no_duals_prove_more(seed):
    model, random = drawn_lp(seed)[0], np.random.default_rng(seed)
    model = replace(model, lower=model.lower.clip(-50), upper=model.upper.clip(max=50))
    optimum = optimum_of(model, model.lower, model.upper)
    for point in central_path(model, LINKING, Clock()):
        for duals in (point.duals * random.normal(1, 0.1, point.duals.size), point.duals):
            assert (bound := dual_bound(model, duals, optimum + 10, NO_ROWS)) <= optimum + 1e-7
        if point.error < 1e-7:
            break
    assert (bound, model.costs @ point.values) == pytest.approx([optimum] * 2, rel=1e-5, abs=1e-4)


@pytest.mark.parametrize("seed", range(20))
def test_columns_with_no_end_never_make_the_bound_false(seed):
    model, random = drawn_lp(seed)[0], np.random.default_rng(seed)
    optimum = optimum_of(model, model.lower, model.upper)
    equations = np.flatnonzero(model.row_lower == model.row_upper)
    for point in central_path(model, LINKING, Clock()):
        cutoff = optimum + random.normal(0, 5)
        assert dual_bound(model, point.duals, cutoff, equations) <= optimum + 1e-7


def test_a_store_with_a_running_cost_and_a_free_converter_are_bounded_by_the_cutoff():
    # Columns: the store's size, the converter's, two levels, two discharges, and two outputs.
    rows = [
        ([2, 3, 4], [1, -0.9, 1], 0, 0),
        ([3, 2, 5], [1, -0.9, 1], 0, 0),
        ([4, 6], [1, 1], 0, 0),
        ([5, 7], [1, 1], 9, 9),
        *(([column, 0], [1, -1], -inf, 0) for column in (2, 3)),
        *(([column, 1], [1, -1], -inf, 0) for column in (6, 7)),
    ]
    matrix = np.zeros((len(rows), 8))
    for row, (columns, entries, *_) in zip(matrix, rows, strict=True):
        row[columns] = entries
    costs, lower = np.array([2, 0, 0, 0, 0.1, 0.1, 1, 50]), np.zeros(8)
    lower[4:6], sides = -inf, np.array([row[2:] for row in rows]).T
    model = Matrices(
        costs, lower, np.full(8, inf), NO_ROWS, sparse.csr_array(matrix), *sides, {}, {}
    )
    point = next(p for p in central_path(model, np.arange(2), Clock()) if p.error < 1e-7)
    assert dual_bound(model, point.duals, 100, np.arange(2)) == pytest.approx(29.9, rel=1e-5)


def test_it_ends_on_an_lp_with_no_solution_and_obeys_the_clock():
    model = drawn_lp(0)[0]
    model = replace(model, lower=np.full(50, 7.0), upper=np.full(50, 8.0))
    assert optimum_of(model, model.lower, model.upper) == inf
    assert min(point.error for point in central_path(model, LINKING, Clock())) > 0.3
    with pytest.raises(OutOfTime):
        next(central_path(model, LINKING, Clock(deadline=0)))
