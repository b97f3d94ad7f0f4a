"""The bees of one process in a study with stages: those of each stage, and those over all."""

import time
from contextlib import suppress
from functools import cached_property
from math import inf
from typing import Any

import numpy as np

from tesp_linopy import pace
from tesp_linopy.clock import Clock, OutOfTime
from tesp_linopy.errors import SolverError
from tesp_linopy.search.bees.bee import BEE_SECONDS, Flight, Forager, Harvest
from tesp_linopy.search.bees.moves import Patches
from tesp_linopy.search.board import SMALLEST_GAP
from tesp_linopy.search.crew import forager_for
from tesp_linopy.search.method import Method
from tesp_linopy.search.stages.part import Range
from tesp_linopy.search.tree.explorer import Explorer, Findings, Task
from tesp_linopy.solver.stages.joint import JointView
from tesp_linopy.solver.stages.prepared import Stages
from tesp_linopy.solver.stages.pricing import Job, StagedPricer
from tesp_linopy.study import Plan

_FLIGHT_SECONDS, _PATCH_SECONDS = 0.7, 0.7
_PATCH_SIZES = 6, 20, 100
"""In corridors: the least, the first and the most."""
_CHEAPER = 30


class StagedForager:
    """A bee over all stages searches a range of plans in the joint LP, and prices the best.

    At a new site that range is every timing of its circuits, so any may come earlier or later, or
    not at all. After that it is a patch of corridors. They are free in all stages; or, in a far
    larger patch, in one stage, while earlier ones may only lose circuits and later ones gain them.
    """

    def __init__(self, stages: Stages, method: Method, seed: int, seat: int, clock: Clock) -> None:
        self._stages, self._method, self._clock = stages, method, clock
        self._seed, self._seat, self._random = seed, seat, np.random.default_rng((seed, seat))
        self._pricer = StagedPricer(stages, clock, merges=method.segments)
        self._foragers: dict[Range, Forager[Any]] = {}
        self._view: JointView | None = None
        self._timed: set[bytes] = set()
        self._patch_sizes = np.full(len(stages.studies) + 1, float(_PATCH_SIZES[1]))
        """By the stage that is free, and last for all."""
        self._explorer, self._searcher = (
            Explorer(stages.flat, stages.rules, stages, clock) for _ in range(2)
        )

    def in_part(self, errand: tuple[Range, str, Any]) -> Any:
        scope, action, argument = errand
        if scope not in self._foragers:
            self._foragers = {own: f for own, f in self._foragers.items() if self._is_whole(own)}
            study = scope.study(self._stages)
            kind = forager_for(study, self._method)
            self._foragers[scope] = kind(study, self._method, self._seed, self._seat, self._clock)
        return getattr(self._foragers[scope], action)(argument)

    def _is_whole(self, scope: Range) -> bool:
        study = self._stages.studies[scope.stage]
        return scope == Range.of(scope.stage, study.min_new, study.max_new)

    def operate(self, piece: Job | tuple[Range, Any]) -> Any:
        if isinstance(piece, Job):
            return self._pricer.operate(piece)
        return self.in_part((piece[0], "operate", piece[1]))

    def explore(self, task: Task) -> Findings:
        return self._explorer.explore(task)

    def fly(self, flight: Flight) -> Harvest:
        began, start, harvest = pace.now(), time.perf_counter(), Harvest()
        site = self._stages.flat.min_new if flight.site is None else flight.site
        while not harvest.flown or (
            harvest.flown < flight.bees
            and not harvest.priced
            and pace.now() < began + _FLIGHT_SECONDS
        ):
            harvest.flown += 1
            pace.spend(BEE_SECONDS)
            try:
                with suppress(OutOfTime):
                    self._send_bee(site, flight, harvest)
            except SolverError:
                harvest.counts["failed_lps"] += 1
        harvest.counts["bee_seconds"] += time.perf_counter() - start  # type: ignore[assignment]
        return harvest

    def _send_bee(self, site: Plan, flight: Flight, harvest: Harvest) -> None:
        flat, best, pricer = self._stages.flat, flight.best_cost, self._pricer
        cutoff = best - max(self._method.gap / 10, SMALLEST_GAP) * abs(best) if best < inf else inf
        top = self._stages.by_stage(site).max(axis=0)
        is_timing = top.tobytes() not in self._timed
        most = np.minimum(flat.max_new, np.resize(top, site.size))
        stage = int(self._random.integers(self._patch_sizes.size))
        least, most = (flat.min_new, most) if is_timing else self._patch(site, top, stage)
        view, began = self._current_view(best), pace.now()
        plan, is_done = self._searcher.search(view, least, most, cutoff, _PATCH_SECONDS)
        if not is_timing:
            is_quick = pace.now() - began < _PATCH_SECONDS / 2
            self._patch_sizes[stage] *= 1.25 if is_done and is_quick else 1.0 if is_done else 0.85
            self._patch_sizes = self._patch_sizes.clip(_PATCH_SIZES[0], _PATCH_SIZES[2])
        if plan is not None:
            harvest.counts["bee_plans"] += 1
            priced = pricer.price(plan, -inf if pricer.is_long else min(cutoff, flight.far_above))
            harvest.priced.append((priced, "timing bee" if is_timing else "patch bee"))
            pricer.teach(plan, cutoff)
        if pricer.joint.lenses == view.lenses:
            self._timed.add(top.tobytes())

    def _current_view(self, best: float) -> JointView:
        view, lenses = self._view, self._pricer.joint.lenses
        if view is None or view.lenses != lenses or best < view.best_cost / _CHEAPER:
            view = self._view = JointView(lenses, best)
        return view

    @cached_property
    def _patches(self) -> Patches:
        """Of the stage that has most choices."""
        return Patches(max(self._stages.studies, key=lambda s: (s.max_new > s.min_new).sum()))

    def _patch(self, site: Plan, top: Plan, stage: int) -> tuple[Plan, Plan]:
        flat, random, count = self._stages.flat, self._random, len(self._stages.studies)
        size = round(self._patch_sizes[stage])
        free = self._patches.around(top, random.random(top.size), size, random)
        free, top = np.resize(free, site.size), np.resize(top, site.size)
        most = np.minimum(flat.max_new, np.maximum(flat.min_new + 2, top + 1))
        when = np.arange(count).repeat(site.size // count)
        loses, gains = free & (when <= stage), free & (when >= stage % count)
        return np.where(loses, flat.min_new, site), np.where(gains, most, site)
