"""The LP that bounds a region: all plans with between `least` and `most` new circuits.

The circuits that every plan of the region has obey both of Kirchhoff's laws. Any further ones may
be fractions, and carry whatever flow fits their limit. Each plan's own operation is feasible for
that, so it is a relaxation, and it needs no big-M. It is exact where it wants no further circuit.
"""

from dataclasses import dataclass
from math import inf
from typing import Any

import numpy as np

from tesp_linopy.clock import Clock
from tesp_linopy.model.equations import build
from tesp_linopy.model.network import Layout, flow_window
from tesp_linopy.model.outages import at_outage_rating, circuits_left
from tesp_linopy.solver.highs import Program, proven
from tesp_linopy.solver.matrices import Matrices
from tesp_linopy.study import Floats, Ints, Plan, Study

_DEVEX = 1
_LONG_LP_COLUMNS = 10_000


@dataclass(frozen=True, eq=False)
class Wiring:
    """Where a corridor's sure circuits enter the LP. All is by network, intact or not."""

    extra: int
    flow: Ints
    start: Ints
    end: Ints
    limits: Ints
    """The rows that tie the further flow to the further circuits."""
    circuits: Floats
    """First by the count of new ones."""
    lower: Floats
    upper: Floats

    def moved(self, columns: int, rows: int) -> "Wiring":
        places = self.flow + columns, self.start + rows, self.end + rows, self.limits + rows
        return Wiring(self.extra + columns, *places, self.circuits, self.lower, self.upper)


def region_model(study: Study, outages: Ints | None) -> tuple[Matrices, dict[int, Wiring]]:
    """With the wiring of each corridor that has a choice."""
    layout = Layout(study.min_new, study.min_new, study.max_new)
    model = Matrices.of(build(study, layout, outages=outages))
    every, counts = np.ones(study.max_new.size, dtype=bool), study.max_new.max(initial=0) + 1
    plans = np.arange(counts)[:, None] * every
    circuits = (study.corridors["existing"].values + plans)[:, None].repeat(
        study.networked.size, axis=1
    )
    window, kinds = np.array(flow_window(study, every))[:, study.networked], [""]
    if outages is not None and outages.size:
        after = np.array(flow_window(at_outage_rating(study), every))
        window = np.append(window, after[:, study.networked[outages[:, 0]]], axis=1)
        left = [circuits_left(study, plan, outages[:, 1]) for plan in plans]
        circuits, kinds = np.append(circuits, left, axis=1), ["", "outage_"]
    if not layout.relaxed.size:
        return model, {}
    flow = np.concatenate([model.columns[f"{kind}flow"] for kind in kinds])
    balance, limits = (
        np.concatenate([model.rows[kind + name] for kind in kinds])
        for name in ("balance", "extra_flow")
    )
    start, end = (balance[:, study.corridors[key].values] for key in ("from_bus", "to_bus"))
    return model, {
        c: Wiring(
            int(model.columns["extra"][place]),
            flow[:, c],
            start[:, c],
            end[:, c],
            limits[:, place],
            circuits[..., c],
            window[0, :, c],
            window[1, :, c],
        )
        for place, c in enumerate(layout.relaxed.tolist())
    }


class RegionLP:
    """It moves from region to region in place. `given` is the cost that its model leaves out."""

    def __init__(
        self,
        model: Matrices,
        wiring: dict[int, Wiring],
        fewest: Plan,
        given: float,
        money_unit: float,
        clock: Clock,
    ) -> None:
        self.program = Program(model.relaxed(), money_unit, clock)
        self.program.set_options(presolve="off", simplex_dual_edge_weight_strategy=_DEVEX)
        if model.costs.size > _LONG_LP_COLUMNS:
            self.program.stop_when_halted()
        self._wiring, self._given, self._fewest, self._least = wiring, given, fewest, fewest
        self._open = np.array(list(wiring), dtype=np.int64)
        self._extra = np.array([each.extra for each in wiring.values()], dtype=np.int64)
        self._rounding, self.size = model.rounding(), sum(model.matrix.shape)

    @classmethod
    def of(cls, study: Study, outages: Ints | None, clock: Clock) -> "RegionLP":
        given = study.fixed_cost + float(study.min_new @ study.circuit_cost)
        return cls(*region_model(study, outages), study.min_new, given, study.money_unit, clock)

    def solve(self, least: Plan, most: Plan, cutoff: float = inf) -> float:
        """No plan of the region costs less. It stops at `cutoff`, and then has no solution."""
        program = self.program
        for corridor in np.flatnonzero(least != self._least).tolist():
            self._rewire(corridor, int(self._least[corridor]), int(least[corridor]))
        self._least = least
        ends = (1.0 * (end - self._fewest)[self._open] for end in (least, most))
        program.set_bounds(self._extra, *ends)
        unit = program.money_unit
        margin = 2 * (cutoff - proven(cutoff, unit) + self._rounding) if cutoff < inf else 0.0
        if not program.solve_lp(cutoff + margin - self._given):
            return cutoff
        return min(cutoff, proven(program.objective() + self._given, unit) - self._rounding)

    def basis(self) -> Any:
        return self.program.highs.getBasis()

    def start_from(self, basis: Any) -> None:
        if basis is not None:
            self.program.highs.setBasis(basis)

    def outage_rents(self) -> Floats:
        """By held outage: the part of the circuits' prices that it pays."""
        rows = self.program.rows.get("outage_extra_flow", np.empty((0, 0), dtype=np.int64))
        return self.program.row_duals(self.program.highs.getSolution())[rows].sum(axis=1)

    def further(self) -> tuple[Floats, Floats]:
        """By corridor: the circuits that it wants beyond the least, and their reduced cost."""
        solution, found = self.program.highs.getSolution(), np.zeros((2, self._least.size))
        if self._extra.size:
            last = int(self._extra[-1]) + 1
            found[:, self._open] = np.array([solution.col_value[:last], solution.col_dual[:last]])[
                :, self._extra
            ]
            found[0, self._open] -= (self._least - self._fewest)[self._open]
        return found[0], found[1] * self.program.money_unit

    def _rewire(self, corridor: int, before: int, count: int) -> None:
        program, wiring = self.program, self._wiring[corridor]
        circuits = wiring.circuits[count]
        program.set_coefficients(wiring.start, wiring.flow, -circuits)
        program.set_coefficients(wiring.end, wiring.flow, circuits)
        if not (circuits.all() and wiring.circuits[before].all()):
            free = np.where(circuits > 0, 0, inf)
            program.set_bounds(wiring.flow, wiring.lower - free, wiring.upper + free)
        sure = np.full(circuits.size, count - self._fewest[corridor])
        program.set_row_bounds(wiring.limits, sure, sure + inf)
