"""Every algorithm against brute force, on networks drawn from all that is modelled.

`python run.py --test tests/test_any_network.py --networks 2000` tries thousands.
"""

from itertools import groupby
from math import inf

import pandas as pd
import pypsa
import pytest
from brute_force import costs_by_plan, optima
from conftest import solve, treat_as
from random_networks import BATCH, described, draw, rescale

import tesp_linopy as tesp
from tesp_linopy.inputs.pypsa.support import quiet_pypsa
from tesp_linopy.results.netcdf import write_netcdf

pytestmark = pytest.mark.filterwarnings("ignore::FutureWarning", "ignore::DeprecationWarning")


def pytest_generate_tests(metafunc):
    first, count = map(metafunc.config.getoption, ("--first-seed", "--networks"))
    batches = [list(b) for _, b in groupby(range(first, first + count), lambda s: s // BATCH)]
    metafunc.parametrize("seeds", batches, ids=lambda seeds: f"{seeds[0]}-{seeds[-1]}")


def methods(seed):
    """SCIP takes turns with the two algorithms that it serves."""
    return [
        *({"algorithm": name} for name in ("bbha", "milp", "paper", "benders")),
        {"algorithm": ("paper", "benders")[seed % 2], "scout": "scip"},
        {"algorithm": "bees", "max_iterations": 1},
    ]


def test_cost_bound_and_status_are_those_of_brute_force(seeds, tmp_path, subtests):
    batch, handed_back = [draw(seed) for seed in seeds], {}
    for seed, drawn, costs in zip(seeds, batch, costs_by_plan(batch), strict=True):
        with subtests.test(seed=seed), pytest.MonkeyPatch.context() as patch:
            treat_as(("small", "large", "long", "small", "in_pieces")[seed % 5], patch)
            if (result := check_every_method(seed, drawn, costs)) is not None:
                handed_back[seed] = read_back(result, drawn, tmp_path / f"{seed}.nc")
    if not handed_back:
        return
    again = optima([(described(n), []) for n, _ in handed_back.values()])
    for (seed, (_, running)), cost in zip(handed_back.items(), again, strict=True):
        with subtests.test("network.nc", seed=seed):
            assert cost == running


def read_back(result, drawn, path):
    """network.nc in the units that it was drawn in, and what optimising it must cost."""
    write_netcdf(result._network(), path)
    with quiet_pypsa():
        n = rescale(pypsa.Network(path), 1 / drawn.money, 1 / drawn.power, 1 / drawn.emissions)
    details = result.summary["cost_details"]
    running = (details["running"] + details["shedding"] + details["spill"]) / drawn.money
    share = 1e-6 if result.summary["cost_is_exact"] else 1e-4
    return n, pytest.approx(running, abs=share * abs(result.total_cost / drawn.money) + 1e-6)


def check_every_method(seed, drawn, costs):
    """Returns the default algorithm's result, if any plan can be operated."""
    units = drawn.money, drawn.power, drawn.emissions
    case = tesp.load(rescale(drawn.network(), *units), **drawn.settings())
    optimum = min(costs.values())
    if optimum == inf:
        for settings in methods(seed):
            with pytest.raises(tesp.InputError, match="be operated"):
                solve(case, **settings)
        return None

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
    return best
