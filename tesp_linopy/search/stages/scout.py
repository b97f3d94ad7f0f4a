"""The scouts of a study with stages."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from math import inf

import numpy as np

from tesp_linopy import pace
from tesp_linopy.model.equations import build
from tesp_linopy.search.scouts import branching
from tesp_linopy.search.scouts.milp import MilpScout
from tesp_linopy.search.stages.part import Part, Range
from tesp_linopy.search.tree.explorer import Explorer
from tesp_linopy.solver.expansion import ExpansionMILP
from tesp_linopy.solver.highs import UnboundedError
from tesp_linopy.solver.matrices import Matrices
from tesp_linopy.solver.priced import Priced
from tesp_linopy.solver.stages.joint import JointView
from tesp_linopy.solver.stages.prepared import Stages
from tesp_linopy.solver.stages.pricing import StagedPricer
from tesp_linopy.solver.stages.stack import Stack
from tesp_linopy.solver.units import with_milder_penalties
from tesp_linopy.solver.whole import all_circuits, all_outages
from tesp_linopy.study import Plan


@dataclass(frozen=True)
class Tuning:
    first_solves: int = 400
    first_share: float = 0.1
    """Of the time, at most. Both are for the joint tree, which is all that a small study needs."""
    small: int = 1500
    large: int = 10_000
    """Buses times networks. Between the two, only the joint tree's first LP comes first."""
    turn_seconds: float = 4.0
    many_buses: int = 300
    slow_share: float = 0.45
    """Where a stage is long or large, its search must not pause. All get this share of the time."""
    building: float = 0.15
    """The time for building on the stages' own plans, over the time for finding them."""
    loose: float = 0.25
    """The joint tree waits while the stages' own gaps are over this share of the whole one."""


TUNING = Tuning()


class StagedScout(branching.BranchingScout):
    """No plan costs less than the sum of the stages' optima, each alone at its annuity.

    Those searches also give plans to build on, forwards and backwards in time. The joint tree
    then closes what is lost because the stages' optima do not contain each other.
    """

    title = "The scout with stages"
    pricer: StagedPricer
    stages: Stages
    new_part: Callable[[Range], Part]
    active: Part | None = None
    parts: tuple[Part, ...] = ()
    wants_bees = False
    """Over all stages. Where each of their plans would take minutes to price, they come last."""
    _view: JointView | None = None
    _taught_by: Priced | None = None
    _building = 0.0
    """Seconds."""

    def run(self) -> None:
        stages = self.stages
        self.explorer = Explorer(stages.flat, stages.rules, stages, self.clock)
        buses = stages.studies[0].buses.sizes["bus"]
        self._is_slow = self.pricer.is_long or buses >= TUNING.many_buses
        self.wants_bees = not self._is_slow
        self._built_on: set[tuple[int, bytes]] = set()
        if self.pricer.joint.size <= TUNING.small:
            self._grow(TUNING.first_share * self.clock.remaining(), TUNING.first_solves)
        elif self.pricer.joint.size <= TUNING.large:
            with suppress(UnboundedError):
                lp = JointView(self.pricer.joint.lenses, self.board.upper_bound).lp(
                    stages, self.clock
                )
                self.report(lp.solve(stages.flat.min_new, stages.flat.max_new, self.board.cutoff))
        if self.has_work:
            self._start_parts()
        while self.has_work:
            if self._is_due():
                self._build_on_parts()
            # A bound rises about as much for each doubling of the time.
            part = max(self.parts, key=lambda part: part.open_cost / (part.seconds or 1))
            if not part.is_done:
                self._search(part, max(self._turn_seconds(), part.seconds / 2))
            loose = sum(part.open_cost for part in self.parts)
            if stages.carries or loose <= TUNING.loose * (
                self.board.upper_bound - sum(self._floors)
            ):
                self._grow(inf if part.is_done and not self._is_news() else part.seconds)

    def _start_parts(self) -> None:
        self.parts = tuple(
            self.new_part(Range.of(stage, study.min_new, study.max_new))
            for stage, study in enumerate(self.stages.studies)
        )
        for part, floor in zip(self.parts, self.state.floors, strict=False):
            part.board.raise_bound(floor, "checkpoint")
        seconds, best = self._turn_seconds(), self.board.best
        for stage, part in reversed(list(enumerate(self.parts))):
            self._search(part, seconds, self.stages.by_stage(best.plan)[stage] if best else None)
        if all(part.plan is not None for part in self.parts):
            plans = np.concatenate([part.plan for part in self.parts])
            if (together := self.stages.rules.narrowed(plans, self.study.max_new)) is not None:
                self._try(together[0])

    def _turn_seconds(self) -> float:
        share = TUNING.slow_share * self.clock.remaining() / len(self.stages.studies)
        return share if self._is_slow else min(share, TUNING.turn_seconds)

    @property
    def _floors(self) -> list[float]:
        return [-inf if self.stages.carries else part.board.lower_bound for part in self.parts]

    def _search(self, part: Part, seconds: float, start: Plan | None = None) -> None:
        self.active = part
        try:
            if self.has_work:
                part.run(seconds, start)
        finally:
            self.active = None
        self.report_floors()

    def report_floors(self) -> None:
        """Any thread may."""
        for part in self.parts:
            part.report()
        if self.parts:
            self.state.floors = tuple(self._floors)
            self.board.raise_bound(sum(self.state.floors), self.name)

    def _pivots(self) -> list[tuple[int, Plan]]:
        """The last stage, the first, and the one whose own plan has most circuits."""
        plans = {s: p.plan for s, p in enumerate(self.parts) if p.plan is not None}
        plans = {stage: plan for stage, plan in plans.items() if self.stages.pays[stage]}
        if not plans:
            return []
        chosen = max(plans), max(plans, key=lambda stage: (plans[stage].sum(), stage)), min(plans)
        return [(stage, plans[stage]) for stage in dict.fromkeys(chosen)]

    def _is_due(self) -> bool:
        alone = sum(part.seconds for part in self.parts)
        return self._building <= TUNING.building * alone or all(p.is_done for p in self.parts)

    def _is_news(self) -> bool:
        return any((stage, plan.tobytes()) not in self._built_on for stage, plan in self._pivots())

    def _build_on_parts(self) -> None:
        """Earlier stages choose among a stage's own circuits, and later ones add to them."""
        stays, count = self.stages.rules.stays, len(self.parts)
        for pivot, plan in self._pivots():
            if (pivot, plan.tobytes()) in self._built_on:
                continue
            self._built_on.add((pivot, plan.tobytes()))
            plans, seconds = {pivot: plan}, self._turn_seconds() / (3 if self._is_slow else 1)
            for stage in (*reversed(range(pivot)), *range(pivot + 1, count)):
                least, most = self.stages.studies[stage].min_new, self.stages.studies[stage].max_new
                if stage < pivot:
                    most = np.where(stays[stage], plans[stage + 1].clip(least, most), most)
                else:
                    least = np.where(stays[stage - 1], plans[stage - 1].clip(least, most), least)
                plans[stage] = self._best_within(stage, least, most, seconds, stage < pivot)
            self._try(np.concatenate([plans[stage] for stage in range(count)]))

    def _best_within(self, stage: int, least: Plan, most: Plan, seconds: float, down: bool) -> Plan:
        own = self.parts[stage].plan
        if own is not None and (own == own.clip(least, most)).all() and self.stages.pays[stage]:
            return own
        start = most if down else least if own is None else own.clip(least, most)
        if (least == most).all() or not self.has_work:
            return start
        self._search(part := self.new_part(Range.of(stage, least, most)), seconds, start)
        self._building += part.seconds
        return start if part.plan is None else part.plan

    def _try(self, plan: Plan) -> None:
        self.board.add_lead(plan)
        if self.has_work:
            self._price(plan, self.board.cutoff, branching.TUNING.merging_error)

    def _price(self, plan: Plan, above: float, error: float) -> None:
        """Until it is known to cost over `above`; or in a long study, to within `error`."""
        board = self.board
        for priced in self.pricer.steps(plan, None, above):
            board.add_priced(priced, self.name)
            near = priced.cost - priced.least <= min(error, board.merging_error) * abs(priced.cost)
            if self.pricer.is_long and priced.cost < inf and near:
                break
        board.count("scout_plans")

    def _grow(self, seconds: float, solves: float = inf) -> None:
        ends, self.review_at = pace.now() + seconds, 0
        self.wants_bees |= seconds == inf
        while self.has_work and pace.now() < ends and self.solves < solves:
            self.turn()

    def see_everything(self) -> bool:
        return self.pricer.joint.see_everything()

    def _tree_floors(self) -> tuple[float, ...]:
        """All but the highest. Under floors alone no split would show a gain."""
        floors = self._floors
        return tuple(-inf if s == np.argmax(floors) else floor for s, floor in enumerate(floors))

    def show(self) -> None:
        before = self._view
        self._view = JointView(
            self.pricer.joint.lenses, self.board.upper_bound, self._tree_floors()
        )
        self.state.frontier.show(self._view)
        if before is not None and self._view.floors and not before.floors:
            self.state.frontier.start_over()

    def review(self) -> None:
        board, view = self.board, self._view
        if view is not None and board.best is not None and board.best is not self._taught_by:
            self.refine_for(board.best.plan, board.far_above, branching.TUNING.merging_error)
            self._taught_by = board.best
        for guess in self.guesses:
            board.add_lead(guess)
        if (
            view is None
            or (view.lenses, view.floors) != (self.pricer.joint.lenses, self._tree_floors())
            or board.upper_bound < view.best_cost / branching.TUNING.cheaper
        ):
            self.show()

    def refine_for(self, plan: Plan, rough_above: float, error: float) -> bool:
        board = self.board
        self._price(plan, min(rough_above, board.cutoff), error)
        if (upper := board.upper_bound) < inf:
            upper -= min(error, board.merging_error) * abs(upper)
        self.pricer.teach(plan, min(rough_above, upper))
        return self._view is None or self._view.lenses != self.pricer.joint.lenses


class StagedMilpScout(MilpScout):
    stages: Stages

    def whole_model(self) -> ExpansionMILP:
        stages, flat = self.stages, self.study
        studies = [with_milder_penalties(s, self.board.upper_bound) for s in stages.studies]
        layouts = [all_circuits(study) for study in studies]
        outages = all_outages(studies, "algorithm=milp")
        blocks = [
            Matrices.of(build(study, layout, outages=pairs))
            for study, layout, pairs in zip(studies, layouts, outages, strict=True)
        ]
        stack = Stack(stages, studies, layouts, blocks)
        layout = all_circuits(flat)
        master = ExpansionMILP(flat, layout, self.clock, built=(stack.model, stack.given))
        for plan in self.excluded:
            master.exclude(plan)
        return master
