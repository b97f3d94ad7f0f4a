"""Many small LPs that share one dense matrix, each with its own costs and finite bounds.

Such an LP needs only a few pivots from a good start, and a call of HiGHS costs far more than they
do. So `dual_simplex` solves them, and HiGHS only those on which it stalls or errs. The duals need
not be trusted: the caller works out a bound from them.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from tesp_linopy import pace
from tesp_linopy.arrays import Floats, Ints
from tesp_linopy.clock import Clock, OutOfTime
from tesp_linopy.lp.highs import Program
from tesp_linopy.lp.matrices import Matrices

EMPTY = -1
_WORST_MISS = 1e-5  # of a bound; beyond it, rounding has spoilt the inverse
_SECONDS_PER_BATCH, _SECONDS_PER_ENTRY = 5e-3, 2e-8  # what it counts for in a repeatable run


@dataclass(frozen=True, eq=False)
class Bases:
    """By LP: the rows that bind, and as many basic columns. After them come `EMPTY` slots."""

    rows: Ints
    columns: Ints

    @classmethod
    def empty(cls, count: int, slots: int = 0) -> "Bases":
        return cls(*np.full((2, count, slots), EMPTY))

    @classmethod
    def joined(cls, parts: Sequence["Bases"]) -> "Bases":
        parts = [own.with_slots(max(part.size for part in parts)) for own in parts]
        return cls(
            np.vstack([own.rows for own in parts]), np.vstack([own.columns for own in parts])
        )

    def __getitem__(self, which: Ints | slice) -> "Bases":
        return Bases(self.rows[which], self.columns[which])

    @property
    def size(self) -> int:
        """The most rows that bind in any of them."""
        return int((self.rows != EMPTY).sum(axis=1).max(initial=0))

    def with_slots(self, slots: int) -> "Bases":
        found, kept = Bases.empty(len(self.rows), slots), np.s_[:, : min(slots, self.rows.shape[1])]
        found.rows[kept], found.columns[kept] = self.rows[kept], self.columns[kept]
        return found

    def replaced(self, which: Ints | slice, others: "Bases") -> "Bases":
        slots = max(self.size, others.size)
        found, others = self.with_slots(slots), others.with_slots(slots)
        found.rows[which], found.columns[which] = others.rows, others.columns
        return found


@dataclass(frozen=True, eq=False)
class Batch:
    """Minimise costs @ x in each LP. The bounds are by LP: of x, and then of matrix @ x."""

    matrix: Floats
    costs: Floats
    lower: Floats
    upper: Floats


@dataclass(frozen=True, eq=False)
class Solutions:
    """By LP. For an infeasible one, `duals` is a direction in which the dual has no limit."""

    values: Floats
    duals: Floats
    is_feasible: np.ndarray
    bases: Bases


def solve_batch(batch: Batch, start: Bases, clock: Clock) -> Solutions:
    """The optimum of each LP. One that has no basis in `start` takes that of the one before it."""
    from tesp_linopy.lp import dual_simplex  # Numba is slow to import, and few studies need it

    if clock.remaining() <= 0:
        raise OutOfTime
    count, (height, width) = len(batch.costs), batch.matrix.shape
    bases, status = start.with_slots(min(height, width)), np.zeros(count, dtype=np.int64)
    values, duals = np.zeros((count, width)), np.zeros((count, height))
    given = batch.matrix, batch.matrix.T, batch.costs, batch.lower, batch.upper
    matrix, by_column, costs, lower, upper = map(np.ascontiguousarray, given)
    pivots = dual_simplex.solve_each(
        matrix, by_column, costs, lower, upper, bases.rows, bases.columns, values, duals, status
    )
    pace.spend(_SECONDS_PER_BATCH + _SECONDS_PER_ENTRY * (pivots + 10 * count) * width)
    is_feasible = status == dual_simplex.OPTIMAL
    found = Solutions(values, duals, is_feasible, bases.with_slots(bases.size))
    is_doubtful = (status == dual_simplex.STALLED) | ~_is_confirmed(batch, found)
    for lp in np.flatnonzero(is_doubtful).tolist():
        _solve_by_highs(batch, lp, clock, found)
    return found


def _is_confirmed(batch: Batch, found: Solutions) -> np.ndarray:
    """By LP: whether its values meet its rows, or else its duals prove that none can."""
    both = np.hstack([found.values, found.values @ batch.matrix.T])
    is_confirmed = np.maximum(both - batch.upper, batch.lower - both).max(axis=1) <= _WORST_MISS
    ray = found.duals[at := ~found.is_feasible]
    slopes = np.hstack([-ray @ batch.matrix, ray])
    is_confirmed[at] = np.minimum(slopes * batch.lower[at], slopes * batch.upper[at]).sum(1) > 0
    return is_confirmed


def _solve_by_highs(batch: Batch, lp: int, clock: Clock, found: Solutions) -> None:
    width = batch.matrix.shape[1]
    (lower, least), (upper, most) = (np.split(b[lp], [width]) for b in (batch.lower, batch.upper))
    matrix, none = sparse.csr_array(batch.matrix), np.arange(0)
    model = Matrices(batch.costs[lp], lower, upper, none, matrix, least, most, {}, {})
    program = Program(model, 1.0, clock)
    found.is_feasible[lp] = program.solve_lp()
    if found.is_feasible[lp]:
        solution = program.highs.getSolution()
        found.values[lp], found.duals[lp] = solution.col_value, program.row_duals(solution)
    else:
        found.duals[lp] = program.highs.getDualRay()[2]
