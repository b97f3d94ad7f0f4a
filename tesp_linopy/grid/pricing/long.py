"""The pricer of a long study. A feasible cost comes early, and falls as capacities are sized."""

from collections import deque
from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property
from itertools import islice
from math import inf

import numpy as np

from tesp_linopy.clock import Clock
from tesp_linopy.engine.problem import Priced, Pricer, Spread, in_turn
from tesp_linopy.grid import tuning
from tesp_linopy.grid.dispatch.base import Operation
from tesp_linopy.grid.dispatch.outages import ptdf_lp
from tesp_linopy.grid.dispatch.ptdf import PtdfLP
from tesp_linopy.grid.pricing.benders import BlockBenders
from tesp_linopy.grid.pricing.blocks import EXACT, Blocks, Job, Share, mostly_sheds
from tesp_linopy.grid.pricing.capacities import ActiveCapacities, Capacities
from tesp_linopy.grid.pricing.interior import Sizing, sizings, suits_interior_point
from tesp_linopy.grid.pricing.stitching import WindowsJob
from tesp_linopy.grid.pricing.weeks import WeekCost, Weeks
from tesp_linopy.grid.relax import segments
from tesp_linopy.grid.relax.segments import Segments
from tesp_linopy.lp.highs import UnboundedError
from tesp_linopy.model.budgets import budget_uses
from tesp_linopy.study import Floats, Plan, Study
from tesp_linopy.study.rules import Rules
from tesp_linopy.study.sizes import SIZES


class LongPricer(Pricer):
    """It solves one LP on PTDF limits, or works `in_blocks` that Benders cuts tie together.

    Both size by column generation: a capacity stays at its least until prices show that it pays.
    Where plant is sized too, an interior point method finds the sizes to start from.
    """

    def __init__(
        self,
        study: Study,
        clock: Clock,
        spread: Spread = in_turn,
        block_snapshots: int = tuning.WEEK_BLOCK,
        in_blocks: bool = False,
    ) -> None:
        self._study, self._clock, self._spread = study, clock, spread
        self.capacities, self._blocks = Capacities(study), Blocks.of_weeks(study, block_snapshots)
        self._weeks = Weeks(self.capacities, self._blocks, clock)
        self.in_blocks = in_blocks and len(self._blocks.spans) > 1
        self._lp: tuple[PtdfLP, np.ndarray] | None = None

    @property
    def uses_interior_point(self) -> bool:
        return self.in_blocks and suits_interior_point(self.capacities, self._clock.remaining())

    def price(self, plan: Plan, stop_above: float = inf) -> Priced:
        """The exact cost, unless the first feasible one is above `stop_above`."""
        for priced in self.steps(plan):
            if stop_above < priced.cost < inf:
                break
        return priced

    def steps(
        self, plan: Plan, start: Share | None = None, stop_above: float = inf
    ) -> Iterator[Priced]:
        if not Rules.of(self._study).allow(plan):
            yield Priced.exactly(plan, inf)
        elif not self.uses_interior_point:
            yield from self._by_simplex(plan, start)
        else:
            yield (best := next(self._by_simplex(plan, start)))  # an answer to fall back on
            for sizing in () if best.is_exact else self.sizings(plan, plan):
                yield (best := _better(best, self.operated(plan, sizing)))
            for priced in () if best.is_exact else self._by_simplex(plan, best.start):
                yield (best := _better(best, priced))

    def sizings(self, least: Plan, most: Plan) -> Iterator[Sizing]:
        return sizings(self.capacities, self._blocks, least, most, self._clock)

    def operated(self, plan: Plan, sizing: Sizing) -> Priced:
        """The plan's cost with these sizes and levels. `sizing` must bound this plan."""
        rounds = BlockBenders(self._weeks, plan, self._spread).steps(sizing.share)
        priced = replace(next(rounds, Priced(plan)), lower=sizing.lower)
        if priced.cost - sizing.lower > tuning.INTERIOR_PRICES * abs(sizing.lower):
            return priced
        # With fixed sizes, the blocks' own prices do not pay for the capacity.
        return replace(priced, solution=priced.solution and priced.solution | sizing.prices)

    def _by_simplex(self, plan: Plan, start: Share | None) -> Iterator[Priced]:
        capacities = self.capacities
        if self.in_blocks:
            benders = BlockBenders(self._weeks, plan, self._spread)
            if (yield from benders.steps(start or self._guess(plan))):
                return
        sizes = capacities.lower if start is None else capacities.joined(start.sizes)
        if capacities.sizes_plant and not self.in_blocks and (sizes <= capacities.lower).all():
            # With little capacity the LP is quick, and gives an answer to fall back on.
            for priced in islice(self._one_lp(plan, sizes), 2):
                yield priced
                if priced.is_exact:
                    return
                sizes = capacities.joined(priced.start.sizes)
                if not mostly_sheds(self._study, priced.solution, priced.cost):
                    break
            sizes = np.maximum(sizes, capacities.joined(self._guess(plan).sizes))
        yield from self._one_lp(plan, sizes)

    def operate(self, job: Job | WindowsJob) -> WeekCost | Operation | None:
        return self._weeks.operate(job) if isinstance(job, Job) else job.operated(self._clock)

    def _one_lp(self, plan: Plan, sizes: Floats) -> Iterator[Priced]:
        """Ever cheaper operations of all snapshots, starting with what `sizes` builds."""
        capacities, candidates, before, is_near = (
            self.capacities,
            self.capacities.storage,
            inf,
            False,
        )
        active, operation = ActiveCapacities.used_by(capacities, sizes), Operation()
        while True:
            lp, present = self._lp_with(active.is_open), capacities.present(active.is_open)
            held = ~active.is_free[present]
            lp.hold(lp.model.positions(*SIZES)[held], capacities.lower[present[held]])
            if operation and not operation["curtailed"].any():
                lp.start_from(candidates.within(operation, active.is_open), is_near)
            cost = lp.solve(plan) + float(plan @ lp.study.circuit_cost)
            if cost == inf and active.is_complete:
                yield Priced.exactly(plan, inf)
                return
            if cost == inf:
                active = active.complete()
                continue
            operation = candidates.widened(lp.operation(), active.is_open)
            share, slopes = Share({name: operation[name] for name in SIZES}), np.zeros(present.size)
            exact, slopes[held] = (
                Priced.exactly(plan, cost, lp.cut(), operation, share),
                lp.slopes(),
            )
            if not active.is_complete:
                yield replace(exact, lower=-inf, is_exact=False, cut=None)
            if (entering := active.entering(slopes, operation["price"], self._clock)) is None:
                yield exact
                return
            # Drop unbuilt capacities only when the cost has fallen. This prevents cycling.
            if cost + EXACT * abs(cost) < before:
                active = ActiveCapacities.used_by(capacities, capacities.joined(operation))
            is_near = before - cost < 0.01 * abs(cost)  # so the next round will change little
            active, before = active | entering[0], cost

    def _lp_with(self, is_open: np.ndarray) -> PtdfLP:
        """The LP with these storage candidates. A new one starts with the last one's limits."""
        if self._lp is None or (is_open != self._lp[1]).any():
            lp = ptdf_lp(self.capacities.storage.opened(is_open), self._clock)
            lp.limits = self._lp[0].limits if self._lp else lp.limits
            self._lp = lp, is_open
        return self._lp[0]

    @cached_property
    def _coarse(self) -> Segments:
        even = np.arange(tuning.DAY_BLOCK) * self._study.snapshot_count // tuning.DAY_BLOCK
        starts = self._blocks.starts[:-1] if self.in_blocks else even.tolist()
        return Segments.at(*segments.required(self._study), *starts)

    def _guess(self, plan: Plan) -> Share:
        """Where to start from: the solution of the study with each block merged into a snapshot."""
        study, capacities, budgets = (
            self._study,
            self.capacities,
            self._study.budgets.sizes["budget"],
        )
        nothing = Share(capacities.split(capacities.lower))
        has_levels = self._blocks.cuts_days and (budgets or study.stores.sizes["store"])
        is_seasonal = has_levels and (budgets or (capacities.storage.of["stores"] < 0).any())
        if not (capacities.sizes_plant or is_seasonal):
            return nothing
        if 2 * len(starts := self._coarse.starts) > study.snapshot_count:
            return nothing
        try:
            coarse = LongPricer(merged := self._coarse.merged(study), self._clock)
            operation = deque(coarse._one_lp(plan, capacities.lower), maxlen=1)[0].solution
        except UnboundedError:
            operation = None
        if operation is None:
            return nothing
        sizes, firsts = (
            {name: operation[name] for name in SIZES},
            np.searchsorted(starts, self._blocks.starts),
        )
        if not (self.in_blocks and has_levels):
            return Share(sizes)
        allowances = np.add.reduceat(budget_uses(merged, operation["generator"]), firsts[:-1])
        return Share(sizes, end=operation["level"][firsts[1:] - 1], allowances=allowances)


def _better(known: Priced, new: Priced) -> Priced:
    """The cheaper operation of one plan, with the higher bound."""
    if new.is_exact:
        return new
    return replace(new if new.cost < known.cost else known, lower=max(known.lower, new.lower))
