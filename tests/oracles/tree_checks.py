"""What the tree must keep, given the cost of every plan."""

from itertools import cycle
from math import inf

import numpy as np
import pytest
from tesp_linopy.search.tree.view import View
from tesp_linopy.solver.loose_cuts import LooseCuts

from tesp_linopy.clock import Clock
from tesp_linopy.engine.tree.explorer import Explorer
from tesp_linopy.engine.tree.frontier import Frontier, Leaseholder
from tesp_linopy.grid.relax.segments import Segments
from tesp_linopy.study.rules import Rules


def exact_view(study):
    outages = None
    if study.security is not None:
        outages = np.argwhere(np.ones((study.snapshot_count, study.security.corridor.size)))
    return View(Segments.exact(study), outages, inf)


def assert_the_tree_loses_no_plan(study, costs, view=None, stages=None):
    """After every step, each plan below the cutoff is in one region, whose bound holds for it.

    The cutoff lies above the third best plan, so that fixing and closing have much to get wrong.
    Returns the bounds of the regions that want just their least plan.
    """
    plans, costs = np.array(list(costs)), np.array(list(costs.values()))
    third = np.sort(costs[costs < inf])[:3].max(initial=-inf)
    noise = 1e-6 * (abs(third) + study.money_unit) if third > -inf else 0
    cutoff = third + 10 * noise if third > -inf else inf
    rules, problem = (stages.rules, stages) if stages else (Rules.of(study), study)
    frontier, explorer, wanted = Frontier(study), Explorer(study, rules, problem, Clock()), {}
    frontier.show(view or exact_view(study))
    borrowers = cycle([Leaseholder(0), Leaseholder(0)])
    while not frontier.is_empty:
        if whole := frontier.cheapest_whole():
            wanted[tuple(whole.range[0])] = whole.bound
            frontier.replace(whole, whole.without_its_least())
        elif loan := frontier.lend(next(borrowers), cutoff):
            frontier.give_back(loan, explorer.explore(loan.task))
        for plan, cost in zip(plans[costs <= third], costs[costs <= third], strict=True):
            bounds = [
                region.bound
                for region in frontier.progress().regions
                if ((region.range[0] <= plan) & (plan <= region.range[1])).all()
            ]
            (bound,) = bounds or [wanted[tuple(plan)]]
            assert bound <= cost + noise
    return wanted


def assert_the_tree_is_exact(study, costs):
    for plan, bound in assert_the_tree_loses_no_plan(study, costs).items():
        assert bound == pytest.approx(costs[plan], rel=1e-5, abs=1e-5 * study.money_unit)
    assert_loose_cuts_hold(study, costs)


def assert_loose_cuts_hold(study, costs):
    """The cut from any plan is below the cost of every other."""
    loose, plans, whole = LooseCuts(study, Clock()), np.array(list(costs)), [*costs.values()]
    most = whole - plans @ study.circuit_cost + 1e-6 * (np.abs(whole) + study.money_unit)
    for plan, cost in list(zip(plans, whole, strict=True))[:: 1 + len(plans) // 8]:
        if (cut := loose.at(plan)) is None:
            assert cost == inf
        else:
            assert (np.array([cut.at(other) for other in plans]) <= most).all()
