"""Splitting regions, and bounding their parts."""

from collections import OrderedDict
from dataclasses import dataclass, field
from math import inf
from typing import Any, Protocol

import numpy as np

from tesp_linopy import pace
from tesp_linopy.clock import Clock
from tesp_linopy.search.tree.region import UNSOLVED, WHOLE, Region
from tesp_linopy.search.tree.splits import Split, Splits
from tesp_linopy.search.tree.view import AnyView
from tesp_linopy.study import Floats, Plan, Study


@dataclass(frozen=True)
class Tuning:
    reliable: int = 2
    """A corridor's splits are tried out until so many are known."""
    trials: int = 8


TUNING = Tuning()
_NOTHING = 1e-9
_MOST_BASIS_BYTES = 150_000_000


@dataclass(frozen=True, eq=False)
class Task:
    view: AnyView
    regions: list[Region]
    cutoff: float
    """A region is closed once it is shown to cost this much."""
    horizon: float
    """Parts are followed up at once while their bounds are below this."""
    seconds: float
    history: Floats
    """Of all splits so far."""


@dataclass
class Findings:
    history: Floats
    """What is new."""
    regions: list[Region] = field(default_factory=list)
    """Those that are still open. With the closed ones, they hold every plan of the task."""
    closed: float = inf
    """A bound on all the others."""
    guess: Plan | None = None
    """The first LP's solution, rounded up."""
    rents: Floats = field(default_factory=lambda: np.empty(0))
    """What each outage of the view is worth there."""
    solves: int = 0


class Narrows(Protocol):
    def narrowed(self, least: Plan, most: Plan) -> tuple[Plan, Plan] | None: ...


class Explorer:
    """It keeps its LP for as long as the view lasts, and the bases of the regions that it made.

    `study` has the choices, and `problem` is what the views are of.
    """

    def __init__(self, study: Study, rules: Narrows, problem: object, clock: Clock) -> None:
        self._rules, self._problem, self._clock = rules, problem, clock
        self._view, self._starts = "", OrderedDict[bytes, Any]()
        self._splits = Splits(study)
        self._own_history = self._splits.history

    def search(
        self, view: AnyView, least: Plan, most: Plan, cutoff: float, seconds: float
    ) -> tuple[Plan | None, bool]:
        """The cheapest plan that it finds below the cutoff, and whether it saw the whole range.

        This proves nothing, as each plan is taken at what it costs in the view.
        """
        task = Task(view, [Region.of(-inf, least, most)], cutoff, inf, seconds, self._own_history)
        found = self.explore(task, lowers_cutoff=True)
        self._own_history = self._splits.history
        best = min((r for r in found.regions if r.corridor == WHOLE), default=None)
        is_done = all(r.corridor == WHOLE or r.bound >= self._cutoff for r in found.regions)
        return None if best is None else best.range[0], is_done

    def explore(self, task: Task, lowers_cutoff: bool = False) -> Findings:
        """Depth first, since an LP is quickest from its parent's solution."""
        if task.view.key != self._view:
            self.lp, self._view = task.view.lp(self._problem, self._clock), task.view.key
            self._starts.clear()
        self._cutoff, self._splits.history = task.cutoff, task.history.copy()
        self._found = found = Findings(task.history)
        waiting, ends = sorted(task.regions, reverse=True), pace.now() + task.seconds
        while waiting and (not found.solves or pace.now() < ends):
            for part in sorted(self._parts(waiting.pop()), reverse=True):
                is_due = part.corridor != WHOLE and part.bound < task.horizon
                (waiting if is_due else found.regions).append(part)
                if lowers_cutoff and part.corridor == WHOLE:
                    self._cutoff = min(self._cutoff, part.bound)
        found.regions += waiting
        found.history = self._splits.history - task.history
        return found

    def _parts(self, region: Region) -> list[Region]:
        if region.bound >= self._cutoff:
            self._close(region.bound)
            return []
        least, most = region.range
        if (start := self._starts.pop(region.packed, None)) is None:
            self.lp.start_anew()
            parts = self._bounded(least, most, region.bound)[1]
            if region.corridor == UNSOLVED or not parts or parts[0].corridor == WHOLE:
                return parts
            region = parts[0]
            (least, most), start = region.range, self._starts.pop(region.packed)
        parts = []
        split = self._splits.in_corridor(region.corridor, region.wanted)
        for side in (1, 0):
            self.lp.start_from(start)
            bound, found = self._bounded(*split.half(least, most, side), region.bound)
            self._splits.note(split, side, bound - region.bound)
            parts += found
        return parts

    def _bounded(self, least: Plan, most: Plan, known: float) -> tuple[float, list[Region]]:
        """The bound of a range, and what stays open of it."""
        if (narrowed := self._rules.narrowed(least, most)) is None:
            return self._cutoff, []
        least, most = narrowed
        if (cost := self._solve(least, most)) >= self._cutoff:
            self._close(cost)
            return cost, []
        bound, (wanted, reduced) = max(cost, known), self.lp.further()
        if self._found.guess is None:
            self._found.rents = self.lp.outage_rents()
            self._found.guess = least + np.ceil(wanted - _NOTHING).astype(np.int64)
        # By the LP's duals, each circuit more adds at least its reduced cost.
        room = (self._cutoff - cost) / np.maximum(reduced, _NOTHING * self._splits.usual)
        if (dear := (room < most - least) & (wanted <= _NOTHING)).any():
            most = np.where(dear, least + np.where(dear, room, 0).astype(np.int64), most)
            self._close(self._cutoff)
        if not (among := np.flatnonzero((wanted > _NOTHING) & (least < most))).size:
            return bound, [Region.of(bound, least, most, WHOLE)]
        wanted = np.minimum(wanted, most - least)
        start = self.lp.basis()
        corridor = self._best_split(least, most, cost, among, wanted[among], start)
        region = Region.of(bound, least, most, corridor, float(wanted[corridor]))
        if len(self._starts) * self.lp.size > _MOST_BASIS_BYTES:
            self._starts.popitem(last=False)
        self._starts[region.packed] = start
        return bound, [region]

    def _solve(self, least: Plan, most: Plan) -> float:
        self._found.solves += 1
        return self.lp.solve(least, most, self._cutoff)

    def _close(self, bound: float) -> None:
        self._found.closed = min(self._found.closed, bound)

    def _best_split(
        self, least: Plan, most: Plan, cost: float, among: Plan, wanted: Floats, start: Any
    ) -> int:
        """The one whose two halves are expected to gain most, as a product."""
        splits, room = self._splits, self._cutoff - cost
        sure, gains = splits.expected(among, wanted)
        order = np.argsort(-splits.merit(gains), kind="stable")[: TUNING.trials]
        unsure = order[splits.history[1][:, among[order]].min(axis=0) < TUNING.reliable]
        for place in unsure.tolist() if among.size > 1 else ():
            split = Split(int(among[place]), float(wanted[place]), int(sure[place]))
            for side in (0, 1):
                self.lp.start_from(start)
                half = self._rules.narrowed(*split.half(least, most, side))
                gains[side, place] = room if half is None else self._solve(*half) - cost
                splits.note(split, side, gains[side, place])
            if gains[:, place].max() >= room:
                return split.corridor
        return int(among[splits.merit(gains).argmax() if unsure.size else order[0]])
