"""A MILP over plans in HiGHS: the whole problem, a scout's master, or a bee's patch."""

from collections.abc import Callable
from dataclasses import dataclass
from math import inf
from typing import Any

import numpy as np
from scipy import sparse

from tesp_linopy import pace
from tesp_linopy.arrays import Floats, Ints, Plan
from tesp_linopy.clock import Clock
from tesp_linopy.engine.cuts import Cut
from tesp_linopy.errors import SolverError
from tesp_linopy.lp.highs import STOPPED, Program, Status, UnboundedError, proven, work_seconds
from tesp_linopy.lp.layout import Layout
from tesp_linopy.lp.matrices import Matrices

_STEPS_PER_LOOK = 300
"""About how many simplex steps HiGHS makes between two callbacks. It does not report them."""
_ANSWERED = (Status.kOptimal, Status.kSolutionLimit, *STOPPED)
_OTHER_WAYS: tuple[dict[str, Any], ...] = (
    {"presolve": "off", "mip_lp_solver": "simplex", "random_seed": 1},
    {"presolve": "off", "mip_feasibility_tolerance": 1e-5, "random_seed": 2},
)


class Observer:
    """Follows a solve. The defaults do nothing."""

    def found(self, plan: Plan, cost: float) -> None:
        """Called with each better solution."""

    def progress(self, bound: float) -> bool:
        """Called with the solve's dual bound. Return True to stop it."""
        return False

    def offer(self) -> Plan | None:
        """A plan to give the solver as a solution, if there is a new one."""
        return None


@dataclass(frozen=True)
class Outcome:
    bound: float  # no plan that this model allows is cheaper
    plan: Plan | None
    cost: float
    finished: bool


class Master:
    """`model` encodes plans as `layout` says. Costs go in and come out as totals.

    The model's objective leaves out the fixed units, at `costs` each, and `constant`.
    """

    def __init__(
        self,
        model: Matrices,
        layout: Layout,
        costs: Floats,
        constant: float,
        money_unit: float,
        clock: Clock,
    ) -> None:
        self.layout, self.constant, self.money_unit = layout, constant, money_unit
        self.program = Program(model, money_unit, clock)
        self.program.highs.changeObjectiveOffset((layout.fixed @ costs + constant) / money_unit)
        self.choices: Ints = model.positions("built", "extra").astype(np.int32)
        self._estimate: list[int] = []

    def skip_heuristics(self) -> None:
        """For a solve that is handed good plans, where HiGHS's own search for them wastes time."""
        names = ("rins", "rens", "root_reduced_cost", "feasibility_jump")
        off = {f"mip_heuristic_run_{name}": False for name in names}
        self.program.set_options(**off, mip_find_analytic_centre=False, mip_allow_restart=False)

    def add_estimate(self) -> None:
        """For a model with no operation: add a column for that cost, above `constant`."""
        self._estimate = [self.program.add_column(1.0, 0.0)]

    def plan_of(self, choices: Floats) -> Plan:
        counts = np.rint(choices).astype(np.int64)
        plan = self.layout.fixed.copy()
        np.add.at(plan, self.layout.owner, counts[: self.layout.owner.size])
        plan[self.layout.relaxed] += counts[self.layout.owner.size :]
        return plan

    def choices_of(self, plan: Plan) -> Floats:
        layout = self.layout
        built = plan[layout.owner] >= layout.number
        return np.concatenate([built, (plan - layout.exact)[layout.relaxed].clip(min=0)]) * 1.0

    def cut_row(self, cut: Cut) -> tuple[Floats, float]:
        """The cut as: estimate + row @ choices >= right, in the solver's money."""
        row, right = self.requirement(cut)
        return row / self.money_unit, (right - self.constant) / self.money_unit

    def _slopes(self, cut: Cut) -> Floats:
        layout, change = self.layout, cut.change
        steps = change[layout.owner, layout.number] - change[layout.owner, layout.number - 1]
        # One integer stands for all relaxed units, so it gets the steepest slope among them.
        relaxed, exact = layout.relaxed, layout.exact[layout.relaxed, None]
        counts = np.arange(change.shape[1])
        chord = (change[relaxed] - change[relaxed[:, None], exact]) / (counts - exact).clip(min=1)
        beyond = (counts > exact) & (counts <= layout.most[relaxed, None])
        return np.concatenate([steps, np.where(beyond, chord, inf).min(axis=1)])

    def add_cut(self, cut: Cut) -> None:
        if not self._estimate:
            # The estimate is the cost of the model's own operation, plus what cuts add to it.
            costs = self.program.costs / self.money_unit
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
        """The row of `require`, as: row @ choices >= right."""
        return -self._slopes(cut), cut.at(self.layout.fixed)

    def exclusion(self, plan: Plan) -> tuple[Floats, float]:
        built = self.choices_of(plan)
        return 1 - 2 * built, 1 - built.sum()

    def exclude(self, plan: Plan) -> None:
        """Forbid one plan, which must use no relaxed unit."""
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
        """Solve to this gap. `start` must be a plan that the model allows and can operate."""
        highs = self.program.highs
        self.program.set_options(mip_rel_gap=gap, mip_abs_gap=0.0)
        ends, observer = pace.now() + seconds, observer or Observer()
        status = self._run(start, observer, seconds)
        for options in _OTHER_WAYS:
            if status in _ANSWERED:
                break
            # "Infeasible" would end the search, so that is checked in another way too.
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
        return proven(bound * self.money_unit, self.money_unit) - self.program.model.rounding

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
        highs, unit = self.program.highs, self.money_unit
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
