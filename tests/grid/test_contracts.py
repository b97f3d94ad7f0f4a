"""What every pricer and every relaxation promises the engine, against brute force.

A bound must be valid, and it must also be tight where it should be: minus infinity fails here.
"""

from functools import cache
from math import inf

import numpy as np
import pytest
from oracles.grids import random_grid
from oracles.secure_grids import secure_grid
from oracles.staged_grids import staged_grid

from tesp_linopy.clock import Clock
from tesp_linopy.grid.relax.groups import Groups
from tesp_linopy.grid.relax.relaxation import GridRelaxation
from tesp_linopy.grid.relax.segments import Segments, required
from tesp_linopy.lp.layout import Layout
from tesp_linopy.results.prepared import PreparedCase
from tesp_linopy.settings import SearchSettings, from_keywords

STUDIES = {
    "storage": cache(lambda: random_grid(6, days=2, steps=10)),
    "outages": cache(lambda: secure_grid(75, steps=12)),
    "stages": cache(lambda: staged_grid(75, steps=12)),
}


class Subject:
    """A study as a problem for the engine, and the true cost of each of its plans."""

    def __init__(self, name, folder, **strategy):
        oracle = STUDIES[name]()
        settings = from_keywords(SearchSettings, {"strategy": {"block_snapshots": 2, **strategy}})
        self.prepared = PreparedCase(oracle.load(folder), settings)
        assert strategy.items() <= self.prepared.strategy.for_summary().items()
        self.problem, self.space = self.prepared.problem, self.prepared.space
        self.plans, self.costs = np.array(list(oracle.costs)), np.array([*oracle.costs.values()])
        self.optimum = self.costs.min()
        # The best plan, a middling one and the worst.
        self.sample = np.argsort(self.costs)[[0, self.costs.size // 2, -1]]

    def near(self, cost):
        return pytest.approx(cost, rel=3e-6, abs=1e-5 * self.space.money_unit)

    def assert_valid(self, cut):
        values = np.array([*map(cut.at, self.plans)]) + self.plans @ self.space.costs
        assert (values <= self.costs + 1e-7 * (np.abs(self.costs) + self.space.money_unit)).all()


@pytest.mark.slow_after(8)
@pytest.mark.parametrize("pricing", ["whole", "days", "sizing", "weeks"])
@pytest.mark.parametrize("name", STUDIES)
def test_a_pricer_closes_in_on_the_true_cost(name, pricing, tmp_path):
    subject = Subject(name, tmp_path, pricing=pricing)
    pricer, start = subject.problem.pricer(Clock()), None
    for plan, cost in zip(
        subject.plans[subject.sample], subject.costs[subject.sample], strict=True
    ):
        *early, last = pricer.steps(plan, start)
        for step in (*early, last, pricer.price(plan, stop_above=-inf)):
            assert step.lower <= cost or step.lower == subject.near(cost)
            assert step.cost >= cost or step.cost == subject.near(cost)
            assert (step.solution is None) == (step.cost == inf)
            assert subject.problem.bound_from(step) <= subject.optimum
        assert last.is_exact and (last.lower, last.cost) == (subject.near(cost),) * 2
        if name != "stages":  # whose pricer gives no cuts
            subject.assert_valid(last.cut)
            assert last.cut.at(plan) + subject.space.cost_of(plan) == subject.near(cost)
        start = last.start


def on_plates(study):
    starts = tuple(sorted({*required(study), 3, 7}))
    return Segments(starts, frozenset(starts[1:]))


def in_random_groups(study):
    random, shape = np.random.default_rng(0), (study.snapshot_count, study.buses.sizes["bus"])
    return Groups.of(study, random.integers(0, 3, shape[0]), random.normal(size=shape))


RELAXATIONS = [
    *((name, "segments", start) for name in ("storage", "outages") for start in (None, on_plates)),
    *((name, "groups", in_random_groups) for name in ("storage", "outages")),
    *(("stages", merging, None) for merging in ("segments", "groups")),
]


@pytest.mark.parametrize(("name", "merging", "start"), RELAXATIONS)
def test_a_relaxation_is_a_bound_that_refining_makes_tight(
    name, merging, start, tmp_path, monkeypatch
):
    monkeypatch.setattr("tesp_linopy.grid.tuning.FIRST_GROUPS", 3)
    subject, clock = Subject(name, tmp_path, merging=merging), Clock()
    problem, space, pricer = subject.problem, subject.space, subject.problem.pricer(clock)
    relaxation = problem.relaxation(problem.pricer(clock), clock, True, {})
    if start is not None:
        relaxation = GridRelaxation(problem.study, start(problem.study), clock)
    assert not relaxation.is_exact

    def region(least, most):
        return problem.region_lp(relaxation.state, subject.optimum, clock).solve(least, most)

    def master():
        layout = Layout.of(space.least, space.most)
        return relaxation.master(layout, subject.optimum).solve(0).bound

    sample = list(zip(subject.plans[subject.sample], subject.costs[subject.sample], strict=True))
    for plan, cost in sample:
        assert problem.floor + space.cost_of(plan) <= relaxation.cost(plan) <= cost * (1 + 1e-7)
        if name != "stages":  # whose relaxation has neither cuts nor a MILP
            subject.assert_valid(relaxation.cut())
    assert problem.floor - 1 <= region(space.least, space.most) <= subject.optimum
    if name != "stages":
        assert region(space.least, space.most) <= master() + 1 <= subject.optimum + 1

    plan, cost = sample[0]
    relaxation.refine(pricer.price(plan), cost * (1 - 1e-7))
    relaxation.add_rows_for(plan, inf)
    assert (relaxation.cost(plan), region(plan, plan)) == (subject.near(cost),) * 2

    relaxation.make_exact()
    assert relaxation.is_exact
    for plan, cost in sample:
        relaxation.refine(pricer.price(plan), inf)
        assert relaxation.cost(plan) == subject.near(cost)
    if name != "stages":
        for plan in subject.plans:
            relaxation.add_rows_for(plan, subject.optimum)
        assert master() == subject.near(subject.optimum)


@pytest.mark.parametrize("name", STUDIES)
def test_the_undecomposed_milp_is_tight(name, tmp_path):
    subject = Subject(name, tmp_path)
    outcome = subject.problem.whole_milp(subject.optimum, Clock()).solve(0)
    assert outcome.bound <= subject.optimum and outcome.bound == subject.near(subject.optimum)
