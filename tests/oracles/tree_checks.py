"""What the tree must keep, given the cost of every plan."""

from itertools import cycle
from math import inf

import numpy as np
import pytest

from tesp_linopy.clock import Clock
from tesp_linopy.engine.tree.explorer import Explorer, View
from tesp_linopy.engine.tree.frontier import Frontier, Leaseholder
from tesp_linopy.grid.problem import GridProblem
from tesp_linopy.grid.relax.region_lp import loose_cuts
from tesp_linopy.grid.relax.relaxation import Detail
from tesp_linopy.grid.relax.segments import Segments
from tesp_linopy.grid.strategy import choose
from tesp_linopy.lp.branched import COMPILED_AFTER


def problem_of(study):
    return GridProblem(study, choose([study]))


def exact_view(study):
    outages = 0 if study.security is None else study.security.corridor.size
    pairs = np.argwhere(np.ones((study.snapshot_count, outages)))
    return View(Detail.of(Segments.exact(study), pairs))


def assert_the_tree_loses_no_plan(problem, costs, view=None, workers=2):
    """After every step, each plan below the cutoff is in one region, whose bound holds for it.

    The cutoff lies above the third best plan, so that fixing and closing have much to get wrong.
    Returns the bounds of the regions that want just their least plan.
    """
    plans, costs = np.array(list(costs)), np.array(list(costs.values()))
    third = np.sort(costs[costs < inf])[:3].max(initial=-inf)
    noise = 1e-6 * (abs(third) + problem.space.money_unit) if third > -inf else 0
    cutoff = third + 10 * noise if third > -inf else inf
    clock = Clock(solves=COMPILED_AFTER - 2)  # the compiled method takes over from HiGHS's basis
    frontier, explorer, wanted = Frontier(problem.space), Explorer(problem, clock), {}
    frontier.use(view or exact_view(problem.study))
    holders = cycle([Leaseholder(0) for _ in range(workers)])
    while not frontier.is_empty:
        if integral := frontier.cheapest_integral():
            wanted[tuple(integral.range[0])] = integral.bound
            frontier.replace(integral, integral.without_its_least())
        elif lease := frontier.lend(next(holders), cutoff):
            frontier.give_back(lease, explorer.explore(lease.batch))
        for plan, cost in zip(plans[costs <= third], costs[costs <= third], strict=True):
            bounds = [
                region.bound
                for region in frontier.progress()[0]
                if ((region.range[0] <= plan) & (plan <= region.range[1])).all()
            ]
            (bound,) = bounds or [wanted[tuple(plan)]]
            assert bound <= cost + noise
    return wanted


def assert_the_tree_is_exact(study, costs):
    for plan, bound in assert_the_tree_loses_no_plan(problem_of(study), costs).items():
        assert bound == pytest.approx(costs[plan], rel=1e-5, abs=1e-5 * study.money_unit)
    assert_loose_cuts_hold(study, costs)


def assert_loose_cuts_hold(study, costs):
    """The cut from any plan is below the cost of every other."""
    barred = {plan for plan in costs if (study.max_new < plan).any()}  # a rule lowered `max_new`
    assert all(costs[plan] == inf for plan in barred)
    costs = {plan: cost for plan, cost in costs.items() if plan not in barred}
    loose, plans, whole = loose_cuts(study, Clock()), np.array(list(costs)), [*costs.values()]
    most = whole - plans @ study.circuit_cost + 1e-6 * (np.abs(whole) + study.money_unit)
    for plan, cost in list(zip(plans, whole, strict=True))[:: 1 + len(plans) // 8]:
        if (cut := loose(plan)) is None:
            assert cost == inf
        else:
            assert (np.array([cut.at(other) for other in plans]) <= most).all()
