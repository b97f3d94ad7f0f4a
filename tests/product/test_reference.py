"""Published and proven optima. The benchmark solves the slow ones too; here they are priced."""

import pandas as pd
import pytest
from conftest import ROOT, solve

import tesp_linopy as tesp

ROWS = pd.read_csv(ROOT / "networks" / "reference.csv").fillna({"scenario": "", "plan": ""})
SLOW = ROWS["case"].str.startswith("46bus") & (ROWS["scenario"] != "short_peak")
SLOW &= (ROWS["case"] != "46bus_redispatch") | (ROWS["scenario"] != "")
SLOW |= (ROWS["case"] == "93bus") & (ROWS["storage_cost"] != 2000)
QUICK = (ROWS["status"] == "proven") & ~SLOW


def load(row):
    if not row.scenario:
        return tesp.load(row.case)
    return tesp.load(row.case, scenario=row.scenario, storage={"cost": row.storage_cost})


def name(row):
    return f"{row.case}-{row.scenario}-{row.storage_cost}"


@pytest.mark.slow_after(5)
@pytest.mark.parametrize("row", list(ROWS[QUICK].itertuples()), ids=name)
def test_the_optimum_is_proven(row):
    result = solve(load(row))
    assert result.status == "optimal"
    assert result.total_cost == pytest.approx(row.total_cost, rel=1e-4)
    assert result.lower_bound <= row.total_cost + 1


@pytest.mark.slow_after(4)
@pytest.mark.parametrize("row", list(ROWS[~QUICK].itertuples()), ids=name)
def test_a_known_plan_costs_what_is_published(row):
    entries = [word.replace("x", "-").split("-") for word in row.plan.split()]
    plan = pd.DataFrame(entries, columns=["from_bus", "to_bus", "new_circuits"])
    result = tesp.evaluate(load(row), plan)
    assert (result.status, result.lower_bound) == ("evaluated", None)
    assert result.total_cost == pytest.approx(row.total_cost, abs=1)
