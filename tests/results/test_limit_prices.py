"""The prices of global constraints are PyPSA's, however the plan was priced."""

import numpy as np
import pandas as pd
import pypsa
import pytest
from conftest import Route, solve

import tesp_linopy as tesp
from tesp_linopy.inputs.pypsa.support import quiet_pypsa

pytestmark = pytest.mark.filterwarnings("ignore")
CO2 = {"type": "primary_energy", "carrier_attribute": "co2_emissions", "sense": "<="}


def emitting(periods=(), hours=24, mw=1.0, tonne=1.0):
    """Coal is cheap and gas is cleaner. Wind and a cable may be built, and there is a battery."""
    n, rng = pypsa.Network(), np.random.default_rng(3)
    n.set_snapshots(range(hours))
    if periods:
        n.investment_periods = list(periods)
        n.investment_period_weightings[["objective", "years"]] = [[4.0, 5.0], [6.0, 10.0]]
    n.snapshot_weightings[["objective", "generators"]] = 3.0, 2.0
    count = len(n.snapshots)
    n.add("Carrier", ["AC", "DC", "wind"])
    n.add("Carrier", ["coal", "gas"], co2_emissions=[0.34 * tonne, 0.2 * tonne])
    n.add("Bus", list("abcd"))
    n.add(
        "Line", ["ab", "bc", "cd"], bus0=list("abc"), bus1=list("bcd"), x=0.1 / mw, s_nom=400 * mw
    )
    plant = {"carrier": ["coal", "gas"], "efficiency": [0.4, 0.5], "marginal_cost": [20, 50]}
    n.add("Generator", ["coal", "gas"], bus=["a", "b"], p_nom=300 * mw, **plant)
    n.add("Load", "town", bus="c", p_set=pd.Series(rng.uniform(100, 200, count) * mw, n.snapshots))
    n.add("StorageUnit", "battery", bus="c", p_nom=5 * mw, cyclic_state_of_charge=True)
    n.storage_units["cyclic_state_of_charge_per_period"] = True
    return n


def with_wind(n, mw=1.0, **period):
    wind = pd.Series(np.random.default_rng(4).uniform(0.1, 0.9, len(n.snapshots)), n.snapshots)
    n.add("Bus", "sea")
    built = {"p_nom_extendable": True, "capital_cost": 100}
    n.add("Generator", "shore", bus="d", carrier="wind", p_max_pu=wind, **built)
    n.add("Generator", "tide", bus="sea", carrier="AC", p_nom=100 * mw)
    n.add("Link", "cable", bus0="sea", bus1="c", carrier="DC", length=30, **built)
    tech = {"type": "tech_capacity_expansion_limit", "carrier_attribute": "wind"}
    n.add("GlobalConstraint", "land", sense="<=", constant=20 * mw, **tech, **period)
    volume = {"type": "transmission_volume_expansion_limit", "carrier_attribute": "DC"}
    n.add("GlobalConstraint", "volume", sense="<=", constant=300 * mw, **volume)
    return n


def pypsas_prices(n):
    """From its model, since it does not write those of scenarios to the network."""
    n = n.copy()
    with quiet_pypsa():
        n.optimize(multi_investment_periods=len(n.investment_periods) > 0, log_to_console=False)
    duals = {
        name: n.model.constraints[f"GlobalConstraint-{name}"].dual
        for name in n.global_constraints.index.unique("name")
    }
    if n.has_scenarios:
        return {(s, k): float(v.sel(scenario=s)) for k, v in duals.items() for s in n.scenarios}
    return {name: float(dual) for name, dual in duals.items()}


def ours(n, route=None, **settings):
    return (
        (route.solve if route else solve)(tesp.load(n, **settings), explain_seconds=0, gap=1e-6)
        .to_pypsa()
        .global_constraints.mu.to_dict()
    )


@pytest.fixture(scope="module")
def limited():
    n = with_wind(emitting())
    n.add("GlobalConstraint", ["co2", "loose"], constant=[4000, 1e6], mu=7.0, **CO2)
    return n, pypsas_prices(n)


@pytest.mark.slow_after(1)
@pytest.mark.parametrize("way", ["whole", "days", "sizing"])
def test_prices_are_pypsas(way, limited, monkeypatch):
    route = Route(way, monkeypatch, drawn=way == "days")  # a budget keeps its day in one block
    n, prices = limited
    assert prices["co2"] == pytest.approx(-(50 - 20) * 3 / 2 / (0.85 - 0.4))
    assert prices["land"] < 0 and prices["volume"] < 0 and prices["loose"] == 0
    assert ours(n, route) == pytest.approx(prices, rel=1e-4)


@pytest.mark.slow
def test_prices_are_in_the_users_units():
    n = with_wind(emitting(mw=1e4, tonne=1e-6), mw=1e4)
    n.add("GlobalConstraint", "co2", constant=40, **CO2)
    prices = ours(n)
    assert prices["co2"] == pytest.approx(-100e6)
    assert prices == pytest.approx(pypsas_prices(n), rel=1e-4)


@pytest.mark.slow
def test_a_least_amount_has_a_positive_price():
    n = emitting()
    n.generators["marginal_cost"] = 50.0, 20.0
    n.add("GlobalConstraint", "co2", constant=4000, **CO2 | {"sense": ">="})
    assert ours(n) == pytest.approx({"co2": 100}) == pypsas_prices(n)


@pytest.mark.slow
@pytest.mark.parametrize("route", ["whole", "days"], indirect=True)
def test_each_scenario_has_its_price(route):
    n = emitting(hours=6)
    n.add("GlobalConstraint", "co2", constant=1000, **CO2)
    n.set_scenarios({"tight": 0.3, "loose": 0.7})
    n.global_constraints.loc[("loose", "co2"), "constant"] = 1e6
    assert (
        ours(n, route)
        == pytest.approx({("tight", "co2"): -30, ("loose", "co2"): 0})
        == pypsas_prices(n)
    )


@pytest.mark.slow
def test_a_period_has_the_price_of_its_own_limit():
    n = emitting((2030, 2035), hours=6)
    periods = {"investment_period": [2030, 2035], "constant": [5 * 1100, 10 * 1000]}
    n.add("GlobalConstraint", ["early", "late"], **periods, **CO2)
    assert ours(n) == pytest.approx({"early": -80, "late": -60}) == pypsas_prices(n)


def test_listed_stages_each_have_their_price():
    n = emitting(hours=6)
    n.add("GlobalConstraint", "co2", constant=1000, **CO2)
    each = {
        "2030": {"build_weight": 1, "demand_factor": 0.3},
        "2035": {"build_weight": 0.5, "run_weight": 2},
    }
    assert ours(n, stages={"each": each}) == pytest.approx({"co2 2030": 0, "co2 2035": -200})


def test_the_report_names_a_limit_with_its_price_and_a_saved_result_keeps_it(limited, tmp_path):
    solve(tesp.load(limited[0]), output=tmp_path / "first", explain_seconds=5)
    opened = tesp.open_result(tmp_path / "first")
    assert opened.to_pypsa().global_constraints.mu["co2"] == pytest.approx(-100)
    opened.save(tmp_path / "again")
    for folder in ("first", "again"):
        page = (tmp_path / folder / "report.html").read_text("utf-8")
        assert "&#39;co2&#39;</td><td>at most 4,000</td><td>100</td>" in page
        assert "&#39;loose&#39;" not in page
