"""`strategy.pricing=hours` as a user meets it: its results, checkpoints, refusals and progress."""

import threading
from dataclasses import replace
from itertools import count

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from conftest import solve
from oracles.checks import assert_obeys
from oracles.grids import random_grid
from oracles.hourly_networks import HOURS, secure_for_hours
from oracles.pypsa_examples import windy_network
from oracles.staged_grids import staged_grid

import tesp_linopy as tesp
from benchmarks.audit import audit
from benchmarks.national_grids import with_series
from tesp_linopy.grid import tuning
from tesp_linopy.grid.hourly.pricer import HourPricer
from tesp_linopy.results import benefits
from tesp_linopy.results.prepared import PreparedCase

pytestmark = pytest.mark.filterwarnings("ignore::FutureWarning", "ignore::DeprecationWarning")


SHED = {"cost": 1000}
BATTERY = {"kind": "battery", "cost": 20, "power_cost": 50, "efficiency": 0.81, "min_hours": 2}


def plan_table(grid, plan):
    return grid.corridors[["from_bus", "to_bus"]].assign(new_circuits=plan)


@pytest.mark.slow_after(1)
@pytest.mark.parametrize("seed", range(4))
def test_with_outages_its_series_are_those_of_one_lp(seed, tmp_path):
    grid = replace(secure_for_hours(seed), storage={})
    case, plan = grid.load(tmp_path), plan_table(grid, min(grid.costs, key=grid.costs.get))
    ours, whole = (tesp.evaluate(case, plan, strategy=own, cluster="inline") for own in (HOURS, {}))
    assert ours.total_cost == pytest.approx(min(grid.costs.values()), rel=1e-6)
    assert set(ours.solution.variables) == set(whole.solution.variables)
    assert ours.summary["security"].keys() == whole.summary["security"].keys()
    shed = [float(own.solution["curtailed_mw"].sum()) for own in (ours, whole)]
    assert shed[0] == pytest.approx(shed[1], abs=1e-3)


@pytest.mark.slow
@pytest.mark.parametrize(("size_for_lp", "gap"), [(10**6, 0.02), (0, 0.08)])
def test_batteries_obey_the_network_and_come_near_the_optimum(size_for_lp, gap, monkeypatch):
    monkeypatch.setattr(tuning, "EXACT_SIZING_SIZE", size_for_lp)
    case = tesp.load(n := windy_network(2, tied=False), curtailment=SHED, storage=BATTERY)
    result, exact = solve(case, strategy=HOURS, gap=gap), solve(case)
    assert_obeys(result, n, SHED["cost"], BATTERY)
    assert result.lower_bound <= exact.total_cost <= result.total_cost * (1 + 1e-4)
    assert len(result.storage) and result.gap <= gap


@pytest.mark.parametrize(
    ("of_network", "of_case", "cause"),
    [
        ({"tied": True}, {}, "it sizes generators, links or lines"),
        ({}, {"security": "corrective"}, "may move after an outage"),
        ({}, {"storage": BATTERY, "stages": "example"}, "both stages and storage"),
        ({}, {"storage": BATTERY | {"cost": 0, "power_cost": 0}}, "may be built for nothing"),
    ],
)
def test_what_stands_in_its_way_is_named(of_network, of_case, cause, monkeypatch):
    monkeypatch.setattr(tuning, "HOURLY_BUSES", 24)
    n = windy_network(0, steps=200, buses=24, **{"tied": False} | of_network)
    strategy = PreparedCase(case := tesp.load(n, **of_case)).strategy
    assert strategy.pricing != "hours" and cause in strategy.notes[0]
    with pytest.raises(tesp.InputError, match=f"strategy.pricing=hours: .*{cause}"):
        solve(case, strategy=HOURS)


def test_a_long_step_says_how_far_it_has_come(tmp_path, monkeypatch):
    said, operate, calls = threading.Event(), HourPricer.operate, count()

    def slow(pricer, job):
        assert next(calls) != 2 or said.wait(60)
        return operate(pricer, job)

    def say(line="", **_):
        if "pricing a plan: 2 of 4 blocks" in line:
            said.set()

    monkeypatch.setattr(HourPricer, "operate", slow)
    monkeypatch.setattr("tesp_linopy.cli.terminal.say", say)
    monkeypatch.setattr("tesp_linopy.cli.terminal._SECONDS_BETWEEN_STEPS", 0)
    case = replace(random_grid(6, days=2), storage_cost=None).load(tmp_path)
    solve(case, strategy=HOURS, progress=True, gap=0.5)
    assert said.is_set()


def with_storage(folder):
    return replace(random_grid(6, days=2), storage_cost=30.0).load(folder)


def with_outages(folder):
    return secure_for_hours(76).load(folder)


def in_stages(folder):
    staged, grid = staged_grid(76), secure_for_hours(76, steps=3)
    grid = replace(grid, corridors=staged.grid.corridors, storage={}, security={"kind": "none"})
    return replace(staged, grid=grid).load(folder)


@pytest.mark.slow_after(1)
@pytest.mark.parametrize("load", [with_storage, with_outages, in_stages])
def test_a_resumed_run_starts_from_the_plan_and_the_bound_that_it_had(load, tmp_path):
    case, run = load(tmp_path), tmp_path / "run"
    first = solve(case, strategy=HOURS, max_iterations=20, output=run, explain_seconds=0)
    again = solve(case, strategy=HOURS, max_iterations=1, resume=run, explain_seconds=0)
    given = again.trace[np.isfinite(again.trace["upper_bound"])].iloc[0]
    assert given["upper_bound"] == pytest.approx(first.total_cost, rel=1e-7)
    assert given["lower_bound"] >= first.lower_bound > 0
    if load is with_storage:
        assert len(first.storage) and "schedule_series" in xr.load_dataset(run / "checkpoint.nc")


@pytest.mark.slow
def test_storage_that_an_lp_has_sized_is_not_lost_on_resuming(tmp_path, monkeypatch):
    n = windy_network(0, steps=200, buses=24, tied=False)
    case = tesp.load(n, curtailment=SHED, storage=BATTERY | {"buses": ["b1"]})
    first = solve(case, gap=0.02, output=tmp_path, explain_seconds=0)
    monkeypatch.setattr(tuning, "HOURLY_BUSES", 24)
    assert PreparedCase(case).strategy.pricing == "hours" and len(first.storage)
    again = solve(case, gap=0.02, resume=tmp_path, explain_seconds=0)
    assert again.summary["strategy"] == first.summary["strategy"]
    assert again.total_cost <= first.total_cost * (1 + 1e-6)


@pytest.mark.slow
def test_a_day_of_texas_passes_an_audit_and_every_project_has_a_benefit(tmp_path, monkeypatch):
    day = with_series(tmp_path / "day", np.s_[5200:5224])
    corridors = pd.read_csv(day / "corridors.csv", dtype={"from_bus": str, "to_bus": str})
    corridors.assign(cost=corridors["cost"] / 366).to_csv(day / "corridors.csv", index=False)
    case = tesp.load(day, storage="none", curtailment={"cost": 10_000})
    monkeypatch.setattr(benefits.Valuation, "_price", lambda *_, **__: None)  # as with no time
    result = solve(case, gap=0.05, output=tmp_path / "run", explain_seconds=120)
    assert result.summary["strategy"]["bound"] == "hull" and 0 < result.gap <= 0.05
    found = audit(day, tmp_path / "run", shedding_cost=10_000)
    assert found.cost == pytest.approx(result.total_cost, rel=1e-6)
    assert max(found.flow_error_mw, found.overload_mw, found.imbalance_mw) < 0.05
    assert len(result.benefits) == len(result.plan) > 20
    assert set(result.benefits["note"]) == {"estimate"}
    # A day has a group for each hour, so an estimate is what a run without the circuit costs.
    first, plan = result.benefits.iloc[0], result.plan.copy()
    plan["new_circuits"] -= plan["corridor"] == first["corridor"]
    without = tesp.evaluate(case, plan, cluster="inline", explain_seconds=0)
    assert first["cost_without"] == pytest.approx(without.total_cost, rel=1e-6)
