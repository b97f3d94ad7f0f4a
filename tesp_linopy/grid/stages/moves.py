"""A bee's move over all stages: search a range of plans on the joint LP, and price the best."""

from functools import cached_property
from math import inf

import numpy as np

from tesp_linopy import pace
from tesp_linopy.engine.bees.bee import Bee, Flight, Move
from tesp_linopy.engine.tuning import FLIGHT_SECONDS
from tesp_linopy.grid import tuning
from tesp_linopy.grid.moves import Patches
from tesp_linopy.grid.stages.prepared import Stages
from tesp_linopy.study import Plan


class StageMoves:
    """At a new site, the range is every timing of its circuits, including never.

    After that it is a patch of corridors. They are free in all stages; or, in a larger patch, in
    one stage, while earlier stages may only lose circuits and later ones only gain them.
    """

    def __init__(self, stages: Stages, bee: Bee) -> None:
        self._stages, self._bee, self._timed = stages, bee, set[bytes]()

    def __call__(self, flight: Flight) -> dict[Move, float]:
        return {self.search_a_range: 1}

    @cached_property
    def _patches(self) -> list[Patches]:
        """For each stage that may be the free one, and then for all of them."""
        studies = self._stages.studies
        widest = max(studies, key=lambda study: (study.max_new > study.min_new).sum())
        return [Patches(widest, tuning.STAGED_PATCH_SIZES, 1.25) for _ in range(len(studies) + 1)]

    def search_a_range(self, site: Plan) -> None:
        bee, space, cutoff = self._bee, self._stages.space, self._bee.cutoff
        ever_built = self._stages.by_stage(site).max(axis=0)
        stage = int(bee.random.integers(len(self._stages.studies) + 1))
        least, most = space.least, np.minimum(space.most, np.resize(ever_built, site.size))
        if is_patch := ever_built.tobytes() in self._timed:
            least, most = self._patch(site, ever_built, stage)
        began, state = pace.now(), bee.relaxation.state
        plan, is_done = bee.search_range(least, most, FLIGHT_SECONDS)
        if is_patch:
            self._patches[stage].resize(is_done, pace.now() - began < FLIGHT_SECONDS / 2)
        if plan is not None:
            bee.harvest.counts["bee_plans"] += 1
            stop_above = -inf if bee.problem.prices_slowly else min(cutoff, bee.flight.far_above)
            priced = bee.pricer.price(plan, stop_above)
            bee.report(priced, "patch bee" if is_patch else "timing bee")
            bee.relaxation.refine(priced, cutoff)
        if bee.relaxation.state == state:  # otherwise it is timed again, more finely
            self._timed.add(ever_built.tobytes())

    def _patch(self, site: Plan, ever_built: Plan, stage: int) -> tuple[Plan, Plan]:
        space, random, count = self._stages.space, self._bee.random, len(self._stages.studies)
        free = self._patches[stage].around(ever_built, random.random(ever_built.size), random)
        free, when = np.resize(free, site.size), np.arange(count).repeat(ever_built.size)
        most = np.maximum(space.least + 2, np.resize(ever_built, site.size) + 1).clip(
            max=space.most
        )
        loses, gains = free & (when <= stage), free & (when >= stage % count)
        return np.where(loses, space.least, site), np.where(gains, most, site)
