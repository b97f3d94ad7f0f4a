"""Why the plan is built. This takes more solves, once the search is over."""

import threading
import time
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor, wait
from dataclasses import dataclass, field
from typing import Any

import pandas as pd

from tesp_linopy.clock import Clock
from tesp_linopy.results import benefits, comparison
from tesp_linopy.results.problem import Problem
from tesp_linopy.results.solution import FORMAT_VERSION
from tesp_linopy.settings import SearchSettings
from tesp_linopy.solver.priced import Priced
from tesp_linopy.study import Plan

_SLOW_SIZE = 1000
"""Buses times snapshots."""
_GRACE_SECONDS = 2.0
_SAVED_SHARE, _LEAST_LIMIT = 0.05, 60


def _no_benefits() -> pd.DataFrame:
    return pd.DataFrame(columns=["from_bus", "to_bus", *benefits.COLUMNS])


@dataclass(frozen=True, eq=False)
class Explanation:
    """The results of earlier releases have an empty one."""

    benefits: pd.DataFrame = field(default_factory=_no_benefits)
    comparison: dict[str, Any] | None = None

    @property
    def notes(self) -> list[str]:
        """What was left out."""
        count, left = int((self.benefits["note"] == benefits.NO_TIME).sum()), []
        if count:
            left.append(f"the benefits of {count} of {len(self.benefits)} corridors")
        if self.comparison and self.comparison["is_cut_short"]:
            left.append("the network without the plan")
        advice = "algorithm=evaluate does, given more time_limit and explain_seconds."
        return [f"There was no time to work out {', or '.join(left)}. {advice}"] * bool(left)


def saved_seconds(problem: Problem, settings: SearchSettings) -> float:
    """What the search leaves of the time limit."""
    is_slow = problem.size > _SLOW_SIZE and settings.algorithm.name != "evaluate"
    if not (is_slow and problem.study.has_choice and settings.time_limit >= _LEAST_LIMIT):
        return 0.0
    return min(settings.explain_seconds, _SAVED_SHARE * settings.time_limit)


def seconds_left(problem: Problem, settings: SearchSettings, started: float) -> float:
    """A small study needs only moments, and gets them even at the time limit."""
    left = started + settings.time_limit - time.monotonic()
    grace = _GRACE_SECONDS * (problem.size <= _SLOW_SIZE)
    return min(settings.explain_seconds, max(left, grace))


def side_by_side(clock: Clock, *jobs: Callable[[], Any]) -> list[Any]:
    """Off the calling thread. A keyboard interrupt halts their solves, and they give what is in."""
    with ThreadPoolExecutor(len(jobs), "tesp_linopy") as pool:
        futures = [pool.submit(job) for job in jobs]
        try:
            wait(futures)
        except KeyboardInterrupt:
            clock.halt.set()
    return [future.result() for future in futures]


def explained(
    problem: Problem, best: Priced, near: Sequence[Plan], seconds: float, halt: threading.Event
) -> Explanation:
    clock = Clock(time.monotonic() + seconds, halt)
    builds = (best.plan > problem.study.min_new).any() or any(
        own.operation["store_energy"][own.study.stores["new"].values].any()
        for own in problem.by_stage(best)
    )

    def compare() -> dict[str, Any]:
        ours = comparison.side_of(problem, best)
        other = comparison.without_plan(problem, clock) if builds else ours
        return {
            "format_version": FORMAT_VERSION,
            "with_plan": ours,
            "without_plan": other,
            "is_cut_short": other is None and clock.remaining() <= 0,
            "near_best_plans": len(near),
        }

    jobs = (lambda: benefits.benefit_table(problem, best, near, clock)), compare
    return Explanation(*side_by_side(clock, *jobs))
