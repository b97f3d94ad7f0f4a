"""PyPSA's investment periods, against PyPSA."""

from itertools import combinations_with_replacement, product

import numpy as np
import pandas as pd
import pypsa
import pytest
from conftest import Route, solve
from oracles.checks import assert_optimal
from oracles.periods import PERIODS, cost_in_pypsa, in_periods, running

import tesp_linopy as tesp

pytestmark = pytest.mark.filterwarnings("ignore::FutureWarning", "ignore::DeprecationWarning")


def pytest_generate_tests(metafunc):
    if "drawn" in metafunc.fixturenames:
        first, count = map(metafunc.config.getoption, ("--first-seed", "--networks"))
        metafunc.parametrize("drawn", range(first, first + count))


def pypsas_cost(n):
    n = n.copy()
    status = n.optimize(
        multi_investment_periods=True, include_objective_constant=False, log_to_console=False
    )
    return n.objective if status[0] == "ok" else np.inf


@pytest.mark.slow
def test_the_cost_is_pypsas(drawn, monkeypatch):
    route = Route(("whole", "sizing", "whole", "days")[drawn % 4], monkeypatch, drawn=True)
    n = in_periods(drawn)
    result, right = route.solve(tesp.load(n, candidates="none"), gap=1e-6), pypsas_cost(n)
    assert result.status == "optimal" and not result.summary["incidents"]
    assert result.total_cost == pytest.approx(right, rel=1e-5)
    assert sum(own["total_cost"] for own in result.summary["stages"]) == pytest.approx(
        right, rel=1e-5
    )
    if drawn % 2:
        assert cost_in_pypsa(result) == pytest.approx(running(result), abs=1e-5 * right)


def two_buses():
    n = pypsa.Network()
    n.set_snapshots(range(2))
    n.investment_periods = PERIODS
    n.investment_period_weightings["objective"] = [3, 2, 1.5]
    n.add("Bus", ["a", "b"])
    n.add("Carrier", "gas", co2_emissions=1)
    n.add("Load", "town", bus="b", p_set=pd.Series([20, 40, 60, 90, 130, 70.0], n.snapshots))
    n.add("Generator", "far", bus="a", p_nom=200, marginal_cost=10)
    n.add("Generator", "near", bus="b", p_nom=200, marginal_cost=50, carrier="gas")
    return n


@pytest.mark.slow
def test_whole_circuits_are_timed_and_retire_with_their_line():
    n, lives = two_buses(), {"old": {"lifetime": 2035}, "new": {"build_year": 2030}}
    for name, life in lives.items():
        line = {"s_nom": 20, "s_nom_extendable": True, "s_nom_max": 60, "capital_cost": 30}
        n.add("Line", name, bus0="a", bus1="b", x=0.1, **line, **life)
    demand, weight = n.loads_t.p_set["town"].to_numpy().reshape(3, 2), np.array([3, 2, 1.5])

    def cost(old, new):
        added = np.array([old[0], old[1] + new[0], new[1]])
        far = np.minimum(demand, 20 * (added + np.array([1, 2, 1]))[:, None])
        return weight @ (600 * added + (10 * far + 50 * (demand - far)).sum(axis=1))

    ways = list(combinations_with_replacement(range(3), 2))
    result = solve(tesp.load(n))
    assert_optimal(result, min(cost(*both) for both in product(ways, ways)))
    lines = result.to_pypsa().lines
    years = result.plan.groupby("corridor")["stage"].agg(lambda stages: list(map(int, stages)))
    assert years["new"] == lines.filter(like="new new", axis=0)["build_year"].tolist()
    assert cost_in_pypsa(result) == pytest.approx(running(result))


@pytest.mark.slow
def test_periods_go_with_scenarios_and_new_storage():
    n = two_buses()
    n.add("Line", "ab", bus0="a", bus1="b", x=0.1, s_nom=20, s_nom_extendable=True, capital_cost=70)
    n.add("Store", "tank", bus="b", e_nom=30, e_initial=20, standing_loss=0.05)
    n.add("GlobalConstraint", "co2", carrier_attribute="co2_emissions", sense="<=", constant=40)
    n.set_scenarios({"mild": 0.7, "harsh": 0.3})
    n.loads_t.p_set[("harsh", "town")] *= 1.3
    plain = solve(tesp.load(n, candidates="none"), gap=1e-6)
    assert plain.total_cost == pytest.approx(pypsas_cost(n), rel=1e-5)
    result = solve(tesp.load(n, candidates="none", storage={"preset": "ideal", "cost": 5}))
    assert result.total_cost < plain.total_cost and len(result.storage)
    assert cost_in_pypsa(result) == pytest.approx(running(result), rel=1e-5)


def test_quadratic_costs_go_with_a_size_that_periods_share():
    n = two_buses()
    n.add("Generator", "new", bus="b", p_nom_extendable=True, capital_cost=9)
    n.generators.loc["new", "marginal_cost_quadratic"] = 0.3
    demand, weight = n.loads_t.p_set["town"].to_numpy(), np.repeat([3, 2, 1.5], 2)
    size = np.linspace(0, 130, 130_001)[:, None]
    own = np.minimum(demand, size.clip(max=50 / 0.6))
    costs = (0.3 * own**2 + 50 * (demand - own)) @ weight + 9 * 6.5 * size[:, 0]
    assert solve(tesp.load(n), gap=1e-6).total_cost == pytest.approx(costs.min(), rel=2e-6)


def test_a_retired_plant_runs_only_if_the_periods_are_ignored():
    n = two_buses()
    n.add("Generator", "retired", bus="b", p_nom=200, marginal_cost=1, build_year=1950, lifetime=30)
    assert solve(tesp.load(n)).total_cost == pytest.approx(50 * (3 * 60 + 2 * 150 + 1.5 * 200))
    case = tesp.load(n, ignore="investment_periods")
    assert any("after they retire: 'retired'" in note for note in case.notes)
    assert solve(case).total_cost == pytest.approx(410)


@pytest.mark.slow
def test_what_does_not_go_with_periods_is_named():
    n = two_buses()
    with pytest.raises(tesp.InputError, match="has investment periods, which are its stages"):
        tesp.load(n, stages="example")
    n.add("Store", "cavern", bus="b", e_nom=30, e_initial=20, carrier="gas")
    n.add("GlobalConstraint", "co2", carrier_attribute="co2_emissions", sense="<=", constant=4e3)
    with pytest.raises(tesp.InputError, match=r"Store 'cavern'.*e_cyclic or e_initial_per_period"):
        tesp.load(n)
    n.stores["e_initial_per_period"] = True
    n.global_constraints["constant"] = 400.0
    n.add("Generator", "clean", bus="b", p_nom=200, marginal_cost=90)
    assert solve(tesp.load(n)).total_cost == pytest.approx(pypsas_cost(n))
