"""Column generation on capacities: each stays at its minimum until its reduced cost is negative."""

from dataclasses import dataclass

import numpy as np

from tesp_linopy.clock import Clock
from tesp_linopy.grid import tuning
from tesp_linopy.grid.pricing.storage_candidates import BUILT, Offer, StorageCandidates
from tesp_linopy.study import Floats, Ints, Study
from tesp_linopy.study.rules import Rules
from tesp_linopy.study.sizes import SIZES, chosen_sizes, size_data

_PAYS = -1e-7  # a reduced cost below this share of the capital cost counts as negative


class Capacities:
    """All of a study's capacities, kind after kind, in one vector."""

    def __init__(self, study: Study) -> None:
        self.study, self.storage = study, StorageCandidates(study)
        parts = [[part.values for part in size_data(study, name)] for name in SIZES]
        self.lower, self.upper, self.costs = np.concatenate(parts, axis=1)
        self._starts = np.cumsum([0, *(lower.size for lower, *_ in parts)])
        self.candidate = self.joined(  # each capacity's storage candidate, or -1
            {
                name: self.storage.of.get(kind, np.full(part[0].size, -1))
                for (name, (kind, _)), part in zip(SIZES.items(), parts, strict=True)
            }
        )
        chosen = [chosen_sizes(study, name) + self._starts[i] for i, name in enumerate(SIZES)]
        self.chosen = np.concatenate(chosen)
        # Those that can enter alone. A store's energy and power may be tied, so they cannot.
        of_store = np.repeat([t == "stores" for t, _ in SIZES.values()], np.diff(self._starts))
        self.single = ~of_store & (self.candidate < 0)
        self.ruled = Rules.of(study).sizes.any(axis=0)

    @property
    def sizes_plant(self) -> bool:
        """Whether more than storage is to be sized."""
        return bool((self.single & (self.lower < self.upper)).any())

    def present(self, is_open: np.ndarray) -> Ints:
        """The capacities that are variables once closed candidates are left out, in model order."""
        return self.chosen[np.append(is_open, True)[self.candidate[self.chosen]]]

    def joined(self, sizes: dict[str, np.ndarray]) -> np.ndarray:
        return np.concatenate([sizes[name] for name in SIZES])

    def split(self, vector: Floats) -> dict[str, Floats]:
        return dict(zip(SIZES, np.split(vector, self._starts[1:-1]), strict=True))


@dataclass(frozen=True, eq=False)
class ActiveCapacities:
    """The capacities that the restricted LP may size."""

    capacities: Capacities
    is_open: np.ndarray  # by storage candidate
    is_free: np.ndarray  # by capacity; it matters only for those that are in no storage candidate

    @classmethod
    def used_by(cls, capacities: Capacities, sizes: Floats) -> "ActiveCapacities":
        is_open = capacities.storage.built(capacities.split(sizes))
        is_used = capacities.ruled | (sizes > capacities.lower + BUILT)
        return cls(capacities, is_open, ~capacities.single | is_used)

    @property
    def is_complete(self) -> bool:
        capacities = self.capacities
        return bool(self.is_open.all() and self.is_free[capacities.lower < capacities.upper].all())

    def complete(self) -> "ActiveCapacities":
        return ActiveCapacities(self.capacities, self.is_open | True, self.is_free | True)

    def __or__(self, other: "ActiveCapacities") -> "ActiveCapacities":
        return ActiveCapacities(
            self.capacities, self.is_open | other.is_open, self.is_free | other.is_free
        )

    def entering(
        self, slopes: Floats, prices: Floats, clock: Clock, quick: bool = False
    ) -> tuple["ActiveCapacities", list[Offer]] | None:
        """The few capacities that pay best, or None. `slopes` is for those that are `present`.

        Testing a storage candidate costs an LP, so none is tested while many other capacities pay.
        With `quick`, test only those with the most volatile prices. None then proves nothing.
        """
        capacities, present = self.capacities, self.capacities.present(self.is_open)
        margin = slopes / (np.abs(capacities.costs[present]) + capacities.study.money_unit)
        may_grow = ~self.is_free[present] & (capacities.lower < capacities.upper)[present]
        paying = np.flatnonzero(may_grow & (margin < _PAYS))
        room = tuning.ENTRANTS + int((self.is_free & capacities.single).sum()) // 2
        is_free, is_open = ~capacities.single, np.zeros_like(self.is_open)
        is_free[present[paying[np.argsort(margin[paying])[: 2 * room]]]] = True
        closed = np.flatnonzero(~self.is_open).tolist() if paying.size <= tuning.ENTRANTS else []
        if quick:
            volatility = capacities.storage.volatility(prices)
            closed = sorted(closed, key=lambda c: -volatility[c])[: 2 * tuning.ENTRANTS]
        offers = {c: capacities.storage.offer(c, prices, clock) for c in closed}
        best = [c for c in offers if offers[c].margin < _PAYS]
        best.sort(key=lambda c: offers[c].margin)
        best = best[: tuning.ENTRANTS + int(self.is_open.sum())]
        is_open[best] = True
        if not (best or paying.size):
            return None
        return ActiveCapacities(capacities, is_open, is_free), [offers[c] for c in best]
