"""A plan's cost over all stages. Each stage is operated on its own, by its own pricer.

Where they share capacities, levels or budgets, the joint LP shares those out and gives a bound.
It is refined until the stages' costs meet that.
"""

from collections import deque
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import count
from math import inf

import numpy as np

from tesp_linopy.clock import Clock
from tesp_linopy.errors import SolverError
from tesp_linopy.solver.horizon import AnyPricer, is_long, pricer_for
from tesp_linopy.solver.plan_lp import Operation
from tesp_linopy.solver.priced import EXACT, Priced, Spread, Ties, in_turn
from tesp_linopy.solver.pricing import capacity_cost
from tesp_linopy.solver.stages.joint import Joint, Solved
from tesp_linopy.solver.stages.prepared import Share, Stages
from tesp_linopy.study import Plan, Study
from tesp_linopy.study.sizes import SIZES
from tesp_linopy.study.stages import quantities

_SLOW_SIZE = 2000
"""Buses times snapshots. From here on a stage is worth sending to a worker."""
_HASTY_ROUNDS = 3
"""For so many, a long stage is operated with the sizes that it is given."""
_NOISE = 1e-6
"""In the solver's power."""


@dataclass(frozen=True, eq=False)
class Job:
    stage: int
    plan: Plan
    share: Share | None
    thorough: bool


@dataclass(frozen=True, eq=False)
class Operated:
    """A stage. If it cannot be operated, its costs are infinite."""

    running: float
    growth: float
    """What it pays for more than its share."""
    least: float
    """On its running costs and its sizes."""
    operation: Operation | None


@dataclass(frozen=True, eq=False)
class StagedPriced(Priced):
    """Its operation has all stages' names, each after its stage's number."""

    floor: float = -inf
    shares: Sequence[Share | None] = ()

    def bound(self, study: Study) -> float:
        return self.floor

    @cached_property
    def lesson(self) -> None:
        return None

    @staticmethod
    def whole(operations: Sequence[Operation]) -> Operation:
        return {f"{s} {name}": v for s, own in enumerate(operations) for name, v in own.items()}

    def during(self, stage: int) -> Operation:
        mark, named = f"{stage} ", (self.operation or {}).items()
        return {name.removeprefix(mark): own for name, own in named if name.startswith(mark)}


class StagedPricer:
    def __init__(
        self, stages: Stages, clock: Clock, spread: Spread = in_turn, merges: bool = True
    ) -> None:
        self._stages, self._clock, self._merges = stages, clock, merges
        self.is_long = any(map(is_long, stages.studies))
        size = max(study.buses.sizes["bus"] * study.snapshot_count for study in stages.studies)
        self.has_pieces = size > _SLOW_SIZE and len(stages.studies) > 1
        self._spread = spread if self.has_pieces else in_turn
        self._pricers: dict[int, AnyPricer] = {}
        self._last: dict[int, tuple[Job, Operated]] = {}

    @cached_property
    def joint(self) -> Joint:
        return Joint(self._stages, self._clock, self._merges)

    def price(self, plan: Plan, rough_above: float = inf) -> Priced:
        return deque(self.steps(plan, None, rough_above), maxlen=1)[0]

    def steps(
        self, plan: Plan, ties: Ties | None = None, rough_above: float = inf
    ) -> Iterator[Priced]:
        """Ever closer costs, until one is exact or the plan is shown to be above `rough_above`."""
        stages, best = self._stages, None
        if not stages.rules.allow(plan):
            yield Priced(plan, inf)
            return
        for rounds in count(1):
            solved = self.joint.solve(plan) if stages.is_tied else None
            if stages.is_tied and solved is None:
                yield Priced(plan, inf)
                return
            thorough = not self.is_long or rounds > (_HASTY_ROUNDS if solved else 1)
            shares = solved.shares if solved else [None] * len(stages.studies)
            parts = self._operated(plan, shares, thorough)
            priced = self._joined(plan, parts, shares, solved)
            if best is not None and best.cost < priced.cost and priced.rough_from is not None:
                priced = self._bounded(best, max(best.floor, priced.floor))
            yield (best := priced)
            if priced.rough_from is None or (priced.least > rough_above and priced.cost < inf):
                return
            if not (solved and self._refine(plan, solved, parts)) and thorough:
                return

    def teach(self, plan: Plan, target: float) -> None:
        """Refine the joint LP until this plan costs `target` there. Pricing does so if tied."""
        if self._stages.is_tied or not self._stages.rules.allow(plan):
            return
        parts = self._operated(plan, [None] * len(self._stages.studies), not self.is_long)
        while (solved := self.joint.solve(plan)) and solved.cost < target:
            if not self._refine(plan, solved, parts):
                return

    def operate(self, job: Job) -> Operated:
        stages, sizes = self._stages, None if job.share is None else job.share.sizes
        study = stages.held(job.stage, stages.studies[job.stage], job.share)
        pricer = self._pricers.get(job.stage) or pricer_for(study, self._clock)
        if sizes is None:
            self._pricers[job.stage] = pricer
        for priced in pricer.steps(job.plan, None if sizes is None else Ties(sizes)):
            if not job.thorough and priced.cost < inf and not priced.mostly_sheds(study):
                break
        lines = float(job.plan @ study.circuit_cost)
        if (operation := priced.operation) is None:
            return Operated(inf, inf, priced.least - lines, None)
        paid = sum(capacity_cost(study, operation, name) for name in SIZES)
        given = sum(capacity_cost(study, sizes or operation, name) for name in SIZES)
        least = priced.bound(study) - lines
        return Operated(priced.cost - lines - paid, paid - given, least, operation)

    def _operated(
        self, plan: Plan, shares: Sequence[Share | None], thorough: bool
    ) -> list[Operated]:
        """A stage that shares nothing, and has the circuits that it had, is not operated again."""
        plans = enumerate(self._stages.by_stage(plan))
        jobs = [Job(stage, own, shares[stage], thorough) for stage, own in plans]
        jobs = [job for job in jobs if not self._is_known(job)]
        for job, part in zip(jobs, self._spread(jobs, self.operate, self._clock), strict=True):
            self._last[job.stage] = job, part
        return [self._last[stage][1] for stage in range(len(shares))]

    def _is_known(self, job: Job) -> bool:
        if job.share is not None or job.stage not in self._last:
            return False
        last = self._last[job.stage][0]
        return last.thorough >= job.thorough and np.array_equal(last.plan, job.plan)

    def _joined(
        self,
        plan: Plan,
        parts: list[Operated],
        shares: Sequence[Share | None],
        solved: Solved | None,
    ) -> StagedPriced:
        stages = self._stages
        lines = float(plan @ stages.flat.circuit_cost)
        floor = solved.cost if solved else lines + sum(part.least for part in parts)
        operations = [part.operation for part in parts if part.operation is not None]
        if len(operations) < len(parts):
            return StagedPriced(plan, inf, rough_from=floor if floor < inf else None, floor=floor)
        standing = np.array([quantities(stages.studies[0], own) for own in operations])
        standing, paid = stages.settled(standing, _NOISE), stages.costs != 0
        cost = lines + float(stages.costs[paid] @ standing[paid]) + sum(p.running for p in parts)
        priced = self._bounded(StagedPriced(plan, cost, shares=shares), floor)
        for stage, own in enumerate(operations):
            operations[stage] = own | {name: standing[stage, stages.places[name]] for name in SIZES}
            # At equal costs, the joint duals are optimal for the whole problem too.
            if solved and priced.rough_from is None:
                operations[stage] |= solved.prices[stage]
        return replace(priced, operation=StagedPriced.whole(operations))

    def _bounded(self, priced: StagedPriced, floor: float) -> StagedPriced:
        noise = EXACT * (abs(priced.cost) + self._stages.flat.money_unit)
        if floor > priced.cost + 2 * noise:
            raise SolverError(f"a plan's bound {floor:.10g} is above its cost {priced.cost:.10g}")
        is_exact = priced.cost - floor <= noise
        return replace(priced, floor=floor, rough_from=None if is_exact else floor)

    def _refine(self, plan: Plan, solved: Solved, parts: list[Operated]) -> bool:
        """The stages that cost most beyond their part of the joint LP; and if need be, any."""
        excess = np.array([part.running + part.growth for part in parts]) - solved.running
        noise = EXACT / 2 * abs(solved.cost) / len(parts)
        matters = excess >= max(noise, excess.max() / 10) if excess.max() < inf else excess == inf
        plans, is_tied = self._stages.by_stage(plan), self._stages.is_tied

        def refined(stage: int) -> bool:
            operation, share = parts[stage].operation, solved.shares[stage] if is_tied else None
            prices = None if operation is None else operation["price"]
            return self.joint.refine(stage, plans[stage], share, prices)

        exact = not is_tied and (excess < noise).all()
        tiers = () if exact else (np.flatnonzero(matters), np.flatnonzero(~matters))
        return any(sum(map(refined, tier.tolist())) for tier in tiers)
