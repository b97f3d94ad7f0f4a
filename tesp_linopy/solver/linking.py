"""Benders on what ties the pieces: sizes, the levels between pieces, and shares of budgets.

Each piece's cost is convex in those, so its slopes at one point bound it everywhere.
"""

from contextlib import suppress
from dataclasses import dataclass
from math import inf

import numpy as np
from scipy import sparse

from tesp_linopy.clock import Clock
from tesp_linopy.errors import SolverError
from tesp_linopy.solver.choices import Choices
from tesp_linopy.solver.cut import linear_change
from tesp_linopy.solver.highs import Program, UnboundedError
from tesp_linopy.solver.matrices import Matrices
from tesp_linopy.solver.pieces import Division, Outcome
from tesp_linopy.solver.plan_lp import Operation, constraint_prices
from tesp_linopy.solver.priced import Ties
from tesp_linopy.study import Floats, Ints, Plan
from tesp_linopy.study.rules import Rules

_ROUNDING = 1e-6
_MIXED = ("price", "budget_price")
_PATIENCE = 40
"""Rounds for which a cut may go unused."""
_STEEPEST, _LEAST_SCALE = 1e3, 1e-7
"""A dual may have the wrong sign by a tolerance. On a steep cut that would matter, unscaled."""


class TieVector:
    """The ties of an opened study, in one vector: sizes, levels, allowances and initial levels."""

    def __init__(self, choices: Choices, division: Division, plan: Plan) -> None:
        self.choices, self.plan, capacities = choices, plan, choices.capacities
        study, self._sized = capacities.study, choices.present
        self._count, cut = len(division.spans), division.cuts_days
        self.stores = capacities.sites.kept(choices.is_open, "stores")[: None if cut else 0]
        days, stores = study.day_starts.size, self.stores.size
        shapes = (self._count, stores), (self._count, study.budgets.sizes["budget"] * cut)
        shapes += ((days, stores),)  # type: ignore[assignment]
        starts = np.cumsum([self._sized.size, *map(np.prod, shapes)])
        self.sizes, self.size = np.arange(self._sized.size), int(starts[-1])
        self.levels, self.allowances, initial = (
            start + np.arange(np.prod(shape)).reshape(shape)
            for start, shape in zip(starts, shapes, strict=False)
        )
        before = self.levels
        if cut:
            before = np.roll(self.levels.reshape(days, self._count // days, stores), 1, axis=1)
            cyclic = study.stores["cyclic"].values[self.stores]
            before[:, 0] = np.where(cyclic, before[:, 0], initial)
        every = np.tile(self.sizes, (self._count, 1))
        self.held: Ints = np.hstack(
            [every, before.reshape(self.levels.shape), self.levels, self.allowances]
        )
        """For each piece, where its held values are."""

        self.costs = np.zeros(self.size)
        self.lower, self.upper = np.full(self.size, -inf), np.full(self.size, inf)
        self.costs[self.sizes] = capacities.costs[self._sized]
        self.lower[self.sizes] = capacities.lower[self._sized]
        self.upper[self.sizes] = np.where(choices.is_free, capacities.upper, capacities.lower)[
            self._sized
        ]
        given = study.series(study.stores["initial_mwh"])[study.day_starts][:, self.stores]
        self.lower[initial] = self.upper[initial] = given
        self._initial = initial

    def of(self, ties: Ties) -> Floats:
        vector = np.zeros(self.size)
        vector[self.sizes] = self.choices.capacities.joined(ties.sizes)[self._sized]
        if self.levels.size and ties.levels is not None:
            vector[self.levels] = ties.levels[:, self.stores]
        if self.allowances.size and ties.allowances is not None:
            vector[self.allowances] = ties.allowances
        return vector.clip(self.lower, self.upper)

    def lawful(self, vector: Floats, clock: Clock) -> Floats | None:
        """The nearest that keeps the study's rules, if any does."""
        rows, lower, upper = self.rule_rows()
        if not lower.size:
            return vector
        taken, room = rows @ vector, np.append(self.upper - vector, vector - self.lower)
        moves, none = sparse.hstack([rows, -rows], format="csr"), np.empty(0, dtype=int)
        model = Matrices(
            np.ones(room.size), np.zeros(room.size), room, none, moves,
            lower - taken, upper - taken, {}, {},
        )  # fmt: skip
        if not (program := Program(model, 1.0, clock)).solve_lp():
            return None
        up, down = np.reshape(program.highs.getSolution().col_value, (2, -1))
        return (vector + up - down).clip(self.lower, self.upper)

    def rule_rows(self) -> tuple[sparse.csr_array, Floats, Floats]:
        rules = Rules.of(self.choices.capacities.study)
        rows = sparse.csr_array(rules.sizes[:, self._sized])
        rows.resize(rules.sized.size, self.size)
        return rows, *rules.sides(self.plan)

    def ties(self, vector: Floats) -> Ties:
        capacities = self.choices.capacities
        sizes = capacities.lower.copy()
        sizes[self._sized] = vector[self.sizes]
        levels = np.zeros((self._count, capacities.study.stores.sizes["store"]))
        levels[:, self.stores] = vector[self.levels]
        return Ties(capacities.split(sizes), levels, vector[self.allowances])

    def allows(self, vector: Floats, outcomes: list[Outcome]) -> bool:
        """Whether the pieces together are a real operation. A first guess may not be."""
        checks = [(self.rule_rows(), vector), (self.budget_rows(), vector)]
        for held, outcome in zip(self.held, outcomes, strict=True):
            own = sparse.eye_array(held.size, format="csr"), *outcome.bounds
            checks += [(outcome.rules, vector[held]), (own, vector[held])]
        for (rows, lower, upper), values in checks:
            left, slack = rows @ values, _ROUNDING * (1 + 1e-3 * (abs(rows) @ np.abs(values)))
            if ((left < lower - slack) | (left > upper + slack)).any():
                return False
        return all(outcome.is_met for outcome in outcomes)

    def budget_rows(self) -> tuple[sparse.csr_array, Floats, Floats]:
        """A day's allowances, and what its stores lose, are within its limit."""
        study, budgets = self.choices.capacities.study, self.allowances.shape[1]
        days = study.day_starts.size
        matrix = sparse.lil_array((days * budgets, self.size))
        if not budgets:
            return matrix.tocsr(), np.empty(0), np.empty(0)
        rates = study.budgets["store_rate"].values[:, self.stores]
        for row, (day, budget) in enumerate(np.ndindex(days, budgets)):
            pieces = np.arange(self._count).reshape(days, -1)[day]
            matrix[row, self.allowances[pieces, budget]] = 1
            matrix[row, self.levels[pieces[-1]]] = -rates[budget]
            matrix[row, self._initial[day]] = rates[budget]
        limit = study.series(study.budgets["limit"])[study.day_starts].ravel()
        sense = np.tile(study.budgets["sense"].values, days)
        return (
            matrix.tocsr(),
            np.where(sense == "<=", -inf, limit),
            np.where(sense == ">=", inf, limit),
        )


@dataclass(eq=False)
class _Cut:
    piece: int
    at_zero: float
    slopes: Floats
    prices: Operation
    change: Floats
    unused: int = 0


@dataclass(frozen=True, eq=False)
class Proposal:
    """The least that the cuts allow, and their mix of duals which proves it."""

    vector: Floats
    cost: float
    slopes: Floats
    prices: Operation
    """Of the buses, the budgets and the rules."""
    change: Floats


class Linking:
    def __init__(self, ties: TieVector, first: list[Outcome], clock: Clock) -> None:
        self._ties, self._clock = ties, clock
        self._cuts: list[_Cut] = []
        self._lower, self._upper = ties.lower.copy(), ties.upper.copy()
        self._rules = [ties.rule_rows(), ties.budget_rows()]
        for held, outcome in zip(ties.held, first, strict=True):
            np.maximum.at(self._lower, held, outcome.bounds[0])
            np.minimum.at(self._upper, held, outcome.bounds[1])
            rows, lower, upper = outcome.rules
            entries = rows.data, held[rows.indices], rows.indptr
            self._rules.append((sparse.csr_array(entries, (lower.size, ties.size)), lower, upper))

    def learn(self, vector: Floats, outcomes: list[Outcome]) -> None:
        for cut in self._cuts:
            cut.unused += 1
        self._cuts = [cut for cut in self._cuts if cut.unused <= _PATIENCE]
        for piece, (held, outcome) in enumerate(zip(self._ties.held, outcomes, strict=True)):
            at_zero = outcome.cost - float(outcome.slopes @ vector[held])
            prices = {name: outcome.operation[name] for name in _MIXED if name in outcome.operation}
            self._cuts.append(_Cut(piece, at_zero, outcome.slopes, prices, outcome.change))

    def propose(self, centre: Floats, radius: Floats | float) -> Proposal | None:
        """Within a box. None if nothing there meets the rules or limits the cost, or on failure."""
        for least_scale in (_LEAST_SCALE, 1.0):
            with suppress(SolverError):
                return self._propose(centre, radius, least_scale)
        return None

    def _propose(
        self, centre: Floats, radius: Floats | float, least_scale: float
    ) -> Proposal | None:
        ties, cuts = self._ties, self._cuts
        study = ties.choices.capacities.study
        unit, pieces = study.money_unit, len(ties.held)
        piece = np.array([cut.piece for cut in cuts])
        where = np.repeat(np.arange(piece.size), ties.held.shape[1]), ties.held[piece].ravel()
        dense = np.array([cut.slopes for cut in cuts])
        slopes = sparse.csr_array((dense.ravel(), where), (piece.size, ties.size))
        steepness = np.abs(dense).max(axis=1, initial=0) / unit
        scale = (_STEEPEST / steepness.clip(min=_STEEPEST)).clip(min=least_scale)
        own = sparse.csr_array((scale, (np.arange(piece.size), piece)))
        scaled = sparse.diags_array(scale / unit) @ slopes
        rules, lower, upper = zip(*self._rules, strict=True)
        free = np.full(pieces, inf)
        model = Matrices(
            np.append(ties.costs, np.full(pieces, unit)),
            np.append(np.maximum(self._lower, centre - radius), -free),
            np.append(np.minimum(self._upper, centre + radius), free),
            np.empty(0, dtype=np.int32),
            sparse.block_array([[-scaled, own], [sparse.vstack(rules), None]], format="csr"),
            np.concatenate([scale / unit * [cut.at_zero for cut in cuts], *lower]),
            np.concatenate([np.full(piece.size, inf), *upper]),
            {},
            {},
        )
        program = Program(model, unit, self._clock)
        try:
            if not program.solve_lp():
                return None
        except UnboundedError:
            return None
        solution = program.highs.getSolution()
        duals = program.row_duals(solution)
        shares, ruled = duals[: piece.size] * scale / unit, duals[piece.size :][: lower[0].size]
        vector = np.array(solution.col_value)[: ties.size].clip(self._lower, self._upper)
        doubt = float(shares.clip(max=0) @ (abs(slopes) @ (np.abs(vector) + 1)))
        by_rules = linear_change(study, Rules.of(study).slopes(ruled), ties.plan)
        used = [(cut, share) for cut, share in zip(cuts, shares, strict=True) if share > 0]
        mixed: dict[str, list[Floats | float]] = {name: [0.0] * pieces for name in cuts[0].prices}
        for cut, share in used:
            cut.unused = 0
            for name, values in cut.prices.items():
                mixed[name][cut.piece] = mixed[name][cut.piece] + share * values
        # Where pieces share a day's budget, its row is in this LP and not in theirs.
        shared = duals[piece.size + ruled.size :][: lower[1].size]
        prices = {name: np.concatenate(parts) for name, parts in mixed.items()}
        return Proposal(
            vector,
            program.objective() + doubt,
            (ties.costs + slopes.T @ shares)[ties.sizes],
            prices | constraint_prices(study, shared, ruled),
            np.sum([share * cut.change for cut, share in used], axis=0) + by_rules,
        )
