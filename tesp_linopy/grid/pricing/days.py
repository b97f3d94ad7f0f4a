"""The pricer of a study of one or a few days."""

from collections.abc import Iterator
from functools import cached_property
from math import inf
from typing import Any

import numpy as np

from tesp_linopy.clock import Clock
from tesp_linopy.engine.problem import Priced, Pricer, Spread, in_turn
from tesp_linopy.grid import tuning
from tesp_linopy.grid.dispatch.base import PRICES, DispatchLP, Operation
from tesp_linopy.grid.dispatch.cycles import CycleLP
from tesp_linopy.grid.dispatch.outages import dispatch_lp
from tesp_linopy.grid.pricing import blocks
from tesp_linopy.grid.pricing.blocks import EXACT, BlockCost, Blocks, Job, Share, capacity_cost
from tesp_linopy.grid.relax import segments
from tesp_linopy.grid.relax.relaxation import GridRelaxation
from tesp_linopy.grid.relax.segments import Segments
from tesp_linopy.study import Floats, Plan, Study
from tesp_linopy.study.sizes import SIZES


class DayPricer(Pricer):
    """It solves one LP, or works `in_blocks`.

    In blocks, a merged LP gives the shares and a lower bound. A block may enlarge a capacity, and
    the largest is paid for, so the blocks together are feasible. The merged LP is refined until
    the two costs meet.
    """

    def __init__(
        self,
        study: Study,
        clock: Clock,
        spread: Spread = in_turn,
        block_snapshots: int = tuning.DAY_BLOCK,
        in_blocks: bool = False,
    ) -> None:
        self._study, self._clock, self._spread = study, clock, spread
        self._blocks = Blocks.of_days(study, block_snapshots)
        self._in_blocks = in_blocks and len(self._blocks.spans) > 1
        # With storage to be sized, a warm start from another plan is of little help.
        is_large = 4 * study.buses.sizes["bus"] * study.snapshot_count > tuning.SMALL_SIZE
        self._is_slow = is_large and bool(study.stores["new"].values.any())

    @cached_property
    def _whole(self) -> DispatchLP:
        return dispatch_lp(self._study, self._clock)

    @cached_property
    def _relaxation(self) -> GridRelaxation:
        start = Segments.at(*segments.initial(self._study), *self._blocks.starts[:-1])
        return GridRelaxation(self._study, start, self._clock)

    def steps(self, plan: Plan, start: Any = None, stop_above: float = inf) -> Iterator[Priced]:
        yield self.price(plan, stop_above)

    def price(self, plan: Plan, stop_above: float = inf) -> Priced:
        study = self._study
        # The LP of a plan that mostly sheds is many times slower, and its cost is of little use.
        if stop_above < inf and self._is_slow:
            merged, bound = self._relaxation, self._relaxation.cost(plan)
            if stop_above < bound < inf and blocks.mostly_sheds(
                merged.merged, merged.solution(), bound
            ):
                priced, _ = self._price_in_blocks(plan, may_grow=False)
                if priced.cost < inf:
                    return priced
        # Past half the snapshots, the merged LP is hardly smaller than the whole one.
        while self._in_blocks and 2 * (count := self._relaxation.networks) <= study.snapshot_count:
            priced, prices = self._price_in_blocks(plan, may_grow=True)
            if priced.is_exact:
                return priced
            more = max(len(self._blocks.spans), count // 2)
            self._relaxation.use(self._relaxation.merging.refined(study, prices, more))
        lp = self._whole
        if self._is_slow and isinstance(lp, CycleLP) and self._relaxation.cost(plan) < inf:
            cost = lp.solve_from_guess(plan, self._relaxation.solution()["store_energy"])
        else:
            cost = lp.solve(plan)
        if cost == inf:
            return Priced.exactly(plan, inf)
        return Priced.exactly(
            plan, cost + float(plan @ study.circuit_cost), lp.cut(), lp.operation()
        )

    def operate(self, job: Job) -> BlockCost:
        assert job.share is not None
        study, (first, last) = self._study, self._blocks.spans[job.block]
        grows = {table: able & job.thorough for table, able in blocks.may_grow(study).items()}
        part = blocks.held_to(study.during(np.s_[first:last]), job.share, grows)
        if (cost := (lp := dispatch_lp(part, self._clock)).solve(job.plan)) == inf:
            return BlockCost()
        return BlockCost(cost - capacity_cost(study, operation := lp.operation()), operation)

    def _price_in_blocks(self, plan: Plan, may_grow: bool) -> tuple[Priced, Floats]:
        """One round. It also returns prices, which show where the segments are too coarse."""
        study, relaxation = self._study, self._relaxation
        if (bound := relaxation.cost(plan)) == inf:
            return Priced.exactly(plan, inf), np.empty(0)
        assert isinstance(relaxation.merging, Segments)
        cut, merged, merging = relaxation.cut(), relaxation.solution(), relaxation.merging
        shares = (self._share(merged, merging, *span) for span in self._blocks.spans)
        jobs = [Job(block, plan, share, may_grow) for block, share in enumerate(shares)]
        parts = self._spread(jobs, self.operate, self._clock)
        cost, operation = sum(part.running for part in parts), None
        if cost < inf:
            operation = blocks.joined(parts)
            cost = cost + capacity_cost(study, operation) + float(plan @ study.circuit_cost)
        if operation and cost - bound <= EXACT * (abs(cost) + study.money_unit):
            # At equal costs, the merged duals are optimal for the whole LP too.
            duals = merging.spread_out(study, {n: merged[n] for n in PRICES if n in merged})
            return Priced(plan, cost, min(bound, cost), True, cut, operation | duals), duals[
                "price"
            ]
        prices = np.zeros((study.snapshot_count, study.buses.sizes["bus"]))
        for (first, last), part in zip(self._blocks.spans, parts, strict=True):
            rising = np.linspace(0, study.curtailment_cost, last - first)[:, None]
            prices[first:last] = part.operation["price"] if part.operation else rising
        return Priced(plan, cost, bound, False, cut, operation), prices

    def _share(self, merged: Operation, merging: Segments, first: int, last: int) -> Share:
        """A block's share of the merged solution: sizes, and the levels where a day is cut."""
        study, sizes = self._study, {name: merged[name] for name in SIZES}
        if not self._blocks.cuts_days:
            return Share(sizes)
        ends = np.searchsorted(merging.starts, [study.previous[first], last - 1], "right") - 1
        start, end = merged["level"][ends]
        if first in study.day_starts:
            given = study.series(study.stores["initial_mwh"])[first]
            start = np.where(study.stores["cyclic"].values, start, given)
        return Share(sizes, start[None], end[None])
