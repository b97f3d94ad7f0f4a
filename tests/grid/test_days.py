"""Several weighted days, and long ones, which are priced block by block."""

from dataclasses import replace

import numpy as np
import pytest
from conftest import Route, solve
from oracles.checks import assert_optimal, assert_physical
from oracles.grids import random_grid

import tesp_linopy as tesp
from tesp_linopy.clock import Clock
from tesp_linopy.grid import tuning
from tesp_linopy.grid.prepare import prepare
from tesp_linopy.grid.pricing.blocks import Blocks
from tesp_linopy.grid.pricing.days import DayPricer


def smooth(grid, steps):
    """Real days change slowly, which is what lets few segments stand for them."""
    clock = np.arange(steps) / steps
    days = [np.interp(clock, [0, 0.3, 0.6], day[:3], period=1) for day in grid.days]
    return replace(grid, days=np.round(days, 4))


@pytest.mark.slow_after(2)
@pytest.mark.parametrize("seed", [0, 1, 3, 4, 6])
def test_the_optimum_over_days_is_that_of_milp_and_brute_force(seed, tmp_path, monkeypatch):
    grid = smooth(random_grid(seed, days=2), 12)
    case, route = grid.load(tmp_path), Route("days", monkeypatch)
    route.block_snapshots = None
    result = route.solve(case)
    assert_optimal(result, grid.optimum)
    assert_physical(result.solution, grid)
    assert route.solve(case, algorithm="milp").total_cost == pytest.approx(
        result.total_cost, rel=1e-4, abs=1e-4
    )


@pytest.mark.slow_after(1)
@pytest.mark.parametrize(("seed", "days", "steps"), [(6, 3, 24), (8, 3, 24), (6, 1, 144)])
def test_pieces_give_the_exact_cost_and_a_valid_cut(seed, days, steps, tmp_path, monkeypatch):
    monkeypatch.setattr(tuning, "SMALL_SIZE", 0)  # a small LP is never priced roughly
    grid = smooth(random_grid(seed, days), steps)
    study = prepare(grid.load(tmp_path)._study)
    assert len(Blocks.of_days(study, tuning.DAY_BLOCK).spans) == days * steps // 24
    pricer, plans = DayPricer(study, Clock(), in_blocks=True), [study.max_new, study.max_new // 2]
    costs = [grid.cost(plan) for plan in plans]
    for plan, cost in zip(plans, costs, strict=True):
        rough, priced = pricer.price(plan, stop_above=-np.inf), pricer.price(plan)
        assert priced.cost == pytest.approx(cost, rel=1e-6)
        assert rough.estimate <= cost * (1 + 1e-6) <= rough.cost * (1 + 2e-6)
        for other, other_cost in zip(plans, costs, strict=True):
            assert priced.cut.at(other) + other @ study.circuit_cost <= other_cost * (1 + 1e-8)


def test_two_halves_of_a_day_cost_what_it_costs(tmp_path):
    grid = random_grid(6)
    twice = replace(grid, days=grid.days.repeat(2, axis=0), weights=(0.5, 0.5))
    assert_optimal(solve(twice.load(tmp_path)), grid.optimum)


@pytest.fixture
def one_bus(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "buses.csv").write_text("bus,demand_mw,generation_mw\na,100,100\nb,10,10\n")
    (tmp_path / "corridors.csv").write_text(
        "from_bus,to_bus,existing,max_new,reactance_pu,limit_mw,cost\n"
    )
    (tmp_path / "mild.csv").write_text("time,factor\n00:00,0.5\n12:00,1\n")
    (tmp_path / "cold.csv").write_text("time,factor\n00:00,1\n08:00,1.5\n16:00,1\n")
    (tmp_path / "own.csv").write_text("time,a\n00:00,1\n12:00,1\n")


def test_results_show_which_day_sheds(one_bus):
    days = {
        "mild": {"profile": "mild.csv", "weight": 0.75},
        "cold": {"profile": "cold.csv", "weight": 0.25},
    }
    result = solve(tesp.load(".", scenario={"days": days}, curtailment={"cost": 10}), output="run")
    shed = result.solution["curtailed_mw"].sum("bus") @ result.solution["hours"]
    assert shed.to_series().to_dict() == pytest.approx({"mild": 0, "cold": 55 * 8})
    assert [day["curtailed_mwh"] for day in result.summary["days"]] == pytest.approx([0, 440])
    assert result.total_cost == pytest.approx(0.25 * 440 * 10)


def test_a_bus_may_have_its_own_profile(one_bus):
    result = solve(tesp.load(".", scenario={"profile": "cold.csv", "bus_profiles": "own.csv"}))
    assert result.summary["curtailed_mwh"] == pytest.approx(5 * 8)
    with pytest.raises(tesp.InputError, match="no column for the buses b"):
        tesp.load(".", scenario={"bus_profiles": "own.csv"})


def test_the_year_is_summer_and_winter():
    study = tesp.load("garver", scenario="sgsc_year")._study
    assert (study.days, study.day_weights) == (("summer", "winter"), (0.5, 0.5))
    winter = tesp.load("garver", scenario="sgsc_winter")._study
    assert (study.buses["demand_mw"][48:] == winter.buses["demand_mw"]).all()
