"""The search of a study with stages, from start to end."""

from functools import partial
from itertools import count
from math import inf
from typing import Any
from weakref import WeakKeyDictionary

from tesp_linopy import pace
from tesp_linopy.cluster.swarm import Call, Errand
from tesp_linopy.errors import InputError
from tesp_linopy.search.board import Board
from tesp_linopy.search.run import Search
from tesp_linopy.search.scouts.scout import Scout
from tesp_linopy.search.scouts.state import ScoutState
from tesp_linopy.search.stages.bee import StagedForager
from tesp_linopy.search.stages.part import Part, Range
from tesp_linopy.search.stages.scout import StagedMilpScout, StagedScout
from tesp_linopy.settings import SearchSettings
from tesp_linopy.solver.cut import operation_floor
from tesp_linopy.solver.highs import proven
from tesp_linopy.solver.horizon import is_long
from tesp_linopy.solver.priced import Priced
from tesp_linopy.solver.stages.prepared import Stages
from tesp_linopy.solver.stages.pricing import StagedPricer
from tesp_linopy.study import Plan
from tesp_linopy.timetable import Timetable

_ALGORITHMS = ("bbha", "milp", "evaluate")
_IDLE_SECONDS = 0.01
_JOINT_SHARE = 0.3
"""Of a seat's time while a stage is searched alone, and less once those bees find nothing."""


class StagedSearch(Search):
    def __init__(
        self,
        stages: Stages,
        board: Board,
        state: ScoutState,
        settings: SearchSettings,
        timetable: Timetable,
        plan: Plan | None = None,
    ) -> None:
        if (name := settings.algorithm.name) not in _ALGORITHMS:
            raise InputError(
                f"algorithm={name}: does not go with stages or investment periods. "
                f"Choose from: {', '.join(_ALGORITHMS)}."
            )
        self._stages, self._seats = stages, count()
        self._leader: StagedScout | None = None
        super().__init__(board, state, settings, timetable, plan)
        self._hive.patience = _JOINT_SHARE

    def _hire(self) -> partial[Any]:
        return partial(StagedForager, self._stages, self._method, self._settings.seed)

    def _new_pricer(self) -> StagedPricer:
        merges = self._method.segments or self._settings.algorithm.name != "bbha"
        return StagedPricer(self._stages, self._own_clock, self._swarm.spread, merges)

    def _choose_scouts(self) -> list[type[Scout]]:
        kinds: dict[str, list[type[Scout]]] = {
            "bbha": [StagedScout, StagedMilpScout],
            "milp": [StagedMilpScout, StagedScout],
        }
        return kinds.get(self._settings.algorithm.name, [])

    def _new_scout(self, kind: type[Scout]) -> Scout:
        scout = super()._new_scout(kind)
        assert isinstance(scout, StagedScout | StagedMilpScout)
        scout.stages = self._stages
        if isinstance(scout, StagedScout):
            scout.new_part, self._leader = self._new_part, scout
        return scout

    def _new_part(self, scope: Range) -> Part:
        part = Part(scope, self._stages, self._settings, self._clock, self._swarm.spread)
        part.hive.shares_cores = self._hive.shares_cores
        return part

    def _bound_by(self, first: Priced) -> float:
        flat, staged = self._stages.flat, self._stages.staged
        if not flat.has_choice:
            return proven(first.bound(flat), flat.money_unit)
        # No weight is negative. So unless something earns money, the fixed costs are a bound.
        floors = [operation_floor(study) for study in staged.studies]
        if -inf in floors or any((study.circuit_cost < 0).any() for study in staged.studies):
            return -inf
        return proven(float(staged.run_weights @ floors), 0)

    def _extent(self) -> str:
        return f"{len(self._stages.studies)} stages"

    def _is_long(self) -> bool:
        return any(map(is_long, self._stages.studies))

    def _limit_names(self) -> list[str]:
        tables = (data for study in self._stages.studies for data in (study.rules, study.budgets))
        own = (name for data in tables for name in data["name"].values)
        return [*(limit.name for limit in self._stages.staged.limits), *own]

    def _routine(self) -> Errand:
        """The first seat follows the scout. Each other keeps to a stage, until that is proven."""
        seat, joint, errands = (
            next(self._seats),
            self._hive.routine(),
            WeakKeyDictionary[Part, Errand](),
        )
        owed = 0.0

        def errand(call: Call) -> None:
            nonlocal owed
            scout, began = self._leader, pace.now()
            part = None if scout is None else _part_for(scout, seat)
            if scout is not None and part is not None and (owed <= 0 or not scout.wants_bees):
                if part not in errands:
                    errands[part] = part.hive.routine()
                errands[part](lambda act, own: call("in_part", (part.scope, act, own)))
                owed += (pace.now() - began) * _JOINT_SHARE / (1 + self._hive.overdue())
                scout.report_floors()
            elif scout is not None and scout.wants_bees:
                joint(call)
                owed = 0.0 if part is None else owed - (pace.now() - began)
            else:
                self._clock.rest(_IDLE_SECONDS)

        return errand


def _part_for(scout: StagedScout, seat: int) -> Part | None:
    unproven = [part for part in scout.parts if not part.is_done and part.hive.ready.is_set()]
    return unproven[-seat % len(unproven)] if seat and unproven else scout.active
