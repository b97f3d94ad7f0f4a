"""Post-outage constraints in PTDF form, as weighted sums of a model's template rows.

A limit is (snapshot, subject, side, outage). Subjects number the corridors' flows, then the buses
(for their island's balance), then the tied `Movers` (for their range). A pair is a snapshot and an
outage with redispatch variables of its own, one for each mover.
"""

from math import inf

import numpy as np
from scipy import sparse

from tesp_linopy.grid.dispatch.factors import Lodf, Ptdf
from tesp_linopy.grid.dispatch.ptdf import NO_SHARE, VIOLATION_MW
from tesp_linopy.lp.matrices import Matrices
from tesp_linopy.lp.rows import Block, placed
from tesp_linopy.study import Floats, Ints, Study
from tesp_linopy.study.movers import Movers

INTACT = -1


class OutageRows:
    """Builds these rows for an `OutageLP`. `lower` and `upper` are the post-outage flow limits."""

    def __init__(
        self, study: Study, model: Matrices, matrix: Block, lower: Floats, upper: Floats
    ) -> None:
        assert study.security is not None
        self._model, self._window, self._times = model, (lower, upper), study.networked
        self.movers = Movers.of(study)
        self._templates = model.rows.get("kept", model.rows["balance"])
        self._kept = matrix[self._templates.ravel()]
        self._matrix = matrix
        self._demand = model.row_lower[self._templates]
        self._shift = study.series(study.corridors["shift"])[self._times]
        self._signs = {"generator": study.generators["sign"].values, "link": np.ones(1)}
        self._tied = np.flatnonzero(self.movers.is_tied)
        self._first_bus = lower.shape[1]
        self._first_mover = self._first_bus + self._demand.shape[1]
        # By snapshot and outage: the index in `pairs`, or -1.
        self.pair = np.full((len(lower), study.security.corridor.size), -1)
        self.forget()

    def forget(self) -> None:
        self.pair[:], self.pairs = -1, np.empty((0, 2), dtype=np.int64)

    def without(self, limits: Ints, present: Ints) -> Ints:
        if not limits.size:
            return limits
        sizes = len(self.pair), self._first_mover + self._tied.size, 3, self.pair.shape[1] + 1
        own, others = (
            np.ravel_multi_index(tuple(rows.T), sizes, "wrap") for rows in (limits, present)
        )
        return limits[~np.isin(own, others, kind="sort")]

    def sized(self, limits: Ints) -> Ints:
        """The limits as (snapshot, corridor, side), with side 0 where no corridor's size enters."""
        return limits[:, :3] * np.where(limits[:, 1:2] < self._first_bus, 1, [1, 0, 0])

    def _new_pairs(self, limits: Ints) -> Ints:
        pairs = limits[self.pair[limits[:, 0], limits[:, 3]] < 0][:, [0, 3]]
        first = np.unique(pairs[:, 0] * self.pair.shape[1] + pairs[:, 1], return_index=True)[1]
        return pairs[np.sort(first)][: None if self.movers.count else 0]

    def add_pairs(self, limits: Ints) -> tuple[Floats, Floats]:
        """Register the new pairs among these limits, and return the bounds of their columns."""
        new, movers = self._new_pairs(limits), self.movers
        self.pair[new[:, 0], new[:, 1]] = len(self.pairs) + np.arange(len(new))
        self.pairs, times = np.concatenate([self.pairs, new]), self._times[new[:, 0]]
        lower = np.where(movers.is_tied, -inf, movers.lower[times])
        return lower.ravel(), np.where(movers.is_tied, inf, movers.upper[times]).ravel()

    def needed(self, limits: Ints, present: Ints, factors: Ptdf, surplus: Floats) -> Ints:
        """The balances and ranges that new pairs need, and the balances that older ones violate."""
        if not self.movers.count:
            return limits[:0]
        new, first_buses = self._new_pairs(limits), np.unique(factors.island, return_index=True)[1]
        islands = self._first_bus + first_buses[np.unique(factors.island[self.movers.buses])]
        movers = self._first_mover + np.arange(self._tied.size)
        subjects = np.concatenate([islands, movers, movers])
        sides = np.repeat([0, 1, -1], (islands.size, movers.size, movers.size))
        pairs = new.repeat(subjects.size, axis=0)
        rows = [pairs[:, 0], np.tile(subjects, len(new)), np.tile(sides, len(new)), pairs[:, 1]]
        totals = np.zeros((first_buses.size, len(surplus)))
        np.add.at(totals, factors.island, surplus.T)
        island, pair = np.nonzero(np.abs(totals) > VIOLATION_MW)
        snapshot, outage = self.pairs[pair].T
        late = np.column_stack([snapshot, self._first_bus + first_buses[island], 0 * pair, outage])
        return np.concatenate([np.column_stack(rows), self.without(late, present)])

    def surplus(self, values: Floats, moved: Floats) -> Floats:
        """The net injections after redispatch, by pair and bus."""
        snapshot, movers = self.pairs[:, 0], self.movers
        if not snapshot.size:
            return self._demand[:0]
        fed = ((self._kept @ values).reshape(self._demand.shape) - self._demand)[snapshot]
        for buses, feeds in zip(movers.buses, movers.feeds, strict=True):
            np.add.at(fed.T, buses, (moved.reshape(len(fed), -1) * feeds[self._times[snapshot]]).T)
        return fed

    def room(self, values: Floats) -> tuple[Floats, Floats]:
        """How far each mover can fall and rise from this schedule, by snapshot."""
        model, movers, times = self._model, self.movers, self._times
        output = np.zeros((times.size, movers.count))
        for name, mover in movers.free.items():
            if (members := np.flatnonzero(mover >= 0)).size:
                power = values[model.columns[name][times]] * self._signs[name]
                np.add.at(output.T, mover[members], power[:, members].T)
        down, up = output - movers.lower[times], movers.upper[times] - output
        if self._tied.size:
            # These variables have no cost, so raise each as far as its rows allow.
            steps = model.positions(*(f"{n}_{way}" for n in movers.tied for way in ("up", "down")))
            rows = sparse.coo_array(model.matrix[:, steps])
            slack, limits = (model.row_upper - model.matrix @ values).clip(min=0), rows.data > 0
            more, farthest = model.upper[steps] - values[steps], values.copy()
            np.minimum.at(more, rows.col[limits], slack[rows.row[limits]] / rows.data[limits])
            farthest[steps] += more
            reach = model.matrix @ farthest
            down[:, self._tied] += reach[model.rows["fall"]]
            up[:, self._tied] += reach[model.rows["rise"]]
        return down.clip(min=0), up.clip(min=0)

    def weights(self, limits: Ints, factors: Ptdf, after: Lodf) -> Floats:
        """The weight of each bus's balance in each row: a PTDF row, or ones on an island."""
        _, subject, _, outage = limits.T
        weights, is_flow = np.zeros((subject.size, factors.island.size)), subject < self._first_bus
        weights[is_flow] = after.shares(outage[is_flow], subject[is_flow])
        is_island = ~is_flow & (subject < self._first_mover)
        island = factors.island[subject[is_island] - self._first_bus]
        weights[is_island] = factors.island == island[:, None]
        return np.where(np.abs(weights) > NO_SHARE, weights, 0)

    def _reaches(self, limits: Ints) -> tuple[Ints, Ints]:
        """Which limits are on a mover's range, and the template row of each."""
        at = np.flatnonzero(limits[:, 1] >= self._first_mover)
        if not at.size:
            return at, at
        snapshot, subject, side, _ = limits[at].T
        rise, fall = (
            self._model.rows[k][snapshot, subject - self._first_mover] for k in ("rise", "fall")
        )
        return at, np.where(side > 0, rise, fall)

    def of(self, limits: Ints, factors: Ptdf, after: Lodf) -> tuple[Block, Floats, Floats, Floats]:
        """The rows' entries in the model's columns and in their pair's, and their two bounds."""
        (snapshot, subject, side, _), movers = limits.T, self.movers
        weights, times = self.weights(limits, factors, after), self._times[snapshot]
        own = placed(weights, snapshot, len(self._demand), self._matrix) @ self._kept
        taken = (weights * self._demand[snapshot]).sum(axis=1)
        lower, upper = taken.copy(), taken.copy()
        is_flow = subject < self._first_bus
        low, high = self._flow_limits(limits[is_flow], factors, after)
        lower[is_flow] += low
        upper[is_flow] += high

        moved = np.einsum("rem,erm->rm", weights[:, movers.buses], movers.feeds[:, times])
        at, templates = self._reaches(limits)
        if at.size:
            shape = subject.size, self._model.row_lower.size
            own += sparse.csr_array((np.ones(at.size), (at, templates)), shape) @ self._matrix
            mover = self._tied[subject[at] - self._first_mover]
            moved[at, mover], upper[at] = -side[at], inf
            ends = -movers.upper[times[at], mover], movers.lower[times[at], mover]
            lower[at] = np.where(side[at] > 0, *ends)
        return own, moved, lower, upper

    def _flow_limits(self, limits: Ints, factors: Ptdf, after: Lodf) -> tuple[Floats, Floats]:
        snapshot, corridor, side, outage = limits.T
        applies = after.in_service[outage, corridor]
        is_zero = after.is_split(outage, corridor) & (side == 0)
        lower, upper = (
            np.select(
                [is_zero, ~applies | (side == -way), side == way],
                [0.0, way * inf, 0.0],
                bound[snapshot, corridor],
            )
            for way, bound in zip((-1, 1), self._window, strict=True)
        )
        if not self._shift.any():
            return lower, upper
        loop_flow = factors.flows(np.zeros_like(self._demand), self._shift)
        failed = loop_flow[snapshot, after.corridor[outage]]
        loop_flow = loop_flow[snapshot, corridor] + after.spread[outage, corridor] * failed
        return lower - loop_flow, upper - loop_flow

    def add_duals(
        self, duals: Floats, limits: Ints, limit_duals: Floats, pairs: Ints, prices: Floats
    ) -> None:
        """Add these rows' duals to those of the template rows that they were combined from."""
        np.add.at(duals, self._templates[pairs[:, 0]], prices)
        at, templates = self._reaches(limits)
        np.add.at(duals, templates, limit_duals[at])
