"""The pricer of a study in stages. Each stage is a block, with a pricer of its own.

Where stages share capacities, levels or budgets, the joint LP gives the shares and a lower bound.
It is refined until the stages' costs meet that.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import count
from math import inf
from typing import Any

import numpy as np

from tesp_linopy.clock import Clock
from tesp_linopy.engine.problem import Priced, Pricer, Spread, in_turn
from tesp_linopy.errors import SolverError
from tesp_linopy.grid import tuning
from tesp_linopy.grid.pricing.blocks import (
    EXACT,
    BlockCost,
    Job,
    Share,
    capacity_cost,
    mostly_sheds,
)
from tesp_linopy.grid.stages.joint import JointRelaxation, JointSolution, StagedSolution
from tesp_linopy.grid.stages.prepared import Stages
from tesp_linopy.grid.strategy import Strategy
from tesp_linopy.study import Plan, Study
from tesp_linopy.study.sizes import SIZES
from tesp_linopy.study.stages import quantities


@dataclass(frozen=True, eq=False)
class StageCall:
    stage: int
    job: Any


class StagePricer(Pricer):
    def __init__(self, stages: Stages, strategy: Strategy, clock: Clock, spread: Spread) -> None:
        self._stages, self._strategy, self._clock, self._spread = stages, strategy, clock, spread
        # A large grid's operation is too large to travel, so workers get the stage's own jobs.
        self._spreads_within = strategy.pricing == "hours"
        self._pricers: dict[int, Pricer] = {}
        self._last: dict[int, tuple[Job, BlockCost]] = {}

    @cached_property
    def joint(self) -> JointRelaxation:
        return JointRelaxation(self._stages, self._strategy.merging, self._clock)

    def steps(self, plan: Plan, start: Any = None, stop_above: float = inf) -> Iterator[Priced]:
        stages, best = self._stages, Priced(plan)
        for rounds in count(1):
            is_allowed = stages.rules.allow(plan)
            joint = self.joint.solve(plan) if stages.is_tied and is_allowed else None
            if not is_allowed or (stages.is_tied and joint is None):
                yield Priced.exactly(plan, inf)
                return
            thorough = not self._strategy.is_long or rounds > (tuning.QUICK_ROUNDS if joint else 1)
            shares = joint.shares if joint else [None] * len(stages.studies)
            parts = self._operate_all(plan, shares, thorough)
            priced = self._joined(plan, parts, shares, joint)
            if best.cost < priced.cost and not priced.is_exact:
                priced = self._bounded(best, max(best.lower, priced.lower))
            yield (best := priced)
            if priced.is_exact or (priced.lower > stop_above and priced.cost < inf):
                return
            if not (joint and self.joint.refine_stages(plan, joint, parts)) and thorough:
                return

    def operate(self, job: Job | StageCall) -> Any:
        """A stage's `BlockCost`; or the result of a job of that stage's own pricer."""
        if isinstance(job, StageCall):
            return self._pricer(job.stage, self._stages.studies[job.stage], True).operate(job.job)
        stages, share = self._stages, job.share
        study = stages.held(job.block, stages.studies[job.block], share)
        pricer = self._pricer(job.block, study, share is None)
        for priced in pricer.steps(job.plan, share and Share(share.sizes)):
            is_enough = not job.thorough and priced.cost < inf
            if is_enough and not mostly_sheds(study, priced.solution, priced.cost):
                break
        circuits, operation = float(job.plan @ study.circuit_cost), priced.solution
        if operation is None:
            return BlockCost(growth=inf, lower=priced.lower - circuits)
        paid = capacity_cost(study, operation)
        growth = paid - capacity_cost(study, share.sizes) if share else 0.0
        return BlockCost(priced.cost - circuits - paid, operation, growth, priced.lower - circuits)

    def _pricer(self, stage: int, study: Study, is_kept: bool) -> Pricer:
        def spread(jobs: Sequence[Any], operate: Callable[[Any], Any], clock: Clock) -> list[Any]:
            calls = [StageCall(stage, job) for job in jobs]
            return self._spread(calls, lambda call: operate(call.job), clock)

        own = spread if self._spreads_within else in_turn
        pricer = self._pricers.get(stage) or self._strategy.pricer(study, self._clock, own)
        if is_kept:
            self._pricers[stage] = pricer
        return pricer

    def _operate_all(
        self, plan: Plan, shares: Sequence[Share | None], thorough: bool
    ) -> list[BlockCost]:
        """A stage that shares nothing, and has the circuits that it had, is not operated again."""
        plans = enumerate(self._stages.by_stage(plan))
        jobs = [Job(stage, own, shares[stage], thorough) for stage, own in plans]
        jobs = [job for job in jobs if not self._is_done(job)]
        spread = in_turn if self._spreads_within else self._spread
        for job, part in zip(jobs, spread(jobs, self.operate, self._clock), strict=True):
            self._last[job.block] = job, part
        return [self._last[stage][1] for stage in range(len(shares))]

    def _is_done(self, job: Job) -> bool:
        if job.share is not None or job.block not in self._last:
            return False
        last = self._last[job.block][0]
        return last.thorough >= job.thorough and np.array_equal(last.plan, job.plan)

    def _joined(
        self,
        plan: Plan,
        parts: list[BlockCost],
        shares: Sequence[Share | None],
        joint: JointSolution | None,
    ) -> Priced:
        """The stages' operations as one. A capacity that a stage enlarged stays in later ones."""
        stages, circuits = self._stages, self._stages.space.cost_of(plan)
        lower = joint.cost if joint else circuits + sum(part.lower for part in parts)
        operations = [part.operation for part in parts if part.operation is not None]
        if len(operations) < len(parts):
            return Priced(plan, inf, lower, lower == inf)
        standing = np.array([quantities(stages.studies[0], own) for own in operations])
        standing, paid = stages.keeping_ties(standing), stages.costs != 0
        cost = circuits + float(stages.costs[paid] @ standing[paid]) + sum(p.running for p in parts)
        priced = self._bounded(Priced(plan, cost), lower)
        for stage, own in enumerate(operations):
            operations[stage] = own | {name: standing[stage, stages.places[name]] for name in SIZES}
            if joint and priced.is_exact:  # then the joint duals are optimal for the whole, too
                operations[stage] |= joint.prices[stage]
        return replace(priced, solution=StagedSolution(parts, shares).with_operations(operations))

    def _bounded(self, priced: Priced, lower: float) -> Priced:
        noise = EXACT * (abs(priced.cost) + self._stages.space.money_unit)
        if lower > priced.cost + 2 * noise:
            raise SolverError(f"a plan's bound {lower:.10g} is above its cost {priced.cost:.10g}")
        return replace(priced, lower=lower, is_exact=priced.cost - lower <= noise)
