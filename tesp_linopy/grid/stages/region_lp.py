"""The LP that bounds a region of plans over all stages."""

from math import inf
from typing import Any

import numpy as np

from tesp_linopy.clock import Clock
from tesp_linopy.grid.relax.region_lp import RegionLP
from tesp_linopy.grid.relax.region_rows import region_model
from tesp_linopy.grid.relax.relaxation import Detail
from tesp_linopy.grid.stages.prepared import Stages
from tesp_linopy.grid.stages.stack import Stack
from tesp_linopy.lp.layout import Layout
from tesp_linopy.study import Floats, Plan


def joint_region_lp(
    stages: Stages,
    details: tuple[Detail, ...],
    floors: tuple[float, ...],
    incumbent: float,
    clock: Clock,
) -> "RegionLP | LastFirstLP":
    """`floors` are bounds on the stages' own costs, if any are known."""
    merged = [
        own.merged(study, incumbent) for own, study in zip(details, stages.studies, strict=True)
    ]
    models, rows = zip(*map(region_model, merged, (own.pairs for own in details)), strict=True)
    layouts = [Layout(study.min_new, study.min_new, study.max_new) for study in merged]
    stack, space = Stack(stages, merged, layouts, models, floors), stages.space
    by_choice = {
        stage * stages.rules.shape[1] + corridor: own.moved(stack.first_columns[stage])
        for stage, by_corridor in enumerate(rows)
        for corridor, own in by_corridor.items()
    }
    joint = RegionLP(stack.model, by_choice, space.least, stack.given, space.money_unit, clock)
    if not floors or not np.isfinite(floors[:-1]).all():
        return joint
    alone = stages.alone(-1, stages.studies[-1].min_new, stages.studies[-1].max_new)
    last = RegionLP.of(details[-1].merged(alone, incumbent), details[-1].pairs, clock)
    return LastFirstLP(stages, last, joint, sum(floors[:-1]))


class LastFirstLP:
    """It makes the tree settle the last stage's circuits before it times them.

    A plan costs at least the last stage's LP plus the other stages' floors. That LP is several
    times smaller than the joint one, and branching in one stage raises it sooner.
    """

    def __init__(self, stages: Stages, last: RegionLP, joint: RegionLP, floors: float) -> None:
        self._last, self._joint, self._used, self._floors = last, joint, joint, floors
        self._by_stage, self.size = stages.by_stage, joint.size
        self._ends = [self._by_stage(end)[:-1] for end in (stages.space.least, stages.space.most)]

    def solve(self, least: Plan, most: Plan, cutoff: float = inf) -> float:
        low, high = self._by_stage(least), self._by_stage(most)
        is_timed = (low[:-1] > self._ends[0]) | (high[:-1] < np.minimum(self._ends[1], high[-1]))
        if not is_timed.any():
            self._used, room = self._last, cutoff - self._floors
            if (cost := self._last.solve(low[-1], high[-1], room)) >= room:
                return cutoff
            if (self._last.wanted()[0] > 1e-6)[low[-1] < high[-1]].any():
                return cost + self._floors
        self._used = self._joint
        return self._joint.solve(least, most, cutoff)

    def basis(self) -> Any:
        return self._used, self._used.basis()

    def start_from(self, basis: Any) -> None:
        for lp, own in [basis] if basis else [(self._last, None), (self._joint, None)]:
            lp.start_from(own)

    def row_usage(self) -> Floats:
        return np.empty(0)  # the joint relaxation drops no rows

    def wanted(self) -> tuple[Floats, Floats]:
        wanted, reduced = self._used.wanted()
        earlier = np.zeros(self._ends[0].size * (self._used is self._last))
        return np.append(earlier, wanted), np.append(earlier, reduced)
