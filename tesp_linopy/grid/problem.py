"""A study in one stage, as the engine's `Problem`."""

from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import replace
from math import inf
from typing import Any

import numpy as np

from tesp_linopy.clock import Clock
from tesp_linopy.engine.bees.bee import Bee, Moves
from tesp_linopy.engine.cuts import Cut
from tesp_linopy.engine.master import Master
from tesp_linopy.engine.method import Method
from tesp_linopy.engine.plans import Random
from tesp_linopy.engine.problem import Priced, Pricer, Problem, Spread, in_turn
from tesp_linopy.engine.scouts.scout import Scout
from tesp_linopy.errors import InputError
from tesp_linopy.grid.dispatch.cycles import feasibility_cut
from tesp_linopy.grid.long.bee import GroupBee
from tesp_linopy.grid.long.scout import GroupScout
from tesp_linopy.grid.moves import GridMoves, improve
from tesp_linopy.grid.prepare import operation_floor, plan_space
from tesp_linopy.grid.relax import segments
from tesp_linopy.grid.relax.copper_plate import copper_plate
from tesp_linopy.grid.relax.region_lp import RegionLP, loose_cuts
from tesp_linopy.grid.relax.relaxation import Detail, GridRelaxation, expansion_milp
from tesp_linopy.grid.relax.segments import Segments
from tesp_linopy.grid.strategy import Strategy, pricer_for
from tesp_linopy.lp.highs import UnboundedError, proven
from tesp_linopy.lp.layout import Layout
from tesp_linopy.lp.matrices import Matrices
from tesp_linopy.model.equations import build, matrices
from tesp_linopy.study import Ints, Plan, Study

_MOST_FLOWS = 500_000


class GridProblem(Problem):
    """A plan is the count of new circuits in each corridor. `study` must be prepared."""

    def __init__(self, study: Study, strategy: Strategy) -> None:
        self.study, self.strategy = study, strategy
        self.space, self.floor = plan_space(study), operation_floor(study)
        self.has_blocks, self.prices_slowly = strategy.has_blocks, strategy.is_long
        self.has_quick_tree = study.snapshot_count == 1 and study.security is None

    def pricer(self, clock: Clock, spread: Spread = in_turn) -> Pricer:
        return self.strategy.pricer(self.study, clock, spread)

    def relaxation(
        self, pricer: Pricer, clock: Clock, merges: bool, memory: dict[str, Any]
    ) -> GridRelaxation:
        start = Segments.exact(self.study)
        if merges:
            start = Segments.at(*segments.initial(self.study), *memory.get("segments", ()))
        return GridRelaxation(self.study, start, clock, memory, self.strategy.keeps_tree)

    def region_lp(self, state: Detail, incumbent: float, clock: Clock) -> RegionLP:
        return RegionLP.of(state.merged(self.study, incumbent), state.pairs, clock)

    def moves(self, bee: Bee) -> Moves:
        return GridMoves(self.study, bee)

    def improve(self, relaxation: GridRelaxation, plan: Plan, random: Random) -> tuple[Plan, float]:
        return improve(relaxation, plan, random)

    def for_workers(self, incumbent: Priced) -> Priced:
        needed = {name: incumbent.solution[name] for name in ("price", "charge", "discharge")}
        return replace(incumbent, cut=None, solution=needed)

    def whole_milp(self, incumbent: float, clock: Clock) -> Master:
        study, (outages,) = self.study, all_outages([self.study], "algorithm=milp")
        return expansion_milp(
            study, Layout.of(study.min_new, study.max_new), outages, incumbent, clock
        )

    def plan_model(self) -> Matrices:
        layout = Layout.of(self.study.min_new, self.study.max_new)
        return matrices(build(self.study, layout, with_operation=False))

    def solved_floor(self, clock: Clock) -> float:
        """Where something earns money, a copper plate tells how much at most."""
        with suppress(UnboundedError):
            plate = copper_plate(self.study)
            least = pricer_for(plate, clock).price(plate.min_new).lower
            return proven(least - self.space.cost_of(self.space.least), self.space.money_unit)
        return -inf

    def loose_cuts(self, clock: Clock) -> Callable[[Plan], Cut | None]:
        return loose_cuts(self.study, clock)

    def feasibility_cut(self, plan: Plan, clock: Clock) -> Cut:
        return feasibility_cut(self.study, plan, clock)

    def own_scout(self, name: str) -> type[Scout]:
        return {"groups": GroupScout}[name]

    def own_bee(self, method: Method) -> type[Bee] | None:
        return GroupBee if self.strategy.merging == "groups" and method.screening else None


def all_outages(studies: Sequence[Study], asked_by: str) -> list[Ints]:
    """For each study, every pair of a snapshot and an outage."""
    shapes = [(s.snapshot_count, s.security.corridor.size if s.security else 0) for s in studies]
    copies = sum(snapshots * outages for snapshots, outages in shapes)
    if copies * studies[0].max_new.size > _MOST_FLOWS:
        raise InputError(
            f"{asked_by}: it would hold {copies:,} copies of the network, one for "
            "each snapshot and outage. That does not fit in memory; use algorithm=bbha."
        )
    return [np.argwhere(np.ones(shape)) for shape in shapes]
