"""The pricer of a large grid. Its time and memory grow in step with the buses and the snapshots.

Its blocks keep nothing between two plans: their bases go with each job, so any worker can take any.
"""

import zlib
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from math import inf
from typing import Any, ClassVar

import numpy as np

from tesp_linopy.clock import Clock
from tesp_linopy.engine.problem import Priced, Pricer, Spread, in_turn
from tesp_linopy.grid import tuning
from tesp_linopy.grid.hourly.cuts import CutJob, Cutter
from tesp_linopy.grid.hourly.dispatch import SnapshotLPs, Start
from tesp_linopy.grid.hourly.limits import Limits
from tesp_linopy.grid.hourly.offers import Focus
from tesp_linopy.grid.hourly.schedules import Outputs, Schedules, outputs_of, with_outputs
from tesp_linopy.grid.hourly.sizing import idle_schedules, rescheduled, schedules_in
from tesp_linopy.grid.hourly.solution import Packed, operation_of
from tesp_linopy.grid.pricing.blocks import EXACT, Job, Share
from tesp_linopy.grid.pricing.long import LongPricer
from tesp_linopy.study import Floats, Plan, Study
from tesp_linopy.study.curves import is_quadratic
from tesp_linopy.study.rules import Rules
from tesp_linopy.study.sizes import SIZES

_MOST_FOCUSINGS = 12


@dataclass(frozen=True, eq=False)
class Trail:
    """What pricing one plan leaves for the next. It is this pricer's `Priced.start`."""

    schedules: Schedules
    starts: tuple[Start | None, ...] = ()  # by block
    sketch: Floats | None = None
    """By snapshot: a few numbers that are alike where the prices of recent plans were alike."""


@dataclass(frozen=True, eq=False)
class HoursJob:
    """Operate a block's snapshots. If `thorough`, close in on quadratic costs."""

    purpose: ClassVar[str] = "pricing a plan"
    span: slice
    plan: Plan
    outputs: Outputs
    start: Start | None
    thorough: bool


@dataclass(frozen=True, eq=False)
class HoursCost:
    running: float
    lower: float
    packed: Packed
    start: Start
    sketch: Floats


class HourPricer(Pricer):
    """With stores, a plan's cost is that of good schedules, and is never called exact."""

    def __init__(
        self,
        study: Study,
        clock: Clock,
        spread: Spread = in_turn,
        block_snapshots: int = tuning.WEEK_BLOCK,
    ) -> None:
        self._study, self._clock, self._spread = study, clock, spread
        count = study.snapshot_count
        parts = -(-count // block_snapshots)
        self._spans = [slice(k * count // parts, (k + 1) * count // parts) for k in range(parts)]
        self._limits: Limits | None = None
        self._last: Trail | None = None
        self._cutter = Cutter(study, clock)

    def steps(self, plan: Plan, start: Any = None, stop_above: float = inf) -> Iterator[Priced]:
        study = self._study
        if not Rules.of(study).allow(plan):
            yield Priced.exactly(plan, inf)
            return
        trail = start if isinstance(start, Trail) else self._last or Trail(idle_schedules(study))
        priced = self._operated(plan, trail)
        if priced.cost == inf and any(own.output.any() for own in trail.schedules.values()):
            priced = self._operated(plan, replace(trail, schedules=idle_schedules(study)))
        yield priced
        if (
            priced.cost < inf
            and (priced.cost if priced.lower == -inf else priced.lower) <= stop_above
        ):
            yield from self.further(priced)

    def further(self, priced: Priced) -> Iterator[Priced]:
        """The steps after the first: closer tangents to cost curves, and better schedules."""
        study, plan, failures = self._study, priced.plan, 0
        has_stores = study.stores.sizes["store"]
        if _is_quadratic(study) if has_stores else not priced.is_exact:
            yield (
                priced := min(self._operated(plan, priced.start, thorough=True), priced, key=_cost)
            )
        if not has_stores:
            return
        has_lp = study.buses.sizes["bus"] * study.snapshot_count < tuning.EXACT_SIZING_SIZE
        while (schedules := rescheduled(study, plan, priced.start, self._clock)) is not None:
            before, priced = priced.cost, self._with_schedules(priced, schedules)
            yield priced
            failures = 0 if priced.cost < before - EXACT * abs(before) else failures + 1
            if has_lp or failures == tuning.RESCHEDULING_PATIENCE:
                break
        if has_lp:
            yield from self._sized_by_lp(priced)

    def _sized_by_lp(self, priced: Priced) -> Iterator[Priced]:
        """A search by one store at a time stops short where stores are large and compete."""
        sizes = Share({name: priced.solution[name] for name in SIZES})
        for sized in self._sizer.steps(priced.plan, sizes):
            if sized.cost < priced.cost:
                priced = self._with_schedules(priced, schedules_in(self._study, sized.solution))
            yield replace(priced, lower=min(sized.lower, priced.cost))

    @cached_property
    def _sizer(self) -> LongPricer:
        in_blocks = self._study.snapshot_count > tuning.ONE_LP_SNAPSHOTS
        return LongPricer(self._study, self._clock, self._spread, in_blocks=in_blocks)

    def _with_schedules(self, priced: Priced, schedules: Schedules) -> Priced:
        """The cheaper one. Where the new schedules went wrong, snapshots get their own groups."""
        trial = self._operated(
            priced.plan, replace(priced.start, schedules=schedules), thorough=True
        )
        if trial.cost < priced.cost or trial.start is None:
            return min(trial, priced, key=_cost)
        return replace(priced, start=replace(priced.start, sketch=trial.start.sketch))

    def _operated(self, plan: Plan, trail: Trail, thorough: bool = False) -> Priced:
        """The plan's cost with the trail's schedules."""
        study, schedules = self._study, trail.schedules
        starts = (
            trail.starts if len(trail.starts) == len(self._spans) else [None] * len(self._spans)
        )
        jobs = [
            HoursJob(span, plan, outputs_of(study, schedules, span), start, thorough)
            for span, start in zip(self._spans, starts, strict=True)
        ]
        parts = self._spread(jobs, self.operate, self._clock)
        has_stores = study.stores.sizes["store"]
        if None in parts:
            return Priced(plan) if has_stores else Priced.exactly(plan, inf)
        building = float(plan @ study.circuit_cost) + sum(own.cost for own in schedules.values())
        cost = building + sum(part.running for part in parts)
        lower = -inf if has_stores else building + sum(part.lower for part in parts)
        is_exact = abs(cost - lower) <= EXACT * (abs(cost) + study.money_unit)
        sketch = np.concatenate([part.sketch for part in parts])
        sketch += 0 if trail.sketch is None else tuning.SKETCH_MEMORY * trail.sketch
        self._last = Trail(schedules, tuple(part.start for part in parts), sketch)
        blocks = [(span, part.packed) for span, part in zip(self._spans, parts, strict=True)]
        solution = operation_of(study, plan, schedules, blocks)
        return Priced(plan, cost, cost if is_exact else lower, is_exact, None, solution, self._last)

    def operate(self, job: HoursJob | CutJob | Job) -> Any:
        """A block's `HoursCost`, or None if it cannot be operated; or the cuts of some groups."""
        if isinstance(job, CutJob):
            return self._cutter.cuts(job)
        if isinstance(job, Job):
            return self._sizer.operate(job)
        if self._limits is None or not np.array_equal(self._limits.plan, job.plan):
            self._limits = Limits(self._study, job.plan)
        part = with_outputs(self._study.during(job.span), job.outputs)
        start, focus, rounds = (
            job.start,
            None,
            _MOST_FOCUSINGS * (job.thorough and _is_quadratic(part)),
        )
        for done in range(rounds + 1):
            lps = SnapshotLPs(part, self._clock, focus)
            if (dispatch := lps.solve(self._limits, start)) is None:
                break
            running = float(lps.weight @ lps.offers.true_costs(dispatch.values))
            lower, start = float(lps.weight @ lps.lower_bounds(dispatch)), dispatch.start
            if done == rounds or running - lower <= EXACT / 2 * abs(running):
                sketch = sketch_of(dispatch.prices, job.plan)
                return HoursCost(running, lower, Packed.of(lps, dispatch), start, sketch)
            focus = Focus(lps.offers.named(dispatch.values), 0.02 / 2.5**done)
        return None


def _is_quadratic(study: Study) -> bool:
    return bool(is_quadratic(study.generators).any() or is_quadratic(study.links).any())


def _cost(priced: Priced) -> tuple[bool, float]:
    return not priced.is_exact, priced.cost


def sketch_of(prices: Floats, plan: Plan) -> Floats:
    """A random projection of the prices' square roots, which keeps distances between snapshots.

    The root keeps scarce hours apart without letting them take all groups. Each plan has its own
    projection, so a sum of sketches tells snapshots apart wherever one of them does.
    """
    random = np.random.default_rng(zlib.crc32(plan.tobytes()))
    roots = np.copysign(np.sqrt(np.abs(prices)), prices)
    return roots @ random.normal(size=(prices.shape[1], tuning.SKETCH_SIZE))
