"""Pricing piece by piece, in time and memory that grow in step with the snapshots."""

from collections.abc import Generator
from dataclasses import dataclass, replace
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
class Box:
    """How far the ties may move in one round."""

    least_mw: float = 0.004
    """At first, as a share of the peak demand."""
    share: float = 0.25
    """At first, as a share of the tie's own size."""
    growth: float = 1.6
    shrinkage: float = 0.7
    settled: float = 0.08
    """Others may enter once a round promises less than this share of what was gained."""


BOX = Box()


class Piecewise:
    def __init__(self, capacities: Capacities, clock: Clock, spread: Spread) -> None:
        self._capacities, self._clock, self._spread = capacities, clock, spread
        self._study = study = capacities.study
        self.division, self.operator = Division.of(study), Operator(capacities.sites, clock)
        peak = np.abs(study.series(study.buses["demand_mw"])).sum(axis=1).max()
        self._step_mw = BOX.least_mw * float(peak) or 1.0

    def steps(self, plan: Plan, ties: Ties) -> Generator[Priced, None, bool]:
        """The best so far, after each round. Returns False if the pieces cannot settle it."""
        capacities = self._capacities
        choices = Choices.used_by(capacities, capacities.joined(ties.sizes))
        self._best, offers, before = Priced(plan, inf, rough_from=-inf), list[Offer](), inf
        while True:
            ended = yield from self._settle(plan, TieVector(choices, self.division), ties, offers)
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
        unit, choices = self._study.money_unit, layout.choices
        lines = float(plan @ self._study.circuit_cost)
        centre, radius = self._first_box(layout, ties, offers)
        vector, cost, first, aim = centre, inf, self._best.cost - lines, inf
        linking, heading, may_enter, promise = None, np.zeros(layout.size), True, 0.0
        while True:
            outcomes = self._operate(plan, layout, vector)
            if outcomes is None:
                return False
            found = float(layout.costs @ vector) + sum(outcome.cost for outcome in outcomes)
            self._keep(layout, vector, found + lines, outcomes)
            if layout.size == 0 and choices.is_complete:
                cut = Cut(found, np.sum([outcome.change for outcome in outcomes], axis=0))
                yield replace(self._best, cut=cut, rough_from=None)
                return True
            yield self._best
            linking = linking or Linking(layout, outcomes, self._clock)
            linking.learn(vector, outcomes)
            if found < cost:
                step = vector - centre
                onward = (np.abs(step) > 0.99 * radius) & (step * heading >= 0)
                radius = radius * np.select(
                    [onward, step * heading < 0], [BOX.growth, BOX.shrinkage], 1
                )
                centre, cost, heading, first = (
                    vector,
                    found,
                    step,
                    max(found, min(first, 2 * abs(found))),
                )
            elif found - cost > promise:
                radius = radius * BOX.shrinkage

            scale = abs(cost + lines) + unit
            while True:
                if (proposal := linking.propose(centre, radius)) is None:
                    return False
                promise = cost - proposal.cost
                least = linking.propose(centre, inf) if promise < min(aim, 1e-4 * scale) else None
                proves = least is not None and cost - least.cost < min(aim, 1e-4 * scale)
                if proves or (may_enter and promise < BOX.settled * (first - cost)):
                    duals = least if least and proves else proposal
                    if entrants := choices.entrants(duals.slopes, duals.prices, self._clock):
                        return layout.ties(centre), entrants
                    may_enter = False
                if least and proves:
                    yield self._proven(least, lines)
                    if cost - least.cost <= EXACT * scale:
                        return self._best.rough_from is None
                    aim = max((cost - least.cost) / 4, EXACT * scale)
                if promise > min(aim, 1e-4 * scale) / 10:
                    break
                radius = 3 * radius + 1e-6 * self._step_mw
            vector = proposal.vector

    def _first_box(
        self, layout: TieVector, ties: Ties, offers: list[Offer]
    ) -> tuple[Floats, Floats]:
        """A new site starts small and not at nothing, where its slopes would say little."""
        sizes = {
            name: ties.sizes[name] + self._step_mw / 2 * sum(offer.sizes[name] for offer in offers)
            for name in SIZES
        }
        centre = layout.of(replace(ties, sizes=sizes))
        scale = np.abs(centre)
        scale[layout.levels] = sizes["store_energy"][layout.stores].clip(max=1e4 * self._step_mw)
        scale[layout.allowances] = np.abs(centre[layout.allowances]).mean(axis=0)
        return centre, np.maximum(BOX.share * scale, self._step_mw / 4)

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
            operation = {**operation, "price": least.prices}
        self._best = replace(
            best,
            cut=Cut(least.cost, least.change),
            operation=operation,
            rough_from=None if exact else bound,
        )
        return self._best
