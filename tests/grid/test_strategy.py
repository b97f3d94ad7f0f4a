"""How a study is solved: chosen to suit it, said to the user, and open to override."""

import json

import numpy as np
import pytest
from conftest import solve
from oracles.checks import assert_optimal
from oracles.grids import random_grid
from oracles.pypsa_examples import windy_network

import tesp_linopy as tesp
from tesp_linopy.results.prepared import PreparedCase
from tesp_linopy.settings import SearchSettings, from_keywords

pytestmark = pytest.mark.filterwarnings("ignore::FutureWarning", "ignore::DeprecationWarning")


def strategy_of(case, **settings):
    return PreparedCase(case, from_keywords(SearchSettings, settings)).strategy


def long_network():
    return windy_network(0, steps=200, buses=24)


@pytest.mark.parametrize(
    ("network", "of_case", "of_search", "expected"),
    [
        ("46bus", {}, {}, "segments whole tree"),
        ("93bus", {"scenario": "sgsc_year"}, {}, "segments days tree"),
        ("rts", {}, {}, "groups hours hull"),
        ("rts", {}, {"strategy": {"pricing": "weeks"}}, "groups weeks master"),
        ("rts", {"candidates": "none"}, {}, "groups weeks master"),
        ("rts", {"stages": "example"}, {}, "groups weeks master"),
        ("46bus", {"stages": "example"}, {}, "segments whole tree"),
        ("46bus", {}, {"algorithm": "paper", "scout": "scip"}, "segments whole scip"),
        ("46bus", {}, {"algorithm": "bees"}, "segments whole none"),
        ("garver", {"candidates": "none"}, {}, "segments whole pricing"),
        (
            "93bus",
            {"scenario": "long_peak"},
            {"algorithm": {"segments": False}},
            "none whole master",
        ),
        ("46bus", {}, {"strategy": {"bound": "master"}}, "segments whole master"),
        (
            "46bus",
            {"scenario": "long_peak"},
            {"strategy": {"merging": "groups"}},
            "groups sizing master",
        ),
    ],
)
def test_the_strategy_suits_the_study_and_the_settings(network, of_case, of_search, expected):
    strategy = strategy_of(tesp.load(network, **of_case), **of_search)
    assert [strategy.merging, strategy.pricing, strategy.bound] == expected.split()
    assert not strategy.notes


def test_the_run_says_it_and_the_summary_holds_it(cli, tmp_path):
    words = "+case=garver cluster=inline hydra.run.dir=run strategy.bound=master"
    status, printed = cli(*words.split(), "strategy.pricing=sizing", "strategy.merging=segments")
    summary = json.loads((tmp_path / "run" / "summary.json").read_text())
    described = summary["strategy"].pop("description")
    assert status == 0 and f"Strategy: {described}." in printed
    chosen = {"merging": "segments", "pricing": "sizing", "bound": "master"}
    assert summary["strategy"] == {**chosen, "block_snapshots": None}
    assert summary["search"]["master_solves"] and "region_solves" not in summary["search"]
    assert summary["total_cost"] == pytest.approx(200_000)


@pytest.mark.slow
@pytest.mark.parametrize("then", [{}, {"pricing": "weeks", "block_snapshots": 2}], ids=str)
def test_a_run_resumes_under_another_strategy(then, tmp_path):
    case, weeks = (
        (grid := random_grid(6)).load(tmp_path),
        {"pricing": "weeks", "block_snapshots": 3},
    )
    first = solve(case, strategy=weeks, gap=0.2, output=tmp_path / "run", explain_seconds=0)
    assert first.summary["strategy"]["block_snapshots"] == 3
    assert_optimal(solve(case, resume=tmp_path / "run", strategy=then), grid.optimum)


def no_weight(n):
    n.snapshot_weightings.iloc[5] = 0.0


def loop_without_reactance(n):
    n.add("Line", ["tie 1", "tie 2"], bus0="b0", bus1="b1", x=0.0, s_nom=10)


def reward_for_a_level(n):
    n.add("Store", "hoard", bus="b0", e_nom=10, marginal_cost_storage=-1)


@pytest.mark.slow_after(1)
@pytest.mark.parametrize(
    ("change", "cause"),
    [
        (no_weight, "no length or no weight"),
        (loop_without_reactance, "no reactance form a loop"),
        (reward_for_a_level, "earn money by its level"),
    ],
)
def test_a_long_study_takes_the_slow_path_only_with_a_note(change, cause):
    n = long_network()
    assert strategy_of(tesp.load(n)).merging == "groups"
    change(n)
    strategy = strategy_of(case := tesp.load(n))
    assert strategy.merging == "segments" and cause in strategy.notes[0]
    with pytest.raises(tesp.InputError, match=f"strategy: .*cannot be used.*{cause}"):
        strategy_of(case, strategy={"merging": "groups"})


@pytest.mark.slow_after(1)
@pytest.mark.parametrize("merging", ["auto", "segments"])
def test_snapshots_that_cannot_be_merged_get_a_note(merging):
    n = long_network()
    efficiency = np.random.default_rng(0).uniform(0.8, 1, len(n.snapshots))
    n.add("Link", "heat pump", bus0="b0", bus1="b1", p_nom=10, efficiency=efficiency)
    (note,) = strategy_of(tesp.load(n), strategy={"merging": merging}).notes
    assert "Few of this study's snapshots can be merged" in note


def test_an_override_that_cannot_apply_is_said():
    result = solve(tesp.load("garver"), strategy={"pricing": "days"})
    assert "strategy.pricing=days gives one block, so whole is used." in result.summary["notes"]
    assert result.summary["strategy"]["pricing"] == "whole"


@pytest.mark.parametrize(
    "settings",
    [
        {"strategy": {"merging": "groups", "bound": "tree"}},
        {"strategy": {"merging": "groups", "pricing": "days"}},
        {"strategy": {"bound": "tree"}, "algorithm": "milp"},
        {"strategy": {"merging": "segments"}, "algorithm": {"segments": False}},
        {"strategy": {"block_snapshots": 0}},
    ],
    ids=str,
)
def test_settings_that_do_not_go_together_are_refused(settings):
    with pytest.raises(tesp.InputError, match="strategy"):
        solve(tesp.load("garver"), **settings)


def test_the_rts_year_starts_at_the_hour_to_which_stored_levels_refer():
    assert PreparedCase(tesp.load("rts"))._order[0] == 3201
