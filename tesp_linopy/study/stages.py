"""A study in stages. Each stage is a study of its own, and all have the same components.

A stage's quantities are what stands in it: its new circuits, and then each kind of capacity.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from tesp_linopy.study.problem import Floats, Ints, Plan, Study
from tesp_linopy.study.sizes import SIZES, chosen_sizes, size_data

FREE, STAYS, SAME = 0, 1, 2
"""How a quantity is tied to the next stage's: not at all, as its minimum, or as its value."""
_ROUNDING = 1e-9


@dataclass(frozen=True, eq=False)
class Limit:
    """A limit on a weighted sum of the quantities of several stages."""

    name: str
    rates: Floats
    sense: str
    bound: float
    recounted: float = 0.0  # taken off the sum, so that a fixed size counts in only one stage


@dataclass(frozen=True)
class SharedBudget:
    """A budget that all stages which have one of this name must meet together."""

    name: str
    weights: tuple[float, ...]


@dataclass(frozen=True, eq=False)
class Staged:
    """A study in stages. The costs in `studies` are not yet weighted."""

    names: tuple[str, ...]
    periods: tuple[int, ...]  # the stages' investment periods in PyPSA
    studies: tuple[Study, ...]
    build_weights: Floats
    run_weights: Floats
    exists: np.ndarray  # by stage and quantity: whether it is built by then and not retired
    ties: Ints  # FREE, STAYS or SAME, by stage (all but the last) and quantity
    carried: Ints  # by stage and store: the stage whose last level it starts from, or -1
    limits: tuple[Limit, ...] = ()
    shared: tuple[SharedBudget, ...] = ()

    @property
    def shares_levels(self) -> bool:
        """Whether a storage level is carried between stages, or counts in a limit over several."""
        counted = (np.any(study.budgets.get("store_rate", 0)) for study in self.studies)
        return bool((self.carried >= 0).any() or (self.shared and any(counted)))

    @cached_property
    def annuities(self) -> Floats:
        return annuities_of(self.build_weights)

    @cached_property
    def costs(self) -> Floats:
        """By stage and quantity: what it costs to have one there."""
        return self.annuities[:, None] * [unit_costs(study) for study in self.studies]

    @cached_property
    def costs_of_adding(self) -> Floats:
        """By stage and quantity: the cost of one from that stage on, for as long as it stays."""
        total = self.costs.copy()
        for stage in reversed(range(len(self.ties))):
            total[stage] += total[stage + 1] * (self.ties[stage] != FREE)
        return total

    def additions(self, standing: np.ndarray) -> np.ndarray:
        """What each stage adds, given what stands. `standing` may omit the last quantities."""
        added = standing.copy()
        stays = self.ties[:, : standing.shape[1]] != FREE
        np.subtract(standing[1:], standing[:-1], out=added[1:], where=stays)
        return added

    def on_additions(self, rates: Floats) -> Floats:
        """The rates on what stands that make the same sum as these on what is added."""
        own = rates.copy()
        own[:-1] -= rates[1:] * (self.ties != FREE)
        return own

    def limit_on_additions(self, name: str, rates: Floats, sense: str, bound: float) -> Limit:
        """A limit on what is added. A fixed size is added in the first stage that has it.

        No tie holds a fixed size, so `on_additions` takes it as added anew in every stage.
        """
        again = rates[1:] * (self.exists[:-1] & self.exists[1:] & (self.ties == FREE))
        recounted = 0.0
        for stage in np.flatnonzero(again.any(axis=1)).tolist():
            study, counted = self.studies[stage], again[stage] != 0
            sizes = quantities(study, {key: size_data(study, key)[0].values for key in SIZES})
            recounted += float(again[stage, counted] @ np.nan_to_num(sizes[counted], posinf=0))
        return Limit(name, self.on_additions(rates), sense, bound, recounted)


def annuities_of(build_weights: Floats) -> Floats:
    """By stage: the share of its price that an asset pays there. They sum to the build weights."""
    shares = -np.diff(build_weights, append=0)
    return np.where(np.abs(shares) > _ROUNDING * build_weights.max(), shares, 0)


def places_of(study: Study) -> dict[str, slice]:
    """The positions of each kind of quantity in a stage's vector."""
    counts = [study.max_new.size, *(size_data(study, name)[0].size for name in SIZES)]
    ends = np.cumsum(counts).tolist()
    names = ("circuits", *SIZES)
    return {name: slice(end - n, end) for name, n, end in zip(names, counts, ends, strict=True)}


def quantities(study: Study, values: Mapping[str, Floats | Plan]) -> Floats:
    """A stage's vector of quantities, with zero for the kinds that are not given."""
    places = places_of(study).items()
    return np.concatenate([values.get(name, np.zeros(at.stop - at.start)) for name, at in places])


def unit_costs(study: Study) -> Floats:
    return np.concatenate([study.circuit_cost, *(size_data(study, name)[2] for name in SIZES)])


def are_chosen(study: Study) -> np.ndarray:
    """Whether each quantity is a decision variable."""
    found = quantities(study, {"circuits": study.max_new}) > 0
    for name in SIZES:
        found[places_of(study)[name]][chosen_sizes(study, name)] = True
    return found


def ties_of(studies: Sequence[Study], exists: np.ndarray) -> Ints:
    """The default `Staged.ties`: a chosen quantity never falls while its component exists."""
    chosen = np.array([are_chosen(study) for study in studies])
    return STAYS * (exists[:-1] & exists[1:] & (chosen[:-1] | chosen[1:]))
