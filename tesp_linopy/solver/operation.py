"""The operation LP: what a fixed plan costs, and what its duals say of other plans."""

from dataclasses import dataclass
from math import inf

import numpy as np

from tesp_linopy.clock import Clock
from tesp_linopy.model.equations import build
from tesp_linopy.model.network import Layout, flow_window
from tesp_linopy.solver.cut import Cut
from tesp_linopy.solver.highs import Program
from tesp_linopy.study import Floats, Plan, Study
from tesp_linopy.study.sizes import SIZES, chosen_sizes, size_data

_LONG_LP_COLUMNS = 10_000
_SMALL_MOVE = 8
_PRIMAL_IF_FEASIBLE = 0
"""The value of HiGHS's `simplex_strategy` that lets the basis decide."""
_SERIES = {
    "flow": "corridors",
    "generator": "generators",
    "link": "links",
    **dict.fromkeys(("level", "charge", "discharge", "overflow"), "stores"),
    **dict.fromkeys(("curtailed", "spilled"), "buses"),
}

Operation = dict[str, Floats]
"""Capacities by component; and by snapshot and component, the dispatch and each bus's `price`."""


@dataclass(frozen=True, eq=False)
class Hints:
    """First-order guides for the next move, by corridor."""

    gain: Floats
    """What one more circuit would save: price gap times the flow that it would take."""
    loading: Floats
    """The highest share of its limit that a circuit carries."""


class OperationLP:
    """The LP of the built network alone. It has no big-M rows, and moves between plans in place."""

    def __init__(self, study: Study, clock: Clock) -> None:
        self.study = study
        self._plan = study.min_new
        self.program = Program(build(study, Layout.of(self._plan)), study.money_unit, clock)
        if self.program.costs.size > _LONG_LP_COLUMNS:
            self.program.stop_when_halted()
        corridors = study.corridors
        self._existing = corridors["existing"].values
        self._ends = corridors["from_bus"].values, corridors["to_bus"].values
        window = flow_window(study, np.ones(self._plan.size, dtype=bool))
        self._window = [bound[study.networked] for bound in window]
        self._flow = self.program.columns.get("flow", np.empty((study.networked.size, 0), np.int32))
        self._solution: dict[str, Floats] = {}
        self.first_solve_seconds = 0.0

    def solve(self, plan: Plan) -> float:
        """The plan's cost without its circuits; infinite if it cannot be operated."""
        # After a change to the matrix, steepest-edge weights are computed afresh for every row.
        # For a small move that takes far longer than the few pivots that they would save.
        near = self.first_solve_seconds > 0 and (plan != self._plan).sum() <= _SMALL_MOVE
        self.program.set_options(simplex_dual_edge_weight_strategy=0 if near else -1)
        self._move_to(plan)
        return self._solve()

    def solve_afresh(self, plan: Plan, likely_mwh: Floats) -> float:
        """As `solve`, given a guess at each store's size.

        Presolve removes the stores that are guessed to be absent. Letting them in again then
        takes few primal pivots, and both steps together are several times quicker than one.
        """
        program, chosen = self.program, chosen_sizes(self.study, "store_energy")
        columns = program.columns.get("store_energy", chosen)[likely_mwh[chosen] <= 0]
        least, most = program.lower[columns], program.upper[columns]
        self._move_to(plan)
        program.highs.clearSolver()
        program.set_options(simplex_dual_edge_weight_strategy=-1)
        program.set_bounds(columns, least, least)
        try:
            program.run()
        finally:
            program.set_bounds(columns, least, most)
        program.set_options(simplex_strategy=_PRIMAL_IF_FEASIBLE)
        return self._solve()

    def _solve(self) -> float:
        self._solution = {}
        if not self.program.solve_lp():
            return inf
        self.first_solve_seconds = self.first_solve_seconds or self.program.highs.getRunTime()
        return self.program.objective() + self.study.fixed_cost

    def _move_to(self, plan: Plan) -> None:
        change, rows = self.program.highs.changeCoeff, self.program.balance_rows
        for corridor in np.flatnonzero(plan != self._plan).tolist():
            circuits = float(self._existing[corridor] + plan[corridor])
            columns = self._flow[:, corridor]
            for end, factor in zip(self._ends, (-circuits, circuits), strict=True):
                for row, column in zip(
                    rows[:, end[corridor]].tolist(), columns.tolist(), strict=True
                ):
                    change(row, column, factor)
            if self._existing[corridor] == 0:
                lower, upper = (bound[:, corridor] for bound in self._window)
                free = np.full(columns.size, inf)
                self.program.set_bounds(columns, *((lower, upper) if circuits else (-free, free)))
        self._plan = plan.copy()

    def _read(self, name: str) -> Floats:
        if name not in self._solution:
            self._solution[name] = np.array(getattr(self.program.highs.getSolution(), name))
        return self._solution[name]

    def _duals(self) -> Floats:
        return self._read("row_dual")[self.program.balance_rows] * self.study.money_unit

    def _price_gap(self) -> Floats:
        duals = self._duals()
        return duals[:, self._ends[1]] - duals[:, self._ends[0]]

    def prices(self) -> Floats:
        """Per MWh, by snapshot and bus."""
        weight = self.study.snapshots["weight"].values
        return self._duals() / np.where(weight > 0, weight, inf)[:, None]

    def operation(self) -> Operation:
        """For a study with a network in every snapshot."""
        values = self._read("col_value")
        named = {name: values[columns] for name, columns in self.program.columns.items()}
        for name in SIZES:
            sizes = size_data(self.study, name)[0].values.copy()
            sizes[chosen_sizes(self.study, name)] = named.get(name, ())
            named[name] = sizes
        for name, table in _SERIES.items():
            named.setdefault(
                name, np.zeros((self.study.snapshot_count, getattr(self.study, table)["name"].size))
            )
        return {**{name: named[name] for name in (*SIZES, *_SERIES)}, "price": self.prices()}

    def cut(self) -> Cut:
        """The Lagrangian bound that this solve's duals give for every other plan.

        With the duals fixed, a corridor's circuit count enters only through the reduced cost of
        its flow, which falls by the price gap for each circuit added. The flow then takes the
        best value in its window: within the limit, or within big-M if there is no circuit.
        """
        study = self.study
        candidate = np.flatnonzero(study.max_new > 0)
        counts = np.arange(study.max_new.max(initial=0) + 1)
        own = self._plan[candidate]
        reduced = self._read("col_dual")[self._flow[:, candidate]] * study.money_unit
        slope = reduced[..., None] - self._price_gap()[:, candidate, None] * (counts - own[:, None])
        in_service = self._existing[candidate, None] + counts > 0
        big_m = study.corridors["big_m_mw"].values[candidate, None]
        lower = np.where(in_service, self._window[0][:, candidate, None], -big_m)
        upper = np.where(in_service, self._window[1][:, candidate, None], big_m)
        value = np.minimum(slope * lower, slope * upper).sum(axis=0)
        value -= value[np.arange(candidate.size), own, None]
        allowed = (counts >= study.min_new[candidate, None]) & (
            counts <= study.max_new[candidate, None]
        )
        change = np.zeros((self._plan.size, counts.size))
        change[candidate] = np.where(allowed, value, 0)
        return Cut(self.program.objective() + self.study.fixed_cost, change)

    def hints(self) -> Hints:
        flow, gap = self._read("col_value")[self._flow], self._price_gap()
        lower, upper = self._window
        gain = (gap * flow.clip(lower, upper)).sum(axis=0)
        # The angle across an empty corridor says little, and between islands nothing.
        empty = (self._existing + self._plan == 0) & (self.study.max_new > 0)
        at_limit = np.maximum(gap[:, empty] * lower[:, empty], gap[:, empty] * upper[:, empty])
        gain[empty] = np.maximum(gain[empty], 0.5 * at_limit.sum(axis=0))
        limit = np.where(flow < 0, -lower, upper).clip(1e-9)
        return Hints(gain, (np.abs(flow) / limit).max(axis=0))
