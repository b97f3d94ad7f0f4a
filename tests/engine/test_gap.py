"""What a gap means to a planner, and that no beaten plan is published."""

import json

import pandas as pd
import pytest
from conftest import solve
from oracles.pypsa_examples import triangle

import tesp_linopy as tesp
from tesp_linopy.engine.board import Board
from tesp_linopy.engine.problem import Priced
from tesp_linopy.grid.prepare import plan_space, prepare

NOTHING, BEST = 1_011_000, 1_002_200
"""By hand, for `fuel`: with no new circuit, and with two."""


@pytest.fixture
def fuel(tmp_path):
    """An island burns 1,000,000 whatever is built. Each of two circuits saves 4,500 for 100."""
    (folder := tmp_path / "fuel").mkdir()
    (folder / "buses.csv").write_text("bus,demand_mw\nfar,0\ntown,200\nisland,1000\n")
    (folder / "corridors.csv").write_text(
        "from_bus,to_bus,existing,max_new,reactance_pu,limit_mw,cost\nfar,town,2,4,0.1,50,100\n"
    )
    (folder / "generators.csv").write_text(
        "generator,bus,size_mw,running_cost\na,far,500,10\nb,town,500,100\nc,island,1000,1000\n"
    )
    return folder


def test_a_wide_gap_is_not_called_a_proof(fuel, cli, tmp_path):
    words = "gap=0.02", "algorithm=benders", "hydra.run.dir=run"
    status, printed = cli(f"network={fuel}", *words)
    summary = json.loads((tmp_path / "run/summary.json").read_text())
    page = (tmp_path / "run/report.html").read_text("utf-8")
    assert (status, summary["status"], summary["total_cost"]) == (0, "optimal", NOTHING)
    assert summary["gap_of_saving"] == 1 and summary["is_inconclusive"]
    for text in (printed, page):
        assert f"could save at most {NOTHING - summary['lower_bound']:,.0f}" in text
        assert "100.00% of what new circuits could save" in text and "inconclusive" in text
        assert not any(said in text for said in ("roven optimal", "No new circ", "Build no"))


def test_a_proof_that_nothing_pays_is_advice(fuel, cli, tmp_path):
    corridors = fuel / "corridors.csv"
    corridors.write_text(corridors.read_text().replace(",100\n", ",9000\n"))
    printed = cli(f"network={fuel}", "cluster=inline", "hydra.run.dir=run")[1]
    assert "Proven optimal" in printed and "No new circuits." in printed
    assert "Build no new circuits" in (tmp_path / "run/report.html").read_text("utf-8")


def test_the_gap_of_saving_is_measured_against_building_nothing(fuel):
    result = solve(tesp.load(fuel), gap=1e-6)
    assert result.total_cost == pytest.approx(BEST) and not result.summary["is_inconclusive"]
    share = (BEST - result.lower_bound) / (NOTHING - result.lower_bound)
    assert result.summary["gap_of_saving"] == pytest.approx(share)
    assert solve(tesp.load(fuel, candidates="none")).summary["gap_of_saving"] == 0
    assert tesp.evaluate(tesp.load(fuel), result.plan).summary["gap_of_saving"] is None


@pytest.mark.slow_after(1)
@pytest.mark.parametrize("settings", [{}, {"stages": "example"}, {"scenario": "long_peak"}])
def test_either_gap_stops_the_run(settings):
    """Shedding is cheap here, so that the saving is of the order of the cost."""
    case = tesp.load("46bus", curtailment={"cost": 1e5}, **settings)
    result = solve(case, gap_of_saving=0.6, explain_seconds=0, max_iterations=10_000)
    nothing = tesp.evaluate(case, result.plan[:0]).total_cost
    share = (result.total_cost - result.lower_bound) / (nothing - result.lower_bound)
    assert result.status == "optimal" and result.gap > 1e-4
    assert share == pytest.approx(result.summary["gap_of_saving"]) and share <= 0.6


@pytest.mark.parametrize(
    ("baseline", "share"),
    [((200, 200), 0.1), ((150, 900), 0.2), ((-float("inf"), 900), 1), ((float("inf"),) * 2, None)],
    ids=["exact", "rough", "unknown", "inoperable"],
)
def test_a_rough_baseline_never_flatters_the_gap(baseline, share):
    study = prepare(tesp.load("garver")._study)
    board = Board(plan_space(study), 1e-4, 0, gap_of_saving=0.15)
    board.add_priced(Priced.exactly(study.max_new, 110, None, {}), "test")
    board.raise_bound(100, "test")
    board.narrow_baseline(*baseline)
    assert board.gap_of_saving == pytest.approx(share or float("inf"))
    assert board.proven == (share == 0.1)


def test_near_best_plans_keep_most_of_the_saving(fuel, tmp_path):
    """Of the five plans, all within 1% of the cost, only three keep 95% of the saving."""
    solve(tesp.load(fuel), algorithm="bees", max_iterations=10, output=tmp_path / "run")
    assert json.loads((tmp_path / "run/comparison.json").read_text())["near_best_plans"] == 3
    assert tesp.open_result(tmp_path / "run").benefits["near_best_plans"].tolist() == [3]


@pytest.mark.slow_after(2)
@pytest.mark.parametrize("written", [False, True])
@pytest.mark.parametrize("settings", [{}, {"stages": "example"}, {"security": "preventive"}])
def test_a_circuit_that_does_not_pay_is_dropped_before_publishing(settings, written, tmp_path):
    case = tesp.load("garver_redispatch", **settings)
    plan = pd.DataFrame({"from_bus": [1, 2, 3, 4], "to_bus": [2, 6, 5, 6], "new_circuits": 3})
    if "stages" in settings:
        plan["stage"] = case._staged.names[0]
    given = tesp.evaluate(case, plan, output=tmp_path / "given")
    assert given.plan["new_circuits"].sum() == 12 and given.benefits["benefit"].min() < 0
    with pytest.MonkeyPatch.context() as patch:  # the search ends with the plan it was given
        patch.setattr("tesp_linopy.engine.search.Search._scout", lambda *_: None)
        output = tmp_path / "run" if written else None
        result = solve(case, resume=tmp_path / "given", algorithm="milp", output=output)
    assert result.summary["found_by"] == "dropping a circuit"
    assert result.total_cost < given.total_cost and (result.benefits["benefit"] >= 0).all()
    assert result.total_cost == pytest.approx(tesp.evaluate(case, result.plan).total_cost)
    assert result.trace["upper_bound"].iloc[-1] == result._checkpoint.attrs["upper_bound"]
    assert result.total_cost == result._checkpoint.attrs["upper_bound"]
    assert result.solution["new_circuits"].values.reshape(-1, 15)[-1].sum() == sum(
        result.plan["new_circuits"]
    )


@pytest.mark.slow_after(3)
@pytest.mark.parametrize("settings", [{}, {"stages": "example"}])
@pytest.mark.parametrize("route", ["whole", "sizing", "weeks"], indirect=True)
def test_the_bound_is_not_negative_where_nothing_earns_money(route, settings):
    n = triangle(s_nom_extendable=True, capital_cost=2)
    if route.pricing == "weeks":
        n.set_snapshots(range(12))
    case = tesp.load(n, security="preventive", storage="battery", **settings)
    bounds = route.solve(case, max_iterations=0).trace["lower_bound"].dropna()
    assert len(bounds) and bounds.min() >= 0


def test_an_evaluation_keeps_a_plan_that_is_dearer_than_building_nothing():
    case = tesp.load("garver", curtailment={"cost": 1})
    plan = pd.DataFrame({"from_bus": ["2"], "to_bus": ["6"], "new_circuits": [4]})
    result = tesp.evaluate(case, plan)
    assert list(result.plan["new_circuits"]) == [4]
    assert result.summary["no_new_circuits"]["at_most"] < result.total_cost
