"""All stages in one LP, each merged in its own way. It is a relaxation, as each of them is."""

import uuid
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from math import ceil, inf

import numpy as np

from tesp_linopy.clock import Clock
from tesp_linopy.model.equations import build
from tesp_linopy.model.network import Layout
from tesp_linopy.relax import segments
from tesp_linopy.relax.groups import Groups
from tesp_linopy.relax.resolution import Resolution
from tesp_linopy.solver.group_screen import parted, traits
from tesp_linopy.solver.highs import Program, UnboundedError, without_noise
from tesp_linopy.solver.horizon import is_long
from tesp_linopy.solver.matrices import Matrices
from tesp_linopy.solver.operation import limit_rents
from tesp_linopy.solver.plan_lp import Operation, limit_prices, per_mwh
from tesp_linopy.solver.region_lp import RegionLP
from tesp_linopy.solver.stages.last_first import LastFirstLP
from tesp_linopy.solver.stages.prepared import Share, Stages
from tesp_linopy.solver.stages.stack import Stack
from tesp_linopy.solver.tangents import Tangents
from tesp_linopy.solver.units import with_milder_penalties
from tesp_linopy.solver.watchlist import Watchlist
from tesp_linopy.solver.wiring import region_model
from tesp_linopy.study import Floats, Ints, Plan, Study

_FIRST_GROUPS, _MORE_GROUPS = 10, 1.6


@dataclass(frozen=True, eq=False)
class Lens:
    """How one stage is seen."""

    relaxation: Resolution | Groups
    outages: Ints


@dataclass(frozen=True, eq=False)
class JointView:
    """What the regions' LP sees."""

    lenses: tuple[Lens, ...]
    best_cost: float = inf
    floors: tuple[float, ...] = ()
    key: str = field(default_factory=lambda: uuid.uuid4().hex)

    def lp(self, stages: Stages, clock: Clock) -> RegionLP | LastFirstLP:
        joint = self._joint(stages, clock)
        if not self.floors or not np.isfinite(self.floors[:-1]).all():
            return joint
        last, lens = stages.studies[-1], self.lenses[-1]
        merged = lens.relaxation.merged(stages.alone(-1, last.min_new, last.max_new))
        own = RegionLP.of(with_milder_penalties(merged, self.best_cost), lens.outages, clock)
        return LastFirstLP(stages, own, joint, sum(self.floors[:-1]))

    def _joint(self, stages: Stages, clock: Clock) -> RegionLP:
        merged = [
            with_milder_penalties(lens.relaxation.merged(study), self.best_cost)
            for lens, study in zip(self.lenses, stages.studies, strict=True)
        ]
        models = [
            region_model(s, lens.outages) for s, lens in zip(merged, self.lenses, strict=True)
        ]
        layouts = [Layout(study.min_new, study.min_new, study.max_new) for study in merged]
        stack = Stack(stages, merged, layouts, [model for model, _ in models], self.floors)
        wiring = {
            stage * stages.rules.shape[1] + corridor: own.moved(stack.first_columns[stage])
            for stage, (_, wired) in enumerate(models)
            for corridor, own in wired.items()
        }
        flat = stages.flat
        return RegionLP(stack.model, wiring, flat.min_new, stack.given, flat.money_unit, clock)


@dataclass(frozen=True, eq=False)
class Solved:
    cost: float
    """No operation of the plan costs less."""
    shares: Sequence[Share]
    running: Floats
    """By stage."""
    prices: Sequence[Operation]
    """By stage; empty where outages or groups hide them."""


class Joint:
    def __init__(self, stages: Stages, clock: Clock, merges: bool = True) -> None:
        self._stages, self._clock = stages, clock
        self.merged = list(stages.studies)
        self._blocks: dict[int, tuple[Lens, Plan, Matrices]] = {}
        self.lenses = tuple(
            self._seen(stage, self._first(study) if merges else Resolution.exact(study))
            for stage, study in enumerate(stages.studies)
        )

    @property
    def size(self) -> int:
        """Buses times networks."""
        networks = sum(study.snapshot_count for study in self.merged)
        return networks * self.merged[0].buses.sizes["bus"]

    def is_exact(self, stage: int) -> bool:
        return self.merged[stage].snapshot_count == self._stages.studies[stage].snapshot_count

    def _seen(self, stage: int, relaxation: Resolution | Groups) -> Lens:
        self.merged[stage] = relaxation.merged(self._stages.studies[stage])
        return Lens(relaxation, np.empty((0, 2), dtype=np.int64))

    def _first(self, study: Study) -> Resolution | Groups:
        """Groups have no levels, so they will not do where stages share one, or count it."""
        stages, budgets = self._stages, study.budgets
        counts_levels = bool(stages.staged.shared) and bool(np.any(budgets.get("store_rate", 0)))
        if is_long(study) and not (stages.carries or counts_levels):
            return _grouped(study, np.zeros(study.snapshot_count, dtype=int), None, _FIRST_GROUPS)
        seconds = study.day_starts[study.day_starts < study.day_ends] + 1
        apart = seconds.tolist() if stages.carries else []
        return Resolution(tuple(sorted({*segments.initial(study), *apart})))

    def see_everything(self) -> bool:
        """False if it did already."""
        before = self.lenses
        self.lenses = tuple(
            lens if self.is_exact(stage) else self._seen(stage, Resolution.exact(study))
            for stage, (lens, study) in enumerate(zip(before, self._stages.studies, strict=True))
        )
        return self.lenses != before

    def solve(self, plan: Plan) -> Solved | None:
        """None if the plan cannot be operated."""
        layouts = [Layout.of(own) for own in self._stages.by_stage(plan)]
        blocks = [self._block(stage, layout) for stage, layout in enumerate(layouts)]
        stack = Stack(self._stages, self.merged, layouts, blocks)
        program = Program(stack.model, self._stages.flat.money_unit, self._clock)
        program.stop_when_halted()
        try:
            values = self._settled(stack, program)
        except UnboundedError:
            if not self.see_everything():
                raise
            return self.solve(plan)
        if values is None:
            return None
        solution = program.highs.getSolution()
        duals, reduced = program.row_duals(solution), np.array(solution.col_dual)
        reduced *= program.money_unit
        prices = [
            self._prices(stage, layouts[stage].fixed, blocks[stage], duals[row:], reduced[column:])
            for stage, (row, column) in enumerate(
                zip(stack.first_rows[:-1], stack.first_columns, strict=False)
            )
        ]
        cost = min(program.objective(), float(program.costs @ values)) + stack.given
        return Solved(cost, stack.shares(values), stack.running_costs(values), prices)

    def _block(self, stage: int, layout: Layout) -> Matrices:
        """A stage's model. The last is kept, as the next plan mostly differs in other stages."""
        lens, last = self.lenses[stage], self._blocks.get(stage)
        if last is None or last[0] is not lens or not np.array_equal(last[1], layout.fixed):
            block = Matrices.of(build(self.merged[stage], layout, outages=lens.outages))
            last = self._blocks[stage] = lens, layout.fixed.copy(), block
        return last[2]

    def _settled(self, stack: Stack, program: Program) -> Floats | None:
        """The solution, once the tangents to quadratic costs touch it."""
        tangents = [Tangents(study, stack.block(stage)) for stage, study in enumerate(self.merged)]
        rounds = 0
        while program.solve_lp():
            values = without_noise(np.array(program.highs.getSolution().col_value), stack.model)
            rounds, cost = rounds + 1, (program.objective() + stack.given) / len(tangents)
            moved = [
                columns + first
                for own, first in zip(tangents, stack.first_columns, strict=False)
                if own.columns.size
                if (columns := own.move(values[first:], cost, rounds)) is not None
            ]
            if not moved:
                return values
            columns = np.concatenate(moved)
            program.set_bounds(columns, program.lower[columns], program.upper[columns])
            program.set_costs(program.costs)
        return None

    def _prices(
        self, stage: int, plan: Plan, block: Matrices, duals: Floats, reduced: Floats
    ) -> Operation:
        study, relaxation = self._stages.studies[stage], self.lenses[stage].relaxation
        if study.security is not None or isinstance(relaxation, Groups):
            return {}
        merged = self.merged[stage]
        of_flows = reduced[block.positions("flow")].reshape(merged.snapshot_count, plan.size)
        own = {
            "price": per_mwh(merged, duals[block.rows["balance"]]),
            "limit_price": limit_prices(merged, plan, limit_rents(merged, block, of_flows, duals)),
        }
        lengths = np.diff([*relaxation.segments, study.snapshot_count])
        return {name: prices.repeat(lengths, axis=0) for name, prices in own.items()}

    def refine(self, stage: int, plan: Plan, share: Share | None, prices: Floats | None) -> bool:
        """The outages that bind, or else more snapshots. False if it sees all of this stage."""
        lens = self._with_outages(stage, self.lenses[stage], plan, share)
        if lens is self.lenses[stage] and not self.is_exact(stage):
            study, count = self._stages.studies[stage], self.merged[stage].snapshot_count
            finer: Resolution | Groups
            if isinstance(lens.relaxation, Groups):
                finer = _grouped(study, lens.relaxation.group, prices, ceil(_MORE_GROUPS * count))
            elif prices is None:
                finer = lens.relaxation.refined(study, _no_prices(study), count)
            else:
                finer = lens.relaxation.refined(study, prices, max(2, count // 2))
            lens = self._with_outages(stage, self._seen(stage, finer), plan, share)
        before = self.lenses
        self.lenses = (*before[:stage], lens, *before[stage + 1 :])
        return lens is not before[stage]

    def _with_outages(self, stage: int, lens: Lens, plan: Plan, share: Share | None) -> Lens:
        if self.merged[stage].security is None:
            return lens
        watchlist, held = (
            Watchlist(self._clock),
            self._stages.held(stage, self.merged[stage], share),
        )
        watchlist.hold(held, lens.outages)
        if watchlist.learn(held, plan, inf) and (pairs := watchlist.pairs(held)) is not None:
            return replace(lens, outages=pairs)
        return lens


def _no_prices(study: Study) -> Floats:
    return np.zeros((study.snapshot_count, study.buses.sizes["bus"]))


def _grouped(study: Study, labels: Ints, prices: Floats | None, count: int) -> Resolution | Groups:
    """These groups, cut into more. Once that saves little, or cannot be done, none."""
    prices = _no_prices(study) if prices is None else prices
    finer = parted(labels, traits(study, prices), study.snapshots["weight"].values, count)
    groups = Groups.of(study, finer, prices)
    pays = labels.max() < finer.max() and 2 * len(groups.prices) <= study.snapshot_count
    return groups if pays else Resolution.exact(study)
