"""The scout of `bbha` in a study with stages."""

from collections import defaultdict
from contextlib import suppress
from math import inf
from typing import TYPE_CHECKING

import numpy as np

from tesp_linopy import pace
from tesp_linopy.cluster.swarm import Call
from tesp_linopy.engine.part import Part
from tesp_linopy.engine.problem import Priced
from tesp_linopy.engine.scouts.scout import Scout
from tesp_linopy.engine.scouts.tree import TreeScout
from tesp_linopy.engine.search import Search
from tesp_linopy.engine.tuning import RELAXATION_ERROR, TICK_SECONDS
from tesp_linopy.grid import tuning
from tesp_linopy.grid.stages.joint import JointRelaxation
from tesp_linopy.lp.highs import UnboundedError
from tesp_linopy.study import Plan

if TYPE_CHECKING:
    from tesp_linopy.grid.stages.problem import StagedProblem

StageRange = tuple[int, tuple[int, ...], tuple[int, ...]]
"""A stage, with the least and the most new circuits that it may have."""


class StageScout(TreeScout):
    """No plan costs less than the sum of the stages' optima, each alone and at its annuity.

    Those searches also give plans to combine, forwards and backwards in time. A tree over all
    stages then closes the gap that is left because the stages' optima do not contain each other.
    """

    title = "The scout with stages"
    problem: "StagedProblem"
    relaxation: JointRelaxation
    upkeep_share, restarts_at_new_resolution, allowed_error = 0, True, Scout.allowed_error

    def __init__(self, search: Search) -> None:
        super().__init__(search)
        self._stages, search.hive.patience = self.problem.stages, tuning.JOINT_BEES_SHARE
        buses = self._stages.studies[0].buses.sizes["bus"]
        self._is_slow = self.problem.prices_slowly or buses >= tuning.SLOW_BUSES
        # A large grid's stages are too large for one LP, so its bound is the sum of theirs.
        self._has_tree = self.problem.strategy.pricing != "hours" or buses < tuning.HOURLY_BUSES
        self.parts: tuple[Part, ...] = ()
        self._active: Part | None = None
        self._wants_bees = False  # over all stages; they come last where their plans price slowly
        self._owed = defaultdict[int, float](float)  # seconds that each seat owes those bees
        self._combined, self._combining_seconds = set[tuple[int, bytes]](), 0.0

    def run(self) -> None:
        board, space, self._wants_bees = self.board, self.space, not self._is_slow
        size = self.relaxation.size if self._has_tree else inf
        if size <= tuning.JOINT_FIRST_SIZE:
            self._grow(tuning.JOINT_FIRST_SHARE * self.clock.remaining(), tuning.JOINT_FIRST_SOLVES)
        elif size <= tuning.JOINT_ROOT_SIZE:
            with suppress(UnboundedError):
                lp = self.problem.region_lp(self.relaxation.state, board.upper_bound, self.clock)
                self.report(lp.solve(space.least, space.most, board.cutoff))
        if self.has_work:
            self._start_parts()
        while self.has_work:
            is_due = tuning.COMBINING_SHARE * sum(p.seconds for p in self.parts)
            if self._combining_seconds <= is_due or all(part.is_done for part in self.parts):
                self._combine_plans()
            # A bound rises about equally with each doubling of the time.
            part = max(self.parts, key=lambda part: part.open_cost / (part.seconds or 1))
            if not part.is_done:
                self._search_part(part, max(self._turn_seconds(), part.seconds / 2))
            own_gaps, gap = (
                sum(p.open_cost for p in self.parts),
                board.upper_bound - sum(self._floors),
            )
            if not self._has_tree:
                self.clock.rest(TICK_SECONDS * part.is_done)
            elif self._stages.carries or own_gaps <= tuning.STAGE_GAPS * gap:
                self._grow(inf if part.is_done and not self._new_pivots() else part.seconds)

    def employ(self, seat: int, call: Call) -> None:
        """The first seat follows the scout. Each other one keeps to a stage until it is proven."""
        unproven = [part for part in self.parts if not part.is_done and part.hive.ready.is_set()]
        part = unproven[-seat % len(unproven)] if seat and unproven else self._active
        hive, began = self.search.hive, pace.now()
        if part is not None and (self._owed[seat] <= 0 or not self._wants_bees):
            part.employ(seat, call)
            self._owed[seat] += (
                (pace.now() - began) * tuning.JOINT_BEES_SHARE / (1 + hive.overdue())
            )
            self._report_floors()
        elif self._wants_bees:
            hive.employ(seat, call)
            self._owed[seat] = 0.0 if part is None else self._owed[seat] - (pace.now() - began)
        else:
            self.clock.rest(0.01)

    def refine_for(self, plan: Plan, stop_above: float, error: float = 1.0) -> bool:
        before = self.relaxation.state
        priced = self._price_closely(plan, min(stop_above, self.board.cutoff), error)
        self.relaxation.refine(priced, min(stop_above, self.target(error)))
        return self.relaxation.state != before

    def review(self) -> None:
        # The tree gets all floors but the highest. Under floors alone no branching shows a gain.
        floors = self._floors
        self.relaxation.floors = tuple(
            -inf if s == np.argmax(floors) else f for s, f in enumerate(floors)
        )
        self.relaxation.resolution = bool(floors)  # the tree restarts only once it has floors
        super().review()

    def _grow(self, seconds: float, solves: float = inf) -> None:
        """Work on the tree over all stages."""
        ends, self.review_at = pace.now() + seconds, 0
        self._wants_bees |= seconds == inf
        while self.has_work and pace.now() < ends and self.solves < solves:
            self.turn()

    def _new_part(self, stage: int, least: Plan, most: Plan, is_lasting: bool) -> Part:
        key = stage, tuple(least.tolist()), tuple(most.tolist())
        return Part(self.search, key, self.problem.strategy.stage_scout, is_lasting)

    def _start_parts(self) -> None:
        stages, board = self._stages, self.board
        ranges = enumerate((study.min_new, study.max_new) for study in stages.studies)
        self.parts = tuple(self._new_part(stage, *ends, is_lasting=True) for stage, ends in ranges)
        for part, floor in zip(self.parts, board.memory.get("floors", ()), strict=False):
            part.board.raise_bound(floor, "checkpoint")
        seconds, best = self._turn_seconds(), board.best
        for stage, part in reversed(list(enumerate(self.parts))):
            self._search_part(part, seconds, stages.by_stage(best.plan)[stage] if best else None)
        if all(part.plan is not None for part in self.parts):
            plans = np.concatenate([part.plan for part in self.parts])
            if (together := stages.rules.narrowed(plans, self.space.most)) is not None:
                self._try(together[0])

    def _turn_seconds(self) -> float:
        share = tuning.SLOW_SHARE * self.clock.remaining() / len(self._stages.studies)
        return share if self._is_slow else min(share, tuning.STAGE_SECONDS)

    def _search_part(self, part: Part, seconds: float, start: Plan | None = None) -> None:
        self._active = part
        try:
            if self.has_work:
                part.run(seconds, start)
        finally:
            self._active = None
        self._report_floors()

    @property
    def _floors(self) -> list[float]:
        """A bound on each stage. Where levels are carried over, a stage alone is no relaxation."""
        return [-inf if self._stages.carries else part.board.lower_bound for part in self.parts]

    def _report_floors(self) -> None:
        for part in self.parts:
            part.update_bound()
        if self.parts:
            floors = self.board.memory["floors"] = tuple(self._floors)
            self.board.raise_bound(sum(floors), self.name)

    def _new_pivots(self) -> list[tuple[int, Plan]]:
        """The plans not yet combined, of the last stage, the first, and the largest plan."""
        plans = {s: p.plan for s, p in enumerate(self.parts) if p.plan is not None}
        if not (
            plans := {stage: plan for stage, plan in plans.items() if self._stages.pays[stage]}
        ):
            return []
        chosen = max(plans), max(plans, key=lambda stage: (plans[stage].sum(), stage)), min(plans)
        pivots = ((stage, plans[stage]) for stage in dict.fromkeys(chosen))
        return [
            (stage, plan) for stage, plan in pivots if (stage, plan.tobytes()) not in self._combined
        ]

    def _combine_plans(self) -> None:
        """From one stage's plan, earlier stages choose among its circuits, and later ones add."""
        stays, studies = self._stages.rules.stays, self._stages.studies
        for pivot, plan in self._new_pivots():
            self._combined.add((pivot, plan.tobytes()))
            plans, seconds = {pivot: plan}, self._turn_seconds() / (3 if self._is_slow else 1)
            for stage in (*reversed(range(pivot)), *range(pivot + 1, len(studies))):
                least, most = studies[stage].min_new, studies[stage].max_new
                if stage < pivot:
                    most = np.where(stays[stage], plans[stage + 1].clip(least, most), most)
                else:
                    least = np.where(stays[stage - 1], plans[stage - 1].clip(least, most), least)
                plans[stage] = self._best_within(stage, least, most, seconds, stage < pivot)
            self._try(np.concatenate([plans[stage] for stage in range(len(studies))]))

    def _best_within(self, stage: int, least: Plan, most: Plan, seconds: float, down: bool) -> Plan:
        """A good plan for one stage in this range. With `down`, the search starts from the most."""
        own = self.parts[stage].plan
        if own is not None and (own == own.clip(least, most)).all() and self._stages.pays[stage]:
            return own
        start = most if down else least if own is None else own.clip(least, most)
        if (least == most).all() or not self.has_work:
            return start
        self._search_part(part := self._new_part(stage, least, most, False), seconds, start)
        self._combining_seconds += part.seconds
        return start if part.plan is None else part.plan

    def _try(self, plan: Plan) -> None:
        self.board.suggest(plan)
        if self.has_work:
            self._price_closely(plan, self.board.cutoff, RELAXATION_ERROR)

    def _price_closely(self, plan: Plan, stop_above: float, error: float) -> Priced:
        """Price until the plan is above `stop_above`; or in a long study, to within `error`."""
        for priced in self.pricer.steps(plan, None, stop_above):
            self.board.add_priced(priced, self.name)
            allowed = min(error, self.allowed_error) * abs(priced.cost)
            if self.problem.prices_slowly and priced.cost - priced.estimate <= allowed < inf:
                break
        self.board.count("scout_plans")
        return priced
