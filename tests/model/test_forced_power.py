"""Shedding and spill go no further than what is forced, and merging holds for both signs.

The right costs are worked out by hand.
"""

import numpy as np
import pypsa
import pytest
from conftest import solve
from oracles.checks import assert_optimal
from oracles.pypsa_examples import pypsa_cost

import tesp_linopy as tesp

pytestmark = pytest.mark.filterwarnings("ignore::FutureWarning", "ignore::DeprecationWarning")


def ring(weak, capital_cost):
    """Power from a to c, where a generator or a sink at b would relieve the weak line."""
    n = pypsa.Network()
    n.set_snapshots(range(2))
    n.add("Bus", list("abc"), v_nom=220)
    n.add("Line", ["ab", "bc", "ac"], bus0=list("aba"), bus1=list("bcc"), x=10, s_nom=400)
    sizing = ["s_nom", "s_nom_max", "s_nom_extendable", "capital_cost"]
    n.lines.loc[weak, sizing] = 40, 120, True, capital_cost
    n.add("Generator", "far", bus="a", p_nom=600, marginal_cost=10)
    n.add("Load", "town", bus="c", p_set=150)
    return n


def island(steps=3):
    n = pypsa.Network()
    n.set_snapshots(range(steps))
    n.add("Bus", "a")
    return n


@pytest.mark.slow_after(2)
@pytest.mark.parametrize(
    ("kind", "duty"),
    [
        ("Store", {"e_nom": 1e-3, "e_min_pu": 0.1, "e_cyclic": True}),
        ("Store", {"e_nom": 900, "e_min_pu": 0.5, "e_max_pu": 0.5, "e_initial": 450}),
        ("Store", {"e_nom_extendable": True, "e_min_pu": [0, 0.5], "capital_cost": 1e6}),
        ("Store", {"e_nom": 1e-3, "e_set": [np.nan, 1e-3]}),
        ("StorageUnit", {"p_nom": 90, "max_hours": 1e-6, "inflow": [0, -1e-3]}),
        ("StorageUnit", {"p_nom": 90, "max_hours": 1e-6, "p_set": [0, np.nan]}),
        ("Generator", {"p_nom_extendable": True, "p_min_pu": 1, "sign": -1, "capital_cost": 1e6}),
    ],
)
def test_a_small_duty_lets_a_bus_shed_no_more(kind, duty):
    n = ring("ab", 900)
    n.add(kind, "duty", bus="b", **duty)
    result = solve(tesp.load(n, curtailment={"cost": 1000}))
    assert result.status == "optimal"
    assert result.total_cost == pytest.approx(40 * 900 + 2 * 150 * 10, abs=1)
    assert result.summary["curtailed_mwh"] < 0.01


@pytest.mark.slow_after(2)
@pytest.mark.parametrize("route", ["sizing", "weeks"], indirect=True)
@pytest.mark.parametrize(
    ("kind", "duty"),
    [
        ("Generator", {"bus": "b", "p_min_pu": 0.5}),
        ("Link", {"bus0": "a", "bus1": "b", "p_min_pu": 0.5}),
    ],
)
def test_plant_that_is_not_built_lets_a_bus_spill_nothing(kind, duty, route):
    route.block_snapshots = 1
    n = ring("bc", 40)
    n.add("Generator", "gas", bus="c", p_nom=200, marginal_cost=100)
    n.add(kind, "unbuilt", p_nom_extendable=True, capital_cost=1e6, **duty)
    result = route.solve(tesp.load(n, curtailment={"spill_cost": 0}))
    assert_optimal(result, 40 * 40 + 2 * 150 * 10)
    assert result.summary["spilled_mwh"] == 0


def test_spill_grows_with_the_size_that_is_built():
    n = island(2)
    n.add("Load", "town", bus="a", p_set=[100, 10])
    n.add("Generator", "base", bus="a", p_nom_extendable=True, p_min_pu=0.5, capital_cost=3)
    result = solve(tesp.load(n, curtailment={"spill_cost": 2}))
    assert_optimal(result, 100 * 3 + 40 * 2)
    expanded = result.to_pypsa()
    assert expanded.generators.p_nom["a spill"] == pytest.approx(50)
    assert pypsa_cost(expanded) == pytest.approx(80)


@pytest.mark.slow_after(3)
@pytest.mark.parametrize(
    ("kind", "duty", "shed", "spilled"),
    [
        ("Store", {"e_nom": 100, "e_min_pu": [0.1, 0.1, 0.4]}, [10, 0, 30], [0, 0, 0]),
        ("Store", {"e_nom": 100, "e_initial": 80, "e_max_pu": [1, 1, 0.5]}, [0] * 3, [0, 0, 30]),
        ("Store", {"e_nom": 99, "e_min_pu": 0.1, "sign": -1}, [0, 0, 0], [9.9, 0, 0]),
        (
            "Store",
            {"e_nom": 100, "e_min_pu": 0.5, "standing_loss": 0.1, "e_cyclic": True},
            [5, 5, 5],
            [0, 0, 0],
        ),
        (
            "Store",
            {"e_nom_extendable": True, "e_nom_max": 60, "e_min_pu": 0.5, "capital_cost": -900},
            [30, 0, 0],
            [0, 0, 0],
        ),
        (
            "StorageUnit",
            {"p_nom": 20, "max_hours": 5, "state_of_charge_set": [np.nan, np.nan, 30]},
            [0, 10, 20],
            [0, 0, 0],
        ),
        ("StorageUnit", {"p_nom": 20, "inflow": [3, -8, 0]}, [0, 5, 0], [0, 0, 0]),
    ],
)
def test_a_store_alone_gets_what_it_needs_when_it_needs_it(kind, duty, shed, spilled):
    n = island()
    n.add(kind, "duty", bus="a", **duty)
    solution = solve(tesp.load(n, curtailment={"cost": 100})).solution
    assert solution["curtailed_mw"].values.ravel() == pytest.approx(shed)
    assert solution["spilled_mw"].values.ravel() == pytest.approx(spilled)


def test_a_store_that_contradicts_itself_is_named():
    n = island()
    n.add("StorageUnit", "dam", bus="a", p_nom=1, max_hours=50, state_of_charge_set=40)
    with pytest.raises(tesp.InputError, match="StorageUnit 'dam' cannot be operated"):
        solve(tesp.load(n))


def test_an_inflow_that_changes_sign_may_overflow_in_full():
    """The plant is paid to run, and the dam takes up to 20 MW of it beside the town's 20."""
    n = island(4)
    n.add("Bus", "b")
    n.add("Line", "ab", bus0="a", bus1="b", x=1, s_nom=20, s_nom_max=60, s_nom_extendable=True)
    n.lines["capital_cost"] = 50.0
    n.add("Generator", "paid", bus="a", p_nom=900, marginal_cost=-20)
    n.add("Load", "town", bus="b", p_set=20)
    dam = {"p_nom": 100, "max_hours": 10, "cyclic_state_of_charge": True}
    n.add("StorageUnit", "dam", bus="b", inflow=[40, -40, 40, -40], **dam)
    assert_optimal(solve(tesp.load(n)), 20 * 50 - 4 * 40 * 20)
