"""Plans that survive any one outage."""

from itertools import product

import numpy as np
import pandas as pd
import pypsa
import pytest
from conftest import SHARED, Route, needs_shared_data, solve
from oracles.checks import assert_optimal
from oracles.pypsa_examples import LINE_TYPE, rich_network, windy_network
from oracles.secure_grids import secure_grid
from oracles.tree_checks import assert_the_tree_is_exact

import tesp_linopy as tesp
from tesp_linopy.clock import Clock
from tesp_linopy.grid import tuning
from tesp_linopy.grid.dispatch.cycles import CycleLP
from tesp_linopy.grid.dispatch.outages import OutageLP
from tesp_linopy.grid.prepare import prepare
from tesp_linopy.grid.relax import segments
from tesp_linopy.grid.relax.groups import Groups
from tesp_linopy.grid.relax.segments import Segments
from tesp_linopy.lp.layout import Layout
from tesp_linopy.model.equations import build, matrices

pytestmark = pytest.mark.filterwarnings("ignore::FutureWarning", "ignore::DeprecationWarning")
METHODS = [
    *({"algorithm": name} for name in ("milp", "paper", "benders")),
    {"algorithm": "benders", "scout": "scip"},
]


def pytest_generate_tests(metafunc):
    if "drawn" in metafunc.fixturenames:
        first, count = map(metafunc.config.getoption, ("--first-seed", "--networks"))
        metafunc.parametrize("drawn", range(first, first + count))


@pytest.mark.slow_after(2)
def test_the_optimum_is_that_of_brute_force(drawn, tmp_path, monkeypatch):
    way = ("whole", "days", "sizing", "whole", "weeks")[drawn % 5]
    grid = secure_grid(drawn, steps=12 if way == "weeks" else (4, 4, 1)[drawn % 7 % 3])
    route = Route(way, monkeypatch, drawn=True)
    case, optimum = grid.load(tmp_path), min(grid.costs.values())
    assert_optimal(route.solve(case), optimum)
    assert_optimal(route.solve(case, **METHODS[drawn // 2 % 4]), optimum)
    study = prepare(case._study)
    assert_the_tree_is_exact(study, grid.costs)
    lp, unit = OutageLP(study, Clock()), study.money_unit
    for plan, cost in list(grid.costs.items())[::3]:
        plan = np.array(plan)
        assert lp.solve(plan) + plan @ study.circuit_cost == pytest.approx(cost, rel=1e-7, abs=1e-4)
        cut = lp.cut()
        for other, own in grid.costs.items():
            assert cut.at(np.array(other)) + other @ study.circuit_cost <= own * (1 + 1e-7) + unit


def with_every_outage(study, plan):
    pairs = np.argwhere(np.ones((study.networked.size, study.security.corridor.size)))
    model = matrices(build(study, Layout.of(plan), outages=pairs))
    return CycleLP(study, Clock(), model).solve(study.min_new)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("seed", "candidates", "security"),
    [
        (1, "extendable", {"preset": "preventive", "rating": 1.5}),
        (2, "none", {"preset": "corrective", "redispatch": 0.2, "storage_hours": 1, "rating": 1.2}),
        (3, "extendable", {"preset": "corrective", "storage_hours": 3}),
    ],
)
def test_factors_merging_and_cuts_hold_with_every_feature(seed, candidates, security, monkeypatch):
    if seed % 2:
        monkeypatch.setattr(tuning, "OUTAGES_WITHOUT_CHECK", 0)
    n, random = rich_network(seed, steps=6, mergeable=True), np.random.default_rng(seed)
    storage = {"preset": "battery", "cost": 30, "power_cost": 20}
    study = prepare(tesp.load(n, candidates=candidates, storage=storage, security=security)._study)
    plans = [np.array(plan) for plan in product(*(range(most + 1) for most in study.max_new))]
    costs = [with_every_outage(study, plan) for plan in plans]
    starts = tuple(sorted({*segments.required(study), 1, 4}))
    groups = Groups.of(
        study, random.integers(0, 2, 6), random.random((6, study.buses["name"].size))
    )
    assert min(costs) < np.inf
    for relaxation in (Segments.exact(study), Segments(starts, frozenset([1])), groups):
        lp = OutageLP(merged := relaxation.merged(study), Clock())
        for plan, cost in zip(plans, costs, strict=True):
            found = lp.solve(plan)
            assert found <= cost + 1e-7 * abs(cost)
            if merged.networked.size == 6:
                assert found == pytest.approx(cost, rel=1e-7)
            for other, own in zip(plans, costs, strict=True) if found < np.inf else ():
                assert lp.cut().at(other) <= own + 1e-7 * abs(own)
        assert (
            found <= with_every_outage(merged, plan) + 1e-7 * abs(found) <= cost + 1e-6 * abs(cost)
        )


@pytest.mark.slow_after(1)
@pytest.mark.parametrize(
    ("case", "kind", "rating", "cost"),
    [("garver", "preventive", 1.2, 250_000), ("garver_redispatch", "corrective", 1, 180_000)],
)
def test_published_optima(case, kind, rating, cost):
    result = solve(tesp.load(case, security={"preset": kind, "rating": rating}))
    assert_optimal(result, cost)
    assert result.summary["security"]["is_secure"]
    assert 1e-3 < result.outages["worst_loading"].max() <= rating + 1e-6


@pytest.mark.slow
@needs_shared_data
def test_the_preventive_cost_is_pypsas():
    n = pypsa.Network(SHARED / "rts" / "rts_year.nc")
    n.set_snapshots(n.snapshots[[4000, 4983, 8000]])
    n.lines["s_nom_extendable"] = False
    n.add("Generator", n.buses.index + " backup", bus=n.buses.index, p_nom=500, marginal_cost=900)
    security = {"preset": "preventive", "skip_radial": True}
    case = tesp.load(n, candidates="none", security=security)
    study = case._study
    failing = study.corridors.isel(corridor=study.security.corridor)
    outages = pd.MultiIndex.from_arrays([failing["kind"].values, failing["name"].values])
    assert len(outages) == 118
    n.optimize.optimize_security_constrained(branch_outages=outages, log_to_console=False)
    assert solve(case).total_cost == pytest.approx(n.objective, rel=1e-7)


@pytest.mark.slow
def test_a_long_solution_survives_each_outage(tmp_path, monkeypatch):
    """Each circuit is taken out, and the flows are worked out from the written injections."""
    n = windy_network(0, tied=False)
    case = tesp.load(n, security={"preset": "preventive", "rating": 1.2}, curtailment={"cost": 3e3})
    Route("weeks", monkeypatch).solve(case, output=tmp_path, gap=0.01)
    result = tesp.open_result(tmp_path)
    assert_survives(result.solution, 1.2)
    written = pd.read_csv(tmp_path / "outages.csv")
    assert list(written["worst_loading"]) == pytest.approx(list(result.outages["worst_loading"]))
    assert "Outage that binds" in (tmp_path / "report.html").read_text("utf-8")


def assert_survives(solution, rating, left_out=()):
    s, buses = solution.isel(day=0), list(solution["bus"].values)
    across = np.zeros((s.sizes["corridor"], len(buses)))
    for end, sign in (("from_bus", 1), ("to_bus", -1)):
        across[np.arange(len(across)), [buses.index(bus) for bus in s[end].values]] = sign
    circuits, fed = (
        (s["existing_circuits"] + s["new_circuits"]).values,
        s["flow_mw"].values @ across,
    )
    limit = s["rating_mw"].values / circuits.clip(min=1)
    limit = np.where(s["loading"].max("snapshot") > 0, limit, np.inf)
    worst = np.zeros(circuits.size)
    for failed in np.flatnonzero((circuits > 0) & ~s["corridor"].isin(list(left_out)).values):
        left = circuits - (np.arange(circuits.size) == failed)
        per_circuit = across / s["reactance_pu"].values[:, None]
        laws = across.T @ (left[:, None] * per_circuit)
        angles = fed @ np.linalg.pinv(laws)
        assert angles @ laws == pytest.approx(fed, abs=1e-3)
        worst = np.maximum(worst, np.abs(angles @ per_circuit.T).max(axis=0) * (left > 0) / limit)
    assert worst.max() <= rating + 1e-5
    assert worst == pytest.approx(s["worst_loading"].values, abs=1e-5)


def spur(**line):
    """A town of 150 MW at the end of one line."""
    n = pypsa.Network()
    n.add("Bus", ["dam", "town"], v_nom=220)
    n.add("Generator", "dam", bus="dam", p_nom=500)
    n.add("Load", "town", bus="town", p_set=150)
    n.add("Line", "spur", bus0="dam", bus1="town", **{"x": 9, "s_nom": 200} | line)
    return n


@pytest.mark.parametrize(
    ("line", "served"),
    [
        ({"num_parallel": 2}, 0),
        ({"type": LINE_TYPE, "length": 50, "num_parallel": 2}, 100),
        ({"type": LINE_TYPE, "length": 50, "num_parallel": 2.5}, 120),
        ({"type": LINE_TYPE, "length": 50, "num_parallel": 0.5}, 0),
        ({"s_nom_extendable": True, "s_nom_mod": 50, "s_nom_max": 300}, 100),
    ],
)
def test_an_outage_takes_one_real_circuit(line, served):
    result = solve(tesp.load(spur(**line), security="preventive"))
    assert result.summary["security"]["curtailed_mwh"] == pytest.approx(150 - served)


def test_an_outage_that_cuts_load_off_is_named_and_can_be_left_out(tmp_path):
    (warning,) = (n for n in tesp.load(spur(), security="corrective").notes if "WARNING" in n)
    assert "an outage of 'spur' cuts load off (up to 150 MW)" in warning
    assert "security.skip_radial=true" in warning
    (path := tmp_path / "list.csv").write_text("from,to\ntown,dam\n")
    for keys, shed in (({"skip_radial": True}, 0), ({"skip": path}, 0), ({"outages": path}, 150)):
        case = tesp.load(spur(), security={"preset": "preventive", **keys})
        assert solve(case).summary["curtailed_mwh"] == pytest.approx(shed)


def test_storage_stands_in_for_a_circuit():
    storage = {"preset": "battery", "cost": 3, "power_cost": 5, "efficiency": 0.81}
    security = {"preset": "corrective", "storage_hours": 1.8}
    result = solve(tesp.load(spur(), storage=storage, security=security))
    assert result.storage.to_numpy().tolist() == [["town", pytest.approx(300), pytest.approx(150)]]


def test_evaluate_tells_where_a_plan_is_not_secure(cli, tmp_path):
    (tmp_path / "plan.csv").write_text("from_bus,to_bus,new_circuits\n2,6,4\n3,5,1\n4,6,2\n")
    status, printed = cli(
        "+case=garver", "security=preventive", "algorithm=evaluate", "plan=plan.csv"
    )
    assert status == 0 and "Not secure: to survive any one outage on 15 corridors" in printed
    assert "The outages that bind then are those of" in printed and "Load is shed at" in printed


def test_a_checkpoint_resumes_only_under_the_same_outages(tmp_path):
    security = {"preset": "preventive", "rating": 1.2}
    solve(
        tesp.load("garver", security=security), output=tmp_path, max_iterations=1, algorithm="bees"
    )
    with pytest.raises(tesp.InputError, match="from different data"):
        solve(tesp.load("garver", security="preventive"), resume=tmp_path)
