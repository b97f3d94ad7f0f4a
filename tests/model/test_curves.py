"""Quadratic and piecewise linear running costs."""

import pandas as pd
import pypsa
import pytest
from conftest import SHARED, needs_shared_data, solve
from oracles.matpower_example import CASE, LINE, load
from oracles.pypsa_examples import pypsa_cost

import tesp_linopy as tesp

pytestmark = pytest.mark.filterwarnings("ignore::FutureWarning", "ignore::DeprecationWarning")
UNRATED = CASE.replace(LINE, "1 2 0 0.5 0 0 0 0 0 0 1 0 0")


@pytest.mark.slow_after(1)
@pytest.mark.parametrize(
    ("curve", "cost"),
    [
        ("2 0 0 3 0.3 10 7", 7 + 50 * 100 - 40**2 / 1.2),  # 10 + 0.6 p = 50
        ("1 0 0 4 0 7 30 307 70 1507 300 15307", 1507 + 50 * 30),
        ("1 0 0 4 0 7 33.33 340.31 66.67 673.69 300 3007", 1007),  # straight, but for rounding
    ],
)
def test_a_matpower_curve_is_exact(curve, cost, tmp_path):
    result = solve(load(tmp_path, UNRATED.replace("2 0 0 3 0 10 7", curve)))
    assert result.status == "optimal" and result.lower_bound <= cost * (1 + 1e-9)
    assert result.total_cost == pytest.approx(cost, rel=1e-5 if "." in curve[12:] else 1e-7)
    assert pypsa_cost(result.to_pypsa()) + 7 == pytest.approx(result.total_cost, rel=1e-6)


@pytest.mark.parametrize(
    ("curve", "words"),
    [
        ("2 0 0 3 -0.1 10 7", "quadratic costs .*rows '1', not convex"),
        ("2 0 0 4 1 0 10 7", "quadratic costs .*rows '1', of a degree above 2"),
        ("1 0 0 3 0 0 50 900 100 1000", "piecewise curves .*rows '1', not convex"),
    ],
)
def test_a_curve_that_is_not_convex_is_refused(curve, words, tmp_path):
    with pytest.raises(tesp.InputError, match=words):
        load(tmp_path, CASE.replace("2 0 0 3 0 10 7", curve))


def test_a_piecewise_curve_over_several_days(tmp_path):
    text = UNRATED.replace("2 0 0 3 0 10 7", "1 0 0 4 0 7 30 307 70 1507 300 15307")
    (path := tmp_path / "days.csv").write_text("time,low,high\n00:00,0.5,1\n")
    result = solve(load(tmp_path, text, scenario={"profile": path}))
    assert result.total_cost == pytest.approx(12 * (907 + 3007))
    n = result.to_pypsa()
    assert list(n.generators_t.p["low"].loc[0, "gen 1":"gen 2"]) == pytest.approx([30, 20, 0, 0])
    assert pypsa_cost(n) + 24 * 7 == pytest.approx(result.total_cost)
    one_hour = curved()
    one_hour.set_snapshots([0])
    with pytest.raises(tesp.InputError, match="do not go with the piecewise costs of 'far'"):
        tesp.load(one_hour, scenario={"profile": path})


def curved(slopes=(10, 30, 70)):
    n = pypsa.Network()
    n.set_snapshots(range(8))
    n.add("Bus", ["a", "b"], v_nom=220)
    n.add("Line", "line", bus0="a", bus1="b", x=9, s_nom=150)
    n.add("Load", "town", bus="b", p_set=pd.Series([60.0, 250, 90, 180, 240, 30, 200, 120]))
    n.add("Generator", ["far", "near"], bus=["a", "b"], p_nom=200, marginal_cost=[10, 45])
    n.add("StorageUnit", "lake", bus="b", p_nom=30, max_hours=2, cyclic_state_of_charge=True)
    if slopes:
        curve = pd.DataFrame({"p_pu": [0, 0.3, 0.6, 1], "marginal_cost": [0, *slopes]})
        frame = pd.concat({"far": curve}, axis=1, names=["name", "attribute"])
        n.c["Generator"].piecewise["marginal_cost"] = frame.rename_axis("breakpoint")
    else:
        n.generators["marginal_cost_quadratic"] = [0.2, 0.05]
        n.storage_units["marginal_cost_quadratic"] = 0.1
    return n


@pytest.mark.slow_after(1)
@pytest.mark.parametrize("route", ["whole", "weeks"], indirect=True)
@pytest.mark.parametrize("slopes", [(10, 30, 70), None], ids=["piecewise", "quadratic"])
def test_pypsas_curves_cost_what_they_do_there(slopes, route):
    route.block_snapshots = 4
    result, cost = route.solve(tesp.load(curved(slopes)), gap=1e-6), pypsa_cost(curved(slopes))
    assert result.total_cost == pytest.approx(cost, rel=1e-6)
    assert result.lower_bound <= cost * (1 + 1e-8)


def test_a_pypsa_curve_that_is_not_convex_is_refused():
    with pytest.raises(tesp.InputError, match="Generator marginal_cost, not convex: 'far'"):
        tesp.load(curved((10, 70, 30)))


@needs_shared_data
@pytest.mark.parametrize(
    ("name", "cost"),
    [
        ("case24_ieee_rts__api", 148857.40),
        ("case73_ieee_rts__api", 472174.08),
        ("case118_ieee__api", 234168.63),
        ("case500_goc__api", 648915.63),
        ("case1354_pegase__api", 1558786.72),
        ("case1803_snem", 88005.29),
        ("RTS_GMLC", 225806.07),
    ],
)
def test_published_dc_optimal_power_flows(name, cost):
    result = solve(tesp.load(next(SHARED.rglob(f"*{name}.m"))))
    assert result.status == "optimal" and result.total_cost == pytest.approx(cost, rel=1e-5)
