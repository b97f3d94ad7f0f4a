"""A long study in pieces of about a week, each with all that ties it to the others held."""

from dataclasses import dataclass, replace
from itertools import pairwise
from math import inf

import numpy as np
from scipy import sparse

from tesp_linopy.clock import Clock
from tesp_linopy.model.equations import build
from tesp_linopy.solver.lean import LeanLP
from tesp_linopy.solver.lps import lean_lp
from tesp_linopy.solver.matrices import Matrices
from tesp_linopy.solver.plan_lp import Operation
from tesp_linopy.solver.sites import Sites
from tesp_linopy.study import Floats, Ints, Plan, Study
from tesp_linopy.study.rules import without_rules
from tesp_linopy.study.sizes import SIZES

_TIED_SNAPSHOTS = 168
_LOOSE_SNAPSHOTS = 96
_MISSED_MWH = 1e-6
_PENALTY = 10
"""A missed level or allowance costs this many times the dearest MWh."""


@dataclass(frozen=True)
class Division:
    starts: tuple[int, ...]
    """Of each piece, and then the end of the last."""
    cuts_days: bool
    """If so, levels and budgets tie pieces together. Else each piece is whole days."""

    @classmethod
    def of(cls, study: Study) -> "Division":
        length = _TIED_SNAPSHOTS if study.stores.sizes["store"] else _LOOSE_SNAPSHOTS
        days, count = study.day_starts, study.snapshot_count
        each = count // days.size
        if (parts := each // length) < 2:
            return cls((*days[:: max(1, length // each)].tolist(), count), False)
        within = np.arange(parts) * each // parts
        return cls((*(days[:, None] + within).ravel().tolist(), count), True)

    @property
    def spans(self) -> list[tuple[int, int]]:
        return list(pairwise(self.starts))


@dataclass(frozen=True, eq=False)
class Order:
    """Operate one piece."""

    piece: int
    plan: Plan
    is_open: np.ndarray
    held: Floats
    """Sizes; and where days are cut, the levels at the start and the end, and the allowances."""


@dataclass(frozen=True, eq=False)
class Outcome:
    cost: float
    """Without capacities, and with the penalty for what was missed."""
    is_met: bool
    """Whether all levels and allowances were kept, so that the operation is a real one."""
    slopes: Floats
    change: Floats
    """As in a cut."""
    operation: Operation
    rules: tuple[sparse.csr_array, Floats, Floats]
    """Rows that the held values must meet by themselves."""
    bounds: tuple[Floats, Floats]


class Operator:
    """Keeps the pieces that it has operated, so that each starts warm the next time."""

    def __init__(self, sites: Sites, clock: Clock) -> None:
        self._sites, self._clock = sites, clock
        self._division = Division.of(sites.study)
        self._is_open: np.ndarray | None = None
        self._lps: dict[int, LeanLP] = {}
        self._limits: dict[int, Ints] = {}

    def operate(self, order: Order) -> Outcome | None:
        """None if the piece cannot be operated."""
        if self._is_open is None or (order.is_open != self._is_open).any():
            # Rules are on the plan and on what is held, and are not a piece's to keep.
            self._is_open = order.is_open
            self._study = without_rules(self._sites.opened(order.is_open))
            self._lps = {}
        if order.piece not in self._lps:
            lp = self._lps[order.piece] = self._build(*self._division.spans[order.piece])
            lp.limits = self._limits.get(order.piece, lp.limits)
        lp = self._lps[order.piece]
        model, columns = lp.model, lp.model.positions(*SIZES, "start", "end", "allowance")
        lp.hold(columns, order.held)
        if (cost := lp.solve(order.plan)) == inf:
            return None
        self._limits[order.piece], own = lp.limits, lp.holding.among_held
        return Outcome(
            cost,
            lp.values[model.positions("short", "over")].max(initial=0) <= _MISSED_MWH,
            lp.slopes(),
            lp.cut().change,
            lp.operation(),
            (model.matrix[own][:, columns], model.row_lower[own], model.row_upper[own]),
            (model.lower[columns], model.upper[columns]),
        )

    def _build(self, first: int, last: int) -> LeanLP:
        part = self._study.during(np.s_[first:last])
        if self._division.cuts_days:
            part = _cut_loose(part)
        model = Matrices.of(build(part, None))
        model.costs[model.positions(*SIZES)] = 0
        if self._division.cuts_days:
            model = _with_ties(model, part)
        return lean_lp(part, self._clock, model)


def _cut_loose(part: Study) -> Study:
    """Stores start from nothing and budgets allow nothing, until `_with_ties` says otherwise."""
    stores, budgets = part.stores, part.budgets
    stores = stores.assign(cyclic=stores["cyclic"] & False, initial_mwh=stores["initial_mwh"] * 0)
    if "store_rate" in budgets:
        budgets = budgets.assign(limit=budgets["limit"] * 0, store_rate=budgets["store_rate"] * 0)
    return replace(part, stores=stores, budgets=budgets)


def _with_ties(model: Matrices, part: Study) -> Matrices:
    """Each tie may be missed at a price. That is a relaxation, so slopes from it are valid."""
    snapshots, rows, prices = part.snapshots, [], []
    dearest = max(
        part.curtailment_cost,
        part.spill_cost,
        *(np.abs(data["cost"].values).max(initial=0) for data in (part.generators, part.links)),
    )
    penalty = _PENALTY * (dearest * float(snapshots["weight"].max()) + part.money_unit)
    if part.stores.sizes["store"]:
        balance, retention = model.rows["level_balance"], part.series(part.stores["retention"])
        model = model.with_columns("start", balance[0], -retention[0])
        model = replace(model, columns={**model.columns, "end": model.columns["level"][-1]})
        rows.append(balance[-1])
        prices.append(np.full(balance.shape[1], penalty / float(snapshots["hours"].max())))
    if part.budgets.sizes["budget"]:
        rows.append(model.rows["budget"][0])
        rates = np.abs(model.matrix[rows[-1]].toarray())
        least = np.where(rates > 0, rates, inf).min(axis=1)
        prices.append(penalty / np.where(least < inf, least, 1))
        model = model.with_columns("allowance", rows[-1], -1)
    for name, sign in (("short", -1), ("over", 1)) if rows else ():
        model = model.with_columns(name, np.concatenate(rows), sign, np.concatenate(prices), 0)
    return model
