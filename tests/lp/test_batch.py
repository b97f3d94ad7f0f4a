"""The dense dual simplex against SciPy, on drawn LPs."""

import numpy as np
import pytest
from scipy.optimize import Bounds, LinearConstraint, milp

from tesp_linopy.clock import Clock
from tesp_linopy.lp import dual_simplex
from tesp_linopy.lp.batch import Bases, Batch, solve_batch

COUNT = 12


def drawn(seed):
    """With equalities, fixed columns, rows that repeat and ties. Some LPs are infeasible."""
    random = np.random.default_rng(seed)
    height, width = random.integers(1, 9), random.integers(1, 14)
    matrix = random.normal(size=(height, width)).round(seed % 3)
    matrix[-1] = matrix[0] if seed % 4 == 0 else matrix[-1]
    lower = -random.integers(3, size=(COUNT, width)) * 1.0
    upper = lower + random.integers(5, size=(COUNT, width))
    sums = random.uniform(lower, upper) @ matrix.T
    sums[::3] += random.normal(0, 5, sums[::3].shape)
    room = random.integers(2, size=sums.shape) * random.random(sums.shape)
    costs = random.normal(size=(COUNT, width)).round(seed % 2 * 5)
    return Batch(matrix, costs, np.hstack([lower, sums - room]), np.hstack([upper, sums + room]))


def assert_solved(batch, found):
    width = batch.matrix.shape[1]
    for lp, (costs, lower, upper) in enumerate(
        zip(batch.costs, batch.lower, batch.upper, strict=True)
    ):
        rows = LinearConstraint(batch.matrix, lower[width:], upper[width:])
        theirs = milp(costs, bounds=Bounds(lower[:width], upper[:width]), constraints=rows)
        assert found.is_feasible[lp] == theirs.success
        duals = found.duals[lp]
        reduced = np.append(costs * theirs.success - duals @ batch.matrix, duals)
        proven = np.minimum(reduced * lower, reduced * upper).sum()
        if theirs.success:
            both = np.append(found.values[lp], batch.matrix @ found.values[lp])
            assert (both > lower - 1e-6).all() and (both < upper + 1e-6).all()
            assert [costs @ found.values[lp], proven] == pytest.approx([theirs.fun] * 2, abs=1e-5)
        else:
            assert proven > 0


@pytest.mark.parametrize("seed", range(12))
def test_each_lp_is_solved_from_cold_and_from_the_bases_of_another_matrix(seed):
    batch = drawn(seed)
    assert_solved(batch, cold := solve_batch(batch, Bases.empty(COUNT), Clock()))
    noise = np.random.default_rng(seed).normal(0, 0.2, batch.matrix.shape)
    other = Batch(batch.matrix + noise * (seed % 2), -batch.costs, batch.lower, batch.upper)
    assert_solved(other, solve_batch(other, cold.bases, Clock()))


@pytest.mark.parametrize("verdict", ["OPTIMAL", "INFEASIBLE", "STALLED"])
def test_highs_takes_over_where_the_simplex_errs_or_stalls(verdict, monkeypatch):
    def wrong(*arguments):
        *_, values, _, status = arguments
        values[:], status[:] = 99, getattr(dual_simplex, verdict)
        return 0

    monkeypatch.setattr(dual_simplex, "solve_each", wrong)
    assert_solved(batch := drawn(1), solve_batch(batch, Bases.empty(COUNT), Clock()))
