"""A plan's LP that holds only the flow limits which bind.

It has no flows. Each island has one balance, and a flow is a weighted sum of the buses' balance
rows, which enters once it is seen to break its limit. A solution that breaks none solves the
whole LP. Only arrays and a basis are kept between solves, so hundreds of these fit in memory.
"""

from dataclasses import replace
from itertools import count
from math import inf
from typing import Any

import highspy
import numpy as np
from scipy import sparse

from tesp_linopy import pace
from tesp_linopy.clock import Clock
from tesp_linopy.grid import tuning
from tesp_linopy.grid.dispatch.base import DispatchLP, Operation, duals_of
from tesp_linopy.grid.dispatch.factors import Ptdf
from tesp_linopy.grid.dispatch.tangents import Tangents
from tesp_linopy.lp.fixed_columns import FixedColumns
from tesp_linopy.lp.highs import DEVEX, Program, UnboundedError, without_noise
from tesp_linopy.lp.matrices import Matrices
from tesp_linopy.lp.rows import Block, Rows, as_sparse, dense_if_small, placed, stacked
from tesp_linopy.model.equations import TEMPLATES, build, matrices
from tesp_linopy.study import Floats, Ints, Plan, Study
from tesp_linopy.study.sizes import SIZES, chosen_sizes

BROKEN_MW = 1e-6
NO_SHARE = 1e-11
_DUAL, _PRIMAL = 1, 4
"""Values of HiGHS's `simplex_strategy`."""


class PtdfLP(DispatchLP):
    """`model` is the study's without a layout, perhaps with more columns."""

    def __init__(self, study: Study, clock: Clock, model: Matrices | None = None) -> None:
        super().__init__(study)
        self.clock = clock
        self.model = model = model or matrices(build(study, None))
        balance, self._matrix = model.rows["balance"], dense_if_small(model.matrix)
        self._injection, self._demand = self._matrix[balance.ravel()], model.row_lower[balance]
        acts = (model.lower != 0) | (model.upper != 0)
        self._is_used = abs(self._injection) @ acts + np.abs(self._demand.ravel())
        self._shift = study.series(study.corridors["shift"])[study.networked]
        self._max_pu = study.series(study.corridors["max_pu"])[study.networked]
        self._size = np.full(self._plan.size, -1)
        self._size[chosen_sizes(study, "corridor_size")] = model.positions("corridor_size")
        self.limits: Ints = np.empty((0, 3), dtype=np.int64)
        """Snapshot, corridor, and 0 for its window or the side on which its size limits it."""
        self._factors: Ptdf | None = None
        self._basis: Any = None
        self._start: Floats | None = None
        self._is_near = False
        self.holding = self._holding(np.empty(0, dtype=np.int64))
        self._held_values = np.empty(0)
        self._tangents = Tangents(study, model)
        self._loaded = np.zeros(model.costs.size, dtype=bool)
        self._loaded[self._tangents.columns] = True

    def hold(self, columns: Ints, values: Floats) -> None:
        if not np.array_equal(columns, self.holding.held):
            self.holding, self._basis = self._holding(columns), None
        self._held_values = values

    def _holding(self, columns: Ints) -> FixedColumns:
        """The rules stay rows, since cuts need their duals."""
        model = self.model
        return FixedColumns(
            model, columns, model.row_positions("rule"), model.row_positions(*TEMPLATES)
        )

    def start_from(self, operation: Operation, is_near: bool) -> None:
        """If there is no basis, the next solve makes one of this operation."""
        self._start, self._is_near = np.zeros(self.model.costs.size), is_near
        for name in self.model.columns.keys() & operation.keys():
            at = chosen_sizes(self.study, name) if name in SIZES else np.s_[:]
            self._start[self.model.columns[name]] = operation[name][at]

    def solve(self, plan: Plan) -> float:
        if not self._rules.allow(plan):
            return inf
        start, model = pace.now(), self.model
        if (rows := model.rows.get("rule")) is not None:
            model.row_lower[rows], model.row_upper[rows] = self._rules.sides(plan)
        if self._factors is None or (plan != self._plan).any():
            self._factors, self._plan = self._factorised(plan), plan.copy()
        if not (kept := self._still_apply(self._factors)).all():
            self.limits, self._basis = self.limits[kept], None
        try:
            self._cost = self._solve(self._factors)
        except UnboundedError:
            self.limits, self._basis = self._every_limit(self._factors), None
            self._cost = self._solve(self._factors)
        for rounds in count() if self._tangents.columns.size else ():
            if self._cost == inf or self._tangents.move(self.values, self._cost, rounds) is None:
                break
            self._cost = self._solve(self._factors)
        self.first_solve_seconds = self.first_solve_seconds or pace.now() - start
        return self._cost

    def _factorised(self, plan: Plan) -> Ptdf:
        return Ptdf(self.study, plan)

    def _still_apply(self, factors: Ptdf) -> np.ndarray:
        return factors.in_service[self.limits[:, 1]]

    def _solve(self, factors: Ptdf) -> float:
        model, own = self.model, self.holding.rows
        lower, upper = self.holding.bounds(self._held_values)
        if (lower > upper + BROKEN_MW).any():
            return inf
        # HiGHS needs some column; beyond that it gets only those that can move.
        movable = (lower < upper) | (np.arange(lower.size) == 0)
        if (movable & ~self._loaded).any():
            self._loaded, self._basis = self._loaded | movable, None
        self.values = np.where(self._loaded, 0.0, lower)
        self._fixed = self.values.copy()

        islands = self._islands(factors)
        parts = [
            (self._matrix[own], model.row_lower[own], model.row_upper[own]),
            self._combined(islands, 0.0, 0.0),
        ]
        program = self._load(parts, lower, np.maximum(lower, upper))
        self._enter(program, factors, self.limits)
        self._warm(program)
        while True:
            if not program.solve_lp():
                return inf
            program.set_options(simplex_strategy=_DUAL, solver="simplex")
            solution = program.highs.getSolution()
            self._take(program, factors, np.array(solution.col_value))
            if (broken := self._broken(factors)).size == 0:
                break
            self._enter(program, factors, broken)
            self.limits, self._basis = np.concatenate([self.limits, broken]), None

        duals = program.row_duals(solution)
        own_duals, level, rent = np.split(duals, np.cumsum([own.size, islands.shape[0]]))
        self.row_duals = np.zeros(model.row_lower.size)
        self.row_duals[own] = own_duals
        self.row_duals[model.rows["balance"].ravel()] = islands.T @ level
        self._read_rents(factors, self.limits, rent)
        self._keep_basis(program)
        return float(model.costs @ self.values) + self.study.fixed_cost

    def _load(self, parts: list[Rows], lower: Floats, upper: Floats) -> Program:
        matrix, row_lower, row_upper = self._on_loaded(stacked(parts))
        loaded = replace(
            self.model,
            costs=self.model.costs[self._loaded],
            lower=lower[self._loaded],
            upper=upper[self._loaded],
            matrix=as_sparse(matrix),
            row_lower=row_lower,
            row_upper=row_upper,
        )
        program = Program(loaded, self.study.money_unit, self.clock)
        program.stop_when_halted()
        program.set_options(presolve="off")
        return program

    def _enter(self, program: Program, factors: Ptdf, limits: Ints) -> None:
        matrix, lower, upper = self._on_loaded(self._limit_rows(factors, limits))
        program.add_rows(as_sparse(matrix), lower, upper)

    def _take(self, program: Program, factors: Ptdf, solution: Floats) -> None:
        self.values[self._loaded] = without_noise(solution, program.model)
        surplus = (self._injection @ self.values).reshape(self._demand.shape) - self._demand
        self._flow = factors.flows(surplus, self._shift)

    def _warm(self, program: Program) -> None:
        """A start that HiGHS refuses costs only time."""
        highs, is_alone = program.highs, not self.study.has_choice
        is_worth_it = is_alone or self._is_near or highs.getNumNz() <= tuning.COLD_START_ENTRIES
        if self._basis is not None and self._basis_rows == highs.getNumRow():
            highs.setBasis(self._basis)
            # Steepest-edge weights would be computed afresh for every row.
            program.set_options(simplex_dual_edge_weight_strategy=DEVEX)
        elif self._start is not None and self._is_near and highs.getNumRow() > tuning.PRIMAL_ROWS:
            program.set_options(solver="ipm", presolve="on")
        elif self._start is not None and is_worth_it and highs.getNumCol() == program.costs.size:
            start = highspy.HighsSolution()
            start.col_value, start.value_valid = self._start[self._loaded], True
            highs.setSolution(start)
            program.set_options(simplex_strategy=_PRIMAL if is_alone else _DUAL)
        self._start = None

    def _on_loaded(self, rows: Rows) -> Rows:
        matrix, lower, upper = rows
        taken = matrix @ self._fixed
        return matrix[:, self._loaded], lower - taken, upper - taken

    def _islands(self, factors: Ptdf) -> Block:
        """Weights that sum the buses of each island and snapshot, unless nothing is there."""
        islands = factors.island.max() + 1
        row = (np.arange(len(self._demand))[:, None] * islands + factors.island).ravel()
        used = np.flatnonzero(np.bincount(row, self._is_used))
        if isinstance(self._matrix, np.ndarray):
            return 1.0 * (row == used[:, None])
        return sparse.csr_array((np.ones(row.size), (row, np.arange(row.size))))[used]

    def _shares(self, factors: Ptdf, limits: Ints) -> Block:
        """Weights that make each of these flows."""
        corridors, which = np.unique(limits[:, 1], return_inverse=True)
        shares = factors.shares(corridors)
        shares = np.where(np.abs(shares) > NO_SHARE, shares, 0)
        return placed(shares[which], limits[:, 0], len(self._demand), self._matrix)

    def _combined(self, weights: Block, lower: Any, upper: Any) -> Rows:
        demand = weights @ self._demand.ravel()
        return weights @ self._injection, demand + lower, demand + upper

    def _limit_rows(self, factors: Ptdf, limits: Ints) -> Rows:
        snapshot, corridor, side = limits.T
        lower, upper = (bound[snapshot, corridor] for bound in self._window)
        lower = np.select([side < 0, side > 0], [0.0, -inf], lower)
        upper = np.select([side > 0, side < 0], [0.0, inf], upper)
        if self._shift.any():
            circling = factors.flows(np.zeros_like(self._demand), self._shift)[snapshot, corridor]
            lower, upper = lower - circling, upper - circling
        flow, lower, upper = self._combined(self._shares(factors, limits), lower, upper)
        return self._with_sizes(flow, limits), lower, upper

    def _size_entries(self, limits: Ints) -> tuple[Floats, tuple[Ints, Ints]]:
        """|f| <= max_pu * size, where a corridor's size is chosen."""
        rows = np.flatnonzero(limits[:, 2])
        snapshot, corridor, side = limits[rows].T
        return -side * self._max_pu[snapshot, corridor], (rows, self._size[corridor])

    def _with_sizes(self, flows: Block, limits: Ints, rating: float = 1.0) -> Block:
        values, places = self._size_entries(limits)
        return (
            flows + sparse.csr_array((rating * values, places), flows.shape)
            if values.size
            else flows
        )

    def _worth_of_sizes(self, limits: Ints, rent: Floats) -> Floats:
        values, (rows, columns) = self._size_entries(limits)
        return np.bincount(columns, values * rent[rows], self.model.costs.size).astype(float)

    def _broken(self, factors: Ptdf) -> Ints:
        flow, (lower, upper) = self._flow, self._window
        excess = np.zeros((*flow.shape, 3))
        excess[..., 1] = np.maximum(flow - upper, lower - flow)
        if (sized := np.flatnonzero(self._size >= 0)).size:
            rating = self._max_pu[:, sized] * self.values[self._size[sized]]
            excess[:, sized, 0], excess[:, sized, 2] = (
                side * flow[:, sized] - rating for side in (-1, 1)
            )
        excess[:, ~factors.in_service] = 0
        excess[self.limits[:, 0], self.limits[:, 1], self.limits[:, 2] + 1] = 0
        found = np.argwhere(excess > BROKEN_MW)
        found = found[np.lexsort((-excess[tuple(found.T)], found[:, 0]))]
        rank = np.arange(len(found)) - found[:, 0].searchsorted(found[:, 0])
        return found[rank < tuning.NEW_LIMITS + self._plan.size // 100] - (0, 0, 1)

    def _every_limit(self, factors: Ptdf) -> Ints:
        wanted = np.zeros((len(self._demand), self._plan.size, 3), dtype=bool)
        wanted[:, factors.in_service, 1] = True
        wanted[:, factors.in_service & (self._size >= 0)] = True
        return np.argwhere(wanted) - (0, 0, 1)

    def _read_rents(self, factors: Ptdf, limits: Ints, rent: Floats) -> None:
        self.row_duals[self.model.rows["balance"].ravel()] += self._shares(factors, limits).T @ rent
        self._rents, self._size_worth = (limits, rent), self._worth_of_sizes(limits, rent)

    def _idle(self, limits: Ints) -> np.ndarray:
        """Whether each is far from binding."""
        snapshot, corridor, side = limits.T
        flow = self._flow[snapshot, corridor]
        lower, upper = (tuning.KEPT_LOADING * bound[snapshot, corridor] for bound in self._window)
        return (side == 0) & (lower < 0) & (upper > 0) & (lower < flow) & (flow < upper)

    def _keep_basis(self, program: Program) -> None:
        idle = self._idle(self.limits)
        rows = program.highs.getNumRow() - idle.size + np.flatnonzero(idle)
        program.delete_rows(rows)
        self.limits = self.limits[~idle]
        self._basis, self._basis_rows = program.highs.getBasis(), program.highs.getNumRow()

    def slopes(self) -> Floats:
        """Of the cost in each held column. They give a bound for all other held values."""
        reduced = self.model.costs - self.model.matrix.T @ self.row_duals
        return self.holding.slopes(self._held_values, reduced - self._size_worth)

    def margins(self, name: str) -> Floats:
        """A variable's costs, less what it is worth to the buses and the budgets."""
        model, duals = self.model, np.zeros_like(self.row_duals)
        for rows in (model.rows[key] for key in ("balance", "kept", "budget") if key in model.rows):
            duals[rows] = self.row_duals[rows]
        return (model.costs - model.matrix.T @ duals)[model.columns[name]]

    def _variables(self) -> dict[str, Floats]:
        named = {name: self.values[columns] for name, columns in self.model.columns.items()}
        return {**named, "flow": self._flow}

    def _flows(self) -> Floats:
        return self._flow

    def flow_duals(self) -> Floats:
        """The voltage law's duals follow from the prices, and leave each flow its limit's dual."""
        (limits, rent), duals = self._rents, np.zeros_like(self._flow)
        np.add.at(duals, (limits[:, 0], limits[:, 1]), rent)
        return duals

    def flow_rents(self) -> tuple[Floats, Floats]:
        """What the lower and the upper limits are worth, in all of a snapshot's networks."""
        duals = self.flow_duals()
        return duals.clip(min=0), duals.clip(max=0)

    def _limit_rents(self) -> Floats:
        return np.subtract(*self.flow_rents())

    def _rule_duals(self) -> Floats:
        return self.row_duals[self.model.rows["rule"]]

    def _budget_duals(self) -> Floats:
        return duals_of("budget", self.model.rows, self.row_duals)

    def _duals(self) -> Floats:
        return self.row_duals[self.model.rows["balance"]]
