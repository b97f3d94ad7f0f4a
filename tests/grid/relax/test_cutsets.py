"""Cutset rows against brute force, in which every outage has its own copy of the network."""

from dataclasses import replace

import numpy as np
import pytest
from oracles.secure_grids import secure_grid
from oracles.tree_checks import assert_the_tree_loses_no_plan, exact_view, problem_of

import tesp_linopy as tesp
from tesp_linopy.clock import Clock
from tesp_linopy.engine.tree.explorer import View
from tesp_linopy.grid.prepare import prepare
from tesp_linopy.grid.relax.region_lp import RegionLP
from tesp_linopy.grid.relax.relaxation import Detail
from tesp_linopy.grid.relax.segments import Segments
from tesp_linopy.lp.branched import COMPILED_AFTER

NO_OUTAGES = np.empty((0, 2), dtype=int)


def pytest_generate_tests(metafunc):
    if "seed" in metafunc.fixturenames:
        first, count = map(metafunc.config.getoption, ("--first-seed", "--networks"))
        metafunc.parametrize("seed", range(first, first + count))


def with_and_without(study, outages):
    return [
        RegionLP.of(study, outages, Clock(solves=count)) for count in (COMPILED_AFTER, -(10**9))
    ]


@pytest.mark.slow_after(2)
def test_no_region_is_bounded_above_its_best_plan(seed, tmp_path):
    grid, random = secure_grid(seed, steps=2), np.random.default_rng(seed)
    corridors = grid.corridors.assign(limit_mw=grid.corridors["limit_mw"] * random.uniform(0.4, 1))
    grid = replace(grid, corridors=corridors, shed_cost=1e4)
    study = prepare(grid.load(tmp_path)._study)
    plans, costs = np.array(list(grid.costs)), np.array([*grid.costs.values()])
    for outages in (NO_OUTAGES, exact_view(study).state.pairs):
        strong, weak = with_and_without(study, outages)
        for least in plans:
            strong.start_from(None)
            bound, best = strong.solve(least, study.max_new), costs[(plans >= least).all(axis=1)]
            assert weak.solve(least, study.max_new) * (1 - 1e-6) <= bound <= best.min()
    view = View(Detail(Segments.exact(study)))
    assert_the_tree_loses_no_plan(problem_of(study), grid.costs, view, workers=32)


def test_a_lone_load_needs_whole_circuits_and_a_spare(tmp_path):
    (tmp_path / "buses.csv").write_text("bus,demand_mw,generation_mw\na,0,500\nb,130,0\n")
    (tmp_path / "corridors.csv").write_text(
        "from_bus,to_bus,reactance_pu,existing,limit_mw,cost,max_new\na,b,0.1,0,100,1000,4\n"
    )
    study = prepare(tesp.load(tmp_path, security="preventive")._study)
    strong, weak = (
        lp.solve(study.min_new, study.max_new) for lp in with_and_without(study, NO_OUTAGES)
    )
    assert (strong, weak) == pytest.approx((3000, 1300), rel=1e-5)
