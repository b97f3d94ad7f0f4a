"""An LP that is solved again and again, each time with narrower bounds and a few more rows."""

from dataclasses import dataclass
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
    from tesp_linopy.lp.simplex.solver import Rows, Solver

COMPILED_AFTER = 400
"""A thread's small LPs, after which loading compiled code pays. A short search never does so."""
_SMALL_SIZE = 1000  # rows plus columns; a larger LP counts for more
_LONG_COLUMNS = 10_000  # a larger LP is interruptible, and its root is by interior point
_MOST_COMPILED = 10_000  # beyond this size HiGHS is quicker, but drops no cuts
_INTERIOR_POINT = {"solver": "ipm", "presolve": "on"}


@dataclass(eq=False)
class RowBlock:
    """Rows for one `BranchedLP`, each at least its `lower` side. Each method scales them once."""

    counts: Ints  # of each row's entries
    columns: Ints
    entries: Floats
    lower: Floats
    key: Any = None  # a cut has none, and is dropped when it no longer binds
    for_highs: ScaledRows | None = None
    for_compiled: "Rows | None" = None

    @classmethod
    def of_a_cut(cls, columns: Ints, entries: Floats, lower: float) -> "RowBlock":
        return cls(np.array([columns.size]), columns, entries, np.array([lower]))


class Basis(NamedTuple):
    blocks: tuple[RowBlock, ...]  # their rows follow the model's own
    statuses: Any  # HiGHS's basis, or the compiled method's vertex


class Solution(NamedTuple):
    """Money is in the user's units."""

    cost: float
    values: Floats
    reduced: Floats
    duals: Floats  # of the model's rows, and then of the added ones
    basis: Basis


class BranchedLP:
    def __init__(self, model: Matrices, money_unit: float, clock: Clock) -> None:
        self._model, self._unit, self._clock = model, money_unit, clock
        self._program = Program(model, money_unit, clock)
        self._program.set_options(presolve="off", simplex_dual_edge_weight_strategy=DEVEX)
        if model.costs.size > _LONG_COLUMNS:
            self._program.stop_when_halted()
        self.size = self._program.size
        self._loaded: tuple[RowBlock, ...] = ()  # the blocks that HiGHS holds
        self._bounds = model.lower, model.upper  # and its bounds

    @property
    def is_long_search(self) -> bool:
        return self._clock.solves * max(1, self.size / _SMALL_SIZE) >= COMPILED_AFTER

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
        self, start: Basis, more: list[RowBlock], lower: Floats, upper: Floats, cutoff: float
    ) -> Solution | None:
        """The optimum with the start's blocks and these `more`, unless it is above `cutoff`."""
        suits = self.size <= _MOST_COMPILED or any(block.key is None for block in start.blocks)
        if suits and self.is_long_search and getattr(start.statuses, "valid", True):
            start = self._as_vertex(start)
            is_settled, solution = self._by_compiled(start, more, lower, upper, cutoff)
            if is_settled:
                return solution
        return self._by_highs(start, more, lower, upper, cutoff)

    def _by_highs(
        self, start: Basis, more: list[RowBlock], lower: Floats, upper: Floats, cutoff: float
    ) -> Solution | None:
        program, statuses = self._program, start.statuses
        self._load(start.blocks, lower, upper)
        if isinstance(statuses, tuple):
            statuses = self._solver.basis_for_highs(statuses)
        if statuses.valid:
            program.highs.setBasis(statuses)
        self._load((*start.blocks, *more), lower, upper)
        if not program.solve_lp(cutoff):
            return None
        found, basis = program.highs.getSolution(), Basis(self._loaded, program.highs.getBasis())
        values, reduced = np.array(found.col_value), np.array(found.col_dual) * self._unit
        return Solution(program.objective(), values, reduced, program.row_duals(found), basis)

    def _load(self, blocks: tuple[RowBlock, ...], lower: Floats, upper: Floats) -> None:
        """Give HiGHS these bounds and blocks. It keeps the blocks that already come first."""
        program, kept = self._program, 0
        changed = np.flatnonzero((lower != self._bounds[0]) | (upper != self._bounds[1]))
        program.set_bounds(changed, lower[changed], upper[changed])
        self._bounds = lower.copy(), upper.copy()
        while kept < len(blocks) and self._loaded[kept : kept + 1] == (blocks[kept],):
            kept += 1
        if dropped := sum(block.lower.size for block in self._loaded[kept:]):
            program.delete_rows(program.highs.getNumRow() - np.arange(dropped, 0, -1))
        for block in blocks[kept:]:
            if block.for_highs is None:
                matrix = block.entries, block.columns, np.append(0, block.counts.cumsum())
                rows = sparse.csr_array(matrix, (block.lower.size, lower.size), copy=True)
                block.for_highs = program.scaled(rows, block.lower, block.lower + inf)
            program.add_scaled(block.for_highs)
        self._loaded = blocks

    @cached_property
    def _solver(self) -> "Solver":
        from tesp_linopy.lp.simplex.solver import Solver  # Numba is slow to import

        return Solver(self._model, self._unit)

    def _as_vertex(self, start: Basis) -> Basis:
        """The basis in the compiled method's form, without the cuts that do not bind."""
        blocks, vertex = start
        if not isinstance(vertex, tuple):
            vertex = self._solver.vertex_of(vertex)
            self.root = Basis((), vertex) if start is self.root else self.root
        kept, idle, row = [], [], self._model.row_lower.size
        for block in blocks:
            if block.key is None and not self._solver.binds(vertex, row):
                idle.append(row)
            else:
                kept.append(block)
            row += block.lower.size
        return Basis(tuple(kept), self._solver.without_rows(vertex, idle) if idle else vertex)

    def _by_compiled(
        self, start: Basis, more: list[RowBlock], lower: Floats, upper: Floats, cutoff: float
    ) -> tuple[bool, Solution | None]:
        """Whether that method has settled the LP, and its solution."""
        if self._clock.remaining() <= 0:
            raise OutOfTime
        blocks, unit = (*start.blocks, *more), self._unit
        rows = [block.for_compiled or self._scaled(block) for block in blocks]
        found = self._solver.solve(start.statuses, rows, lower, upper, cutoff / unit)
        self._clock.solves += 1
        pace.spend(1e-4 + self.size * (8e-8 + 1e-8 * found.pivots))
        if not found.is_optimal:
            return found.bound >= cutoff / unit, None
        basis, duals = Basis(blocks, found.vertex), found.duals * unit
        return True, Solution(found.bound * unit, found.values, found.reduced * unit, duals, basis)

    def _scaled(self, block: RowBlock) -> "Rows":
        matrix = block.counts, block.columns, block.entries
        block.for_compiled = self._solver.scaled(*matrix, block.lower, block.lower + inf)
        return block.for_compiled
