"""The paper's scout: one branch-and-bound tree on SCIP, with Benders cuts added lazily."""

from collections.abc import Callable
from math import inf
from typing import Any

import numpy as np
import pyscipopt as scip
from pyscipopt import SCIP_EVENTTYPE, SCIP_HEURTIMING, SCIP_PARAMSETTING, SCIP_RESULT

from tesp_linopy import pace
from tesp_linopy.arrays import Plan
from tesp_linopy.clock import OutOfTime
from tesp_linopy.engine.cuts import Cut
from tesp_linopy.engine.master import Master
from tesp_linopy.engine.scouts.benders import CutScout
from tesp_linopy.errors import SolverError
from tesp_linopy.lp.highs import proven, work_seconds

_TOLERANCE = 1e-6
_ENDINGS = ("optimal", "gaplimit", "timelimit", "userinterrupt", "infeasible")


class _Rescale(Exception):
    """The master's numbers no longer suit the incumbent."""


class ScipScout(CutScout):
    """It copies the master that `CutScout` builds into SCIP, which has lazy constraints."""

    title = "The scout on SCIP"

    def search_with(self, master: Master) -> bool:
        """Grow one tree. A new one is needed only if plans get cheaper by orders of magnitude."""
        self._master, self._unit, self._offered = master, master.money_unit, None
        self._own_cuts: dict[bytes, tuple[Cut | None, bool]] = {}  # and if it is inoperable
        self._in_tree: set[Cut] = set()
        self._failure: Exception | None = None
        self._steps = 0
        self._model = self._load()
        try:
            return self._grow(self._model)
        finally:
            # Left to the garbage collector, SCIP would call back into objects that are gone.
            self._model.freeTransform()

    def _grow(self, model: Any) -> bool:
        last = {"enfopriority": -5_000_000, "chckpriority": -5_000_000}  # after integrality
        model.includeConshdlr(_LazyCuts(self), "lazy_cuts", "Benders cuts", needscons=False, **last)
        timing = SCIP_HEURTIMING.BEFORENODE
        model.includeHeur(_Incumbents(self), "bees", "plans from the bees", "B", timingmask=timing)
        model.includeEventhdlr(_Progress(self), "progress", "bounds and stopping")
        model.setParam("limits/time", max(pace.on_the_wall(self.clock.remaining()), 1e-3))
        model.setParam("limits/gap", self.board.target_gap / 2)
        try:
            model.optimizeNogil()
        except Exception as error:  # PySCIPOpt raises no finer class
            self._failure = self._failure or SolverError(str(error))
        if isinstance(self._failure, _Rescale):
            return True
        if self._failure is not None:
            raise self._failure
        if (status := model.getStatus()) not in _ENDINGS:
            raise SolverError(f"SCIP could not solve the master: {status}")
        best = self.board.best
        if status == "infeasible" and best is not None and not self.is_excluded(best.plan):
            raise SolverError("SCIP finds no plan in a master that has one")
        self.report(self._bound())
        if self.board.proven or status not in ("optimal", "gaplimit"):
            return False
        # Its tolerances let a plan pass for less than it costs.
        self.exclude(self._solution(model.getBestSol())[0])
        return True

    def _load(self) -> Any:
        model = scip.Model()
        model.hideOutput()
        # SCIP sees only some of the cuts, so it may conclude nothing from their absence.
        model.setPresolve(SCIP_PARAMSETTING.OFF)
        model.setHeuristics(SCIP_PARAMSETTING.OFF)
        for name in ("allowstrongdualreds", "allowweakdualreds", "catchctrlc", "usesymmetry"):
            model.setParam(f"misc/{name}", 0)
        highs = self._master.program.highs
        highs.ensureRowwise()
        lp = highs.getLp()
        self._choices = [model.addVar(vtype="B", obj=cost) for cost in lp.col_cost_[:-1]]
        self._estimate = model.addVar(obj=1.0)
        self.variables = [*self._choices, self._estimate]
        self._offset = lp.offset_
        model.addObjoffset(lp.offset_)
        start, index, value = (
            list(part) for part in (lp.a_matrix_.start_, lp.a_matrix_.index_, lp.a_matrix_.value_)
        )
        for row, lower in enumerate(lp.row_lower_):
            terms = range(start[row], start[row + 1])
            model.addCons(scip.quicksum(value[k] * self._choices[index[k]] for k in terms) >= lower)
        return model

    def guarded(self, action: Callable[[], Any], otherwise: Any) -> dict[str, Any]:
        """An error cannot cross SCIP. The tree is abandoned, and gives no further bound."""
        if self._failure is None:
            try:
                return {"result": action()}
            except Exception as error:
                self._failure = error
        self._model.interruptSolve()
        return {"result": otherwise}

    def _bound(self) -> float:
        bound = self._model.getDualbound()
        return proven(bound * self._unit, self._unit) if abs(bound) < 1e19 else bound * inf

    def follow(self) -> None:
        steps = self._model.getNLPIterations()
        pace.spend(work_seconds(len(self._choices) + len(self._in_tree), steps - self._steps))
        self._steps = steps
        if self.progress(self._bound()) or self.clock.remaining() <= 0:
            raise OutOfTime
        if self.needs_rescaling:
            raise _Rescale

    def _solution(self, solution: Any) -> tuple[Plan, float]:
        values = [self._model.getSolVal(solution, choice) for choice in self._choices]
        estimate = self._model.getSolVal(solution, self._estimate)
        return self._master.plan_of(np.array(values)), estimate

    def _needed(self, cut: Cut, plan: Plan) -> float:
        """The least estimate that the cut allows at this plan."""
        return (cut.at(plan) - self._master.constant) / self._unit

    def _violated(self, plan: Plan, estimate: float) -> Cut | None:
        """A cut that the solution breaks. The plan is priced only if no quicker cut will do."""

        def fails(cut: Cut) -> bool:
            needed = self._needed(cut, plan)
            return cut not in self._in_tree and needed - estimate > _TOLERANCE * (1 + abs(needed))

        if (known := self.quick_cut(plan, self._in_tree)) is not None and fails(known):
            return known
        if (key := plan.tobytes()) not in self._own_cuts:
            priced = self.price(plan)
            self._own_cuts[key] = priced.cut, priced.cost == inf
        own = self._own_cuts[key][0]
        return own if own is not None and fails(own) else None

    def _is_inoperable(self, plan: Plan) -> bool:
        return self._own_cuts.get(plan.tobytes(), (None, False))[1]

    def check(self, solution: Any) -> Any:
        plan, estimate = self._solution(solution)
        wrong = self._violated(plan, estimate) or self._is_inoperable(plan)
        return SCIP_RESULT.INFEASIBLE if wrong else SCIP_RESULT.FEASIBLE

    def enforce(self) -> Any:
        plan, estimate = self._solution(None)
        if (cut := self._violated(plan, estimate)) is not None:
            self._in_tree.add(cut)
            row, right = self._master.cut_row(self.for_master(cut))
            self._model.addCons(self._estimate + self._sum(row) >= right)
        elif self._is_inoperable(plan):
            cut = self.feasibility_cut(plan)
            for row, right in (self._master.exclusion(plan), self._master.requirement(cut)):
                if row.any():
                    self._model.addCons(self._sum(row) >= right)
        else:
            return SCIP_RESULT.FEASIBLE
        return SCIP_RESULT.CONSADDED

    def _sum(self, row: np.ndarray) -> Any:
        return scip.quicksum(float(row[k]) * self._choices[k] for k in np.flatnonzero(row))

    def inject(self, heuristic: Any) -> Any:
        best = self.board.best
        if best is None or self.offer() is None:
            return SCIP_RESULT.DIDNOTRUN
        solution = self._model.createOrigSol(heuristic)
        for choice, value in zip(self._choices, self._master.choices_of(best.plan), strict=True):
            self._model.setSolVal(solution, choice, value)
        added = self.space.cost_of(best.plan - self.space.least)
        estimate = max(0.0, (best.cost - added) / self._unit - self._offset)
        self._model.setSolVal(solution, self._estimate, estimate)
        is_taken = self._model.trySol(solution, printreason=False)
        return SCIP_RESULT.FOUNDSOL if is_taken else SCIP_RESULT.DIDNOTFIND


class _LazyCuts(scip.Conshdlr):
    def __init__(self, scout: ScipScout) -> None:
        self._scout = scout

    def conscheck(self, constraints: Any, solution: Any, *_: Any) -> dict[str, Any]:
        return self._scout.guarded(lambda: self._scout.check(solution), SCIP_RESULT.INFEASIBLE)

    def consenfolp(self, *_: Any) -> dict[str, Any]:
        return self._scout.guarded(self._scout.enforce, SCIP_RESULT.CUTOFF)

    def consenfops(self, *_: Any) -> dict[str, Any]:
        return {"result": SCIP_RESULT.SOLVELP}

    def conslock(self, constraint: Any, locktype: Any, up: int, down: int) -> None:
        for variable in self._scout.variables:
            transformed = self.model.getTransformedVar(variable)
            self.model.addVarLocksType(transformed, locktype, up + down, up + down)


class _Incumbents(scip.Heur):
    def __init__(self, scout: ScipScout) -> None:
        self._scout = scout

    def heurexec(self, *_: Any) -> dict[str, Any]:
        return self._scout.guarded(lambda: self._scout.inject(self), SCIP_RESULT.DIDNOTRUN)


class _Progress(scip.Eventhdlr):
    def __init__(self, scout: ScipScout) -> None:
        self._scout = scout

    def eventinit(self) -> None:
        self.model.catchEvent(SCIP_EVENTTYPE.NODEFOCUSED, self)

    def eventexec(self, event: Any) -> None:
        self._scout.guarded(self._scout.follow, None)
