"""What must hold on any network, against brute force."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from conftest import solve
from oracle import random_grid

import tesp_linopy as tesp
from tesp_linopy.model import segments
from tesp_linopy.model.cut import least_cost, operation_floor
from tesp_linopy.model.expansion import ExpansionMILP
from tesp_linopy.model.network import Layout
from tesp_linopy.model.operation import OperationLP
from tesp_linopy.model.prepare import prepare
from tesp_linopy.model.screen import Screen
from tesp_linopy.model.solver import Clock
from tesp_linopy.search import moves
from tesp_linopy.search.cuts import CutPool

grid_of = cache(random_grid)


def assert_optimal(result, optimum):
    assert result.status == "optimal"
    assert result.total_cost == pytest.approx(optimum, rel=1e-4, abs=1e-4)
    assert result.lower_bound <= optimum + 1e-9 * abs(optimum) + 1e-6


def assert_physical(solution, grid):
    """Both of Kirchhoff's laws and all limits, from the written solution and the input tables."""
    s, c = solution, grid.corridors
    circuits = c["existing"].to_numpy() + s["new_circuits"].values
    flow, angle = s["flow_mw"].values, s["angle_rad"].values
    across = angle[..., c["from_bus"]] - angle[..., c["to_bus"]]
    assert flow == pytest.approx(100 * circuits * across / c["reactance_pu"].to_numpy(), abs=1e-5)
    assert (np.abs(flow) <= circuits * c["limit_mw"].to_numpy() + 1e-5).all()
    net = s["curtailed_mw"].values - grid.days[..., None] * grid.buses["demand_mw"].to_numpy()
    np.add.at(net, (..., c["to_bus"]), flow)
    np.add.at(net, (..., c["from_bus"]), -flow)
    at = s["generator_bus"].values.astype(int)
    np.add.at(net, (..., at), s["dispatch_mw"].values)
    assert (s["dispatch_mw"].values <= grid.buses["generation_mw"].to_numpy()[at] + 1e-5).all()
    if "store" in s.dims:
        charged = s["charge_mw"] - s["discharge_mw"]
        np.add.at(net, (..., s["store_bus"].values.astype(int)), -charged.values)
        level = s["level_mwh"]
        assert abs(level - level.roll(snapshot=1) - charged * s["hours"]).max() < 1e-5
        assert ((level > -1e-5) & (level < s["energy_mwh"] + 1e-5)).all()
    assert np.abs(net).max() < 1e-5


@pytest.mark.parametrize("seed", range(15))
def test_the_optimum_is_that_of_brute_force(seed, tmp_path):
    grid = grid_of(seed)
    solve(grid.load(tmp_path), output=tmp_path / "run")
    result = tesp.open_result(tmp_path / "run")
    assert_optimal(result, grid.optimum)
    assert_physical(result.solution, grid)
    parts = (
        result.summary[f"{part}_cost"] for part in ("line", "storage", "operating", "curtailment")
    )
    assert sum(parts) == pytest.approx(result.total_cost, rel=1e-7, abs=1e-6)


@pytest.mark.parametrize("seed", [0, 3, 6])
@pytest.mark.parametrize(
    "settings",
    [
        {"algorithm": "milp"},
        {"algorithm": "paper"},
        {"algorithm": "benders"},
        {"algorithm": "paper", "scout": "scip"},
        {"algorithm": "benders", "scout": "scip"},
        {"algorithm": {"segments": False, "aiming": False}},
        {"algorithm": {"network_master": False, "screening": False}},
    ],
    ids=str,
)
def test_every_exact_method_proves_the_same(settings, seed, tmp_path):
    assert_optimal(solve(grid_of(seed).load(tmp_path), **settings), grid_of(seed).optimum)


def test_bees_alone_find_the_optimum_and_claim_no_bound(tmp_path):
    result = solve(grid_of(0).load(tmp_path), algorithm="bees", max_iterations=10)
    assert (result.status, result.lower_bound, result.gap) == ("iteration_limit", None, None)
    assert result.summary["search"]["iterations"] == 10
    assert result.total_cost == pytest.approx(grid_of(0).optimum)


@pytest.mark.parametrize("seed", range(15))
def test_cuts_are_valid_and_tight_and_merging_relaxes(seed, tmp_path):
    grid = grid_of(seed)
    study = prepare(grid.load(tmp_path)._study)
    plans = [np.array(plan) for plan in grid.costs]
    whole = np.array(list(grid.costs.values()))
    operating = whole - np.array(plans) @ study.circuit_cost
    slack = 1e-8 * whole.max() + 1e-6
    exact, merged, pool = (
        OperationLP(study, Clock()),
        Screen(study, (0, 1 + seed % 4), Clock()),
        CutPool(study),
    )
    for plan, own, total in zip(plans, operating, whole, strict=True):
        assert exact.solve(plan) == pytest.approx(own, abs=slack)
        assert merged.cost(plan) <= total + slack
        cut = exact.cut()
        floored = cut.floored(operation_floor(study, cut))
        assert cut.at(plan) == floored.at(plan) == pytest.approx(own, abs=slack)
        for each in (cut, floored, merged.lp.cut()):
            assert (np.array([each.at(other) for other in plans]) <= operating + slack).all()
        assert least_cost(study, cut) <= grid.optimum + slack
        pool.add(cut)
    assert pool.estimates(plans) == pytest.approx(whole, abs=slack)


@pytest.mark.parametrize("seed", [0, 1, 5, 6, 8, 10])
def test_any_master_is_a_relaxation(seed, tmp_path):
    grid = grid_of(seed)
    study = prepare(grid.load(tmp_path)._study)
    random, lp = np.random.default_rng(seed), OperationLP(study, Clock())
    layout = Layout(study.min_new, moves.random_plan(study, random), study.max_new)
    master = ExpansionMILP(segments.merge(study, (0, 3)), layout, Clock())
    for _ in range(5):
        lp.solve(moves.random_plan(study, random))
        master.add_cut(lp.cut().floored(0))
    assert master.solve(0).bound <= grid.optimum + 1e-6


@pytest.mark.parametrize("seed", [0, 1, 6])
def test_another_candidate_never_raises_the_optimum(seed, tmp_path):
    grid = grid_of(seed)
    more = grid.corridors.copy()
    more.loc[len(more) - 1, "max_new"] += 1
    more.loc[len(more)] = more.loc[0].to_dict() | {"existing": 0, "reactance_pu": 0.01}
    wider = replace(grid, corridors=more.astype(grid.corridors.dtypes))
    assert solve(wider.load(tmp_path)).total_cost <= grid.optimum * (1 + 1e-4) + 1e-6


@pytest.mark.parametrize("seed", [0, 3, 6])
@pytest.mark.parametrize("factor", [1e-6, 1e3])
def test_the_unit_of_money_does_not_matter(seed, factor, tmp_path):
    grid = grid_of(seed)
    result = solve(grid.in_money(factor).load(tmp_path))
    assert result.status == "optimal"
    assert result.total_cost / factor == pytest.approx(grid.optimum, rel=1e-4)
    assert grid.costs[tuple(result.solution["new_circuits"].values)] == pytest.approx(
        grid.optimum, rel=1e-4
    )


def test_random_moves_stay_within_ngh(tmp_path):
    study = tesp.load("24bus")._study
    random = np.random.default_rng(0)
    plan = moves.random_plan(study, random)
    drawn = np.array(moves.neighbours(study, plan, 5, 300, random))
    assert np.abs(drawn - plan).sum(axis=1).max() == 5
    assert ((drawn >= 0) & (drawn <= study.max_new)).all()
