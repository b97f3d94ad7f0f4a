"""Neither the units nor a solver's failure may change a verdict, or lose a plan."""

import highspy
import numpy as np
import pandas as pd
import pypsa
import pyscipopt
import pytest
from conftest import solve
from oracles.checks import assert_optimal
from oracles.pypsa_examples import triangle
from oracles.random_networks import rescale

import tesp_linopy as tesp
from tesp_linopy.clock import Clock
from tesp_linopy.grid.dispatch.cycles import CycleLP, feasibility_cut
from tesp_linopy.grid.prepare import prepare

pytestmark = pytest.mark.filterwarnings("ignore::FutureWarning", "ignore::DeprecationWarning")

SCOUTS = [
    {"algorithm": "bbha"},
    {"algorithm": "milp"},
    {"algorithm": "benders"},
    {"algorithm": "benders", "scout": "scip"},
]


def two_buses(load, prices, hours=1.0, **line):
    n = pypsa.Network()
    n.snapshot_weightings.loc[:, :] = hours
    n.add("Bus", ["a", "b"], v_nom=380)
    at = ["a", "b"][: len(prices)]
    n.add("Generator", at, bus=at, p_nom=3 * load, marginal_cost=prices)
    n.add("Load", "town", bus="b", p_set=load)
    n.add("Line", "ab", bus0="a", bus1="b", x=10, **{"s_nom_extendable": True, **line})
    return n


@pytest.mark.slow_after(1)
@pytest.mark.parametrize(
    ("network", "optimum"),
    [
        # Kilowatts, given in MW.
        ((0.005, [100, 300], 8760, {"s_nom": 0.0025, "capital_cost": 194 * 8760}), 8628.6),
        # Millions, beside a cost of shedding that is not.
        ((1400, [0], 8760, {"s_nom_mod": 700, "capital_cost": 45.6 / 700}), 91.2),
        ((3000, [1e-8], 8760, {"s_nom": 1500, "capital_cost": 1e-2}), 15.2628),
        # A rating that stands for none.
        ((100, [10, 100], 1, {"s_nom_mod": 1e12, "capital_cost": 1e-9}), 2000),
    ],
)
def test_small_costs_beside_large_ones(network, optimum):
    case = tesp.load(two_buses(*network[:3], **network[3]))
    for scout in SCOUTS:
        result = solve(case, **scout)
        assert (result.status, result.summary["incidents"]) == ("optimal", [])
        assert result.lower_bound <= optimum == pytest.approx(result.total_cost, rel=1e-4)
        assert result.gap == pytest.approx(1 - result.lower_bound / result.total_cost)


@pytest.mark.parametrize(
    ("money", "power", "emissions"), [(1e-6, 1e3, 1e-12), (1e6, 1e-9, 1e18), (1, 1e9, 1)]
)
def test_the_same_study_in_other_units(money, power, emissions):
    """The limit leaves 100 MW of cheap power, which takes one more circuit."""
    n = triangle(s_nom_extendable=True, capital_cost=20)
    n.add("Carrier", "coal", co2_emissions=1)
    n.generators.loc["cheap", "carrier"] = "coal"
    n.add("GlobalConstraint", "co2", sense="<=", constant=100)
    shedding = {"cost": 1e7 * money / power}
    result = solve(tesp.load(rescale(n, money, power, emissions), curtailment=shedding))
    assert (result.status, list(result.plan["new_circuits"])) == ("optimal", [1])
    assert result.total_cost / money == pytest.approx(50 * 20 + 100 * 10 + 70 * 100)
    assert result.solution["dispatch_mw"].values.ravel() / power == pytest.approx([100, 70])
    assert result.solution["price"].values.ravel() * power / money == pytest.approx(100)


def test_costs_that_cannot_be_weighed_are_refused():
    with pytest.raises(tesp.InputError, match=r"curtailment.cost.*same money"):
        solve(tesp.load(two_buses(100, [1e-12], s_nom=50, capital_cost=1e-11)))


def long_way(corridors=14):
    """Two thirds of a limit's least output must cross each of many corridors, in two circuits."""
    n, buses = pypsa.Network(), [f"b{number}" for number in range(corridors + 1)]
    n.add("Bus", buses)
    sizing = {"s_nom": 10, "s_nom_extendable": True, "s_nom_max": 40, "capital_cost": 1}
    n.add("Line", buses[1:], bus0=buses[:-1], bus1=buses[1:], x=1, **sizing)
    n.add("Carrier", "coal", co2_emissions=1)
    n.add("Generator", "far", bus=buses[0], p_nom=99, marginal_cost=5, carrier="coal")
    n.add("Generator", "near", bus=buses[-1], p_nom=99, marginal_cost=-1)
    n.add("Load", "town", bus=buses[-1], p_set=50)
    n.add("GlobalConstraint", "co2", sense=">=", constant=25)
    return tesp.load(n)


@pytest.mark.slow_after(1)
@pytest.mark.parametrize("scout", SCOUTS, ids=str)
def test_millions_of_plans_that_cannot_be_operated_are_cut_off(scout):
    assert_optimal(solve(long_way(), **scout), 14 * 20 + 25 * 5 - 25)


def test_a_feasibility_cut_spares_every_plan_that_can_be_operated():
    study = prepare(long_way(3)._study)
    plans, lp = [np.array(plan) for plan in np.ndindex(4, 4, 4)], CycleLP(study, Clock())
    operable = [plan for plan in plans if lp.solve(plan) < np.inf]
    assert len(operable) == 8
    for plan in (plan for plan in plans[::5] if plan.min() < 2):
        cut = feasibility_cut(study, plan, Clock())
        assert cut.at(plan) > 0.9 and max(map(cut.at, operable)) <= 0


@pytest.fixture
def failing(monkeypatch):
    """Makes HiGHS fail on a MILP whenever `fails(highs)` is true; and SCIP and the tree always."""

    class Broken(pyscipopt.Model):
        def optimizeNogil(self):
            raise Exception("SCIP: error in LP solver!")

    def give_up(*_):
        raise tesp.SolverError("HiGHS could not solve an LP")

    def install(fails):
        run = highspy.Highs.run

        def maybe(highs):
            is_milp = len(highs.getLp().integrality_) > 0
            return highspy.HighsStatus.kError if is_milp and fails(highs) else run(highs)

        monkeypatch.setattr(highspy.Highs, "run", maybe)
        monkeypatch.setattr(pyscipopt, "Model", Broken)
        monkeypatch.setattr("tesp_linopy.grid.relax.region_lp.RegionLP.solve", give_up)
        monkeypatch.setattr("tesp_linopy.engine.tuning.BEES_ALONE_SECONDS", 0.5)

    return install


@pytest.mark.parametrize("scout", SCOUTS, ids=str)
def test_a_master_that_fails_is_tried_another_way(scout, failing):
    failing(lambda highs: highs.getOptionValue("presolve")[1] != "off")
    result = solve(tesp.load("garver"), **scout)
    assert_optimal(result, 200_000)
    failed = ["SCIP"] if "scout" in scout else ["a tree"] * (scout["algorithm"] == "bbha")
    assert all(a in b for a, b in zip(failed, result.summary["incidents"], strict=True))


@pytest.mark.slow_after(1)
@pytest.mark.parametrize("pricing", ["whole", "sizing"])
@pytest.mark.parametrize("scout", SCOUTS, ids=str)
def test_when_all_ways_fail_the_plan_is_still_written(scout, pricing, failing, cli):
    failing(lambda highs: True)
    words = [f"{key}={value}" for key, value in scout.items()]
    status, printed = cli(
        "+case=garver", "scenario=long_peak", "storage.cost=2", "cluster=inline",
        f"strategy.pricing={pricing}", "hydra.run.dir=run", *words,
    )  # fmt: skip
    result = tesp.open_result("run")
    assert (status, result.status) == (0, "solver_failure")
    assert result.summary["strategy"]["pricing"] == pricing
    assert result.lower_bound <= 143_321 <= result.total_cost + 1
    assert "failure of the solver" in printed and "HiGHS could not solve a MILP" in printed
    with open("run/report.html", encoding="utf-8") as report:
        assert "HiGHS could not solve a MILP" in report.read()
    assert pd.read_csv("run/plan.csv")["cost"].sum() == result.summary["line_cost"]
