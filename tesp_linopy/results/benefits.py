"""What each new circuit is worth: the plan's cost with one fewer in its corridor."""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from math import inf, nan

import numpy as np
import pandas as pd

from tesp_linopy.clock import Clock, OutOfTime
from tesp_linopy.errors import SolverError
from tesp_linopy.results.problem import Problem
from tesp_linopy.results.summary import plan_table
from tesp_linopy.search.board import Board
from tesp_linopy.solver.priced import Priced, Prices
from tesp_linopy.study import Plan

NEAR, _MOST_NEAR = 0.05, 20
NO_TIME = "no time"
COLUMNS = ("cost_without", "benefit", "at_least", "at_most", "near_best_plans", "note")


@dataclass(eq=False)
class _Trial:
    plan: Plan
    stage: int
    """In which the circuit would have been built."""
    least: float = -inf
    most: float = inf
    note: str = NO_TIME


def near_best(board: Board, best: Priced) -> list[Plan]:
    """The best plan, and the next best that the search came across."""
    most = best.cost + NEAR * abs(best.cost)
    others = (site.plan for site in board.ranked() if site.cost <= most)
    return [best.plan, *(plan for plan in others if (plan != best.plan).any())][:_MOST_NEAR]


def benefit_table(
    problem: Problem, best: Priced, near: Sequence[Plan], clock: Clock
) -> pd.DataFrame:
    """Dear circuits come first. Each gets a quick cost before any gets a slow, exact one."""
    shape, last = (len(problem.given), -1), problem.given[-1]
    most = best.plan.reshape(shape).max(axis=0)
    built = np.flatnonzero(most)
    trials = [_without(problem, best.plan, corridor) for corridor in built.tolist()]
    order = [trials[at] for at in np.argsort(-last.circuit_cost[built], kind="stable")]
    with suppress(OutOfTime):
        pricer = None
        for is_quick in (True, False):
            for trial in order:
                if trial.note == NO_TIME and clock.remaining() > 0:
                    _price(pricer := pricer or problem.pricer(clock), trial, best, is_quick)
    cost = np.array([nan if trial.note else trial.most for trial in trials])
    counts = np.array([plan.reshape(shape).max(axis=0)[built] for plan in near])
    table = plan_table(last, most).drop(columns=["new_circuits", "cost"])
    if problem.stages:
        names = [problem.stages.staged.names[trial.stage] for trial in trials]
        table["stage"] = pd.Series(names, dtype=str)
    ends = np.array([(trial.least, trial.most) for trial in trials]).reshape(-1, 2).T
    values = (
        *(cost, cost - best.cost, *np.where(np.isfinite(ends), ends, nan)),
        (counts >= most[built]).sum(axis=0),
        pd.Series([trial.note for trial in trials], dtype=str),
    )
    return table.assign(**dict(zip(COLUMNS, values, strict=True)))


def _without(problem: Problem, plan: Plan, corridor: int) -> _Trial:
    """With stages, it is the circuit that is built last."""
    plans, first = plan.reshape(len(problem.given), -1).copy(), 0
    if problem.stages:
        first = int(np.flatnonzero(problem.stages.staged.additions(plans)[:, corridor])[-1])
    plans[first:, corridor] -= plans[first:, corridor] > 0
    is_allowed = problem.allows(plans.ravel())
    return _Trial(plans.ravel(), first, note=NO_TIME if is_allowed else "required by a rule")


def _price(pricer: Prices, trial: _Trial, best: Priced, is_quick: bool) -> None:
    steps: Iterator[Priced] = pricer.steps(trial.plan, best.ties, -inf if is_quick else inf)
    try:
        for priced in steps:
            trial.least, trial.most = max(trial.least, priced.least), min(trial.most, priced.cost)
            if priced.rough_from is None:
                trial.least = trial.most = priced.cost
                trial.note = "" if priced.cost < inf else "cannot be operated without it"
            if is_quick and priced.cost < inf:
                return
    except SolverError:
        pass
    if trial.note == NO_TIME and not is_quick:
        trial.note = "the solver could not settle it"
