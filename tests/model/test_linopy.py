"""`Case.to_linopy()`, solved by linopy alone."""

import highspy
import pytest
from conftest import solve
from oracles.periods import in_periods

import tesp_linopy as tesp


def optimum(model):
    status = model.solve("highs", io_api="direct", output_flag=False, mip_rel_gap=1e-7)
    assert status == ("ok", "optimal")
    return model.objective.value


@pytest.mark.slow_after(2)
@pytest.mark.parametrize(
    ("case", "settings", "known"),
    [
        ("garver", {}, 200_000),
        ("garver_redispatch", {}, 110_000),
        ("24bus", {}, 152_000_000),
        ("garver_redispatch", {"security": {"preset": "corrective", "rating": 1.2}}, 160_000),
    ],
)
def test_it_has_the_published_optima(case, settings, known):
    assert optimum(tesp.load(case, **settings).to_linopy()) == pytest.approx(known, rel=1e-6)


def test_a_constraint_by_label_changes_the_plan(tmp_path):
    case = tesp.load("garver_redispatch")
    model = case.to_linopy()
    optimum(model)
    assert model["new_circuits"].solution.loc["4-6"].round() == 3
    model.add_constraints(model["new_circuits"].loc["4-6"] <= 0, name="no_permit")
    cost, built = optimum(model), model["new_circuits"].solution.round().to_series()
    plan = [(*name.split("-"), count) for name, count in built.items()]
    (tmp_path / "plan.csv").write_text(
        "from_bus,to_bus,new_circuits\n" + "".join(f"{a},{b},{n:.0f}\n" for a, b, n in plan)
    )
    assert built["4-6"] == 0 and cost == pytest.approx(130_000)
    assert tesp.evaluate(case, tmp_path / "plan.csv").total_cost == pytest.approx(cost)
    assert "no_permit" in repr(model) and "flow[00:00, 1-2]" in repr(model.constraints["balance"])
    for name in ("whole.lp", "whole.mps"):
        model.to_file(tmp_path / name)
        highs = highspy.Highs()
        highs.silent()
        highs.readModel(str(tmp_path / name))
        highs.run()
        assert highs.getObjectiveValue() == pytest.approx(cost)


@pytest.mark.slow_after(1)
@pytest.mark.parametrize("stages", ["none", "example"])
def test_storage_has_its_labels_and_the_same_optimum(stages, tmp_path):
    (day := tmp_path / "day.csv").write_text("time,factor\n00:00,1\n08:00,0.3\n16:00,0.6\n")
    storage = {"preset": "battery", "cost": 20, "power_cost": 10, "buses": [2, 5]}
    case = tesp.load("garver", scenario={"profile": day}, storage=storage, stages=stages)
    model, result = case.to_linopy(), solve(case, gap=1e-6)
    assert optimum(model) == pytest.approx(result.total_cost, rel=1e-5)
    last = {"stage": "2037"} if stages == "example" else {}
    size = model["store_energy"].solution.sel(last)
    assert size.sum() == pytest.approx(result.storage["energy_mwh"].sum(), rel=1e-3) != 0
    demand = model.constraints["balance"].rhs.sel(bus="5", **last)
    assert demand.to_series().to_dict() == pytest.approx({"00:00": 240, "08:00": 72, "16:00": 144})


@pytest.mark.slow
def test_periods_cost_the_same():
    case = tesp.load(in_periods(76), candidates="none")
    assert optimum(case.to_linopy()) == pytest.approx(solve(case).total_cost, rel=1e-5)
