import numpy as np
import pytest
from conftest import SHARED, needs_shared_data, solve
from oracles.matpower_example import CASE, LINE, load
from oracles.pypsa_examples import pypsa_cost

import tesp_linopy as tesp

CANDIDATE = "mpc.ne_branch = [1 2 0 0.25 0 0 0 0 0 0 1 0 0 30];\n"
IN_KW = """
[PQ, PV, REF, NONE, BUS_I, BUS_TYPE, PD, QD, ...
    GS] = idx_bus;
mpc.bus(:, [PD, QD]) = mpc.bus(:, [PD, QD]) / 1e3;
"""


def cost_with_import(mw):
    return 7 + 10 * mw + 50 * (100 - mw)


@pytest.mark.slow_after(3)
@pytest.mark.parametrize(
    ("text", "cost"),
    [
        (CASE, cost_with_import(40)),
        (CASE.replace(LINE, "1 2 0 0.5 0 0 0 0 0 0 1 0 0"), cost_with_import(100)),
        (
            CASE.replace(LINE, "1 2 0 0.5 0 0 0 0 2 0 1 -5 20"),
            cost_with_import(50 * np.radians(20)),
        ),
        (
            CASE.replace(LINE, "1 2 0 0.5 0 0 0 0 0 5 1 -20 20"),
            cost_with_import(100 * np.radians(15)),
        ),
        (CASE + CANDIDATE, 30 + cost_with_import(100)),
        (CASE.replace("0 40 0", "0 0 0") + CANDIDATE, cost_with_import(100)),
        (CASE.replace("100, 0, 0", "95, 0, 5"), cost_with_import(40)),
        (CASE + "mpc.dcline = [1 2 1 0 0 0 0 1 1 0 20 0 0 0 0 1 0.1];", 7 + 10 * 60 + 50 * 43),
        (CASE.replace("2 0 0 3 0 50 0;", "1 0 0 2 10 500 20 1000;"), cost_with_import(40)),
        (CASE.replace(LINE, LINE.replace("0.5", "0")), cost_with_import(40)),
        (CASE + CANDIDATE.replace("[", "{").replace("]", "}"), 30 + cost_with_import(100)),
        # Backwards, the limit is on the 30 MW that bus 1 gives.
        (CASE + "mpc.dcline = [2 1 1 0 0 0 0 1 1 -30 0 0 0 0 0 0 0.1];", 7 + 700 + 50 * 80 / 3),
        (CASE.replace("100, 0, 0", "1e5, 0, 0") + IN_KW, cost_with_import(40)),
    ],
    ids=[
        "plain",
        "unrated",
        "tap",
        "shift",
        "candidate",
        "all unrated",
        "shunt",
        "dc",
        "two points",
        "no reactance",
        "cell array",
        "dc backwards",
        "in kW",
    ],
)
def test_conventions(text, cost, tmp_path):
    result = solve(load(tmp_path, text))
    assert result.total_cost == pytest.approx(cost)
    assert pypsa_cost(result.to_pypsa()) + 7 == pytest.approx(result.summary["operating_cost"])


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (CASE + "mpc.branch(:, 4) = mpc.branch(:, 3) / 2;", "line 16.*never run"),
        (CASE + "mpc.bus(:, PD) = mpc.bus(:, PD) * load('x');", "line 16.*never run"),
        (
            CASE.replace(LINE, LINE.replace("1 2", "1 9")),
            "mpc.branch, row 1, column t_bus: there is no",
        ),
        (CASE + CANDIDATE.replace("0.25", "0"), "column br_x: a candidate needs a reactance"),
        (CASE.replace(LINE, LINE.replace("0.5", "x")), "'x' is not a number"),
        (CASE.replace(LINE, "1 2 0"), "row 1: has 3 values"),
        (CASE + "mpc.storage = [1 2];", "extra tables.*mpc.storage"),
        ("", "mpc.bus is missing"),
    ],
)
def test_faults(text, words, tmp_path):
    with pytest.raises(tesp.InputError, match=words):
        load(tmp_path, text)


def test_reactances_in_ohms_are_converted(tmp_path):
    text = CASE.replace("0, 0; ", "0, 0, 0, 1, 1, 0, 10; ").replace("; 3, 4, 77, 0, 0", "")
    text += """Vbase = mpc.bus(1, BASE_KV) * 1e3;  Sbase = mpc.baseMVA * 1e6;
    mpc.branch(:, [BR_R BR_X]) = mpc.branch(:, [BR_R BR_X]) / (Vbase^2 / Sbase);"""
    # Half an ohm at 10 kV is 0.5 per unit on 100 MVA.
    assert solve(load(tmp_path, text)).solution["reactance_pu"].item() == pytest.approx(0.5)


def test_any_branch_can_be_a_candidate(tmp_path):
    case = load(tmp_path, CASE, candidates={"preset": "all", "cost_per_mw": 25})
    assert solve(case).total_cost == pytest.approx(40 * 25 + cost_with_import(80))
    with pytest.raises(tesp.InputError, match=r"no length and no cost. Set candidates.cost_per_mw"):
        load(tmp_path, CASE, candidates="all")


def test_a_big_m_that_cannot_be_derived_is_not_guessed(tmp_path):
    text = CASE.replace("0 40 0", "0 0 0") + CANDIDATE
    with pytest.raises(tesp.InputError, match="nothing bounds the angle"):
        solve(load(tmp_path, text, scenario="long_peak", storage="ideal"))


@needs_shared_data
@pytest.mark.parametrize(("name", "cost"), [("case3_tnep", 2), ("case5_tnep", 1)])
def test_powermodels_cases(name, cost):
    result = solve(tesp.load(SHARED / "matpower" / f"{name}.m", generation={"costs": False}))
    assert (result.status, result.summary["line_cost"]) == ("optimal", cost)
    assert result.total_cost == pytest.approx(cost)
