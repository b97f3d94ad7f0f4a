"""Studies whose prices move every hour, against brute force and PyPSA."""

import threading
from functools import cache
from itertools import pairwise, product

import numpy as np
import pandas as pd
import pypsa
import pytest
import xarray as xr
from conftest import SHARED, Route, needs_shared_data, solve
from oracles.checks import assert_obeys, assert_optimal, assert_physical
from oracles.grids import random_grid
from oracles.pypsa_examples import pypsa_cost, rich_network, triangle, windy_network, with_circuits

import tesp_linopy as tesp
from tesp_linopy.clock import Clock
from tesp_linopy.grid.dispatch.cycles import CycleLP
from tesp_linopy.grid.dispatch.ptdf import PtdfLP
from tesp_linopy.grid.prepare import prepare
from tesp_linopy.grid.pricing.long import LongPricer
from tesp_linopy.grid.strategy import choose

pytestmark = pytest.mark.filterwarnings("ignore::FutureWarning", "ignore::DeprecationWarning")

SHED = {"cost": 5000}
BATTERY = {"kind": "battery", "cost": 20, "power_cost": 60, "efficiency": 0.9, "min_hours": 1}


def pricer_on(route, study):
    is_weekly = route.pricing == "weeks"
    pricer = (
        LongPricer(study, Clock(), block_snapshots=6, in_blocks=True)
        if is_weekly
        else LongPricer(study, Clock())
    )
    assert pricer.in_blocks == is_weekly
    return pricer


@cache
def costs_in_pypsa(seed, tied):
    n = windy_network(seed, tied=tied)
    built = {plan: with_circuits(n, plan) for plan in product(range(2), repeat=2)}
    return {plan: pypsa_cost(network) + lines for plan, (network, lines) in built.items()}


@pytest.mark.slow_after(4)
@pytest.mark.parametrize("seed", range(10))
def test_the_lean_lp_and_its_cuts_match_brute_force(seed, tmp_path):
    grid = random_grid(seed)
    study = prepare(grid.load(tmp_path)._study)
    lp, plans = PtdfLP(study, Clock()), np.array(list(grid.costs))
    costs = np.array(list(grid.costs.values())) - plans @ study.circuit_cost
    slack = 1e-8 * costs.max() + 1e-6
    for plan, cost in zip(plans, costs, strict=True):
        assert lp.solve(plan) == pytest.approx(cost, abs=slack)
        assert (np.array([*map(lp.cut().at, plans)]) <= costs + slack).all()


@pytest.mark.slow_after(2)
@pytest.mark.parametrize("route", ["sizing", "weeks"], indirect=True)
@pytest.mark.parametrize(("seed", "candidates"), [(0, "none"), (1, "extendable"), (2, "none")])
def test_long_pricing_is_exact_with_every_feature(seed, candidates, route):
    n = rich_network(seed, steps=13, mergeable=seed > 0)
    storage = {"preset": "battery", "cost": 30, "power_cost": 20}
    study = prepare(tesp.load(n, candidates=candidates, storage=storage)._study)
    exact, pricer = CycleLP(study, Clock()), pricer_on(route, study)
    plans = [study.min_new, study.max_new][: 1 + study.has_choice]
    costs = [exact.solve(plan) + plan @ study.circuit_cost for plan in plans]
    for plan, cost in zip(plans, costs, strict=True):
        steps = list(pricer.steps(plan))
        assert steps[-1].is_exact and steps[-1].cost == pytest.approx(cost, rel=1e-6)
        for step in steps:
            assert step.estimate <= cost * (1 + 1e-6) and cost <= step.cost * (1 + 1e-8)
            for other, own in zip(plans, costs, strict=True) if step.cut else ():
                assert step.cut.at(other) + other @ study.circuit_cost <= own * (1 + 1e-8)


@pytest.mark.slow
@pytest.mark.parametrize("route", ["sizing", "weeks"], indirect=True)
@pytest.mark.parametrize("seed", range(2))
def test_capacities_enter_until_the_cost_is_pypsas(seed, route):
    n = windy_network(seed)
    study = prepare(tesp.load(n, curtailment=SHED)._study)
    pricer = pricer_on(route, study)
    assert pricer.capacities.storage.count == 4
    steps = list(pricer.steps(np.array([1, 0, 0, 0, 0, 0])))
    assert steps[-1].cost == pytest.approx(costs_in_pypsa(seed, True)[1, 0], rel=1e-6)
    assert all(later.cost <= step.cost * (1 + 1e-9) for step, later in pairwise(steps))
    assert 0 < pricer.capacities.storage.built(steps[-1].start.sizes).sum() < 4


@pytest.mark.slow_after(1)
@pytest.mark.parametrize("seed", range(2))
def test_interior_point_alone_brackets_pypsas_costs_closely(seed):
    study = prepare(tesp.load(windy_network(seed), curtailment=SHED)._study)
    pricer, costs = LongPricer(study, Clock(), block_snapshots=6, in_blocks=True), []
    plan, known = np.array([1, 0, 0, 0, 0, 0]), costs_in_pypsa(seed, True)
    for sizing in pricer.sizings(plan, plan):
        costs.append(pricer.operated(plan, sizing).cost)
        assert sizing.lower <= known[1, 0] <= costs[-1] * (1 + 1e-9)
    assert (sizing.lower, min(costs)) == pytest.approx([known[1, 0]] * 2, rel=1e-4)
    *_, root = pricer.sizings(study.min_new, study.max_new)
    assert 0.8 * min(known.values()) < root.lower <= min(known.values())


@pytest.mark.slow
@pytest.mark.parametrize("route", ["sizing", "weeks"], indirect=True)
@pytest.mark.parametrize(("seed", "tied"), [(0, True), (2, False)])
def test_the_optimum_is_that_of_brute_force_in_pypsa(seed, tied, route):
    n = windy_network(seed, tied=tied)
    result = route.solve(tesp.load(n, curtailment=SHED))
    assert_optimal(result, min(costs_in_pypsa(seed, tied).values()))
    assert_obeys(result, n, SHED["cost"])
    baseline, nothing = result.summary["no_new_circuits"], costs_in_pypsa(seed, tied)[0, 0]
    assert baseline["at_least"] <= nothing * (1 + 1e-6) <= baseline["at_most"] * (1 + 2e-6)


@pytest.mark.slow_after(4)
@pytest.mark.parametrize("route", ["sizing", "weeks"], indirect=True)
@pytest.mark.parametrize("seed", [0, 1, 2, 3, 4, 6])
def test_the_optimum_over_days_is_that_of_brute_force(seed, route, tmp_path):
    grid = random_grid(seed, days=3)
    result = route.solve(grid.load(tmp_path))
    assert_optimal(result, grid.optimum)
    assert_physical(result.solution, grid)


@pytest.mark.slow_after(2)
@pytest.mark.parametrize(
    "settings",
    [
        {"algorithm": "milp"},
        {"algorithm": "paper"},
        {"algorithm": "benders", "scout": "scip"},
        {"algorithm": {"aiming": False}},
        {"algorithm": {"segments": False}},
        {"algorithm": {"network_master": False}},
        {"algorithm": {"screening": False}},
    ],
    ids=str,
)
def test_every_exact_method_proves_the_same(settings, monkeypatch):
    result = Route("sizing", monkeypatch).solve(
        tesp.load(windy_network(0), curtailment=SHED), **settings
    )
    assert_optimal(result, min(costs_in_pypsa(0, True).values()))


@pytest.mark.slow_after(1)
@pytest.mark.parametrize("route", ["sizing", "weeks"], indirect=True)
def test_a_network_that_cannot_be_operated_as_it_is_gets_its_circuits(route):
    """The limit makes the far plant run, and the direct line is too weak for that."""
    n = triangle(s_nom_extendable=True, capital_cost=1e4, s_nom_max=200)
    n.set_snapshots(range(24))
    n.loads_t.p_set["town"] = 170 + np.arange(24) % 5
    n.add("Carrier", "green", co2_emissions=1)
    n.generators.loc["cheap", "carrier"] = "green"
    n.add("GlobalConstraint", "quota", sense=">=", constant=24 * 100)
    built, lines = with_circuits(n, (0, 0, 1))
    assert_optimal(route.solve(tesp.load(n)), pypsa_cost(built) + lines)


def test_what_counts_monkeypatch():
    assert choose([prepare(tesp.load("rts", storage="none")._study)]).is_long
    assert not choose([prepare(tesp.load("93bus", scenario="sgsc_year")._study)]).is_long
    assert not choose([prepare(tesp.load(windy_network(0))._study)]).is_long


@pytest.fixture(scope="module")
def months():
    """Long enough to be priced in blocks as it is."""
    n = windy_network(3, steps=1010, buses=30, tied=False)
    storage = {**BATTERY, "buses": ["b0", "b1", "b2", "b9"]}
    return n, tesp.load(n, curtailment=SHED, storage=storage)


@pytest.mark.slow
def test_a_long_solution_obeys_the_network_and_resumes_with_its_sizes(months, tmp_path):
    n, case = months
    plan = pd.DataFrame({"from_bus": ["b0"], "to_bus": ["b1"], "new_circuits": [1]})
    tesp.evaluate(case, plan, output=tmp_path, gap=2e-3, cluster={"workers": 1})
    result = tesp.open_result(tmp_path)
    assert result.summary["strategy"]["pricing"] == "weeks"
    assert result.status == "evaluated" and len(result.storage)
    assert_obeys(result, n, SHED["cost"], BATTERY)
    assert result.solution["level_mwh"].isel(snapshot=-1).sum() > 0
    least = result.summary["plan_cost_at_least"]
    assert result.total_cost * (1 - 2e-4) <= least <= result.total_cost
    assert (
        any("feasible operation" in note for note in result.summary["notes"])
        != result.summary["cost_is_exact"]
    )
    resumed = solve(case, resume=tmp_path, max_iterations=0)
    assert resumed.trace["upper_bound"].dropna().iloc[0] == pytest.approx(result.total_cost)


@pytest.mark.slow
def test_with_no_plan_in_time_it_says_so_and_offers_no_empty_checkpoint(tmp_path, monkeypatch):
    case, stuck = tesp.load(windy_network(2, tied=False), curtailment=SHED), threading.Event()
    route = Route("sizing", monkeypatch)
    with monkeypatch.context() as patch:
        patch.setattr("tesp_linopy.timetable._FIRST_PLAN_GRACE_SECONDS", 2)
        patch.setattr(PtdfLP, "solve", lambda *_: stuck.wait() and np.inf)
        with pytest.raises(tesp.SolverError, match=r"limit of 0.2 s.*pricing.*time_limit.$"):
            route.solve(case, time_limit=0.2, output=tmp_path)
    stuck.set()
    assert xr.load_dataset(tmp_path / "checkpoint.nc").attrs["upper_bound"] == np.inf
    assert_optimal(route.solve(case, resume=tmp_path), min(costs_in_pypsa(2, False).values()))


def test_progress_says_what_is_done_until_the_first_plan(capsys, monkeypatch):
    shown, steps = threading.Event(), LongPricer.steps

    def once_shown(self, *arguments):
        shown.wait(60)
        yield from steps(self, *arguments)

    def say(text="", end="\n"):
        print(text)
        if "pricing the network as it is over 24 snapshots" in text:
            shown.set()

    monkeypatch.setattr(LongPricer, "steps", once_shown)
    monkeypatch.setattr("tesp_linopy.cli.terminal.say", say)
    Route("sizing", monkeypatch).solve(tesp.load(windy_network(2, tied=False)), progress=True)
    assert shown.is_set() and " start" in capsys.readouterr().out


@pytest.mark.slow
@needs_shared_data
def test_a_real_week_with_batteries_obeys_its_network():
    n = pypsa.Network(SHARED / "rts" / "rts_week.nc")
    battery = {**BATTERY, "cost": 10_000, "power_cost": 15_000}
    case = tesp.load(n, curtailment={"cost": 10_000}, storage=battery)
    plan = pd.DataFrame({"from_bus": ["303"], "to_bus": ["309"], "new_circuits": [1]})
    result = tesp.evaluate(case, plan)
    assert result.summary["cost_is_exact"] and len(result.storage)
    assert_obeys(result, n, 10_000, battery)


def test_a_long_study_with_no_corridors_is_sized_and_proven(monkeypatch):
    n = windy_network(0, steps=12)
    n.remove("Line", n.lines.index)
    assert Route("sizing", monkeypatch).solve(tesp.load(n)).status == "optimal"
