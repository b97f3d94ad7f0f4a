"""Merged problems: as fine as the plans require, and no finer."""

import numpy as np
import pytest
from oracles.grids import random_grid

import tesp_linopy as tesp
from tesp_linopy.clock import Clock
from tesp_linopy.grid.prepare import plan_space, prepare
from tesp_linopy.grid.pricing.days import DayPricer
from tesp_linopy.grid.relax import segments
from tesp_linopy.grid.relax.relaxation import GridRelaxation
from tesp_linopy.grid.relax.segments import Segments


@pytest.mark.slow_after(2)
@pytest.mark.parametrize("seed", [0, 1, 3, 4, 5, 6])
def test_learning_reaches_a_plans_cost_and_simplifying_keeps_it(seed, tmp_path):
    grid = random_grid(seed, days=2, steps=8)
    study = prepare(grid.load(tmp_path)._study)
    random, pricer = np.random.default_rng(seed), DayPricer(study, Clock())
    days = segments.required(study)
    screen = GridRelaxation(study, Segments(days, frozenset(days[1:])), Clock())
    plans = [plan_space(study).random_plan(random) for _ in range(3)]
    costs = [grid.cost(plan) for plan in plans]
    target = max(costs) * (1 - 1e-7)
    for plan, cost in zip(plans, costs, strict=True):
        screen.refine(pricer.price(plan), cost * (1 - 1e-7))
        assert screen.cost(plan) == pytest.approx(cost, rel=2e-7, abs=1e-6)
    screen.use(Segments.exact(study))
    screen.simplify(target, seconds=2)
    assert set(days) <= set(screen.merging.starts)
    assert [screen.cost(plan) for plan in plans] == pytest.approx(costs, rel=2e-7, abs=1e-6)


def test_refining_ends_in_the_exact_problem_whatever_the_prices(tmp_path):
    study = prepare(random_grid(0, steps=9).load(tmp_path)._study)
    shape = (9, study.buses.sizes["bus"])
    for prices in (np.zeros(shape), np.random.default_rng(0).random(shape)):
        resolution = Segments((0, 7), frozenset([0]))
        for _ in range(18):
            resolution = resolution.refined(study, prices, 1)
        assert resolution == Segments.exact(study)


def test_costly_storage_needs_the_network_at_the_peak_alone():
    case = tesp.load("24bus", scenario="short_peak", storage={"cost": 1e6})
    study = prepare(case._study)
    priced = DayPricer(study, Clock()).price(study.min_new)
    screen = GridRelaxation(study, Segments(tuple(range(0, 48, 4))), Clock())
    screen.refine(priced, 0.8 * priced.cost)
    screen.simplify(0.8 * priced.cost, seconds=np.inf)
    assert screen.networks == 1
    assert 0.8 * priced.cost <= screen.cost(study.min_new) <= priced.cost


@pytest.mark.parametrize("shed", [False, True])
def test_a_copper_plate_ignores_the_network_and_nothing_else(shed, tmp_path):
    grid = random_grid(9)
    grid.buses["generation_mw"] *= 0.1 if shed else 10
    grid.days[0, 0] = 0  # the one snapshot that keeps its network costs nothing
    study = prepare(grid.load(tmp_path)._study)
    every = Segments.exact(study).starts
    short = grid.days * grid.buses["demand_mw"].sum() - grid.buses["generation_mw"].sum()
    cost = GridRelaxation(study, Segments(every, frozenset(every[1:])), Clock()).cost(study.min_new)
    assert cost == pytest.approx(short.clip(min=0).mean() * 24 * grid.shed_cost)
    assert (cost > 0) == shed
