"""A linopy model loaded into HiGHS, to be changed in place and solved again."""

import time
from math import inf
from typing import Any

import highspy
import numpy as np
from scipy import sparse

from tesp_linopy.clock import Clock, OutOfTime
from tesp_linopy.errors import SolverError
from tesp_linopy.solver.matrices import Matrices
from tesp_linopy.study import Floats, Ints

Status: Any = highspy.HighsModelStatus
STOPPED = (Status.kTimeLimit, Status.kInterrupt, Status.kHighsInterrupt)

_BOUND_MARGIN = 1e-7
"""The share by which every bound is lowered, since the solver proves it only to a tolerance."""


class Program:
    """Costs go in and come out in the user's money; HiGHS sees them in `money_unit`."""

    def __init__(self, matrices: Matrices, money_unit: float, clock: Clock) -> None:
        self.money_unit, self.clock = money_unit, clock
        self.columns, self.rows, self.integers = matrices.columns, matrices.rows, matrices.integers
        self.costs, self.lower, self.upper = matrices.costs, matrices.lower, matrices.upper

        self.highs = quiet_highs()
        self.highs.addVars(self.costs.size, self.lower, self.upper)
        self.set_costs(self.costs)
        kinds = np.full(self.integers.size, highspy.HighsVarType.kInteger)
        self.highs.changeColsIntegrality(kinds.size, self.integers, kinds)
        self.add_rows(matrices.matrix, matrices.row_lower, matrices.row_upper)

    def set_costs(self, costs: Floats) -> None:
        every = np.arange(costs.size, dtype=np.int32)
        self.highs.changeColsCost(every.size, every, costs / self.money_unit)

    def add_rows(self, rows: sparse.csr_array, lower: Floats, upper: Floats) -> None:
        rows.sum_duplicates()
        rows.eliminate_zeros()
        status = self.highs.addRows(
            lower.size, lower, upper, rows.nnz, rows.indptr, rows.indices, rows.data
        )
        if status == highspy.HighsStatus.kError:
            raise SolverError("HiGHS refused the model: its numbers span too wide a range")

    def set_bounds(self, columns: Ints, lower: Floats, upper: Floats) -> None:
        self.highs.changeColsBounds(columns.size, columns.ravel(), lower.ravel(), upper.ravel())

    def set_options(self, **options: Any) -> None:
        for name, value in options.items():
            self.highs.setOptionValue(name, value)

    def stop_when_halted(self) -> None:
        """Look up now and then from a long LP. Short ones are better left alone."""

        def check(event: Any) -> None:
            event.interrupt(self.clock.halt.is_set())

        self.highs.cbSimplexInterrupt.subscribe(check)
        self.highs.cbIpmInterrupt.subscribe(check)

    def run(self, seconds: float = inf) -> Any:
        seconds = min(seconds, self.clock.remaining())
        if seconds <= 0:
            raise OutOfTime
        # An LP's time limit counts all runs of this object; a MIP's starts afresh.
        used = 0.0 if self.integers.size else self.highs.getRunTime()
        self.highs.setOptionValue("time_limit", used + seconds)
        start = time.perf_counter()
        self.highs.run()
        self.clock.solver_seconds += time.perf_counter() - start
        self.clock.solves += 1
        return self.highs.getModelStatus()

    def solve_lp(self) -> bool:
        """True if solved, False if infeasible. A failure is tried again from cold."""
        status = self.run()
        retries = (
            {"solver": "simplex"},
            {"solver": "ipm"},
            {"solver": "simplex", "presolve": "off"},
        )
        verdicts = []
        for options in retries:
            if status == Status.kOptimal or status in STOPPED:
                break
            verdicts.append(status)
            if verdicts.count(Status.kInfeasible) == 2:
                break
            before = {name: self.highs.getOptionValue(name)[1] for name in options}
            self.highs.clearSolver()
            self.set_options(**options)
            status = self.run()
            self.set_options(**before)
        if status in STOPPED:
            raise OutOfTime
        if status in (Status.kOptimal, Status.kInfeasible):
            return bool(status == Status.kOptimal)
        if Status.kUnbounded in (*verdicts, status):
            raise UnboundedError
        raise SolverError(f"HiGHS could not solve an LP: {self.highs.modelStatusToString(status)}")

    def objective(self) -> float:
        return without_noise(self.highs.getObjectiveValue() * self.money_unit, self.money_unit)


class UnboundedError(SolverError):
    def __init__(self) -> None:
        super().__init__(
            "the cost has no lower limit: something that earns money has no largest size"
        )


def quiet_highs() -> Any:
    highs = highspy.Highs()
    highs.setOptionValue("output_flag", False)
    # The cores are shared out by process. `threads` is left alone: setting it fails wherever
    # HiGHS has run before with another value.
    highs.setOptionValue("parallel", "off")
    return highs


def without_noise(cost: float, money_unit: float) -> float:
    """Rounding must not turn a cost of nothing into a profit."""
    return 0.0 if abs(cost) < _BOUND_MARGIN * money_unit else float(cost)


def proven(bound: float, money_unit: float) -> float:
    """A solver's bound, less its tolerance."""
    return bound - _BOUND_MARGIN * (abs(bound) + money_unit) if np.isfinite(bound) else bound
