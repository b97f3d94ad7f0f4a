"""Pricing a study whose prices move every hour. A feasible cost comes early, and then falls."""

from collections import deque
from collections.abc import Iterator
from functools import cached_property
from itertools import islice
from math import inf

import numpy as np

from tesp_linopy.clock import Clock
from tesp_linopy.model.equations import budget_use
from tesp_linopy.relax import segments
from tesp_linopy.solver.choices import Capacities
from tesp_linopy.solver.highs import UnboundedError
from tesp_linopy.solver.pieces import Order, Outcome
from tesp_linopy.solver.piecewise import Piecewise
from tesp_linopy.solver.priced import Priced, Spread, Ties, in_turn
from tesp_linopy.solver.sizing import Sizing
from tesp_linopy.study import Plan, Study
from tesp_linopy.study.rules import Rules

_WHOLE_SNAPSHOTS = 800
_WHOLE_SIZE = 30_000
"""Buses times snapshots. Up to either of these, one LP is quicker than tying pieces together."""
_COARSE_SNAPSHOTS = 24


class LongPricer:
    def __init__(self, study: Study, clock: Clock, spread: Spread = in_turn) -> None:
        self._study, self._clock = study, clock
        self.capacities = capacities = Capacities(study)
        self._whole, self._pieces = Sizing(capacities, clock), Piecewise(capacities, clock, spread)
        self._has_levels = self._pieces.division.cuts_days and bool(
            study.stores.sizes["store"] or study.budgets.sizes["budget"]
        )
        is_tied, count = self._has_levels or capacities.chosen.size, study.snapshot_count
        is_small = count <= _WHOLE_SNAPSHOTS or count * study.buses.sizes["bus"] <= _WHOLE_SIZE
        self.has_pieces = len(self._pieces.division.spans) > 1 and not (is_tied and is_small)

    def price(self, plan: Plan, rough_above: float = inf) -> Priced:
        """Exactly, unless the first feasible cost is above `rough_above`."""
        for priced in self.steps(plan):
            if rough_above < priced.cost < inf:
                break
        return priced

    def steps(
        self, plan: Plan, ties: Ties | None = None, rough_above: float = inf
    ) -> Iterator[Priced]:
        """The best operation so far, after each round of work. The last is the cheapest.

        Until one is found, the cost is infinite and rough. `ties` are those of a similar plan.
        """
        capacities = self.capacities
        if not Rules.of(self._study).allow(plan):
            yield Priced(plan, inf)
            return
        if self.has_pieces and (yield from self._pieces.steps(plan, ties or self._guess(plan))):
            return
        sizes = capacities.lower if ties is None else capacities.joined(ties.sizes)
        if self.sizes_plant and not self.has_pieces and (sizes <= capacities.lower).all():
            # With little capacity the LP is quick, and gives an answer to fall back on.
            for priced in islice(self._whole.steps(plan, sizes), 2):
                yield priced
                if priced.ties is None or priced.rough_from is None:
                    return
                sizes = capacities.joined(priced.ties.sizes)
                if not priced.mostly_sheds(self._study):
                    break
            sizes = np.maximum(sizes, capacities.joined(self._guess(plan).sizes))
        yield from self._whole.steps(plan, sizes)

    def operate(self, order: Order) -> Outcome | None:
        return self._pieces.operator.operate(order)

    @property
    def sizes_plant(self) -> bool:
        """Whether more than storage is to be sized. A coarse study tells much of the rest."""
        capacities = self.capacities
        return bool((capacities.single & (capacities.lower < capacities.upper)).any())

    @cached_property
    def _coarse(self) -> tuple[np.ndarray, Study]:
        study, count = self._study, self._study.snapshot_count
        even = np.arange(_COARSE_SNAPSHOTS) * count // _COARSE_SNAPSHOTS
        starts = self._pieces.division.starts[:-1] if self.has_pieces else even.tolist()
        chosen = tuple(sorted({*segments.required(study), *starts}))
        return np.array(chosen), segments.merge(study, chosen)

    def _guess(self, plan: Plan) -> Ties:
        """From the study merged in time."""
        study, capacities = self._study, self.capacities
        nothing = Ties(capacities.split(capacities.lower))
        lasting = (capacities.sites.of["stores"] < 0).any() or study.budgets.sizes["budget"]
        if not (self.sizes_plant or (self._has_levels and lasting)):
            return nothing
        starts, merged = self._coarse
        if 2 * starts.size > study.snapshot_count:
            return nothing
        try:
            steps = Sizing(Capacities(merged), self._clock).steps(plan, capacities.lower)
            operation = deque(steps, maxlen=1)[0].operation
        except UnboundedError:
            operation = None
        if operation is None:
            return nothing
        pieces = starts.searchsorted(self._pieces.division.starts)
        sizes = {name: operation[name] for name in nothing.sizes}
        if not (self.has_pieces and self._has_levels):
            return Ties(sizes)
        allowances = None
        if study.budgets.sizes["budget"]:
            budget, generator, rate = budget_use(merged)
            used = np.zeros((merged.snapshot_count, study.budgets.sizes["budget"]))
            np.add.at(used.T, budget, (operation["generator"][:, generator] * rate).T)
            allowances = np.add.reduceat(used, pieces[:-1])
        return Ties(sizes, operation["level"][pieces[1:] - 1], allowances)
