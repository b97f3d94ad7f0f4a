"""Networks that are awkward to hand back to PyPSA."""

import pytest
from conftest import solve
from oracles.stored_runs import far_and_near

import tesp_linopy as tesp

pytestmark = pytest.mark.filterwarnings("ignore")
STANDARD = "Al/St 240/40 4-bundle 380.0"


@pytest.mark.slow_after(1)
@pytest.mark.parametrize("form", ["plain", "periods", "scenarios"])
def test_a_network_without_standard_types_is_saved(form, tmp_path):
    periods = (2030, 2035) if form == "periods" else ()
    n = far_and_near([100, 100], periods, {"s_nom": 100}, ignore_standard_types=True)
    if form == "scenarios":
        n.set_scenarios({"wet": 0.5, "dry": 0.5})
    result = solve(tesp.load(n), output=tmp_path, explain_seconds=0)
    assert result.total_cost == pytest.approx(2000)
    assert (tesp.open_result(tmp_path).to_pypsa().lines_t.p0 == 100).all(axis=None)


@pytest.mark.parametrize("name", [STANDARD, "mine"])
def test_a_line_type_keeps_its_own_figures(name):
    n = far_and_near([100], line={"s_nom": 100, "type": name}, ignore_standard_types=True)
    n.add("LineType", name, x_per_length=0.007, r_per_length=0.001, i_nom=1)
    back = solve(tesp.load(n), explain_seconds=0).to_pypsa()
    back.calculate_dependent_values()
    assert back.lines.x["ab"] == pytest.approx(0.007)


def test_a_standard_line_type_keeps_its_name():
    n = far_and_near([100], line={"s_nom": 100, "type": STANDARD})
    result = solve(tesp.load(n), explain_seconds=0)
    assert result.to_pypsa().lines.type["ab"] == STANDARD
    assert not any("_types" in str(name) for name in result._network().variables)
