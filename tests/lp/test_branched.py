"""The compiled simplex method against SciPy, down random branches."""

from math import inf

import numpy as np
import pytest
from oracles.drawn_lps import drawn_lp, optimum_of
from scipy import sparse

from tesp_linopy.clock import Clock
from tesp_linopy.lp.branched import COMPILED_AFTER, BranchedLP, RowBlock


def a_cut(random, values, inside):
    """A row that these values break, and that the point `inside` mostly meets."""
    columns = random.choice(values.size, 4, replace=False)
    entries = (inside - values)[columns] + random.normal(0, 0.01, 4)
    return RowBlock.of_a_cut(columns, entries, entries @ (0.7 * values + 0.3 * inside)[columns])


def walk(seed, clock):
    """Each step's LP, with the cost that it should have and the solution that it got."""
    random, (model, inside) = np.random.default_rng(seed), drawn_lp(seed)
    lp, lower, upper = BranchedLP(model, 3.0, clock), model.lower.copy(), model.upper.copy()
    solved = lp.solve(lp.root, [], lower, upper, inf)
    for step in range(12):
        column = random.integers(lower.size)
        middle = (solved.values[column] + inside[column]) / 2
        (lower if middle < inside[column] else upper)[column] = middle
        more = [a_cut(random, solved.values, inside)]
        more[0].key = step if step % 3 == 0 else None
        before, solved = solved, lp.solve(solved.basis, more, lower, upper, inf)
        blocks = solved.basis.blocks if solved else [*before.basis.blocks, *more]
        shape = 1, lower.size
        rows = [sparse.csr_array((b.entries, b.columns, [0, 4]), shape) for b in blocks]
        optimum = optimum_of(model, lower, upper, rows, [b.lower[0] for b in blocks])
        if solved is None:
            assert optimum == inf
            return
        assert solved.cost == pytest.approx(optimum, rel=1e-7, abs=1e-6)
        assert model.costs @ solved.values == pytest.approx(optimum, rel=1e-6, abs=1e-5)
        matrix = sparse.vstack([model.matrix, *rows])
        assert solved.reduced == pytest.approx(model.costs - solved.duals @ matrix, abs=1e-6)
        assert lp.solve(before.basis, more, lower, upper, optimum + 1e-3) is not None
        if optimum > before.cost + 1e-3:
            stopped = lp.solve(before.basis, more, lower, upper, optimum - 5e-4)
            assert stopped is None or stopped.cost == pytest.approx(optimum)
        yield solved


@pytest.mark.parametrize("seed", range(25))
def test_it_finds_the_optimum_of_every_branch_without_highs(seed):
    clock, seconds = Clock(solves=COMPILED_AFTER), set()
    for _ in walk(seed, clock):
        seconds.add(clock.solver_seconds)
    assert len(seconds) == 1  # which only HiGHS adds to


@pytest.mark.parametrize("seed", range(5))
def test_the_two_methods_take_over_from_each_other(seed):
    clock, kinds = Clock(), set()
    for step, solved in enumerate(walk(seed, clock)):
        kinds.add(type(solved.basis.statuses))
        clock.solves = COMPILED_AFTER * (step % 4 < 2)
    assert len(kinds) == 2
