"""PyPSA's investment periods, against PyPSA."""

from itertools import combinations_with_replacement, product

import numpy as np
import pandas as pd
import pypsa
import pytest
from checks import assert_optimal
from conftest import solve, treat_as
from test_stages import cost_in_pypsa, running

import tesp_linopy as tesp

pytestmark = pytest.mark.filterwarnings("ignore::FutureWarning", "ignore::DeprecationWarning")
PERIODS = [2020, 2030, 2040]


def pytest_generate_tests(metafunc):
    if "drawn" in metafunc.fixturenames:
        first, count = map(metafunc.config.getoption, ("--first-seed", "--networks"))
        metafunc.parametrize("drawn", range(first, first + count))


def in_periods(seed):
    """Every component has a life of its own, and every store its own way to cycle."""
    random, n = np.random.default_rng(seed), pypsa.Network()
    steps = [
        (p, p + t) for p in PERIODS for t in range(4 if seed % 2 else int(random.integers(3, 7)))
    ]
    n.set_snapshots(pd.MultiIndex.from_tuples(steps))
    n.investment_periods = PERIODS
    n.investment_period_weightings.loc[:] = random.uniform(0.5, 8, (3, 2)).round(2)
    for column in n.snapshot_weightings:
        n.snapshot_weightings[column] = random.choice([1.0, 2, 3], len(steps)) if seed % 3 else 2.0

    def life():
        return {
            "build_year": random.choice([0, 2020, 2025, 2040]),
            "lifetime": random.choice([np.inf, np.inf, 15, 2035]),
        }

    def series(low, high):
        return pd.Series(random.uniform(low, high, len(steps)), n.snapshots)

    def sized(key, size, cost):
        if random.random() < 0.3:
            return {key: size}
        return {f"{key}_extendable": True, f"{key}_max": 4 * size, "capital_cost": cost}

    buses = list("abcd")
    n.add("Bus", buses)
    n.add("Carrier", ["AC", "oil", "sun"])
    n.add("Carrier", "gas", co2_emissions=0.2)
    n.add("Carrier", "wind", max_growth=40, max_relative_growth=random.choice([0, 0.5]))
    for bus in buses:
        n.add("Load", bus, bus=bus, p_set=series(10, 80))
        n.add("Generator", f"oil {bus}", bus=bus, p_nom=300, marginal_cost=400, carrier="oil")
    for ends in ("ab", "bc", "cd", "da", "ac"):
        line = {"bus0": ends[0], "bus1": ends[1], "x": random.uniform(0.1, 1), "length": 10}
        n.add("Line", ends, **line, carrier="AC", **sized("s_nom", 30, 20), **life())
    n.add("Transformer", "t", bus0="b", bus1="d", x=5, s_nom=20, **life())
    n.add("Link", "dc", bus0="a", bus1="d", efficiency=0.9, **sized("p_nom", 20, 15), **life())
    for number, bus in enumerate(random.choice(buses, 6)):
        carrier = ("gas", "wind", "sun")[number % 3]
        own = {"p_max_pu": series(0, 1), "marginal_cost": 1}
        if carrier == "gas":
            own = {"marginal_cost": series(20, 60), "efficiency": 0.5, "p_min_pu": 0.02}
            own |= {"e_sum_max": 900} if number else {}
        n.add(
            "Generator",
            f"g{number}",
            bus=bus,
            carrier=carrier,
            **own,
            **sized("p_nom", 50, 60),
            **life(),
        )
    for kind, size, cyclic, initial in 2 * (
        ("StorageUnit", "p_nom", "cyclic_state_of_charge", "state_of_charge_initial"),
        ("Store", "e_nom", "e_cyclic", "e_initial"),
    ):
        flags = (cyclic, f"{cyclic}_per_period", f"{initial}_per_period")
        own = dict(zip(flags, random.random(3) < [0.5, 0.3, 0.3], strict=True)) | {initial: 8}
        own |= (
            {"max_hours": 4, "efficiency_store": 0.9, "inflow": series(0, 3)}
            if size == "p_nom"
            else {}
        )
        name, loss = f"s{len(n.stores) + len(n.storage_units)}", random.choice([0, 0.02])
        n.add(
            kind,
            name,
            bus=random.choice(buses),
            standing_loss=loss,
            **own,
            **sized(size, 30, 10),
            **life(),
        )
    limits = [
        ("primary_energy", "co2_emissions", 300 * n.investment_period_weightings["years"].sum()),
        ("tech_capacity_expansion_limit", "sun", 60),
        ("transmission_volume_expansion_limit", "AC", 900),
        ("transmission_expansion_cost_limit", "AC", 5000),
    ]
    for (kind, attribute, limit), period in product(limits, (np.nan, random.choice(PERIODS))):
        if random.random() < 0.6:
            own = {"type": kind, "carrier_attribute": attribute, "investment_period": period}
            bound = limit if np.isnan(period) else limit / 3
            n.add("GlobalConstraint", f"{kind} {period}", **own, sense="<=", constant=bound)
    if seed % 3 == 1:
        n.buses["nom_max_wind"] = 45.0
        n.buses["nom_max_sun_2030"] = 10.0
    return n


def pypsas_cost(n):
    n = n.copy()
    status = n.optimize(
        multi_investment_periods=True, include_objective_constant=False, log_to_console=False
    )
    return n.objective if status[0] == "ok" else np.inf


def test_the_cost_is_pypsas(drawn, monkeypatch):
    treat_as(("small", "long", "small", "large")[drawn % 4], monkeypatch)
    n = in_periods(drawn)
    result, right = solve(tesp.load(n, candidates="none"), gap=1e-6), pypsas_cost(n)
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
