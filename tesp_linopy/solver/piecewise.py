"""Pricing piece by piece, in time and memory that grow in step with the snapshots."""

from collections.abc import Generator
from dataclasses import dataclass, replace
from functools import partial
from math import inf

import numpy as np

from tesp_linopy.clock import Clock
from tesp_linopy.solver.choices import Capacities, Choices
from tesp_linopy.solver.cut import Cut
from tesp_linopy.solver.linking import Linking, Proposal, TieVector
from tesp_linopy.solver.pieces import Division, Operator, Order, Outcome
from tesp_linopy.solver.priced import EXACT, Priced, Spread, Ties
from tesp_linopy.solver.sites import Offer
from tesp_linopy.study import Floats, Plan
from tesp_linopy.study.sizes import SIZES


@dataclass(frozen=True)
class Tuning:
    least_mw: float = 0.004
    """How far a tie may move at first, as a share of the peak demand."""
    share: float = 0.25
    """The same, as a share of its own size."""
    growth: float = 1.6
    shrinkage: float = 0.7
    settled: float = 0.08
    """Others may enter once a round promises less than this share of what was gained."""
    first_proof: float = 3e-5
    """All sites are asked once the cost is this near to what the cuts allow."""


TUNING = Tuning()


@dataclass(eq=False)
class _Box:
    """Around the best ties so far. Cuts are trusted only within it."""

    centre: Floats
    radius: Floats
    cost: float = inf
    promise: float = 0.0
    heading: Floats | float = 0.0

    def saw(self, vector: Floats, cost: float) -> None:
        if cost < self.cost:
            step = vector - self.centre
            turned = step * self.heading < 0
            onward = ~turned & (np.abs(step) > 0.99 * self.radius)
            self.radius *= np.select([onward, turned], [TUNING.growth, TUNING.shrinkage], 1)
            self.centre, self.cost, self.heading = vector, cost, step
        elif cost - self.cost > self.promise:
            self.radius *= TUNING.shrinkage


class Piecewise:
    def __init__(self, capacities: Capacities, clock: Clock, spread: Spread) -> None:
        self._capacities, self._clock, self._spread = capacities, clock, spread
        self._study = study = capacities.study
        self.division, self.operator = Division.of(study), Operator(capacities.sites, clock)
        peak = np.abs(study.series(study.buses["demand_mw"])).sum(axis=1).max()
        self._step_mw = TUNING.least_mw * float(peak) or 1.0

    def steps(self, plan: Plan, ties: Ties) -> Generator[Priced, None, bool]:
        """The best so far, after each round. Returns False if the pieces cannot settle it."""
        capacities = self._capacities
        choices = Choices.used_by(capacities, capacities.joined(ties.sizes))
        self._best, offers, before = Priced(plan, inf, rough_from=-inf), list[Offer](), inf
        while True:
            layout = TieVector(choices, self.division, plan)
            ended = yield from self._settle(plan, layout, ties, offers)
            if isinstance(ended, bool):
                return ended
            ties, (entrants, offers) = ended
            # The unused leave only after a gain, so that no round can come twice.
            if self._best.cost + EXACT * abs(self._best.cost) < before:
                choices = Choices.used_by(capacities, capacities.joined(ties.sizes))
            choices, before = choices | entrants, self._best.cost

    def _settle(
        self, plan: Plan, layout: TieVector, ties: Ties, offers: list[Offer]
    ) -> Generator[Priced, None, bool | tuple[Ties, tuple[Choices, list[Offer]]]]:
        """Move the ties until they are the best, or until other capacities should enter."""
        choices, lines = layout.choices, float(plan @ self._study.circuit_cost)
        if (box := self._first_box(layout, ties, offers)) is None:
            return False
        vector, before, aim = box.centre, self._best.cost - lines, TUNING.first_proof
        linking, may_enter = None, True
        while (outcomes := self._operate(plan, layout, vector)) is not None:
            cost = float(layout.costs @ vector) + sum(outcome.cost for outcome in outcomes)
            self._keep(layout, vector, cost + lines, outcomes)
            if layout.size == 0 and choices.is_complete:
                cut = Cut(cost, np.sum([outcome.change for outcome in outcomes], axis=0))
                yield replace(self._best, cut=cut, rough_from=None)
                return True
            yield self._best
            linking = linking or Linking(layout, outcomes, self._clock)
            linking.learn(vector, outcomes)
            box.saw(vector, cost)
            scale = abs(box.cost + lines) + self._study.money_unit
            before = max(box.cost, min(before, 2 * scale))

            while (near := linking.propose(box.centre, box.radius)) is not None:
                box.promise = box.cost - near.cost
                least = linking.propose(box.centre, inf) if box.promise < aim * scale else None
                if least is not None and box.cost - least.cost >= aim * scale:
                    least = None
                duals, settled = least or near, box.promise < TUNING.settled * (before - box.cost)
                ask = partial(choices.entrants, duals.slopes, duals.prices["price"], self._clock)
                if may_enter and (least or settled):
                    if entrants := ask(hastily=True):
                        return layout.ties(box.centre), entrants
                    may_enter = False
                if least is not None:
                    if entrants := ask():
                        return layout.ties(box.centre), entrants
                    yield self._proven(least, lines)
                    if box.cost - least.cost <= EXACT * scale:
                        return self._best.rough_from is None
                    aim = max((box.cost - least.cost) / scale / 4, EXACT)
                if box.promise > aim * scale / 10:
                    break
                box.radius = 3 * box.radius + 1e-6 * self._step_mw
            else:
                break
            vector = near.vector
        return False

    def _first_box(self, layout: TieVector, ties: Ties, offers: list[Offer]) -> _Box | None:
        """A new site starts small and not at nothing, where its slopes would say little."""
        sizes = {
            name: ties.sizes[name] + self._step_mw / 2 * sum(offer.sizes[name] for offer in offers)
            for name in SIZES
        }
        if (centre := layout.lawful(layout.of(replace(ties, sizes=sizes)), self._clock)) is None:
            return None
        scale = np.abs(centre)
        scale[layout.levels] = sizes["store_energy"][layout.stores].clip(max=1e4 * self._step_mw)
        scale[layout.allowances] = np.abs(centre[layout.allowances]).mean(axis=0)
        return _Box(centre, np.maximum(TUNING.share * scale, self._step_mw / 4))

    def _operate(self, plan: Plan, layout: TieVector, vector: Floats) -> list[Outcome] | None:
        is_open = layout.choices.is_open
        orders = [Order(piece, plan, is_open, vector[at]) for piece, at in enumerate(layout.held)]
        outcomes = self._spread(orders, self.operator.operate, self._clock)
        return None if None in outcomes else outcomes

    def _keep(self, layout: TieVector, vector: Floats, cost: float, parts: list[Outcome]) -> None:
        if cost < self._best.cost and layout.allows(vector, parts):
            joined = {
                name: values
                if name in SIZES
                else np.concatenate([p.operation[name] for p in parts])
                for name, values in parts[0].operation.items()
            }
            operation = self._capacities.sites.widened(joined, layout.choices.is_open)
            self._best = replace(
                self._best, cost=cost, operation=operation, ties=layout.ties(vector)
            )

    def _proven(self, least: Proposal, lines: float) -> Priced:
        """No capacity that was left out pays at these prices, so their bound is the plan's."""
        best, bound = self._best, least.cost + lines
        exact = best.cost - bound <= EXACT * (abs(bound) + self._study.money_unit)
        operation = best.operation
        if operation is not None:
            operation = operation | least.prices
        self._best = replace(
            best,
            cut=Cut(least.cost, least.change),
            operation=operation,
            rough_from=None if exact else bound,
        )
        return self._best
