"""A component that the package does not know, added in this one file; and what guards such ones."""

from dataclasses import replace
from functools import cache
from itertools import product
from math import inf

import numpy as np
import pytest
import xarray as xr
from conftest import solve
from oracles.grids import random_grid
from oracles.pypsa_examples import rich_network
from oracles.secure_grids import Lp

import tesp_linopy as tesp
from tesp_linopy.clock import Clock
from tesp_linopy.grid.dispatch.cycles import CycleLP
from tesp_linopy.grid.prepare import prepare
from tesp_linopy.grid.relax.groups import Groups
from tesp_linopy.grid.relax.segments import Segments
from tesp_linopy.model.equations import build
from tesp_linopy.model.scope import Scope, rows
from tesp_linopy.study import fingerprint, table
from tesp_linopy.study.components import (
    GENERATORS,
    MONEY_PER_MWH,
    MW,
    STORES,
    Attribute,
    Component,
    Merge,
    Port,
    constant,
    mean,
)
from tesp_linopy.study.problem import Table

pytestmark = pytest.mark.filterwarnings("ignore::FutureWarning", "ignore::DeprecationWarning")


@rows(Scope.SNAPSHOT)
def output(b, data):
    """0 <= p <= size, at a running cost."""
    power = b.series("boiler", 0.0, data["size_mw"], "boiler", data.sizes["boiler"])
    b.charge_for(power, data["cost"])
    b.feed(BOILERS, data, power)


@rows(Scope.CONSECUTIVE)
def ramp(b, data):
    """|p_t - p_t-1| <= ramp. A day's first snapshot is free."""
    power, previous = b.variables["boiler"], b.study.previous
    change = power - power.at("snapshot", previous)
    follows = xr.Variable("snapshot", previous < np.arange(previous.size))
    for name, sign in (("ramp_up", 1.0), ("ramp_down", -1.0)):
        b.constrain(name, ("snapshot", "boiler"), change * sign, "<=", data["ramp_mw"], follows)


BOILERS = Component(
    "boiler",
    "boilers",
    {
        "bus": constant(0),
        "size_mw": mean(0.0, MW),
        "ramp_mw": constant(inf, MW),
        "cost": Attribute(0.0, MONEY_PER_MWH, Merge.LEAST),
    },
    ports=(Port("bus", 1.0),),
    rows=(output, ramp),
)

# Too little generation, so that the boiler is needed; and two days, so that there can be blocks.
GRID = replace(random_grid(3, days=2, steps=10), storage_cost=9000.0, shed_cost=1e3)
GRID.corridors["max_new"] = GRID.corridors["max_new"].clip(upper=1)
BOILER = {"bus": int(GRID.buses["demand_mw"].argmax()), "size_mw": 150.0, "cost": 20.0}
RAMP_MW = 6.0


def with_boiler(study, ramp_mw=RAMP_MW, kind=BOILERS):
    return replace(study, others=(Table(kind, table(kind, ["old"], ramp_mw=ramp_mw, **BOILER)),))


@cache
def operating_costs(ramp_mw, factor=1.0, has_storage=True):
    """Of every plan, by an LP with angles that shares no code with the product."""
    buses, corridors, costs = GRID.buses, GRID.corridors, {}
    for plan in product(*(range(most + 1) for most in corridors["max_new"])):
        lp, hours = Lp(), 24 / GRID.days.shape[1]
        sizes = [lp.variable(0, inf if has_storage else 0, GRID.storage_cost) for _ in buses.index]
        for day, weight in zip(GRID.days, GRID.weights, strict=True):
            levels = [[lp.variable() for _ in buses.index] for _ in day]
            boiler = [
                lp.variable(0, BOILER["size_mw"], BOILER["cost"] * weight * hours) for _ in day
            ]
            for t, demand in enumerate(np.outer(day, factor * buses["demand_mw"])):
                if t:
                    lp.row(-ramp_mw, ramp_mw, (1, boiler[t]), (-1, boiler[t - 1]))
                angles, fed = [lp.variable(-inf, inf) for _ in buses.index], [[] for _ in demand]
                fed[BOILER["bus"]].append((1, boiler[t]))
                for line, new in zip(corridors.itertuples(), plan, strict=True):
                    if count := line.existing + new:
                        flow, start, end = lp.variable(-line.limit_mw, line.limit_mw), *line[1:3]
                        lp.row(
                            0, 0, (line.reactance_pu, flow), (-1, angles[start]), (1, angles[end])
                        )
                        fed[start].append((-count, flow))
                        fed[end].append((count, flow))
                for bus, load in enumerate(demand):
                    shed = lp.variable(0, load, GRID.shed_cost * weight * hours)
                    own = (1, lp.variable(0, buses["generation_mw"][bus])), (1, shed)
                    given = (1 / hours, levels[t - 1][bus]), (-1 / hours, levels[t][bus])
                    lp.row(load, load, *fed[bus], *own, *given)
                    lp.row(-inf, 0, (1, levels[t][bus]), (-1, sizes[bus]))
        costs[plan] = lp.least()
    return costs


def optimum(ramp_mw=RAMP_MW):
    return min(c + GRID.corridors["cost"] @ plan for plan, c in operating_costs(ramp_mw).items())


@pytest.fixture
def case(tmp_path):
    plain = GRID.load(tmp_path)
    return replace(plain, _study=with_boiler(plain._study))


def test_the_ramp_matters():
    assert optimum() > 1.02 * optimum(inf)


STRATEGIES = [
    *(
        {"strategy": {"merging": "segments", "pricing": pricing, "bound": bound}}
        for pricing in ("whole", "days", "sizing", "weeks")
        for bound in ("tree", "master")
    ),
    *({"strategy": {"merging": "groups", "pricing": own}} for own in ("sizing", "weeks")),
    {"algorithm": {"segments": False}},
    *({"algorithm": name} for name in ("milp", "paper", "benders")),
    {"algorithm": "benders", "scout": "scip"},
]


@pytest.mark.slow_after(5)
@pytest.mark.parametrize("settings", STRATEGIES, ids=str)
def test_every_strategy_gives_the_optimum_of_brute_force(settings, case):
    """The blocks are short enough that they would cut the days, were it not for the ramp."""
    asked = settings.get("strategy", {})
    result = solve(
        case, explain_seconds=0, **settings | {"strategy": asked | {"block_snapshots": 2}}
    )
    assert asked.items() <= result.summary["strategy"].items() and not result.summary["incidents"]
    assert result.status == "optimal" and result.lower_bound <= optimum()
    assert result.total_cost == pytest.approx(optimum(), rel=1e-4)


@pytest.mark.slow_after(1)
@pytest.mark.parametrize(
    "settings", [{}, {"strategy": {"merging": "groups"}}, {"algorithm": "milp"}], ids=str
)
def test_so_do_stages(settings, tmp_path):
    each = {"1": {"build_weight": 1, "demand_factor": 0.6}, "2": {"build_weight": 0.5}}
    case = replace(GRID, storage_cost=None).load(tmp_path, stages={"each": each})
    staged = replace(case._staged, studies=tuple(map(with_boiler, case._staged.studies)))
    first, second = (operating_costs(RAMP_MW, factor, False) for factor in (0.6, 1.0))
    best = min(
        first[early] + second[late] + GRID.corridors["cost"] @ np.add(early, late) / 2
        for early, late in product(first, second)
        if np.less_equal(early, late).all()
    )
    result = solve(replace(case, _staged=staged), explain_seconds=0, **settings)
    assert result.status == "optimal" and result.lower_bound <= best
    assert result.total_cost == pytest.approx(best, rel=1e-4)


def test_merging_keeps_the_ramp_only_between_snapshots_that_stay_single(case):
    study = prepare(case._study)

    def ramps(merging):
        model = build(merging.merged(study), None)
        return (
            (model.constraints["ramp_up"].labels >= 0).sum()
            if "ramp_up" in model.constraints
            else 0
        )

    assert ramps(Segments.exact(study)) == 18
    assert ramps(Segments((0, 3, 4, 5, 6, 10))) == 2
    assert ramps(Groups.of(study, np.arange(20).clip(max=15), np.zeros((20, 9)))) == 0


def test_its_attributes_are_scaled_by_their_units_and_are_part_of_the_fingerprint(case):
    costs = [
        CycleLP(study := prepare(case._study, unit), Clock()).solve(study.max_new)
        for unit in (1.0, 64.0)
    ]
    assert costs == pytest.approx([operating_costs(RAMP_MW)[tuple(study.max_new)]] * 2)
    assert fingerprint.exact(case._study) != fingerprint.exact(with_boiler(case._study, 7.0))


@pytest.mark.parametrize("scope", [Scope.DESIGN, Scope.SNAPSHOT, None])
def test_a_row_that_reaches_beyond_its_declared_scope_is_an_error(scope, case):
    wrong = rows(scope)(ramp.__wrapped__) if scope else ramp.__wrapped__
    study = prepare(with_boiler(case._study, kind=replace(BOILERS, rows=(output, wrong))))
    with pytest.raises(TypeError, match=r"'ramp_up' (hold more than|declare no scope)"):
        build(study, None)


def test_a_total_is_left_out_of_merged_studies_and_must_keep_to_a_day(case):
    def limit(days):
        @rows(Scope.TOTAL)
        def add(b, data):
            day = b.study.snapshots["day"].values % days
            energy = b.variables["generator"].by("snapshot", day, "day", days)
            b.constrain("energy", ("day",), energy, "<=", 100)

        kind = replace(BOILERS, reads=(GENERATORS,), rows=(add,))
        return prepare(with_boiler(case._study, kind=kind))

    assert "energy" in build(limit(2), None).constraints
    assert "energy" not in build(Segments((0, 5, 10)).merged(limit(2)), None).constraints
    with pytest.raises(TypeError, match="hold more than the variables of one day"):
        build(limit(1), None)


def test_rows_see_only_what_their_component_reads_and_never_a_level(case):
    seen = []
    look = rows(Scope.DESIGN)(lambda b, data: seen.append(set(b.variables)))
    for reads in ((), (STORES,)):
        build(
            prepare(with_boiler(case._study, kind=replace(BOILERS, reads=reads, rows=(look,)))),
            None,
        )
    assert seen == [set(), {"discharge", "store_energy"}]


def test_every_attribute_of_a_study_with_every_feature_has_a_unit_and_a_merging_rule():
    security = {"preset": "corrective", "storage_hours": 1}
    case = tesp.load(
        rich_network(1), storage="battery", security=security, candidates={"budget": 1e9}
    )
    for kind, data in prepare(case._study).components():
        for key in data:
            varies = "snapshot" in data[key].dims
            assert not (varies and kind.attribute(key).merge is Merge.CONSTANT), key


def test_an_attribute_with_no_merging_rule_is_an_error(case):
    study, series = case._study, (("snapshot", "generator"), np.ones((20, 2)))
    with pytest.raises(TypeError, match="'ramp_pu' is not declared with a unit and a merging rule"):
        prepare(replace(study, generators=study.generators.assign(ramp_pu=series)))
    with pytest.raises(TypeError, match="'sign' changes in time"):
        Segments((0, 10)).merged(replace(study, generators=study.generators.assign(sign=series)))
