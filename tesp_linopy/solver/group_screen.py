"""A screen of groups, which sorts the snapshots again by the prices that its own LP finds.

How snapshots are sorted decides only how tight the relaxation is, and never whether it is one.
"""

import heapq
from collections.abc import Sequence
from functools import cached_property
from math import inf

import numpy as np

from tesp_linopy.clock import Clock
from tesp_linopy.model.network import flow_window
from tesp_linopy.relax.groups import Groups
from tesp_linopy.solver.lean import LeanLP
from tesp_linopy.solver.lps import lean_lp
from tesp_linopy.solver.priced import Lesson
from tesp_linopy.solver.screen import Screen
from tesp_linopy.solver.sites import Sites
from tesp_linopy.study import Floats, Ints, Plan, Study
from tesp_linopy.study.curves import cheapest_power, curve_cost, is_curved
from tesp_linopy.study.sizes import SIZES

_ROUNDS = 4


class GroupScreen(Screen[Groups]):
    """It sizes only the capacities that the lesson's plan uses, which keeps its LP quick.

    So its costs are bounds only if `is_bound`. Its groups are a relaxation of any study.
    """

    def __init__(self, sites: Sites, lesson: Lesson, count: int, clock: Clock) -> None:
        assert lesson.ties is not None
        study, self._lesson, self._count = sites.narrowed(lesson.ties.sizes), lesson, count
        self.is_bound = study.fingerprint() == sites.study.fingerprint()
        self._traits = traits(study, lesson.prices)
        self._drawn = study.series(study.buses["demand_mw"]).copy()
        stores = sites.study.stores
        np.add.at(self._drawn.T, stores["bus"].values, (lesson.stored_mw * stores["sign"].values).T)
        self._study = study
        super().__init__(study, self._groups(np.zeros(study.snapshot_count, dtype=int)), clock)

    @cached_property
    def lp(self) -> LeanLP:
        lp = lean_lp(self.merged, self._clock)
        sizes = lp.model.positions(*SIZES)
        pinned = sizes[lp.model.lower[sizes] == lp.model.upper[sizes]]
        lp.hold(pinned, lp.model.lower[pinned])
        return lp

    def regroup(self, plans: Sequence[Plan], rounds: int = _ROUNDS) -> None:
        """Move each snapshot to the group whose prices suit it best, under all of these plans.

        The merged cost is the sum of those suitabilities, so for one plan and no storage, no
        round lowers it. The groups under which the cheapest plan costs most are kept.
        """
        best, highest = self.relaxation, -inf
        for done in range(0 if self.is_exact else rounds + 1):
            costs, scores = [], []
            for plan in plans:
                if (cost := self.cost(plan)) < inf:
                    costs.append(cost)
                    scores.append(self._suitability() if done < rounds else 0.0)
            if costs and min(costs) > highest:
                best, highest = self.relaxation, min(costs)
            if not costs or done == rounds or self.is_exact:
                break
            share = 1 / (1 + np.argsort(np.argsort(costs)))
            self.use(self._groups(np.tensordot(share, np.array(scores), 1).argmax(axis=1)))
        if best is not self.relaxation:
            self.use(best)

    def _exact(self) -> Groups:
        return Groups.of(self._study, np.arange(self._study.snapshot_count), self._lesson.prices)

    def _groups(self, labels: Ints) -> Groups:
        labels = parted(labels, self._traits, self._study.snapshots["weight"].values, self._count)
        return Groups.of(self._study, labels, self._lesson.prices)

    def _suitability(self) -> Floats:
        """By snapshot and group: the bound on the snapshot's cost that the group's prices give."""
        study, lp = self._study, self.lp
        operation, weight = lp.operation(), self.merged.snapshots["weight"].values[:, None]
        prices, buses = operation["price"], study.buses

        def least(margin: Floats, lower: Floats, upper: Floats) -> Floats:
            lower, upper = (np.where(np.isfinite(side), side, 0) for side in (lower, upper))
            return lower @ margin.clip(min=0).T + upper @ margin.clip(max=0).T

        score = self._drawn @ prices.T
        for key, margin in (
            ("shed_max_mw", study.curtailment_cost - prices),
            ("spill_max_mw", study.spill_cost + prices),
        ):
            score += np.nan_to_num(study.series(buses[key]), posinf=0) @ margin.clip(max=0).T
        every = np.ones(study.max_new.size, dtype=bool)
        window = flow_window(study, every, operation["corridor_size"])
        for rents in lp.flow_rents():
            score += least(rents / weight, *window)
        for name, kind in (("generator", "generators"), ("link", "links")):
            data, size = getattr(study, kind), np.nan_to_num(operation[f"{name}_size"], posinf=0)
            if not size.size:
                continue
            margin, cost = lp.margins(name) / weight, study.series(data["cost"])
            lower, upper = (study.series(data[key]) * size for key in ("min_pu", "max_pu"))
            varies = (cost != cost[0]).any(axis=0) | is_curved(data)
            score += least(margin * ~varies, lower, upper)
            odd, lower, upper = data.isel({name: varies}), lower[:, varies], upper[:, varies]
            before = margin - self.merged.series(getattr(self.merged, kind)["cost"])
            for group, rest in enumerate(before[:, varies] if varies.any() else ()):
                own = cost[:, varies] + rest
                power = cheapest_power(odd, own).clip(lower, upper)
                score[:, group] += (own * power + curve_cost(odd, power)).sum(axis=1)
        return score


def traits(study: Study, prices: Floats) -> Floats:
    """What tells snapshots apart: their prices, with spikes flattened; and else their demand."""
    demand = study.series(study.buses["demand_mw"]).sum(axis=1, keepdims=True)
    usual = np.median(np.abs(prices[prices != 0])) if prices.any() else 1.0
    return np.hstack([np.arcsinh(prices / usual / 3), 0.1 * demand / (np.abs(demand).max() or 1)])


def parted(labels: Ints, traits: Floats, weight: Floats, count: int) -> Ints:
    """With the most varied group cut across its longest axis, until there are `count`."""
    if count >= labels.size:
        return np.arange(labels.size)
    labels = np.unique(labels, return_inverse=True)[1]
    heap: list[tuple[float, int, Ints]] = []

    def consider(label: int) -> None:
        members = np.flatnonzero(labels == label)
        offset = traits[members] - np.average(traits[members], axis=0, weights=weight[members])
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
