"""Where periods or stages meet limits, whole links, storage and curves. Costs are by hand."""

from pathlib import Path

import numpy as np
import pandas as pd
import pypsa
import pytest
from conftest import solve
from oracles.checks import assert_optimal
from oracles.periods import cost_in_pypsa, running

import tesp_linopy as tesp
from tesp_linopy.grid import tuning

pytestmark = pytest.mark.filterwarnings("ignore::FutureWarning", "ignore::DeprecationWarning")
FALLING = {"2030": {"build_weight": 1}, "2035": {"build_weight": 0.5}}
RISING = {"2030": {"build_weight": 0.5}, "2035": {"build_weight": 1}}


@pytest.fixture(autouse=True)
def in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def two_buses(load, lengths=()):
    """Power costs 10 at a, and 100 at b, where the load is. `lengths` are those of its periods."""
    n = pypsa.Network()
    if lengths:
        steps = [(2030 + 5 * at, t) for at, length in enumerate(lengths) for t in range(length)]
        n.set_snapshots(pd.MultiIndex.from_tuples(steps))
    n.add("Carrier", "AC")
    n.add("Bus", ["a", "b"])
    n.add("Generator", ["far", "near"], bus=["a", "b"], p_nom=2000, marginal_cost=[10, 100])
    n.add("Load", "town", bus="b", p_set=pd.Series(load, n.snapshots, dtype=float))
    return n


def add_line(n, s_nom, name="line", **more):
    n.add("Line", name, bus0="a", bus1="b", x=0.01, s_nom=s_nom, length=1, carrier="AC", **more)


def add_whole_link(n, name="dc", ends="ab", **more):
    unit = {"p_nom_mod": 50, "p_nom_extendable": True, "capital_cost": 1}
    n.add("Link", name, bus0=ends[0], bus1=ends[1], **unit | more)


def held_back(name):
    Path("earliest.csv").write_text(f"from_bus,to_bus,corridor,earliest_stage\na,b,{name},2035\n")
    return {"earliest": "earliest.csv"}


def check(n, cost, **settings):
    case = tesp.load(n, **settings)
    assert_optimal(result := solve(case, explain_seconds=0), cost)
    return case, result


@pytest.mark.slow_after(1)
@pytest.mark.parametrize(
    ("limit", "cost"),
    [
        ({"type": "transmission_volume_expansion_limit", "sense": "<=", "constant": 200}, 4200),
        ({"type": "tech_capacity_expansion_limit", "sense": ">=", "constant": 300}, 4300),
        (None, 13_100),
    ],
)
def test_a_line_that_stands_counts_once_in_a_limit_over_all_periods(limit, cost):
    """With no limit but on growth, the 100 MW that stand use up the first period's."""
    n = two_buses(200, (1, 1))
    add_line(n, 100, s_nom_extendable=True, s_nom_max=300, capital_cost=1)
    if limit is None:
        n.carriers["max_growth"] = 100.0
    else:
        n.add("GlobalConstraint", "limit", carrier_attribute="AC", **limit)
    check(n, cost)


def test_each_carrier_keeps_only_its_own_limit_on_growth():
    """PyPSA 1.4.0 holds both to 10 MW."""
    add_line(n := two_buses(100, (1, 1)), 10)
    n.add("Carrier", names := ["wind", "sun"], max_growth=[10, 50])
    n.add("Generator", names, carrier=names, bus="b", p_nom_extendable=True, capital_cost=1)
    check(n, 2 * (60 + 10 * 10 + 100 * 30))


@pytest.mark.slow
def test_a_whole_link_may_serve_the_highest_demand_of_any_period():
    add_whole_link(n := two_buses([100, 1000], (1, 1)))
    case, _ = check(n, 2 * 1000 + 10 * 1100, candidates="none")
    (note,) = (note for note in case.notes if "at most" in note)
    assert "at most 40 new" in note


def test_a_whole_link_may_serve_the_highest_demand_of_any_stage_or_scenario():
    add_whole_link(n := two_buses(1000))
    quiet = {"2035": FALLING["2035"] | {"demand_factor": 0.1}}
    check(n, 1000 + 10 * 1100, stages={"each": FALLING | quiet})
    n.set_scenarios({"busy": 0.5, "quiet": 0.5})
    n.loads_t.p_set["quiet", "town"] = 100.0
    check(n, 1000 + 10 * 550)


@pytest.mark.slow_after(1)
@pytest.mark.parametrize("lengths", [(), (1, 1)])
@pytest.mark.parametrize("least", [0, 50])
def test_a_whole_link_is_held_back_with_its_way_back(lengths, least):
    add_line(n := two_buses(100, lengths), 50)
    add_whole_link(n, p_nom_min=least, p_nom_max=100)
    add_whole_link(n, "dc-reversed", "ba", p_nom_min=least, p_nom_max=100, capital_cost=0)
    stages = held_back("dc") | ({} if lengths else {"each": FALLING})
    _, result = check(n, 5500 + 1000 + (50 if lengths else 25), stages=stages)
    if least:
        assert cost_in_pypsa(result) == pytest.approx(running(result))


def test_new_storage_stays_through_a_period_of_one_snapshot():
    """It is of use only in the second period, and is paid for from then on."""
    add_line(n := two_buses([50, 0, 100, 50], (1, 2, 1)), 50)
    storage = {"preset": "ideal", "cost": 1, "buses": ["b"]}
    _, result = check(n, 10 * 200 + 2 * 50, storage=storage)
    assert result.storage[["stage", "energy_mwh"]].to_numpy().tolist() == [["2035", 50]]


@pytest.mark.parametrize("alone_first", [False, True])
def test_a_subsidy_is_taken_in_the_stage_that_weighs_it_most(alone_first, monkeypatch):
    if alone_first:
        monkeypatch.setattr(tuning, "JOINT_FIRST_SIZE", 0)
        monkeypatch.setattr(tuning, "JOINT_ROOT_SIZE", 0)
    add_line(n := two_buses(100), 50, s_nom_extendable=True, s_nom_max=100, capital_cost=10)
    plant = {"p_nom_extendable": True, "p_nom_max": 100, "capital_cost": -20}
    n.add("Generator", "subsidised", bus="a", marginal_cost=60, **plant)
    check(n, 250 + 2000 - 2000, stages={"each": RISING})


@pytest.mark.slow
def test_a_carried_store_is_forced_to_what_its_whole_life_needs():
    """Then at a bus of its own: the 20 MWh that it must give late can only be shed early."""
    add_line(n := two_buses(100, (1, 1)), 100)
    n.add("Store", "stock", bus="b", e_nom=100, e_initial=100, p_set=10)
    check(n, 2 * 900)
    n.add("Bus", "island")
    n.add("Store", "empty", bus="island", e_nom=50, p_set=pd.Series([np.nan, 20], n.snapshots))
    check(n, 2 * 900 + 20 * 500 + 20 * 7, curtailment={"cost": 500, "spill_cost": 7})
    n.stores.loc["stock", "e_initial"] = 15
    with pytest.raises(tesp.InputError, match="Store 'stock' cannot be operated in any network"):
        solve(tesp.load(n))


@pytest.mark.parametrize(
    ("curve", "cost"),
    [("1 0 0 3 0 0 50 500 100 5500", 3500), ("2 0 0 3 0.5 10 70", 3200 + 800 + 70)],
)
@pytest.mark.parametrize("factor", [2, 0.5])
def test_a_matpower_generator_grows_with_its_whole_cost(curve, cost, factor):
    Path("case.m").write_text(
        "mpc.baseMVA=100;\nmpc.bus=[1 3 0 0 0;2 1 80 0 0];\nmpc.gen=[1 0 0 0 0 1 100 1 100 0];\n"
        f"mpc.branch=[1 2 0 .1 0 500 0 0 0 0 1];\nmpc.gencost=[{curve}];\n"
    )
    grown = {"2035": {"build_weight": 1, "demand_factor": factor, "generation_factor": factor}}
    check("case.m", (1 + factor) * cost, stages={"each": FALLING | grown})


def test_a_pypsa_generator_grows_with_its_quadratic_cost():
    add_line(n := two_buses(80), 500)
    n.generators.loc["far", "marginal_cost_quadratic"] = 0.5
    grown = {"build_weight": 1, "demand_factor": 2, "generation_factor": 2}
    check(n, 2 * (3200 + 800), stages={"each": {"2030": grown}})


@pytest.mark.parametrize("kind", ["Generator", "Link", "StorageUnit"])
def test_a_piecewise_cost_needs_a_fixed_size(kind):
    add_line(n := two_buses(100), 100)
    ends = {"bus0": "a", "bus1": "b"} if kind == "Link" else {"bus": "b"}
    n.add(kind, "new", **ends, p_nom_extendable=True, capital_cost=1, marginal_cost=200)
    share = "p_dispatch_pu" if kind == "StorageUnit" else "p_pu"
    points = {"new": pd.DataFrame({share: [0, 0.5, 1], "marginal_cost": [0, 1, 100]})}
    n.c[kind].piecewise["marginal_cost"] = pd.concat(points, axis=1, names=["name", "attribute"])
    with pytest.raises(tesp.InputError, match=f"{kind} 'new', marginal_cost: a piecewise cost"):
        tesp.load(n)
    assert not [
        note for note in tesp.load(n, ignore="piecewise_curves").notes if "per unit" in note
    ]


@pytest.mark.parametrize(
    ("later", "peaks"),
    [
        ((200, 30, 10), (200, 60, 20)),
        ((80, 20, 20), (100, 40, 40)),
        ((0, 90, 30), (0, 90, 30)),
        (("", 30, 10), (100, 60, 20)),
    ],
)
def test_a_stage_that_changes_demand_mw_gives_a_series_its_peak(later, peaks):
    """Bus b has a series of its own, and c and d share one."""
    buses = "bus,demand_mw,generation_mw,demand_series\na,0,900,\nb,{},0,\nc,{},0,cd\nd,{},0,cd\n"
    Path("grid").mkdir()
    Path("grid/buses.csv").write_text(buses.format(80, 30, 10))
    Path("later.csv").write_text(buses.format(*later))
    Path("grid/demand.csv").write_text(
        "time,b,cd\n2030-01-01 00:00,50,40\n2030-01-01 01:00,100,80\n"
    )
    rows = "".join(f"a,{bus},1,2,0.2,100,1000\n" for bus in "bcd")
    Path("grid/corridors.csv").write_text(
        f"from_bus,to_bus,existing,max_new,reactance_pu,limit_mw,cost\n{rows}"
    )
    stages = {"each": FALLING | {"2035": FALLING["2035"] | {"buses": "later.csv"}}}
    _, result = check("grid", 500 * (peaks[0] > 100), stages=stages)
    demand = result.solution["demand_mw"].sel(stage="2035", bus=["b", "c", "d"]).values[0]
    assert demand == pytest.approx(np.outer([0.5, 1], peaks))


def test_a_note_on_outages_names_the_stages_that_it_is_true_of():
    add_line(n := two_buses(100), 50)
    add_line(n, 0, "new", s_nom_mod=50, s_nom_max=100, s_nom_extendable=True, capital_cost=1)
    Path("outages.csv").write_text("from_bus,to_bus,corridor\na,b,new\n")
    settings = {"stages": held_back("new") | {"each": FALLING}}
    settings["security"] = {"kind": "preventive", "outages": "outages.csv"}
    case, _ = check(n, 5500 + 1000 + 50, **settings)
    assert [note for note in case.notes if "outage" in note] == [
        "No outage is held in these stages: '2030'."
    ]
