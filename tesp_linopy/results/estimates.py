"""A long study's plans priced on groups of snapshots, where exact prices would take too long."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import lru_cache

import numpy as np

from tesp_linopy.clock import Clock
from tesp_linopy.engine.problem import Priced
from tesp_linopy.grid import tuning
from tesp_linopy.grid.hourly.budget import Price
from tesp_linopy.grid.hourly.groups import HourGroups
from tesp_linopy.grid.hourly.pricer import sketch_of
from tesp_linopy.grid.hourly.schedules import Trail
from tesp_linopy.grid.pricing.blocks import Share
from tesp_linopy.grid.pricing.storage_candidates import StorageCandidates
from tesp_linopy.grid.relax.regrouping import GroupRelaxation
from tesp_linopy.results.effects import EFFECTS, Operated, effects_of
from tesp_linopy.results.prepared import PreparedCase
from tesp_linopy.results.solution import is_free
from tesp_linopy.study import Floats, Plan
from tesp_linopy.study.sizes import SIZES

Estimator = Callable[[Plan], Floats]
"""How much more than the best plan another one seems to cost, and then to have of each effect."""


def estimators(prepared: PreparedCase, best: Priced, clock: Clock) -> Iterator[Estimator]:
    """A quick estimator and then a closer one; or none, if the study is not long.

    The groups are made for the best plan. They hide some of the congestion in a plan with fewer
    circuits, so an estimate is more often too low than too high.
    """
    if not prepared.strategy.is_long or (prepared.stages and prepared.stages.staged.shares_levels):
        return
    is_hourly = prepared.strategy.pricing == "hours"
    for count in (tuning.COARSE_GROUPS, tuning.FINE_GROUPS) if is_hourly else tuning.BEE_GROUPS:
        stages = [
            _running_cost(_on_groups(own, best, is_hourly, count, clock), own)
            for own in prepared.by_stage(best)
        ]

        def cost(plan: Plan, stages: list[Callable[[bytes], Floats]] = stages) -> Floats:
            plans = zip(stages, plan.reshape(len(stages), -1), strict=True)
            total = np.sum([own(part.tobytes()) for own, part in plans], axis=0)
            total[0] += prepared.space.cost_of(plan)
            return total

        least = cost(best.plan)
        yield lambda plan, cost=cost, least=least: cost(plan) - least  # type: ignore[misc]


def _on_groups(
    own: Operated, best: Priced, is_hourly: bool, count: int, clock: Clock
) -> HourGroups | GroupRelaxation:
    if is_hourly:
        trail = best.start or Trail({}, sketch=sketch_of(own.operation["price"], own.plan))
        if "budget_price" in own.operation:
            trail = replace(trail, price=Price(abs(float(own.operation["budget_price"][0, 0]))))
        return HourGroups(own.study, trail, count, clock)
    sizes = Share({name: own.operation[name] for name in SIZES})
    priced = replace(best, plan=own.plan, solution=own.operation, start=sizes)
    return GroupRelaxation(StorageCandidates(own.study), priced, count, clock)


def _running_cost(groups: HourGroups | GroupRelaxation, own: Operated) -> Callable[[bytes], Floats]:
    """A stage's cost without its circuits, and its effects, for a plan as bytes.

    Most trials change few stages.
    """
    free = is_free(groups.study)

    @lru_cache
    def cost(packed: bytes) -> Floats:
        plan = np.frombuffer(packed, own.plan.dtype)
        if (running := groups.cost(plan) - float(plan @ own.study.circuit_cost)) == np.inf:
            return np.full(1 + len(EFFECTS), np.nan)
        return np.append(
            running, effects_of(Operated(groups.merged, plan, groups.solution()), free)
        )

    return cost
