"""Drawn networks with periods or stages, against brute force over every sequence of plans.

`python run.py --test tests/product/test_any_stages.py --networks 500` tries hundreds.
"""

import re
from functools import lru_cache
from math import inf

import pytest
from conftest import Route
from oracles.periods import cost_in_pypsa, running
from oracles.staged_brute_force import brute_forces
from oracles.staged_networks import BATCH, draw_stages

import tesp_linopy as tesp
from tesp_linopy.cluster.swarm import Swarm
from tesp_linopy.grid import tuning

pytestmark = pytest.mark.filterwarnings("ignore::FutureWarning", "ignore::DeprecationWarning")
_NO_PLAN = "cannot be met|be operated|breaks"
_LINKS_REORDERED = 707  # a seed whose stages list the same links, with further ports, in two orders


def pytest_generate_tests(metafunc):
    first, count = map(metafunc.config.getoption, ("--first-seed", "--networks"))
    metafunc.parametrize("seed", sorted({*range(first, first + count), _LINKS_REORDERED}))


@lru_cache(1)
def batch_of(number):
    batch = [draw_stages(seed) for seed in range(number * BATCH, (number + 1) * BATCH)]
    return list(zip(batch, brute_forces(batch), strict=True))


@pytest.mark.slow_after(2)
def test_cost_bound_and_status_are_those_of_brute_force(seed, tmp_path, monkeypatch):
    """By turns, a network also gets `milp`, an evaluation, or a check of its network.nc."""
    route = Route(("whole", "sizing", "whole", "days", "whole")[seed % 5], monkeypatch, drawn=True)
    if seed % 2:  # each stage is searched alone first, as in a larger study
        monkeypatch.setattr(tuning, "JOINT_FIRST_SIZE", 0)
        monkeypatch.setattr(tuning, "JOINT_ROOT_SIZE", 0)
    if seed % 11 > 1:  # the scout must find the plan too, which takes half the time
        monkeypatch.setattr(Swarm, "serve_here", lambda self: None)
    staged, oracle = batch_of(seed // BATCH)[seed % BATCH]
    optimum, money = oracle.optimum(), staged.drawn.money
    try:
        case = tesp.load(staged.network(), **staged.settings(tmp_path))
        result = route.solve(case, time_limit=60, explain_seconds=0)
    except tesp.InputError as error:
        assert re.search(_NO_PLAN, str(error)) and optimum == inf
        return
    check_optimum(result, staged, oracle, optimum)
    if (turn := seed % 23) < 3:
        result = route.solve(case, algorithm="milp", time_limit=60, explain_seconds=0)
        check_optimum(result, staged, oracle, optimum)
    elif turn < 5:
        sequences = staged.sequences()
        sequence = sequences[seed % len(sequences)]
        try:
            cost = route.evaluate(case, staged.plan(sequence), explain_seconds=0).total_cost / money
        except tesp.InputError as error:
            assert re.search(_NO_PLAN, str(error))
            cost = inf
        assert cost == pytest.approx(oracle.cost(sequence), rel=2e-5, abs=1e-4)
    elif turn < 11 and money == 1 and not (staged.outages or staged.has_curves):
        assert cost_in_pypsa(result) == pytest.approx(running(result), abs=1e-4 * abs(optimum))


def check_optimum(result, staged, oracle, optimum):
    drawn, noise = staged.drawn, 1e-6 * abs(optimum) + 1e-4
    assert result.status == "optimal" and not result.summary["incidents"]
    assert result.lower_bound / drawn.money <= optimum + noise / 10
    assert result.total_cost / drawn.money == pytest.approx(optimum, rel=1e-4, abs=noise)
    built = tuple(tuple(drawn.counts(result.solution, name)) for name in drawn.candidates)
    assert built in staged.sequences()
    assert oracle.cost(built) == pytest.approx(optimum, rel=1e-4, abs=noise)
    parts = sum(own["total_cost"] for own in result.summary["stages"])
    assert parts == pytest.approx(result.total_cost, abs=10 * noise * drawn.money)
