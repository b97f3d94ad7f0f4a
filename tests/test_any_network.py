"""Every algorithm against brute force, on networks drawn from all that is modelled.

`python run.py --test tests/test_any_network.py --networks 2000` tries thousands.
"""

from math import inf

import pandas as pd
import pypsa
import pytest
from brute_force import costs_by_plan
from conftest import solve, treat_as
from pypsa_examples import pypsa_cost
from random_networks import draw, rescale

import tesp_linopy as tesp
from tesp_linopy.inputs.pypsa.support import quiet_pypsa
from tesp_linopy.results.netcdf import write_netcdf

pytestmark = pytest.mark.filterwarnings("ignore::FutureWarning", "ignore::DeprecationWarning")


def pytest_generate_tests(metafunc):
    first, count = map(metafunc.config.getoption, ("--first-seed", "--networks"))
    metafunc.parametrize("seed", range(first, first + count))


def methods(seed):
    """SCIP takes turns with the two algorithms that it serves."""
    return [
        *({"algorithm": name} for name in ("bbha", "milp", "paper", "benders")),
        {"algorithm": ("paper", "benders")[seed % 2], "scout": "scip"},
        {"algorithm": "bees", "max_iterations": 1},
    ]


def test_cost_bound_and_status_are_those_of_brute_force(seed, tmp_path, monkeypatch):
    treat_as(("small", "large", "long", "small", "in_pieces")[seed % 5], monkeypatch)
    drawn = draw(seed)
    costs, units = costs_by_plan(drawn), (drawn.money, drawn.power, drawn.emissions)
    case = tesp.load(rescale(drawn.network(), *units), **drawn.settings())
    optimum = min(costs.values())
    if optimum == inf:
        for settings in methods(seed):
            with pytest.raises(tesp.InputError, match="be operated"):
                solve(case, **settings)
        return

    def check(result, is_proof):
        counts = result.solution["new_circuits"].to_series() if drawn.candidates else {}
        own = costs[tuple(counts[name] for name in drawn.candidates)]
        assert not result.summary["incidents"]
        assert own - noise <= result.total_cost / drawn.money
        if result.summary["cost_is_exact"]:
            assert result.total_cost / drawn.money == pytest.approx(own, rel=1e-6, abs=noise)
        if result.lower_bound is not None:
            assert result.lower_bound / drawn.money <= optimum + noise / 100
        if is_proof or result.status == "optimal":
            assert result.status == "optimal"
            assert result.total_cost / drawn.money == pytest.approx(optimum, rel=1e-4, abs=noise)

    noise = 1e-6 * abs(optimum) + 1e-6
    for settings in methods(seed):
        try:
            result = solve(case, time_limit=60, **settings)
        except tesp.InputError:
            assert settings["algorithm"] == "bees" and inf in costs.values()
            continue
        check(result, settings["algorithm"] != "bees")
        if settings["algorithm"] == "bbha":
            best = result

    plan = list(costs)[seed % len(costs)]
    lines = [drawn.of("Line")[name] for name in drawn.candidates]
    table = pd.DataFrame(
        {
            "from_bus": [line["bus0"] for line in lines],
            "to_bus": [line["bus1"] for line in lines],
            "new_circuits": plan,
            "corridor": list(drawn.candidates),
        }
    )
    if costs[plan] == inf:
        with pytest.raises(tesp.InputError, match="be operated"):
            tesp.evaluate(case, table)
    else:
        cost = tesp.evaluate(case, table).total_cost / drawn.money
        assert cost == pytest.approx(costs[plan], rel=1e-6, abs=noise)

    write_netcdf(best._network(), tmp_path / "network.nc")
    with quiet_pypsa():
        handed_back = rescale(pypsa.Network(tmp_path / "network.nc"), *(1 / u for u in units))
    details = best.summary["cost_details"]
    running = (details["running"] + details["shedding"] + details["spill"]) / drawn.money
    slack = noise if best.summary["cost_is_exact"] else 1e-4 * abs(optimum)
    assert pypsa_cost(handed_back) == pytest.approx(running, rel=1e-6, abs=slack)
