"""Plans in stages, against brute force over every sequence of plans."""

from functools import cache

import numpy as np
import pandas as pd
import pytest
from conftest import Route, solve
from oracles.checks import assert_optimal
from oracles.grids import random_grid
from oracles.periods import cost_in_pypsa, running
from oracles.pypsa_examples import triangle
from oracles.staged_grids import staged_grid
from oracles.tree_checks import assert_the_tree_loses_no_plan

import tesp_linopy as tesp
from tesp_linopy.clock import Clock
from tesp_linopy.engine.tree.explorer import View
from tesp_linopy.grid import tuning
from tesp_linopy.grid.stages.joint import JointRelaxation
from tesp_linopy.grid.stages.scout import StageScout
from tesp_linopy.results.prepared import PreparedCase

pytestmark = pytest.mark.filterwarnings("ignore::FutureWarning", "ignore::DeprecationWarning")
grid_of = cache(staged_grid)


def pytest_generate_tests(metafunc):
    if "drawn" in metafunc.fixturenames:
        first, count = map(metafunc.config.getoption, ("--first-seed", "--networks"))
        metafunc.parametrize("drawn", range(first, first + count))


def assert_the_joint_tree_loses_no_plan(case, costs, pricing="whole", floors=()):
    prepared = PreparedCase(case)
    joint = JointRelaxation(
        prepared.stages, "groups" if pricing == "sizing" else "segments", Clock()
    )
    assert_the_tree_loses_no_plan(prepared.problem, costs, View((tuple(joint.details), floors)))


def standing(result):
    return tuple(result.solution["new_circuits"].values.ravel().tolist())


@pytest.mark.slow_after(1)
def test_the_optimum_is_that_of_brute_force(drawn, tmp_path, monkeypatch):
    way = ("whole", "sizing", "whole", "days", "whole")[drawn % 5]
    grid = grid_of(drawn, 6 if way == "sizing" else (3, 3, 1)[drawn % 11 % 3])
    route = Route(way, monkeypatch, drawn=True)
    if drawn % 3:  # each stage is searched alone first, as in a larger study
        monkeypatch.setattr(tuning, "JOINT_FIRST_SIZE", 0)
    case, optimum = grid.load(tmp_path), min(grid.costs.values())
    result = route.solve(case)
    assert_optimal(result, optimum)
    assert not result.summary["incidents"]
    assert grid.costs[standing(result)] == pytest.approx(optimum, rel=1e-4)
    parts = result.summary["stages"]
    assert sum(own["total_cost"] for own in parts) == pytest.approx(result.total_cost, rel=1e-6)
    assert result.plan["cost"].sum() == pytest.approx(result.summary["line_cost"])
    other = route.solve(case, algorithm="milp") if drawn % 2 else route.evaluate(case, result.plan)
    assert other.total_cost == pytest.approx(optimum, rel=1e-4)
    assert_the_joint_tree_loses_no_plan(case, grid.costs, route.pricing)


@pytest.mark.slow
def test_the_stages_own_optima_bound_every_sequence(tmp_path, monkeypatch):
    def note(self):
        floors.append(self._floors)
        report(self)

    grid, floors, report = grid_of(3), [], StageScout._report_floors
    monkeypatch.setattr(tuning, "JOINT_FIRST_SIZE", 0)
    monkeypatch.setattr(StageScout, "_report_floors", note)
    solve(case := grid.load(tmp_path))
    assert 0 < sum(floors[-1]) <= min(grid.costs.values())
    assert_the_joint_tree_loses_no_plan(case, grid.costs, floors=tuple(floors[-1]))


@pytest.mark.slow
def test_one_stage_with_weights_of_one_is_the_study_itself(tmp_path):
    grid = random_grid(0, days=2, steps=4)
    result = solve(grid.load(tmp_path, stages={"each": {"now": {"build_weight": 1}}}))
    assert_optimal(result, grid.optimum)
    assert set(result.plan["stage"]) == {"now"}
    assert cost_in_pypsa(result) == pytest.approx(running(result), abs=1e-6 * grid.optimum)


def test_routes_and_a_budget_hold_in_every_stage(tmp_path):
    grid = grid_of(5, 1)
    rivals, price = grid.grid.corridors.loc[:1, ["from_bus", "to_bus"]], grid.grid.corridors["cost"]
    tmp_path.joinpath("own").mkdir()
    rivals.assign(rule="r", kind="at_most_one").to_csv(tmp_path / "own" / "r.csv", index=False)
    last = {plan: np.array(plan[-len(price) :]) for plan in grid.costs}
    allowed = [c for p, c in grid.costs.items() if not last[p][:2].all() and last[p] @ price <= 1e5]
    case = grid.load(tmp_path, candidates={"rules": tmp_path / "own" / "r.csv", "budget": 1e5})
    assert min(allowed) > min(grid.costs.values())
    for algorithm in ("bbha", "milp"):
        assert_optimal(solve(case, algorithm=algorithm), min(allowed))


@pytest.mark.slow
def test_a_run_writes_its_files_and_resumes(cli, tmp_path):
    words = "+case=garver", "scenario=short_peak", "storage.cost=20", "stages=example"
    status, printed = cli(*words, "max_iterations=1", "cluster=inline", "hydra.run.dir=first")
    assert status == 0 and "in 3 stages" in printed and "assumptions" in printed
    assert cli("resume=first", "cluster.workers=1", "hydra.run.dir=run")[0] == 0
    first, result = tesp.open_result("first"), tesp.open_result("run")
    assert result.status == "optimal" and result.total_cost <= first.total_cost * (1 + 1e-6)
    assert list(pd.read_csv("run/plan.csv")) == [
        "stage",
        "from_bus",
        "to_bus",
        "new_circuits",
        "cost",
    ]
    built = result.solution["energy_mwh"].sum("store").to_series()
    added = result.storage.groupby("stage")["energy_mwh"].sum().reindex(built.index, fill_value=0)
    assert added.cumsum().to_numpy() == pytest.approx(built.to_numpy(), abs=1e-3)
    assert "What is built in which stage" in (tmp_path / "run" / "report.html").read_text("utf-8")

    n = result.to_pypsa()
    new = n.lines[n.lines["build_year"] > 0].groupby("build_year")["num_parallel"].sum()
    by_stage = result.plan.groupby("stage")["new_circuits"].sum()
    assert list(n.investment_periods) == [2030, 2033, 2037]
    assert new.rename(str).to_dict() == pytest.approx(by_stage.to_dict())
    assert cost_in_pypsa(result) == pytest.approx(running(result), abs=1e-5 * result.total_cost)
    assert cli(*words, "algorithm=evaluate", "plan=run/plan.csv", "hydra.run.dir=again")[0] == 0
    assert tesp.open_result("again").total_cost == pytest.approx(result.total_cost, rel=1e-6)
    status, printed = cli(*words[:3], "resume=run")
    assert status == 2 and "is from different data" in printed


def two_towns(folder, stages, **settings):
    (folder / "buses.csv").write_text("bus,demand_mw,generation_mw\na,0,300\nb,90,0\n")
    (folder / "corridors.csv").write_text(
        "from_bus,to_bus,existing,max_new,reactance_pu,limit_mw,cost\na,b,1,3,0.1,100,10\n"
    )
    (folder / "stages.csv").write_text(stages)
    return tesp.load(folder, stages={"file": folder / "stages.csv", **settings})


def test_a_stage_may_have_its_own_buses(tmp_path):
    (tmp_path / "late.csv").write_text("bus,demand_mw,generation_mw\nb,280,30\na,0,300\n")
    case = two_towns(tmp_path, "stage,build_weight,buses\nnow,1,\nlater,0.5,late.csv\n")
    result = solve(case)
    assert result.plan[["stage", "new_circuits", "cost"]].to_numpy().tolist() == [["later", 2, 10]]
    assert not [note for note in case.notes if "not read" in note]


@pytest.mark.parametrize("annuities", [False, True])
def test_years_and_a_discount_rate_give_the_weights(annuities, tmp_path):
    stages = "stage,demand_factor\n2030,1\n2032,2\n"
    case = two_towns(tmp_path, stages, discount_rate=0.1, last_years=3, annuities=annuities)
    later = sum(1.1**-year for year in (2, 3, 4))
    assert case._staged.run_weights == pytest.approx([1 + 1 / 1.1, later])
    assert solve(case).total_cost == pytest.approx(10 * (later if annuities else 1.1**-2))


@pytest.mark.slow
def test_a_pypsa_network_grows_by_factors_or_by_a_table(tmp_path):
    n = triangle(s_nom_extendable=True, capital_cost=2)
    n.add("GlobalConstraint", "co2", carrier_attribute="co2_emissions", constant=1e9, sense="<=")
    n.add("Carrier", "gas", co2_emissions=1)
    n.generators["carrier"] = "gas"
    demand = n.loads.groupby("bus")["p_set"].sum().rename("demand_mw")
    (1.5 * demand).to_csv(tmp_path / "late.csv")
    results = [
        solve(
            tesp.load(
                n, stages={"each": {1: {"build_weight": 1}, 2: {"build_weight": 0.5, **late}}}
            )
        )
        for late in ({"demand_factor": 1.5}, {"buses": tmp_path / "late.csv"})
    ]
    assert results[0].total_cost == pytest.approx(results[1].total_cost)
    served = results[0].solution["demand_mw"].sum(("day", "snapshot", "bus"))
    assert served.values == pytest.approx([demand.sum(), 1.5 * demand.sum()])
    assert cost_in_pypsa(results[0]) == pytest.approx(running(results[0]))


@pytest.mark.parametrize(
    ("stages", "settings", "words"),
    [
        ("stage,run_weight\n1,1\n", {}, "row 2, column build_weight: is needed, unless"),
        ("stage,build_weight\n1,1\n1,1\n", {}, "row 3, column stage: '1' is already in row 2"),
        ("stage,build_weight\n2040,1\n2030,1\n", {}, "row 3, column stage: 2030 is not after 2040"),
        ("stage,build_weight\n1,-1\n", {}, "row 2, column build_weight"),
        ("stage,build_weight,demand_facter\n1,1,2\n", {}, "demand_facter"),
        ("stage,build_weight\n1,1\n", {"discount_rate": 0.05}, "give either this or stages.disc"),
        ("stage\nsoon\n", {"discount_rate": 0.05}, "column year: is needed with a discount rate"),
        ("stage,build_weight,buses\n1,1,few.csv\n", {}, "few.csv: must list every bus, and lacks"),
        ("stage,build_weight,buses\n1,1,none.csv\n", {}, "none.csv"),
        ("stage,build_weight\n1,1\n", {"earliest": "late.csv"}, "there is no stage '7'; there are"),
    ],
)
def test_a_faulty_stage_is_named(stages, settings, words, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "few.csv").write_text("bus,demand_mw,generation_mw\na,0,300\n")
    (tmp_path / "late.csv").write_text("from_bus,to_bus,earliest_stage\na,b,7\n")
    with pytest.raises(tesp.InputError, match=words):
        two_towns(tmp_path, stages, **settings)


@pytest.mark.parametrize(
    ("plan", "words"),
    [
        ({"stage": [1, 2], "new_circuits": [1, 3]}, "makes 4 new circuits by stage '2'"),
        ({"stage": [1], "new_circuits": [2]}, "breaks the budget of stage '1'"),
        ({"stage": [2, 2], "new_circuits": [1, 1]}, "already in row 2, for the same stage"),
        ({"new_circuits": [1]}, "stage"),
    ],
)
def test_a_faulty_plan_is_named(plan, words, tmp_path):
    case = two_towns(tmp_path, "stage,build_weight,budget\n1,1,15\n2,1,\n")
    with pytest.raises(tesp.InputError, match=words):
        tesp.evaluate(case, pd.DataFrame(plan).assign(from_bus="a", to_bus="b"))


def test_the_papers_methods_are_refused_by_name():
    with pytest.raises(tesp.InputError, match="algorithm=paper: does not go with stages"):
        solve(tesp.load("garver", stages="example"), algorithm="paper")
