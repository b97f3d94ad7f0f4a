"""What must hold on any network, against brute force."""

import time
from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from conftest import solve
from oracles.checks import assert_optimal, assert_physical
from oracles.grids import random_grid
from oracles.tree_checks import assert_the_tree_is_exact, assert_the_tree_loses_no_plan, problem_of

import tesp_linopy as tesp
from tesp_linopy.clock import Clock
from tesp_linopy.engine import tuning
from tesp_linopy.engine.bees.hive import Hive
from tesp_linopy.engine.cuts import CutPool
from tesp_linopy.engine.scouts.benders import CutScout
from tesp_linopy.engine.scouts.scip import ScipScout
from tesp_linopy.engine.tree.explorer import View
from tesp_linopy.grid import tuning as grid_tuning
from tesp_linopy.grid.dispatch.cycles import CycleLP
from tesp_linopy.grid.prepare import operation_floor, plan_space, prepare
from tesp_linopy.grid.relax.relaxation import Detail, GridRelaxation
from tesp_linopy.grid.relax.segments import Segments
from tesp_linopy.lp.layout import Layout

grid_of = cache(random_grid)


@pytest.mark.slow_after(5)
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


@pytest.mark.parametrize("seed", [0, *(pytest.param(n, marks=pytest.mark.slow) for n in (3, 6))])
@pytest.mark.parametrize(
    "settings",
    [
        {"algorithm": "milp"},
        {"algorithm": "paper"},
        {"algorithm": "benders"},
        {"algorithm": "paper", "scout": "scip"},
        {"algorithm": "benders", "scout": "scip"},
        {"algorithm": {"name": "paper", "loose_cuts": False, "leaving_sites": False}},
        {"algorithm": {"worker_bees": False}},
        {"algorithm": {"segments": False, "aiming": False}},
        {"algorithm": {"network_master": False, "screening": False}},
    ],
    ids=str,
)
def test_every_exact_method_proves_the_same(settings, seed, tmp_path):
    assert_optimal(solve(grid_of(seed).load(tmp_path), **settings), grid_of(seed).optimum)


@pytest.mark.slow_after(4)
@pytest.mark.parametrize("seed", [0, 1, 3, 5, 6, 8, 11, 13])
def test_a_study_too_large_for_the_tree_goes_to_a_master(seed, tmp_path, monkeypatch):
    """With an odd seed, the tree is kept for as long as two or three networks will do."""
    monkeypatch.setattr(tuning, "LONG_SOLVE_SECONDS", -1)
    monkeypatch.setattr(grid_tuning, "TREE_SIZE", 12 * (seed % 2))
    result = solve(grid_of(seed).load(tmp_path))
    assert_optimal(result, grid_of(seed).optimum)
    assert result.summary["strategy"]["bound"] == ("master", "tree")[seed % 2]
    assert seed % 2 or result.summary["search"]["master_solves"]


def test_a_relaxation_that_outgrows_the_tree_leaves_it_for_a_master(tmp_path, monkeypatch):
    """It starts with two segments, and this proof needs more."""
    grid = grid_of(8)
    monkeypatch.setattr(grid_tuning, "TREE_SIZE", 2 * len(grid.buses))
    result = solve(grid.load(tmp_path))
    assert_optimal(result, grid.optimum)
    assert result.summary["strategy"]["bound"] == "tree"
    assert result.summary["search"]["master_solves"]


@pytest.mark.parametrize("seed", [0, 1, 3, 4, 5, 6, 8, 10])
def test_the_tree_loses_no_plan(seed, tmp_path):
    grid = grid_of(seed)
    study = prepare(grid.load(tmp_path)._study)
    assert_the_tree_is_exact(study, grid.costs)
    coarse = Segments((0, 3), frozenset([0][: seed % 2]))
    assert_the_tree_loses_no_plan(problem_of(study), grid.costs, View(Detail(coarse), grid.optimum))


def test_regions_that_a_worker_never_gives_back_are_bounded_by_the_scout(monkeypatch):
    def vanish(self, call, seat):
        lost.append(self._board.frontier.lend(seat.holder, self._board.cutoff))
        return np.inf

    lost = []
    monkeypatch.setattr(Hive, "_explore", vanish)
    monkeypatch.setattr(Hive, "overdue", lambda *_: 1.0)
    monkeypatch.setattr(tuning, "REGIONS_TO_SHARE", 1)
    monkeypatch.setattr(tuning, "GRACE_SECONDS", 0.1)
    monkeypatch.setattr(tuning, "TICK_SECONDS", 0.001)
    result = solve(tesp.load("garver", security="corrective"))
    assert_optimal(result, 298_000)
    assert any(lost)


def test_no_tree_of_scip_is_left_to_the_garbage_collector(monkeypatch):
    """Freeing one calls back into Python, which crashes the process if it is half cleared."""
    models, load = [], ScipScout._load
    monkeypatch.setattr(ScipScout, "_load", lambda self: models.append(load(self)) or models[-1])
    assert_optimal(solve(tesp.load("garver"), algorithm="benders", scout="scip"), 200_000)
    assert {model.getStageName() for model in models} == {"PROBLEM"}


@pytest.mark.parametrize("scout", ["highs", "scip"])
def test_a_scout_proves_the_plan_that_a_bee_found_first(scout, tmp_path, monkeypatch):
    grid, master = grid_of(6), CutScout.new_master

    def once_bees_have_the_optimum(self):
        while self.board.upper_bound > grid.optimum * (1 + 1e-6) and self.clock.remaining() > 0:
            time.sleep(0.01)
        return master(self)

    monkeypatch.setattr(CutScout, "new_master", once_bees_have_the_optimum)
    assert_optimal(solve(grid.load(tmp_path), algorithm="paper", scout=scout), grid.optimum)


def test_bees_alone_find_the_optimum_and_claim_no_bound(tmp_path):
    result = solve(grid_of(0).load(tmp_path), algorithm="bees", max_iterations=10)
    assert (result.status, result.lower_bound, result.gap) == ("iteration_limit", None, None)
    assert result.summary["search"]["iterations"] == 10
    assert result.total_cost == pytest.approx(grid_of(0).optimum)


@pytest.mark.slow_after(5)
@pytest.mark.parametrize("seed", range(15))
def test_cuts_are_valid_and_tight_and_merging_relaxes(seed, tmp_path):
    grid = grid_of(seed)
    study = prepare(grid.load(tmp_path)._study)
    plans = [np.array(plan) for plan in grid.costs]
    whole = np.array(list(grid.costs.values()))
    operating = whole - np.array(plans) @ study.circuit_cost
    slack = 1e-8 * whole.max() + 1e-6
    exact, merged, pool = (
        CycleLP(study, Clock()),
        GridRelaxation(study, Segments((0, 1 + seed % 4), frozenset([0][: seed % 2])), Clock()),
        CutPool(plan_space(study)),
    )
    for plan, own, total in zip(plans, operating, whole, strict=True):
        assert exact.solve(plan) == pytest.approx(own, abs=slack)
        assert merged.cost(plan) <= total + slack
        guess = np.resize(plan, study.stores.sizes["store"])
        assert exact.solve_from_guess(plan, guess) == pytest.approx(own, abs=slack)
        cut = exact.cut()
        floored = cut.floored(max(cut.floor, operation_floor(study)))
        assert cut.at(plan) == floored.at(plan) == pytest.approx(own, abs=slack)
        for each in (cut, floored, merged.lp.cut()):
            assert (np.array([each.at(other) for other in plans]) <= operating + slack).all()
        assert cut.cheapest(plan_space(study)) <= grid.optimum + slack
        pool.add(cut)
    assert pool.estimates(plans, plans[-1]) == pytest.approx(whole, abs=slack)


@pytest.mark.parametrize("seed", [0, 1, 5, 6, 8, 10])
def test_any_master_is_a_relaxation(seed, tmp_path):
    grid = grid_of(seed)
    study = prepare(grid.load(tmp_path)._study)
    random, lp, space = np.random.default_rng(seed), CycleLP(study, Clock()), plan_space(study)
    some = space.random_plan(random)
    merged = GridRelaxation(study, Segments((0, 3), frozenset([0][: seed % 2])), Clock())
    cuts = []
    for _ in range(5):
        lp.solve(space.random_plan(random))
        cuts.append(lp.cut().floored(0))

    def bound(relaxation, binaries):
        master = relaxation.master(Layout(space.least, binaries, space.most), grid.optimum)
        for cut in cuts:
            master.add_cut(cut)
        return master.solve(0).bound

    loosest, mixed, tightest = (bound(merged, own) for own in (space.least, some, space.most))
    slack = 1e-5 * (grid.optimum + space.money_unit)
    assert max(loosest, mixed, tightest) <= grid.optimum + 1e-6
    assert -slack <= loosest <= mixed + slack and mixed <= tightest + slack
    # With a binary for each circuit, it loses nothing but what merging does.
    cheapest = min(
        max(merged.cost(plan), *(space.cost_of(plan) + cut.at(plan) for cut in cuts))
        for plan in map(np.array, grid.costs)
    )
    assert tightest == pytest.approx(cheapest, abs=slack)
    merged.make_exact()
    assert bound(merged, space.most) == pytest.approx(grid.optimum, abs=slack)


@pytest.mark.slow_after(1)
@pytest.mark.parametrize("seed", [0, 1, 6])
def test_another_candidate_never_raises_the_optimum(seed, tmp_path):
    grid = grid_of(seed)
    more = grid.corridors.copy()
    more.loc[len(more) - 1, "max_new"] += 1
    more.loc[len(more)] = more.loc[0].to_dict() | {"existing": 0, "reactance_pu": 0.01}
    wider = replace(grid, corridors=more.astype(grid.corridors.dtypes))
    assert solve(wider.load(tmp_path)).total_cost <= grid.optimum * (1 + 1e-4) + 1e-6


@pytest.mark.slow_after(2)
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
    space = plan_space(study)
    plan = space.random_plan(random)
    drawn = np.array(space.neighbours(plan, 5, 300, random))
    assert np.abs(drawn - plan).sum(axis=1).max() == 5
    assert ((drawn >= 0) & (drawn <= study.max_new)).all()
