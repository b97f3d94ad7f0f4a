"""The MILP over plans. Its layout makes it the whole problem, the scout's master or a patch."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from math import inf
from typing import Any

import numpy as np
from scipy import sparse

from tesp_linopy import pace
from tesp_linopy.clock import Clock
from tesp_linopy.errors import SolverError
from tesp_linopy.model.equations import build
from tesp_linopy.model.network import Layout
from tesp_linopy.solver.cut import Cut
from tesp_linopy.solver.highs import (
    STOPPED,
    Program,
    Status,
    UnboundedError,
    checked,
    proven,
    work_seconds,
)
from tesp_linopy.solver.matrices import Matrices
from tesp_linopy.study import Floats, Ints, Plan, Study
from tesp_linopy.study.rules import Rules

NO_HEURISTICS = {
    "mip_heuristic_run_rins": False,
    "mip_heuristic_run_rens": False,
    "mip_heuristic_run_root_reduced_cost": False,
    "mip_heuristic_run_feasibility_jump": False,
    "mip_find_analytic_centre": False,
    "mip_allow_restart": False,
}
"""For solves that are handed good plans: HiGHS's own search for them then only costs time."""

_STEPS_PER_LOOK = 300
"""About what HiGHS does between two calls back. It does not say."""
_ANSWERED = (Status.kOptimal, Status.kSolutionLimit, *STOPPED)
_OTHER_WAYS: tuple[dict[str, Any], ...] = (
    {"presolve": "off", "mip_lp_solver": "simplex", "random_seed": 1},
    {"presolve": "off", "mip_feasibility_tolerance": 1e-5, "random_seed": 2},
)


class Observer:
    """Follows a solve. The defaults do nothing."""

    def found(self, plan: Plan, cost: float) -> None:
        """A better solution of this model."""

    def progress(self, bound: float) -> bool:
        """The solve's dual bound. Return True to stop."""
        return False

    def offer(self) -> Plan | None:
        """A plan that the solve should know of."""
        return None


@dataclass(frozen=True)
class Outcome:
    bound: float
    """No plan that this model allows is cheaper."""
    plan: Plan | None
    cost: float
    finished: bool


class ExpansionMILP:
    """Costs are whole costs, in the user's money.

    With a `floor`, the model holds no operation: cuts alone estimate its cost, from that floor up.
    """

    def __init__(
        self,
        study: Study,
        layout: Layout,
        clock: Clock,
        floor: float | None = None,
        outages: Ints | None = None,
        built: tuple[Matrices, float] | None = None,
    ) -> None:
        """`built` is a model of this layout, and the cost that it leaves out."""
        # Whether a corridor gets any circuit is its first binary, so a rule needs that one.
        asked = Rules.of(study).opened.any(axis=0) & (layout.most > 0)
        layout = replace(layout, exact=np.maximum(layout.exact, asked))
        self.study, self.layout = study, layout
        self._given = study.fixed_cost if floor is None else floor
        model, offset = built or (
            Matrices.of(build(study, layout, floor is None, outages)),
            float(layout.fixed @ study.circuit_cost) + self._given,
        )
        self.program = Program(model, study.money_unit, clock)
        if outages is not None and outages.size:
            # With many networks in each node's LP, trying branches out costs more than it saves.
            self.program.set_options(mip_pscost_minreliable=0)
        none = np.empty(0, dtype=np.int32)
        self._built = self.program.columns.get("built", none)
        self._extra = self.program.columns.get("extra", none)
        self.choices: Ints = np.concatenate([self._built, self._extra])
        checked(self.program.highs.changeObjectiveOffset(offset / study.money_unit), "costs")
        self._rounding = self.program.model.rounding()
        self._estimate: list[int] = []
        if floor is not None:
            self._estimate = [self.program.add_column(1.0, 0.0)]

    def plan_of(self, choices: Floats) -> Plan:
        counts = np.rint(choices).astype(np.int64)
        plan = self.layout.fixed.copy()
        np.add.at(plan, self.layout.circuit_corridor, counts[: self._built.size])
        plan[self.layout.relaxed] += counts[self._built.size :]
        return plan

    def choices_of(self, plan: Plan) -> Floats:
        layout = self.layout
        built = plan[layout.circuit_corridor] >= layout.circuit_number
        return np.concatenate([built, (plan - layout.exact)[layout.relaxed].clip(min=0)]) * 1.0

    def cut_row(self, cut: Cut) -> tuple[Floats, float]:
        """The cut as: estimate + row @ choices >= right, in the solver's money."""
        row, right = self.requirement(cut)
        return row / self.study.money_unit, (right - self._given) / self.study.money_unit

    def _slopes(self, cut: Cut) -> Floats:
        layout, change = self.layout, cut.change
        corridor, number = layout.circuit_corridor, layout.circuit_number
        steps = change[corridor, number] - change[corridor, number - 1]
        # One integer stands for all relaxed circuits, so it gets the steepest slope among them.
        relaxed, exact = layout.relaxed, layout.exact[layout.relaxed, None]
        counts = np.arange(change.shape[1])
        chord = (change[relaxed] - change[relaxed[:, None], exact]) / (counts - exact).clip(min=1)
        beyond = (counts > exact) & (counts <= layout.most[relaxed, None])
        return np.concatenate([steps, np.where(beyond, chord, inf).min(axis=1)])

    def add_cut(self, cut: Cut) -> None:
        if not self._estimate:
            # The estimate is the cost of the model's own operation, plus what cuts add to it.
            costs = self.program.costs / self.study.money_unit
            costs[self.choices] = 0
            self._estimate = [self.program.add_column(0.0, -inf), self.program.add_column(1.0, 0.0)]
            self._add_row([*range(costs.size), self._estimate[0]], [*-costs, 1], 0, 0)
        row, right = self.cut_row(cut)
        ones = [1] * len(self._estimate)
        self._add_row([*self.choices, *self._estimate], [*row, *ones], right, inf)

    def require(self, cut: Cut) -> None:
        """Allow only plans at which this cut is at most zero."""
        self._add_row(self.choices, *self.requirement(cut), inf)

    def requirement(self, cut: Cut) -> tuple[Floats, float]:
        """That, as: row @ choices >= right."""
        return -self._slopes(cut), cut.at(self.layout.fixed)

    def exclusion(self, plan: Plan) -> tuple[Floats, float]:
        built = self.choices_of(plan)
        return 1 - 2 * built, 1 - built.sum()

    def exclude(self, plan: Plan) -> None:
        """Forbid one plan, which must use no relaxed circuit."""
        self._add_row(self.choices, *self.exclusion(plan), inf)

    def _add_row(self, columns: Any, values: Any, lower: float, upper: float) -> None:
        shape = (1, self.program.highs.getNumCol())
        row = sparse.csr_array((np.array(values, float), columns, [0, len(columns)]), shape=shape)
        self.program.add_rows(row, np.array([lower]), np.array([upper]))

    def solve(
        self,
        gap: float,
        start: Plan | None = None,
        observer: Observer | None = None,
        seconds: float = inf,
    ) -> Outcome:
        """`start` must be a plan that this model allows and can operate."""
        highs = self.program.highs
        self.program.set_options(mip_rel_gap=gap, mip_abs_gap=0.0)
        ends, observer = pace.now() + seconds, observer or Observer()
        status = self._run(start, observer, seconds)
        for options in _OTHER_WAYS:
            if status in _ANSWERED:
                break
            # An infeasible master would end the search, so that takes a second opinion too.
            with self.program.from_cold(**options):
                status = self._run(None, observer, max(ends - pace.now(), 0.1))
        if status == Status.kInfeasible and start is None:
            return Outcome(inf, None, inf, True)
        if status in (Status.kUnbounded, Status.kUnboundedOrInfeasible):
            raise UnboundedError
        if status not in _ANSWERED:
            raise SolverError(f"HiGHS could not solve a MILP: {highs.modelStatusToString(status)}")
        info, plan, cost = highs.getInfo(), None, inf
        if info.primal_solution_status == 2:  # feasible
            plan = self.plan_of(np.array(highs.getSolution().col_value)[self.choices])
            cost = self.program.objective()
        # Stopped before its search began, HiGHS leaves a bound of 0 that proves nothing.
        bound = info.mip_dual_bound if info.valid and info.mip_node_count >= 0 else -inf
        return Outcome(self._proven(bound), plan, cost, status == Status.kOptimal)

    def _proven(self, bound: float) -> float:
        unit = self.study.money_unit
        return proven(bound * unit, unit) - self._rounding

    def _run(self, start: Plan | None, observer: Observer, seconds: float) -> Any:
        highs = self.program.highs
        if start is not None:  # if HiGHS refuses it, that costs only time
            highs.setSolution(self.choices.size, self.choices, self.choices_of(start))
        failures = self._connect(
            observer, pace.now() + min(seconds, self.program.clock.remaining())
        )
        try:
            status = self.program.run(seconds)
        finally:
            highs.clearCallbacks()
        if failures:
            raise failures[0]
        return status

    def _connect(self, observer: Observer, ends: float) -> list[Exception]:
        """Errors in a callback cannot cross HiGHS, so they stop the solve and are handed back."""
        highs, unit = self.program.highs, self.study.money_unit
        failures: list[Exception] = []
        if is_counted := pace.is_counted():
            self.program.set_options(parallel="off")

        def guarded(callback: Callable[[Any], None]) -> Callable[[Any], None]:
            def call(event: Any) -> None:
                try:
                    callback(event)
                except Exception as error:
                    failures.append(error)

            return call

        def found(event: Any) -> None:
            plan = self.plan_of(np.asarray(event.data_out.mip_solution)[self.choices])
            observer.found(plan, event.data_out.objective_function_value * unit)

        def progress(event: Any) -> None:
            pace.spend(work_seconds(self.program.size, _STEPS_PER_LOOK))
            stop = observer.progress(self._proven(event.data_out.mip_dual_bound))
            stop |= is_counted and pace.until(ends) <= 0
            event.interrupt(stop or bool(failures) or self.program.clock.halt.is_set())

        def offer(event: Any) -> None:
            if (plan := observer.offer()) is not None:
                event.data_in.setSolution(self.choices, self.choices_of(plan))
                event.data_in.repairSolution()

        highs.cbMipImprovingSolution.subscribe(guarded(found))
        highs.cbMipInterrupt.subscribe(guarded(progress))
        highs.cbMipUserSolution.subscribe(guarded(offer))
        return failures
