"""Groups of snapshots that are not neighbours: a relaxation whatever they are, and a tight one."""

from dataclasses import replace
from itertools import product

import numpy as np
import pytest
from oracles.grids import random_grid
from oracles.pypsa_examples import rich_network, triangle, windy_network
from oracles.tree_checks import problem_of

import tesp_linopy as tesp
from tesp_linopy.clock import Clock
from tesp_linopy.grid.dispatch.cycles import CycleLP
from tesp_linopy.grid.prepare import prepare
from tesp_linopy.grid.pricing.long import LongPricer
from tesp_linopy.grid.relax import groups
from tesp_linopy.grid.relax.copper_plate import copper_plate
from tesp_linopy.grid.relax.groups import Groups
from tesp_linopy.grid.relax.regrouping import GroupRelaxation
from tesp_linopy.grid.relax.relaxation import GridRelaxation
from tesp_linopy.lp.layout import Layout

pytestmark = pytest.mark.filterwarnings("ignore::FutureWarning", "ignore::DeprecationWarning")


def random_groups(study, count, random):
    shape = study.snapshot_count, study.buses.sizes["bus"]
    return Groups.of(study, random.integers(0, count, shape[0]), random.normal(size=shape))


def all_plans(study):
    return [np.array(plan) for plan in product(*(range(most + 1) for most in study.max_new))]


def assert_relaxes(study, plans, costs, random, counts=(1, 2, 4)):
    """`costs` are without circuits. Returns the last groups."""
    assert groups.obstacle(study) is None
    for count in counts:
        grouping = random_groups(study, count, random)
        lp = CycleLP(grouping.merged(study), Clock())
        for plan, cost in zip(plans, costs, strict=True):
            slack = 1e-8 * np.abs(costs).max() + 1e-6
            assert (own := lp.solve(plan)) <= cost + slack
            assert lp.cut().at(plan) == pytest.approx(own, abs=slack) and own > -np.inf
            assert (np.array([*map(lp.cut().at, plans)]) <= np.array(costs) + slack).all()
    return grouping


@pytest.mark.slow_after(2)
@pytest.mark.parametrize("seed", range(10))
def test_any_groups_relax_against_brute_force(seed, tmp_path):
    grid = random_grid(seed, days=1 + seed % 2)
    study = prepare(grid.load(tmp_path)._study)
    plans = [np.array(plan) for plan in grid.costs]
    costs = [
        cost - plan @ study.circuit_cost
        for plan, cost in zip(plans, grid.costs.values(), strict=True)
    ]
    grouping = assert_relaxes(study, plans, costs, np.random.default_rng(seed))
    merged, slack = (
        GridRelaxation(study, grouping, Clock()),
        1e-5 * (grid.optimum + study.money_unit),
    )
    # Any groups are at least as tight as the mean of all snapshots.
    mean = np.average(grid.days.mean(axis=1), weights=grid.weights)
    level = replace(grid, days=np.array([[mean]]), weights=(1.0,), storage_cost=None)
    for plan in plans[::5]:
        assert merged.cost(plan) >= level.cost(plan) - slack
    if study.has_choice:
        mixed, tightest = (
            merged.master(Layout(study.min_new, binaries, study.max_new), grid.optimum)
            .solve(0)
            .bound
            for binaries in (study.max_new.clip(max=1), study.max_new)
        )
        assert max(mixed, tightest) <= grid.optimum + 1e-6
        assert -slack <= mixed <= tightest + slack
        assert tightest == pytest.approx(min(map(merged.cost, plans)), abs=slack)


@pytest.mark.slow_after(1)
@pytest.mark.parametrize("seed", range(6))
def test_any_groups_relax_with_every_feature(seed):
    n = rich_network(seed, mergeable=seed > 0)
    if seed % 2:
        n.storage_units["carrier"] = n.stores["carrier"] = "wind"  # else the limit is dropped
    if seed > 3:
        n.set_scenarios({"calm": 0.3, "windy": 0.7})
        n.generators_t.p_max_pu["calm", "wind"] *= 0.2
    study = prepare(tesp.load(n, storage={"preset": "battery", "cost": 30})._study)
    plans, exact = all_plans(study), CycleLP(study, Clock())
    grouping = assert_relaxes(study, plans, [*map(exact.solve, plans)], np.random.default_rng(seed))
    merged = grouping.merged(study)
    assert merged.snapshot_count <= 4 * len(study.days) or seed == 0
    assert merged.budgets.sizes["budget"] == seed % 2 or seed == 0


def plate_bound(study):
    plate = copper_plate(study)
    return problem_of(plate).bound_from(LongPricer(plate, Clock()).price(plate.min_new))


@pytest.mark.slow_after(4)
@pytest.mark.parametrize("seed", range(10))
def test_one_plate_relaxes_against_brute_force(seed, tmp_path):
    grid = random_grid(seed, days=1 + seed % 2)
    study = prepare(grid.load(tmp_path)._study)
    assert (bound := plate_bound(study)) <= grid.optimum + 1e-6
    # It is the cost with a free circuit of no limit wherever there could be one.
    own = grid.corridors
    free = own.assign(existing=(own["existing"] + own["max_new"]).clip(upper=1), limit_mw=1e6)
    cost = replace(grid, corridors=free).cost(np.zeros(len(free)))
    assert bound == pytest.approx(cost, abs=1e-5 * (cost + study.money_unit))


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(3))
def test_one_plate_relaxes_with_every_feature(seed):
    n = rich_network(seed)
    n.lines.loc["da", "s_nom_min"] = 60 * (seed == 1)  # a circuit that must be built
    candidates = "none" if seed == 2 else "extendable"
    study = prepare(tesp.load(n, candidates=candidates, storage="battery")._study)
    exact = CycleLP(study, Clock())
    plans = [plan for plan in all_plans(study) if (plan >= study.min_new).all()]
    optimum = min(exact.solve(plan) + plan @ study.circuit_cost for plan in plans)
    assert optimum / 4 < plate_bound(study) <= optimum


@pytest.mark.slow_after(5)
@pytest.mark.parametrize("seed", range(30))
def test_every_real_schedule_meets_a_stores_rows(seed):
    """Both signs, series and constants, and prices that drive the stores to their limits."""
    random, steps = np.random.default_rng(seed), 16

    def some(low, high):
        return random.uniform(low, high, steps if random.random() < 0.5 else None)

    n = triangle()
    n.set_snapshots(range(steps))
    n.snapshot_weightings["stores"], n.snapshot_weightings["objective"] = some(0.5, 3), some(1, 2)
    labels = random.integers(0, 3, steps)
    price = np.array([20, 50, 90])[labels] + random.normal(0, 3 * (seed % 2), steps)
    n.generators_t.marginal_cost["dear"] = price
    n.generators["p_nom"] = [0, 2000]
    n.loads.loc["town", "p_set"] = 500
    sized = bool(seed % 3)
    unit = {
        **{"p_nom": 30, "p_nom_extendable": sized, "p_nom_max": 50, "capital_cost": 5},
        **{"max_hours": random.uniform(1, 8), "p_min_pu": -some(0.5, 1), "p_max_pu": some(0.3, 1)},
        **{"efficiency_store": random.uniform(0.8, 1), "efficiency_dispatch": 0.9},
        **{"inflow": some(-4, 9), "standing_loss": some(-0.01, 0.05) * (seed % 4 == 0)},
        **{"cyclic_state_of_charge": seed % 5 < 2, "state_of_charge_initial": 20},
    }
    store = {
        **{"e_nom": 80, "e_nom_extendable": sized, "e_nom_max": 90, "capital_cost": 5},
        **{"e_min_pu": some(-0.3, 0.2), "e_max_pu": some(0.5, 1), "e_initial": 15},
        **{"standing_loss": some(0, 0.05) * (seed % 4 == 1), "e_cyclic": seed % 5 > 2},
    }
    n.add("StorageUnit", "unit", bus="c", **unit)
    n.add("Store", "store", bus="c", **store)
    battery = {"preset": "battery", "cost": 9, "power_cost": 9, "max_mwh": 70, "buses": "c"}
    study = prepare(tesp.load(n, storage=battery)._study)
    exact = CycleLP(study, Clock())
    cost, operation = exact.solve(study.min_new), exact.operation()
    grouping = Groups.of(study, labels, np.tile(price[:, None], 3))
    merged = grouping.merged(study)
    stores, weight = merged.stores, study.snapshots["weight"].values[:, None]
    given = operation["discharge"] / study.stores["discharge_efficiency"].values
    given += operation["overflow"] - operation["charge"] * study.stores["charge_efficiency"].values
    left = np.einsum("sct,ts->sc", stores["cycle_mark"].values[..., grouping.group], given * weight)
    power = np.nan_to_num(operation["store_power"], posinf=1e12)[:, None]
    right = stores["cycle_per_mwh"] * operation["store_energy"][:, None] + stores["cycle_rest_mwh"]
    assert (left <= right + stores["cycle_per_mw"] * power + 1e-6).all()
    assert merged.snapshot_count == 3
    assert CycleLP(merged, Clock()).solve(study.min_new) <= cost * (1 + 1e-9)


def test_a_store_shifts_no_more_between_groups_than_its_cycles_allow():
    """Four cheap hours and four dear ones, three times: 3 fillings of 20 MWh save 80 each."""
    n = triangle()
    n.set_snapshots(range(24))
    dear = np.arange(24) // 4 % 2
    n.generators_t.marginal_cost["dear"] = 20 + 80.0 * dear
    n.generators.loc["cheap", "p_nom"] = 0
    n.add("StorageUnit", "s", bus="c", p_nom=10, max_hours=2, cyclic_state_of_charge=True)
    study = prepare(tesp.load(n)._study)
    merged = Groups.of(study, dear, np.tile(dear[:, None], 3)).merged(study)
    assert merged.snapshot_count == 2
    assert CycleLP(merged, Clock()).solve(study.min_new) == pytest.approx(
        170 * 24 * 60 - 3 * 20 * 80
    )


def test_a_reward_for_a_level_rules_groups_out():
    n = triangle()
    n.add("Store", "s", bus="c", e_nom=10, marginal_cost_storage=-1)
    assert "earn money by its level" in groups.obstacle(tesp.load(n)._study)


@pytest.mark.slow_after(1)
@pytest.mark.parametrize("seed", range(3))
def test_groups_sort_themselves_far_tighter_than_neighbours_merge(seed):
    study = prepare(tesp.load(windy_network(seed, 240, tied=False))._study)
    pricer, plan = LongPricer(study, Clock()), study.max_new
    priced = pricer.price(plan)
    screen = GroupRelaxation(pricer.capacities.storage, priced, 10, Clock())
    first = screen.cost(plan)
    screen.regroup([plan])
    learnt = screen.cost(plan)
    screen.use(Groups.of(study, np.arange(240) // 24, priced.solution["price"]))
    assert screen.is_bound and first <= learnt <= priced.cost * (1 + 1e-9)
    assert priced.cost - learnt < (priced.cost - screen.cost(plan)) / 10
