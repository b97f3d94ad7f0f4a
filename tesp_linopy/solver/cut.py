"""Benders cuts."""

from dataclasses import dataclass

import numpy as np

from tesp_linopy.solver.highs import proven
from tesp_linopy.study import Floats, Plan, Study
from tesp_linopy.study.sizes import SIZES, size_data

ROUNDING = 1e-10
"""The share of itself by which each change is lowered. One that takes away a base of 1e15 would
else leave its rounding error behind, as a bound."""


@dataclass(frozen=True, eq=False)
class Cut:
    """For every plan n: operation cost >= base + sum over corridors c of change[c, n_c].

    `change` is zero at the plan that the cut came from, so `base` is that plan's cost.
    """

    base: float
    change: Floats
    from_bee: bool = False

    def at(self, plan: Plan) -> float:
        return self.base + float(self.change[np.arange(plan.size), plan].sum())

    def tamed(self, floor: float, span: float) -> "Cut":
        """A cut whose numbers are of the order of `span`, given that no cost is below floor.

        Any mix of a cut and the floor is a cut, and so is one with smaller rises.
        """
        cut = self.floored(floor)
        share = span / max(span, self.base - floor)
        base = self.base if share == 1 else floor + span
        return Cut(base, (cut.change * share).clip(max=span)).floored(floor)

    def floored(self, floor: float) -> "Cut":
        """A cut as strong on whole plans, with smaller numbers, given that no cost is below floor.

        A drop that takes the cut below the floor, whatever the other corridors add, says no more
        than one that just reaches it.
        """
        rise = self.change.max(axis=1)
        deepest = np.minimum(floor - self.base - (rise.sum() - rise), 0)
        return Cut(self.base, np.maximum(self.change, deepest[:, None]))


def linear_change(study: Study, slopes: Floats, plan: Plan) -> Floats:
    """A cut's `change` for a cost that rises by so much with each circuit."""
    counts = np.arange(study.max_new.max(initial=0) + 1)
    change = slopes[:, None] * (counts - plan[:, None])
    allowed = (counts >= study.min_new[:, None]) & (counts <= study.max_new[:, None])
    return np.where(allowed, change - ROUNDING * np.abs(change), 0)


def operation_floor(study: Study, cut: Cut | None = None) -> float:
    """No plan is operated for less: by the cut at its lowest, or since nothing earns money."""
    floor = cut.base + float(cut.change.min(axis=1).sum()) if cut else -np.inf
    stores = study.stores
    unsigned = [
        *(size_data(study, name)[2] for name in SIZES),
        *(stores[f"{key}_cost"] for key in ("charge", "discharge", "overflow")),
    ]
    signed = [
        *((data["cost"], data["min_pu"]) for data in (study.generators, study.links)),
        (stores["level_cost"], stores["level_min_pu"]),
    ]
    earns = any((np.asarray(cost) < 0).any() for cost in unsigned) or any(
        ((cost < 0) | (cost > 0) & (least < 0)).any() for cost, least in signed
    )
    return floor if earns else max(floor, study.fixed_cost)


def least_cost(study: Study, cut: Cut) -> float:
    """No plan costs less than the cheapest one under this cut alone."""
    counts = np.arange(cut.change.shape[1])
    allowed = (counts >= study.min_new[:, None]) & (counts <= study.max_new[:, None])
    whole = np.where(allowed, cut.change + study.circuit_cost[:, None] * counts, np.inf)
    by_cut = proven(cut.base + float(whole.min(axis=1).sum()), study.money_unit)
    return max(by_cut, evident_bound(study))


def evident_bound(study: Study) -> float:
    """A bound on every plan that takes no solve: the fixed costs, unless something earns money."""
    circuits = np.minimum(study.min_new * study.circuit_cost, study.max_new * study.circuit_cost)
    return proven(operation_floor(study) + float(circuits.sum()), 0)
