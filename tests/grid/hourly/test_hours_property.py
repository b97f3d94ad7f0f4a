"""`strategy.pricing=hours` against brute force, on networks drawn from all that it takes."""

import re
from dataclasses import replace
from itertools import groupby
from math import inf

import numpy as np
import pytest
from conftest import solve
from oracles.brute_force import costs_by_plan
from oracles.checks import assert_optimal, assert_physical
from oracles.grids import random_grid
from oracles.hourly_networks import HOURS, assert_hours_hold, draw_for_hours, secure_for_hours
from oracles.random_networks import BATCH, rescale
from oracles.staged_grids import staged_grid

import tesp_linopy as tesp
from tesp_linopy.grid.prepare import prepare

pytestmark = pytest.mark.filterwarnings("ignore::FutureWarning", "ignore::DeprecationWarning")


def pytest_generate_tests(metafunc):
    first, count = map(metafunc.config.getoption, ("--first-seed", "--networks"))
    if "seeds" in metafunc.fixturenames:
        seeds = range(first, first + 3 * count)
        batches = [list(own) for _, own in groupby(seeds, lambda seed: seed // BATCH)]
        metafunc.parametrize("seeds", batches, ids=lambda seeds: f"{seeds[0]}-{seeds[-1]}")
    elif "seed" in metafunc.fixturenames:
        metafunc.parametrize("seed", range(first, first + count))


def assert_brackets(result, optimum):
    noise = 1e-6 * abs(optimum) + 1e-6 * abs(result.total_cost)
    assert result.summary["strategy"]["pricing"] == "hours"
    assert (result.lower_bound or -inf) <= optimum + noise / 100
    assert result.total_cost >= optimum - noise


@pytest.mark.slow_after(1)
def test_networks_with_every_feature(seeds, tmp_path, subtests):
    batch = [draw_for_hours(seed) for seed in seeds]
    for seed, drawn, costs in zip(seeds, batch, costs_by_plan(batch), strict=True):
        with subtests.test(seed=seed):
            n = rescale(drawn.network(), drawn.money, drawn.power, drawn.emissions)
            optimum = min(costs.values()) * drawn.money
            try:
                case = tesp.load(n, **drawn.settings(tmp_path))
                result = solve(case, strategy=HOURS, max_iterations=6, time_limit=30)
            except tesp.InputError as error:
                assert re.search("be operated|cannot be met", str(error)) and optimum == inf
                continue
            assert_brackets(result, optimum)
            names = (study := prepare(case._study)).corridors["name"].values
            named = ((dict(zip(drawn.candidates, p, strict=True)), c) for p, c in costs.items())
            own = {tuple(p.get(name, 0) for name in names): c * drawn.money for p, c in named}
            assert_hours_hold(study, own, seed)


@pytest.mark.slow_after(2)
def test_networks_with_outages(seed, tmp_path):
    grid = secure_for_hours(seed)
    case = grid.load(tmp_path)
    assert_hours_hold(prepare(case._study), grid.costs, seed)
    assert_brackets(solve(case, strategy=HOURS, max_iterations=6), min(grid.costs.values()))


@pytest.mark.slow_after(2)
def test_with_no_storage_the_master_in_whole_circuits_proves_the_optimum(seed, tmp_path):
    grid = replace(random_grid(seed, days=2), storage_cost=None)
    result = solve(grid.load(tmp_path), strategy=HOURS, time_limit=60)
    assert_optimal(result, grid.optimum)
    assert_physical(result.solution, grid)


@pytest.mark.slow_after(1)
def test_storage_is_sized_and_its_schedules_are_real(seed, tmp_path):
    grid = replace(random_grid(seed, days=2), storage_cost=30.0)
    result = solve(grid.load(tmp_path), strategy=HOURS, max_iterations=20)
    assert_brackets(result, grid.optimum)
    assert_physical(result.solution, grid)


@pytest.mark.slow_after(1)
def test_networks_in_stages(seed, tmp_path):
    staged = staged_grid(seed)
    grid = secure_for_hours(seed, steps=3)
    security = grid.security if seed % 2 else {"kind": "none"}
    grid = replace(grid, corridors=staged.grid.corridors, storage={}, security=security)
    staged = replace(staged, grid=grid)
    result = solve(staged.load(tmp_path), strategy=HOURS, time_limit=10)
    assert_brackets(result, min(staged.costs.values()))
    built = np.ravel(result.solution["new_circuits"].values)
    assert result.total_cost == pytest.approx(staged.costs[tuple(built.tolist())], rel=1e-6)
