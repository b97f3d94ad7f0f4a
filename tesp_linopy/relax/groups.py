"""Groups: like snapshots merged into one, wherever in the year they lie.

The mean of feasible snapshots is feasible whether or not they are neighbours, so the merged
problem is a relaxation. Stores lose their levels, and keep the rows of `cycling`, which every
real schedule meets. Limits that count a store's last level are dropped.

A plan's merged cost is that of the best prices which are level within each group. So snapshots
belong together if the same prices suit them.
"""

from dataclasses import dataclass, replace

import numpy as np

from tesp_linopy.relax import merging
from tesp_linopy.relax.cycling import cycling_rows
from tesp_linopy.study import Floats, Ints, Study


def are_sound(study: Study) -> bool:
    """The argument needs time to pass and to count, and stores that move energy one way."""
    snapshots, stores = study.snapshots, study.stores
    return not (
        (snapshots["hours"] <= 0).any()
        or (snapshots["weight"] <= 0).any()
        or (stores["charge_efficiency"] < 0).any()
        or merging.levels_may_earn(study)
    )


def kinds(study: Study) -> Ints:
    """Only snapshots of one kind may share a group. Kinds are numbered day by day."""
    day = study.snapshots["day"].values * bool(study.budgets.sizes["budget"])
    fraction, exponent = np.frexp(merging.steady(study, study.snapshots["weight"].values))
    values = np.column_stack([day, fraction.round(12), exponent])
    return np.unique(values, axis=0, return_inverse=True)[1].ravel()


@dataclass(frozen=True, eq=False)
class Groups:
    group: Ints
    """Of each snapshot. Groups are numbered from 0, kind by kind."""
    prices: Floats
    """By group and bus. They only choose which of a store's rows are worth having."""

    @classmethod
    def of(cls, study: Study, labels: Ints, prices: Floats) -> "Groups":
        """From any labels, and prices by snapshot."""
        group = np.unique(kinds(study) * (labels.max() + 1) + labels, return_inverse=True)[1]
        return cls(group, means(prices, study.snapshots["weight"].values, group))

    def merged(self, study: Study) -> Study:
        if len(self.prices) == study.snapshot_count:
            return study
        order = np.argsort(self.group, kind="stable")
        starts = self.group[order].searchsorted(np.arange(len(self.prices)))
        snapshots, stores, budgets = study.snapshots, study.stores, study.budgets
        if "store_rate" in budgets:
            budgets = budgets.isel(budget=~budgets["store_rate"].values.any(axis=1))
        timeless = replace(
            study,
            snapshots=snapshots.assign(
                hours=snapshots["weight"], day=snapshots["day"] * bool(budgets.sizes["budget"])
            ),
            budgets=budgets,
        )
        weight = snapshots["weight"].values[order]
        merged = merging.merge_runs(timeless.during(order), starts, weight)
        if stores.sizes["store"]:
            rows = cycling_rows(study, self.group, self.prices)
            merged = replace(merged, stores=merged.stores.merge(rows))
        return merged


def means(values: Floats, weight: Floats, group: Ints) -> Floats:
    totals = np.zeros((group.max() + 1, values.shape[1]))
    np.add.at(totals, group, values * weight[:, None])
    return totals / np.bincount(group, weight).clip(1e-300)[:, None]
