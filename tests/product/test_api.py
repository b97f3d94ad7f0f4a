"""Calls from Python: their limits, their surroundings and their mistakes."""

import asyncio

import numpy as np
import pytest
from conftest import solve

import tesp_linopy as tesp


@pytest.fixture(scope="module")
def garver():
    return tesp.load("garver")


def test_the_shortest_time_limit_still_gives_a_plan_and_a_valid_bound():
    result = solve(tesp.load("46bus"), time_limit=1e-3)
    assert result.status == "time_limit"
    assert result.lower_bound <= 154_420_000 < result.total_cost


def test_it_works_inside_an_event_loop_as_in_a_notebook(garver):
    async def cell():
        return tesp.solve(garver, algorithm="bees", max_iterations=1, cluster={"workers": 1})

    assert np.isfinite(asyncio.run(cell()).total_cost)


def test_a_setting_in_the_wrong_place_is_named(garver):
    with pytest.raises(tesp.InputError, match=r"storage: this is a setting of load\(\)"):
        tesp.solve(garver, storage="none")
    with pytest.raises(tesp.InputError, match="Did you mean 'time_limit'"):
        tesp.solve(garver, timelimit=1)
