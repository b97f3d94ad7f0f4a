"""A linopy model as the arrays that a solver takes."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from math import inf
from typing import TYPE_CHECKING, Any

import numpy as np
from scipy import sparse

from tesp_linopy.arrays import Floats, Ints

if TYPE_CHECKING:
    import linopy


@dataclass(frozen=True, eq=False)
class Matrices:
    """Minimise costs @ x, with lower <= x <= upper and row_lower <= matrix @ x <= row_upper."""

    costs: Floats
    lower: Floats
    upper: Floats
    integers: Ints
    matrix: sparse.csr_array
    row_lower: Floats
    row_upper: Floats
    columns: dict[str, Ints]  # by variable: its columns, in the variable's own shape
    rows: dict[str, Ints]  # the same for the constraints that are looked up; -1 is no row
    rounding: float = 0.0  # the error that huge costs may leave in an objective; taken off bounds

    @classmethod
    def of(cls, model: "linopy.Model", named_rows: Iterable[str] = ()) -> "Matrices":
        m = model.matrices
        empty = m.A is None
        matrix = sparse.csr_array((0, m.c.size)) if empty else sparse.csr_array(m.A)
        matrix.sum_duplicates()
        matrix.eliminate_zeros()
        return cls(
            m.c,
            m.lb,
            m.ub,
            np.flatnonzero(m.vtypes != "C").astype(np.int32),
            matrix,
            np.empty(0) if empty else np.where(m.sense == "<", -inf, m.b),
            np.empty(0) if empty else np.where(m.sense == ">", inf, m.b),
            {
                name: m.vlabels.searchsorted(variable.labels.values).astype(np.int32)
                for name, variable in model.variables.items()
            },
            {
                name: row_positions(model, m.clabels, name)
                for name in named_rows
                if name in model.constraints
            },
        )

    def with_columns(
        self, name: str, rows: Ints, coefficient: Any, cost: Any = 0.0, lower: float = -inf
    ) -> "Matrices":
        """The model with one new column in each of these rows."""
        count, first = rows.size, self.costs.size
        entries = np.broadcast_to(coefficient, count) * 1.0, (rows, np.arange(count))
        added = sparse.csr_array(entries, shape=(self.row_lower.size, count))
        return replace(
            self,
            costs=np.append(self.costs, np.broadcast_to(cost, count)),
            lower=np.append(self.lower, np.full(count, lower)),
            upper=np.append(self.upper, np.full(count, inf)),
            matrix=sparse.hstack([self.matrix, added], format="csr"),
            columns={**self.columns, name: np.arange(first, first + count)},
        )

    def relaxed(self) -> "Matrices":
        return replace(self, integers=self.integers[:0])

    def positions(self, *names: str) -> Ints:
        """The columns of these variables, one after another."""
        return _joined(self.columns, names)

    def row_positions(self, *names: str) -> Ints:
        """The rows of these constraints, one after another."""
        return _joined(self.rows, names)


def _joined(positions: dict[str, Ints], names: Iterable[str]) -> Ints:
    found = [positions[name].ravel() for name in names if name in positions]
    return np.concatenate([np.empty(0, dtype=np.int64), *found])


def row_positions(model: "linopy.Model", every_label: Ints, name: str) -> Ints:
    labels = model.constraints[name].labels.values
    return np.where(labels < 0, -1, every_label.searchsorted(labels))
