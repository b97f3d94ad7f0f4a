"""Groups: similar snapshots merged into one, wherever in the year they lie.

The mean of feasible snapshots is feasible whether or not they are neighbours, so the merged
problem is a relaxation. Stores lose their levels, and keep the rows of `cycling`, which every
real schedule meets. Limits that count a store's last level are dropped.

Merging restricts the dual LP to prices that are constant within each group. So snapshots belong
together if their optimal prices are similar.
"""

import heapq
from dataclasses import dataclass, replace

import numpy as np

from tesp_linopy.grid.relax import merging
from tesp_linopy.grid.relax.cycling import cycling_rows
from tesp_linopy.grid.relax.segments import Segments
from tesp_linopy.study import Floats, Ints, Study


def obstacle(study: Study) -> str | None:
    """Why groups would be no relaxation of this study, if that is so."""
    snapshots = study.snapshots
    if (snapshots["hours"] <= 0).any() or (snapshots["weight"] <= 0).any():
        return "a snapshot has no length or no weight"
    if (study.stores["charge_efficiency"] < 0).any():
        return "a store has a negative efficiency"
    return "a store can earn money by its level" if merging.levels_may_earn(study) else None


def kinds(study: Study) -> Ints:
    """A label for each snapshot; only equal ones may share a group. They rise with the day."""
    day = study.snapshots["day"].values * bool(study.budgets.sizes["budget"])
    fraction, exponent = np.frexp(merging.steady(study, study.snapshots["weight"].values))
    values = np.column_stack([day, fraction.round(12), exponent])
    return np.unique(values, axis=0, return_inverse=True)[1].ravel()


@dataclass(frozen=True, eq=False)
class Groups:
    group: Ints  # of each snapshot; numbered from 0, in the order of `kinds`
    prices: Floats  # by group and bus; they only choose which `cycling` rows to add

    @classmethod
    def of(cls, study: Study, labels: Ints, prices: Floats) -> "Groups":
        """The groups with these labels, split further by `kinds`. `prices` is by snapshot."""
        group = np.unique(kinds(study) * (labels.max() + 1) + labels, return_inverse=True)[1]
        weight = study.snapshots["weight"].values
        totals = np.zeros((group.max() + 1, prices.shape[1]))
        np.add.at(totals, group, prices * weight[:, None])
        return cls(group, totals / np.bincount(group, weight).clip(1e-300)[:, None])

    @classmethod
    def by_demand(cls, study: Study, count: int) -> "Groups":
        """The groups to start with where no prices are known."""
        labels, prices = np.zeros(study.snapshot_count, dtype=int), merging.or_level(study, None)
        labels = split_up(labels, features(study, prices), study.snapshots["weight"].values, count)
        return cls.of(study, labels, prices)

    def refined(self, study: Study, prices: Floats | None, count: int) -> "Groups | Segments":
        """`count` more groups; or no merging, once groups save little or cannot be split."""
        prices, weight = merging.or_level(study, prices), study.snapshots["weight"].values
        labels = split_up(self.group, features(study, prices), weight, len(self.prices) + count)
        finer = Groups.of(study, labels, prices)
        pays = len(self.prices) < len(finer.prices) <= study.snapshot_count / 2
        return finer if pays else Segments.exact(study)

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
        merged = merging.merge_runs(timeless, starts, weight, order)
        is_mean = "snapshot", np.ones(starts.size, dtype=bool)  # even a lone one has no level
        merged = replace(merged, snapshots=merged.snapshots.assign(is_mean=is_mean))
        if stores.sizes["store"]:
            rows = cycling_rows(study, self.group, self.prices)
            merged = replace(merged, stores=merged.stores.merge(rows))
        return merged


def features(study: Study, prices: Floats) -> Floats:
    """The features to cluster snapshots on: prices with spikes flattened, and total demand."""
    demand = study.series(study.buses["demand_mw"]).sum(axis=1, keepdims=True)
    usual = np.median(np.abs(prices[prices != 0])) if prices.any() else 1.0
    return np.hstack([np.arcsinh(prices / usual / 3), 0.1 * demand / (np.abs(demand).max() or 1)])


def split_up(labels: Ints, features: Floats, weight: Floats, count: int) -> Ints:
    """Labels for `count` groups, by halving the most varied group across its principal axis."""
    if count >= labels.size:
        return np.arange(labels.size)
    labels = np.unique(labels, return_inverse=True)[1]
    heap: list[tuple[float, int, Ints]] = []

    def consider(label: int) -> None:
        members = np.flatnonzero(labels == label)
        offset = features[members] - np.average(features[members], axis=0, weights=weight[members])
        axis = offset[(offset**2).sum(axis=1).argmax()]
        for _ in range(3):
            axis = (offset @ axis * weight[members]) @ offset
            axis /= np.linalg.norm(axis) or 1
        along = offset @ axis
        if 0 < (along > 0).sum() < members.size:
            heapq.heappush(heap, (-float(along**2 @ weight[members]), label, members[along > 0]))

    first = labels.max() + 1
    for label in range(first if first < count else 0):
        consider(label)
    for new in range(first, count):
        if heap:
            _, label, leaving = heapq.heappop(heap)
            labels[leaving] = new
            consider(label)
            consider(new)
    return labels
