"""An LP that is solved again and again, each time with narrower bounds and a few more rows."""

from collections.abc import Callable, Hashable
from functools import cached_property
from math import inf
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from scipy import sparse

from tesp_linopy import pace
from tesp_linopy.arrays import Floats, Ints
from tesp_linopy.clock import Clock, OutOfTime
from tesp_linopy.lp.highs import DEVEX, Program, ScaledRows
from tesp_linopy.lp.matrices import Matrices

if TYPE_CHECKING:
    from tesp_linopy.lp.simplex.solver import Solver

COMPILED_AFTER = 400
"""A thread's LPs, after which loading the compiled method pays. A short search never does so."""
_LONG_COLUMNS = 10_000  # a larger LP is interruptible, and its root is by interior point
_MOST_COMPILED = 40_000  # rows plus columns; beyond them HiGHS's pivots are the quicker
_INTERIOR_POINT = {"solver": "ipm", "presolve": "on"}


class Basis(NamedTuple):
    blocks: tuple[Any, ...]  # the keys of the added rows, which follow the model's own
    statuses: Any  # HiGHS's basis, or the compiled method's vertex


class Solution(NamedTuple):
    """Money is in the user's units."""

    cost: float
    values: Floats
    reduced: Floats
    duals: Floats  # of the model's rows, and then of the added ones
    basis: Basis


class BranchedLP:
    """`rows_of` gives the block of rows that a key stands for, and their lower sides."""

    def __init__(
        self,
        model: Matrices,
        rows_of: Callable[[Any], tuple[sparse.csr_array, Floats]],
        money_unit: float,
        clock: Clock,
    ) -> None:
        self._model, self._rows_of, self._unit, self._clock = model, rows_of, money_unit, clock
        self._program = Program(model, money_unit, clock)
        self._program.set_options(presolve="off", simplex_dual_edge_weight_strategy=DEVEX)
        if model.costs.size > _LONG_COLUMNS:
            self._program.stop_when_halted()
        self.size = self._program.size
        self._loaded: tuple[Hashable, ...] = ()  # the blocks that HiGHS holds
        self._bounds = model.lower, model.upper  # and its bounds
        self._scaled: dict[Hashable, ScaledRows] = {}
        self._pooled: dict[Hashable, Ints] = {}

    @cached_property
    def root(self) -> Basis:
        """The basis of the model as it is given."""
        program, model = self._program, self._model
        self._load((), model.lower, model.upper)
        with program.from_cold(**(_INTERIOR_POINT if model.costs.size > _LONG_COLUMNS else {})):
            program.solve_lp()
        program.stop_perturbing()
        return Basis((), program.highs.getBasis())

    def solve(
        self, start: Basis, more: tuple[Any, ...], lower: Floats, upper: Floats, cutoff: float
    ) -> Solution | None:
        """The optimum with the start's blocks and these `more`, unless it is above `cutoff`."""
        is_long = self._clock.solves >= COMPILED_AFTER and self.size <= _MOST_COMPILED
        if is_long and getattr(start.statuses, "valid", True):
            is_settled, solution = self._by_compiled(start, more, lower, upper, cutoff)
            if is_settled:
                return solution
        return self._by_highs(start, more, lower, upper, cutoff)

    def _by_highs(
        self, start: Basis, more: tuple[Any, ...], lower: Floats, upper: Floats, cutoff: float
    ) -> Solution | None:
        program, statuses = self._program, start.statuses
        self._load(start.blocks, lower, upper)
        statuses = statuses.for_highs() if isinstance(statuses, tuple) else statuses
        if statuses.valid:
            program.highs.setBasis(statuses)
        self._load(start.blocks + more, lower, upper)
        if not program.solve_lp(cutoff):
            return None
        found, basis = program.highs.getSolution(), Basis(self._loaded, program.highs.getBasis())
        values, reduced = np.array(found.col_value), np.array(found.col_dual) * self._unit
        return Solution(program.objective(), values, reduced, program.row_duals(found), basis)

    def _load(self, blocks: tuple[Hashable, ...], lower: Floats, upper: Floats) -> None:
        """Give HiGHS these bounds and blocks. It keeps the blocks that already come first."""
        program, kept = self._program, 0
        changed = np.flatnonzero((lower != self._bounds[0]) | (upper != self._bounds[1]))
        program.set_bounds(changed, lower[changed], upper[changed])
        self._bounds = lower.copy(), upper.copy()
        while kept < len(blocks) and self._loaded[kept : kept + 1] == (blocks[kept],):
            kept += 1
        if dropped := sum(self._scaled[key].lower.size for key in self._loaded[kept:]):
            program.delete_rows(program.highs.getNumRow() - np.arange(dropped, 0, -1))
        for key in blocks[kept:]:
            if key not in self._scaled:
                rows, least = self._rows_of(key)
                self._scaled[key] = program.scaled(rows, least, least + inf)
            program.add_scaled(self._scaled[key])
        self._loaded = blocks

    @cached_property
    def _solver(self) -> "Solver":
        from tesp_linopy.lp.simplex.solver import Solver  # Numba is slow to import

        return Solver(self._model, self._unit)

    def _by_compiled(
        self, start: Basis, more: tuple[Any, ...], lower: Floats, upper: Floats, cutoff: float
    ) -> tuple[bool, Solution | None]:
        """Whether that method has settled the LP, and its solution."""
        if self._clock.remaining() <= 0:
            raise OutOfTime
        solver, vertex, unit = self._solver, start.statuses, self._unit
        if not isinstance(vertex, tuple):
            vertex = solver.vertex_of(vertex, self._in_pool(start.blocks))
            if start is self.root:
                self.root = Basis((), vertex)
        found = solver.solve(vertex, self._in_pool(more), lower, upper, cutoff / unit)
        self._clock.solves += 1
        pace.spend(1e-4 + self.size * (8e-8 + 6e-9 * found.pivots))
        STATS[found.ended]+=1; STATS['piv']+=found.pivots
        if not found.is_optimal:
            return found.bound >= cutoff / unit, None
        basis, duals = Basis(start.blocks + more, found.vertex), found.duals * unit
        return True, Solution(found.bound * unit, found.values, found.reduced * unit, duals, basis)

    def _in_pool(self, blocks: tuple[Hashable, ...]) -> list[Ints]:
        for key in blocks:
            if key not in self._pooled:
                rows, least = self._rows_of(key)
                self._pooled[key] = self._solver.add_rows(rows, least, least + inf)
        return [self._pooled[key] for key in blocks]
import collections; STATS=collections.Counter()
