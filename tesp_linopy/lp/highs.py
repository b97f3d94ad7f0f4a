"""A linopy model loaded into HiGHS, to be changed in place and solved again."""

import time
from collections.abc import Iterator
from contextlib import contextmanager
from math import inf
from typing import Any, NamedTuple

import highspy
import numpy as np
from scipy import sparse

from tesp_linopy import pace
from tesp_linopy.arrays import Floats, Ints
from tesp_linopy.clock import Clock, OutOfTime
from tesp_linopy.errors import SolverError
from tesp_linopy.lp.matrices import Matrices

Status: Any = highspy.HighsModelStatus
STOPPED = (Status.kTimeLimit, Status.kInterrupt, Status.kHighsInterrupt)

DEVEX = 1  # HiGHS's dual edge weights that need no set-up for each row
_BOUND_MARGIN = 1e-7  # every bound is lowered by this share, as the solver has tolerances
_NOISE = 1e-8  # a smaller value is a rounded zero
_LEAST_ENTRY, _MOST_ENTRY = 4e-9, 1e14  # HiGHS drops those below 1e-9, and refuses above 1e15
_SMALL_ROW = 1e-3  # a row whose entries are all smaller is scaled up
_NEGLIGIBLE = 1e-6  # the most that a dropped entry may add to its row
_UNBOUNDED_REACH = 100.0  # the size assumed for a column that has no bound
_TOLERANCE, _DUAL_ROUNDING = 1e-7, 1e-13
_BUILDING_SECONDS = 0.05  # about what building a model takes in linopy
_MOST_STEPS = 4  # simplex iterations for each row, before an unperturbed solve fails
_RETRIES = {"solver": "simplex"}, {"solver": "ipm"}, {"solver": "simplex", "presolve": "off"}
_PERTURBED = {
    "dual_simplex_cost_perturbation_multiplier": 1.0,
    "simplex_iteration_limit": 2**31 - 1,
}


class ScaledRows(NamedTuple):
    """Rows in CSR form, already multiplied by `scale`, as HiGHS takes them."""

    scale: Floats
    lower: Floats
    upper: Floats
    starts: Ints
    columns: Ints
    entries: Floats


class Program:
    """An LP or MILP in HiGHS. Costs are in the user's money; HiGHS sees them in `money_unit`."""

    def __init__(self, matrices: Matrices, money_unit: float, clock: Clock) -> None:
        self.money_unit, self.clock, self.model = money_unit, clock, matrices
        self.columns, self.rows, self.integers = matrices.columns, matrices.rows, matrices.integers
        self.costs, self.lower, self.upper = matrices.costs, matrices.lower, matrices.upper
        self._row_scale, self._cutoff = np.empty(0), inf

        self.highs = quiet_highs()
        checked(self.highs.addVars(self.costs.size, self.lower, self.upper), "bounds")
        self.set_costs(self.costs)
        if self.integers.size:
            kinds = np.full(self.integers.size, highspy.HighsVarType.kInteger)
            checked(self.highs.changeColsIntegrality(kinds.size, self.integers, kinds), "integers")
        self.add_rows(matrices.matrix, matrices.row_lower, matrices.row_upper)
        pace.spend(_BUILDING_SECONDS)

    @property
    def size(self) -> int:
        return self.costs.size + self._row_scale.size

    def set_costs(self, costs: Floats) -> None:
        every, costs = np.arange(costs.size, dtype=np.int32), costs / self.money_unit
        self._largest_cost = float(np.abs(costs).max(initial=0))
        if not self._largest_cost < 1e20:  # HiGHS would take it for infinite
            raise SolverError("the model's costs span too wide a range for HiGHS")
        checked(self.highs.changeColsCost(every.size, every, costs), "costs")

    def add_column(self, cost: float, lower: float) -> int:
        """Add a column whose cost is given in `money_unit`, and return its index."""
        checked(self.highs.addCol(cost, lower, inf, 0, [], []), "bounds")
        return int(self.highs.getNumCol()) - 1

    def add_columns(self, lower: Floats, upper: Floats) -> None:
        checked(self.highs.addVars(lower.size, lower, upper), "bounds")

    def add_rows(self, rows: sparse.csr_array, lower: Floats, upper: Floats) -> None:
        self.add_scaled(self.scaled(rows, lower, upper))

    def scaled(self, rows: sparse.csr_array, lower: Floats, upper: Floats) -> ScaledRows:
        rows.sum_duplicates()
        rows.eliminate_zeros()
        scale = self._scale_of(rows)
        entries = rows.data * scale.repeat(np.diff(rows.indptr))
        return ScaledRows(scale, lower * scale, upper * scale, rows.indptr, rows.indices, entries)

    def add_scaled(self, rows: ScaledRows) -> None:
        scale, lower, upper, *matrix = rows
        checked(self.highs.addRows(scale.size, lower, upper, rows.entries.size, *matrix), "rows")
        self._row_scale = np.concatenate([self._row_scale, scale])

    def _scale_of(self, rows: sparse.csr_array) -> Floats:
        """For each row, a power of two under which HiGHS takes every coefficient that matters."""
        size, scale = np.abs(rows.data), np.ones(rows.shape[0])
        if not size.size or (size.min() >= _SMALL_ROW and size.max() <= _MOST_ENTRY):
            return scale
        if not np.isfinite(size).all():
            raise SolverError("the model has a coefficient that is not finite")
        counts = np.diff(rows.indptr)
        starts, counts = rows.indptr[:-1][counts > 0], counts[counts > 0]
        largest = np.maximum.reduceat(size, starts)
        own = np.where(largest < _SMALL_ROW, 1 / largest, 1)
        reach = np.full(rows.shape[1], _UNBOUNDED_REACH)
        bound = np.maximum(np.abs(self.lower), np.abs(self.upper))
        np.copyto(reach[: bound.size], bound, where=np.isfinite(bound))
        matters = size * own.repeat(counts) * reach[rows.indices] > _NEGLIGIBLE
        smallest = np.minimum.reduceat(np.where(matters, size, inf), starts)
        if (largest / smallest > _MOST_ENTRY / _LEAST_ENTRY).any():
            raise SolverError("a row's coefficients span too wide a range for HiGHS")
        own = own.clip(_LEAST_ENTRY / smallest, _MOST_ENTRY / largest)
        scale[np.diff(rows.indptr) > 0] = np.exp2(np.round(np.log2(own)))
        return scale

    def set_coefficients(self, rows: Ints, columns: Ints, values: Floats | float) -> None:
        entries = (values * self._row_scale[rows]).tolist()
        statuses = map(self.highs.changeCoeff, rows.tolist(), columns.tolist(), entries)
        if highspy.HighsStatus.kError in statuses:
            raise SolverError("HiGHS refused the model's rows")

    def delete_rows(self, rows: Ints) -> None:
        checked(self.highs.deleteRows(rows.size, rows.astype(np.int32)), "rows")
        is_kept = np.ones(self._row_scale.size, dtype=bool)
        is_kept[rows] = False
        self._row_scale = self._row_scale[is_kept]

    def row_duals(self, solution: Any) -> Floats:
        """The duals of the unscaled rows, in the user's money."""
        return np.array(solution.row_dual) * self._row_scale * self.money_unit

    def set_bounds(self, columns: Ints, lower: Floats, upper: Floats) -> None:
        bounds = columns.size, columns.ravel(), lower.ravel(), upper.ravel()
        checked(self.highs.changeColsBounds(*bounds), "bounds")

    def set_row_bounds(self, rows: Ints, lower: Floats, upper: Floats) -> None:
        sides = (side * self._row_scale[rows] for side in (lower, upper))
        checked(self.highs.changeRowsBounds(rows.size, rows.astype(np.int32), *sides), "rows")

    def set_options(self, **options: Any) -> None:
        for name, value in options.items():
            checked(self.highs.setOptionValue(name, value), f"option {name}")

    @contextmanager
    def from_cold(self, **options: Any) -> Iterator[None]:
        """Discard the basis, and use these options inside the `with` block."""
        before = {name: self.highs.getOptionValue(name)[1] for name in options}
        self.highs.clearSolver()
        self.set_options(**options)
        try:
            yield
        finally:
            self.set_options(**before)

    def stop_perturbing(self) -> None:
        """Turn off cost perturbation, which doubles the iterations on a series of similar LPs.

        Simplex may then cycle, so an iteration limit makes `solve_lp` retry with perturbation.
        """
        steps = _MOST_STEPS * (100 + self._row_scale.size)
        self.set_options(
            dual_simplex_cost_perturbation_multiplier=0.0, simplex_iteration_limit=steps
        )

    def stop_when_halted(self) -> None:
        """Let the clock's halt interrupt a solve. The callback is not worth it on short LPs."""
        halt = self.clock.halt  # with `self` in the callback, the LP would outlive its last use

        def check(event: Any) -> None:
            event.interrupt(halt.is_set())

        self.highs.cbSimplexInterrupt.subscribe(check)
        self.highs.cbIpmInterrupt.subscribe(check)

    def run(self, seconds: float = inf) -> Any:
        seconds = min(seconds, self.clock.remaining())
        if seconds <= 0:
            raise OutOfTime
        # An LP's time limit counts all runs of this object; a MIP's starts afresh.
        used = 0.0 if self.integers.size else self.highs.getRunTime()
        self.set_options(time_limit=used + pace.on_the_wall(seconds))
        start = time.perf_counter()
        try:
            failed = self.highs.run() == highspy.HighsStatus.kError
        except (RuntimeError, ValueError, IndexError):  # as errors in its C++ arrive
            failed = True
        self.clock.solver_seconds += time.perf_counter() - start
        self.clock.solves += 1
        if pace.is_counted() and not self.integers.size:
            info = self.highs.getInfo()
            steps = max(info.simplex_iteration_count, 0) + 100 * max(info.ipm_iteration_count, 0)
            pace.spend(work_seconds(self.size, steps))
        return Status.kSolveError if failed else self.highs.getModelStatus()

    def _run_without_stalling(self) -> Any:
        """Run with a dual tolerance above the duals' rounding, or huge costs make simplex cycle.

        That loses no accuracy if the objective exceeds the largest cost coefficient. Otherwise
        a result that misses the usual tolerance is solved again with it.
        """
        if (tolerance := _DUAL_ROUNDING * self._largest_cost) <= _TOLERANCE:
            return self.run()
        self.set_options(dual_feasibility_tolerance=tolerance)
        try:
            status = self.run()
            info = self.highs.getInfo()
            is_large = abs(info.objective_function_value) > self._largest_cost
            is_fine = is_large or info.max_dual_infeasibility <= _TOLERANCE
        finally:
            self.set_options(dual_feasibility_tolerance=_TOLERANCE)
        return status if is_fine or status != Status.kOptimal else self.run()

    def solve_lp(self, cutoff: float = inf) -> bool:
        """True if optimal, False if infeasible or proven above `cutoff`. Retries from cold."""
        self._stop_at(cutoff)
        status = self._run_without_stalling()
        if status == Status.kObjectiveBound:
            return False
        verdicts = []
        for options in _RETRIES:
            if status == Status.kOptimal or status in STOPPED:
                break
            verdicts.append(status)
            self._stop_at(inf)
            if verdicts.count(Status.kInfeasible) == 2:
                break
            with self.from_cold(**options, **_PERTURBED):
                status = self.run()
        if status in STOPPED:
            raise OutOfTime
        if status in (Status.kOptimal, Status.kInfeasible):
            return bool(status == Status.kOptimal)
        if Status.kUnbounded in (*verdicts, status):
            raise UnboundedError
        raise SolverError(f"HiGHS could not solve an LP: {self.highs.modelStatusToString(status)}")

    def _stop_at(self, cutoff: float) -> None:
        if cutoff != self._cutoff:
            self.set_options(objective_bound=cutoff / self.money_unit)
            self._cutoff = cutoff

    def objective(self) -> float:
        return float(self.highs.getObjectiveValue() * self.money_unit)


class UnboundedError(SolverError):
    def __init__(self) -> None:
        super().__init__(
            "the cost has no lower limit: something that earns money has no largest size"
        )


def work_seconds(size: int, steps: int) -> float:
    """The estimated time of `steps` simplex iterations, for `size` rows plus columns."""
    return 2.5e-4 + 1e-7 * size + steps * (8e-6 + 4e-9 * size)


def quiet_highs() -> Any:
    highs = highspy.Highs()
    highs.setOptionValue("output_flag", False)
    # The cores are shared out by process. `threads` is left alone: setting it fails wherever
    # HiGHS has run before with another value.
    highs.setOptionValue("parallel", "off")
    return highs


def checked(status: Any, what: str) -> None:
    """Raise on an error. A warning means only crossed bounds (infeasible) or a negligible entry."""
    if status == highspy.HighsStatus.kError:
        raise SolverError(f"HiGHS refused the model's {what}")


def without_noise(values: Floats, model: Matrices) -> Floats:
    """The solution with rounded zeros made exact. A huge penalty would magnify them."""
    return np.where(np.abs(values) < _NOISE, 0.0, values).clip(model.lower, model.upper)


def proven(bound: float, money_unit: float) -> float:
    """A solver's bound, less its tolerance."""
    return bound - _BOUND_MARGIN * (abs(bound) + money_unit) if abs(bound) < inf else bound
