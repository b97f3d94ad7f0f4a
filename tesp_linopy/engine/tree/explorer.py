"""Branching on regions, and bounding their children by LPs."""

import heapq
import uuid
from collections import OrderedDict
from collections.abc import Hashable
from dataclasses import dataclass, field
from math import inf
from typing import Any

import numpy as np

from tesp_linopy import pace
from tesp_linopy.arrays import Floats, Plan
from tesp_linopy.clock import Clock
from tesp_linopy.engine import tuning
from tesp_linopy.engine.problem import Problem
from tesp_linopy.engine.tree.pseudo_costs import Branching, PseudoCosts
from tesp_linopy.engine.tree.region import INTEGRAL, UNSOLVED, Region

_ZERO = 1e-9


@dataclass(frozen=True, eq=False)
class View:
    """The arguments of `Problem.region_lp`, with a key by which a worker knows them again."""

    state: Hashable
    incumbent: float = inf
    key: str = field(default_factory=lambda: uuid.uuid4().hex)

    def suits(self, state: Hashable, incumbent: float) -> bool:
        """Whether its LP is of this state, and is still scaled well for this incumbent."""
        is_much_cheaper = self.incumbent > 0 and incumbent < self.incumbent / tuning.RESCALE
        return self.state == state and not is_much_cheaper


@dataclass(frozen=True, eq=False)
class Batch:
    """Regions to branch on for some seconds."""

    view: View
    regions: list[Region]  # the lowest first
    cutoff: float  # a region is closed once it is shown to cost this much
    reach: float  # a child whose bound is within this of the lowest is branched on at once
    seconds: float
    history: Floats  # the pseudo-costs so far
    least_seconds: float = 0.0  # until then, the lowest child is taken when none is within reach


@dataclass
class BatchResult:
    """The regions that are still open and the closed ones together hold every plan of the batch."""

    history: Floats  # what is to be added to the pseudo-costs
    regions: list[Region] = field(default_factory=list)
    closed: float = inf  # a bound on all closed regions
    guess: Plan | None = None  # the first LP's solution, rounded up
    row_usage: Floats = field(default_factory=lambda: np.empty(0))  # in that LP
    solves: int = 0
    seconds_needed: float = inf  # for the regions that were given, and those within reach


class Explorer:
    """It keeps its LP for as long as the view lasts, and the bases of the regions that it made."""

    def __init__(self, problem: Problem, clock: Clock) -> None:
        self._problem, self._rules, self._clock = problem, problem.space.rules, clock
        self._view, self._bases = "", OrderedDict[bytes, Any]()
        self._pseudo = PseudoCosts(problem.space)

    def search(
        self, view: View, least: Plan, most: Plan, cutoff: float, seconds: float
    ) -> tuple[Plan | None, bool]:
        """The cheapest plan that it finds in a range, and whether it searched the whole range.

        This is a move for bees. It proves nothing, as plans are taken at their relaxed costs.
        """
        root = [Region.of(-inf, least, most)]
        found = self.explore(Batch(view, root, cutoff, inf, seconds, self._pseudo.history), True)
        best = min((r for r in found.regions if r.choice == INTEGRAL), default=None)
        is_done = all(r.choice == INTEGRAL or r.bound >= self._cutoff for r in found.regions)
        return None if best is None else best.range[0], is_done

    def explore(self, batch: Batch, lowers_cutoff: bool = False) -> BatchResult:
        """Branch depth first, since an LP is quickest from its parent's basis."""
        if (view := batch.view).key != self._view:
            self.lp = self._problem.region_lp(view.state, view.incumbent, self._clock)
            self._view, self._bases = view.key, OrderedDict()
        self._cutoff, self._pseudo.history = batch.cutoff, batch.history.copy()
        self._result = result = BatchResult(batch.history)
        waiting, spare, began = batch.regions[::-1], list[Region](), pace.now()
        dive_below = waiting[-1].bound + batch.reach if waiting and batch.reach < inf else inf
        waiting.sort(key=lambda own: own.packed in self._bases)  # the last comes first
        while (spent := pace.now() - began) < batch.seconds or not result.solves:
            if not waiting:
                result.seconds_needed = min(result.seconds_needed, spent)
                if not (spare and spent < batch.least_seconds):
                    break
                dive_below = spare[0].bound + batch.reach
                waiting.append(heapq.heappop(spare))
            for child in sorted(self._children(waiting.pop()), reverse=True):
                if child.choice == INTEGRAL:
                    result.regions.append(child)
                    self._cutoff = min(self._cutoff, child.bound if lowers_cutoff else inf)
                elif child.bound < dive_below:
                    waiting.append(child)
                else:
                    heapq.heappush(spare, child)
        result.regions += waiting + spare
        result.history = self._pseudo.history - batch.history
        return result

    def _children(self, region: Region) -> list[Region]:
        if region.bound >= self._cutoff:
            self._close(region.bound)
            return []
        if (basis := self._bases.pop(region.packed, None)) is None:  # its own LP comes first
            self.lp.start_from(None)
            own = self._bound(*region.range, region.bound)[1]
            if region.choice == UNSOLVED or not own or own[0].choice == INTEGRAL:
                return own
            region, basis = own[0], self._bases.pop(own[0].packed)
        (least, most), children = region.range, []
        branching = self._pseudo.branching(region.choice, region.wanted)
        for is_upper in (1, 0):
            self.lp.start_from(basis)
            bound, still_open = self._bound(*branching.child(least, most, is_upper), region.bound)
            self._pseudo.observe(branching, is_upper, bound - region.bound)
            children += still_open
        return children

    def _bound(self, least: Plan, most: Plan, known: float) -> tuple[float, list[Region]]:
        """The bound of a range, and the region that stays open of it, if any."""
        if (narrowed := self._rules.narrowed(least, most)) is None:
            return self._cutoff, []
        least, most = narrowed
        if (cost := self._solve(least, most)) >= self._cutoff:
            self._close(cost)
            return cost, []
        bound, (wanted, reduced) = max(cost, known), self.lp.wanted()
        if self._result.guess is None:
            self._result.row_usage = self.lp.row_usage()
            self._result.guess = least + np.ceil(wanted - _ZERO).astype(np.int64)
        # Reduced-cost fixing: by the LP's duals, each unit more adds at least its reduced cost.
        room = (self._cutoff - cost) / np.maximum(reduced, _ZERO * self._pseudo.unit_cost)
        if (too_dear := (room < most - least) & (wanted <= _ZERO)).any():
            most = np.where(too_dear, least + np.where(too_dear, room, 0).astype(np.int64), most)
            self._close(self._cutoff)
        if not (choices := np.flatnonzero((wanted > _ZERO) & (least < most))).size:
            return bound, [Region.of(bound, least, most, INTEGRAL)]
        wanted, basis = np.minimum(wanted, most - least), self.lp.basis()
        choice = self._best_choice(least, most, cost, choices, wanted[choices], basis)
        region = Region.of(bound, least, most, choice, float(wanted[choice]))
        if len(self._bases) * self.lp.size > tuning.BASIS_BYTES:
            self._bases.popitem(last=False)
        self._bases[region.packed] = basis
        return bound, [region]

    def _solve(self, least: Plan, most: Plan) -> float:
        self._result.solves += 1
        return self.lp.solve(least, most, self._cutoff)

    def _close(self, bound: float) -> None:
        self._result.closed = min(self._result.closed, bound)

    def _best_choice(
        self, least: Plan, most: Plan, cost: float, choices: Plan, wanted: Floats, basis: Any
    ) -> int:
        """Reliability branching: trust pseudo-costs, but try out those with few observations."""
        pseudo, room = self._pseudo, self._cutoff - cost
        fixed, gains = pseudo.expected(choices, wanted)
        order = np.argsort(-pseudo.score(gains), kind="stable")[: tuning.STRONG_BRANCHINGS]
        unsure = order[pseudo.history[1][:, choices[order]].min(0) < tuning.RELIABLE_BRANCHINGS]
        for place in unsure.tolist() if choices.size > 1 else ():
            branching = Branching(int(choices[place]), float(wanted[place]), int(fixed[place]))
            for is_upper in (0, 1):
                self.lp.start_from(basis)
                child = self._rules.narrowed(*branching.child(least, most, is_upper))
                gains[is_upper, place] = room if child is None else self._solve(*child) - cost
                pseudo.observe(branching, is_upper, gains[is_upper, place])
            if gains[:, place].max() >= room:
                return branching.choice
        return int(choices[pseudo.score(gains).argmax() if unsure.size else order[0]])
