"""A study in stages, as the engine's `Problem`."""

from dataclasses import replace
from math import inf
from typing import Any

from tesp_linopy.clock import Clock
from tesp_linopy.engine.bees.bee import Bee, Moves
from tesp_linopy.engine.master import Master
from tesp_linopy.engine.problem import Priced, Problem, RegionLP, Spread, in_turn
from tesp_linopy.engine.scouts.scout import Scout
from tesp_linopy.grid import tuning
from tesp_linopy.grid.hourly.problem import problem_of
from tesp_linopy.grid.prepare import operation_floor
from tesp_linopy.grid.problem import GridProblem, all_outages
from tesp_linopy.grid.stages.joint import JointRelaxation, JointState
from tesp_linopy.grid.stages.moves import StageMoves
from tesp_linopy.grid.stages.prepared import Stages
from tesp_linopy.grid.stages.pricing import StagePricer
from tesp_linopy.grid.stages.region_lp import joint_region_lp
from tesp_linopy.grid.stages.scout import StageRange, StageScout
from tesp_linopy.grid.stages.stack import Stack
from tesp_linopy.grid.strategy import Strategy
from tesp_linopy.grid.units import with_milder_penalties
from tesp_linopy.lp.layout import Layout
from tesp_linopy.model.equations import build, matrices


class StagedProblem(Problem):
    def __init__(self, stages: Stages, strategy: Strategy) -> None:
        self.stages, self.strategy, self.space = stages, strategy, stages.space
        # No weight is negative. So unless something earns money, the fixed costs are a floor.
        floors = [operation_floor(study) for study in stages.staged.studies]
        self.floor = -inf if -inf in floors else float(stages.staged.run_weights @ floors)
        size = max(study.buses.sizes["bus"] * study.snapshot_count for study in stages.studies)
        self.has_blocks = size > tuning.WORKER_SIZE and len(stages.studies) > 1
        self.prices_slowly = strategy.is_long

    def pricer(self, clock: Clock, spread: Spread = in_turn) -> StagePricer:
        return StagePricer(
            self.stages, self.strategy, clock, spread if self.has_blocks else in_turn
        )

    def relaxation(
        self, pricer: StagePricer, clock: Clock, merges: bool, memory: dict[str, Any]
    ) -> JointRelaxation:
        return pricer.joint  # so that what pricing refines is not lost

    def region_lp(self, state: JointState, incumbent: float, clock: Clock) -> RegionLP:
        return joint_region_lp(self.stages, *state, incumbent, clock)

    def moves(self, bee: Bee) -> Moves:
        return StageMoves(self.stages, bee)

    def for_workers(self, incumbent: Priced) -> Priced:
        return replace(incumbent, solution=None)  # bees refine only for their own plans

    def whole_milp(self, incumbent: float, clock: Clock) -> Master:
        space = self.space
        studies = [with_milder_penalties(study, incumbent) for study in self.stages.studies]
        layouts = [Layout.of(study.min_new, study.max_new) for study in studies]
        models = map(build, studies, layouts, all_outages(studies, "algorithm=milp"))
        stack = Stack(self.stages, studies, layouts, list(map(matrices, models)))
        layout, constant = (
            Layout.of(space.least, space.most),
            stack.given - space.cost_of(space.least),
        )
        return Master(stack.model, layout, space.costs, constant, space.money_unit, clock)

    def own_scout(self, name: str) -> type[Scout]:
        return {"stages": StageScout}[name]

    def part(self, key: StageRange) -> GridProblem:
        return problem_of(self.stages.alone(*key), self.strategy)
