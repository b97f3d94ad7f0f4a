"""A plan's security-constrained LP, with post-outage flow limits as lazy constraints.

Every outage is screened with the LODF. Under preventive security a violated limit is one more row.
Under corrective security its snapshot and outage also get redispatch variables (they become a
"pair"), unless a redispatch from the present schedule removes the overload.
"""

from dataclasses import dataclass
from math import inf

import numpy as np
from scipy import sparse

from tesp_linopy.clock import Clock
from tesp_linopy.grid import tuning
from tesp_linopy.grid.dispatch.base import DispatchLP, FlowLimits, Networks, Operation
from tesp_linopy.grid.dispatch.cycles import CycleLP
from tesp_linopy.grid.dispatch.factors import Lodf, Ptdf
from tesp_linopy.grid.dispatch.outage_rows import INTACT, OutageRows
from tesp_linopy.grid.dispatch.ptdf import VIOLATION_MW, PtdfLP
from tesp_linopy.grid.dispatch.redispatch import Overloads, redispatch
from tesp_linopy.lp.highs import Program
from tesp_linopy.lp.matrices import Matrices
from tesp_linopy.lp.rows import entries, stacked
from tesp_linopy.model.outages import at_outage_rating
from tesp_linopy.study import Floats, Ints, Plan, Study
from tesp_linopy.study.security import NO_CIRCUIT

_CHUNK = 2_000_000  # the most post-outage flows in memory at a time


@dataclass(frozen=True, eq=False)
class Binding:
    """The pairs of a network and an outage whose rows have nonzero duals."""

    pairs: Ints
    prices: Floats
    flow_duals: Floats
    weight: Floats  # the sum of each pair's absolute duals


class OutageLP(PtdfLP):
    """Its `limits` have a fourth column: the outage, or INTACT. `only` masks what is screened."""

    def __init__(self, study: Study, clock: Clock, model: Matrices | None = None) -> None:
        super().__init__(study, clock, model)
        assert study.security is not None
        self._security, self.limits = study.security, np.empty((0, 4), dtype=np.int64)
        self._limits_after = FlowLimits(at_outage_rating(study))
        self._lower, self._upper = self._limits_after.sides
        self._rows = OutageRows(study, self.model, self._matrix, self._lower, self._upper)
        self.only = np.ones(self._rows.pair.shape, dtype=bool)

    def forget(self) -> None:
        """Drop all lazy constraints, since `only` may now exclude their outages."""
        self.limits, self._basis = self.limits[:0], None

    def _factorised(self, plan: Plan) -> Ptdf:
        factors = super()._factorised(plan)
        self._after = Lodf(self.study, plan, factors)
        self._limits_after.move_to(plan)
        return factors

    def _still_apply(self, factors: Ptdf) -> np.ndarray:
        """Which limits to keep. A post-outage one is relaxed in place, which keeps the basis."""
        is_intact = self.limits[:, 3] == INTACT
        return ~is_intact | factors.in_service[self.limits[:, 1] * is_intact]

    def _every_limit(self, factors: Ptdf) -> Ints:
        after = self.limits[self.limits[:, 3] != INTACT]
        return np.concatenate([_intact(super()._every_limit(factors)), after])

    def _add_limits(self, program: Program, factors: Ptdf, limits: Ints) -> None:
        if limits is self.limits:
            self._rows.forget()
        is_intact = limits[:, 3] == INTACT
        after = limits[~is_intact]
        program.add_columns(*self._rows.add_pairs(after))
        own, moved, least, most = self._rows.of(after, factors, self._after)
        own = self._with_sizes(own, self._rows.sized(after), self._security.rating)
        intact = self._limit_rows(factors, limits[is_intact, :3])
        matrix, lower, upper = self._on_loaded(stacked([intact, (own, least, most)]))
        row, column, values = entries(matrix)
        at, mover, share = entries(moved)
        first = matrix.shape[1] + self._rows.pair[after[at, 0], after[at, 3]] * moved.shape[1]
        place = np.argsort(~is_intact, kind="stable")
        places = place[np.append(row, at + is_intact.sum())], np.append(column, first + mover)
        shape, order = (len(limits), program.highs.getNumCol()), np.argsort(place)
        rows = sparse.csr_array((np.append(values, share), places), shape)
        program.add_rows(rows, lower[order], upper[order])

    def _read_solution(self, program: Program, factors: Ptdf, solution: Floats) -> None:
        super()._read_solution(program, factors, solution[: program.costs.size])
        self._surplus = self._rows.surplus(self.values, solution[program.costs.size :])
        moved = np.empty((0, self._plan.size))
        if self._surplus.size:
            moved = factors.flows(self._surplus, self._shift[self._rows.pairs[:, 0]])
        # Flows before the outage: a row for each snapshot, and then for each redispatch.
        self._before = np.concatenate([self._flow, moved])
        pair, count = self._rows.pair, len(self._flow)
        # By snapshot and outage: its row of `_before`.
        self._state = np.where(pair < 0, np.arange(count)[:, None], count + pair)

    def _flow_after(self, snapshot: Ints, outage: Ints, corridor: Ints) -> Floats:
        state, after = self._state[snapshot, outage], self._after
        failed = self._before[state, after.corridor[outage]]
        return self._before[state, corridor] + after.spread[outage, corridor] * failed

    def _flows_after(self, pairs: Ints) -> Floats:
        return self._after.flows(pairs[:, 1], self._before[self._state[pairs[:, 0], pairs[:, 1]]])

    def _violated(self, factors: Ptdf) -> Ints:
        intact = self.limits[:, 3] == INTACT
        every, self.limits = self.limits, self.limits[intact]
        found = _intact(super()._violated(factors))
        self.limits, rows = every, self._rows
        limits = self._violated_after()
        if rows.movers.count and rows.pair.size > tuning.OUTAGES_WITHOUT_CHECK:
            is_new = rows.pair[limits[:, 0], limits[:, 3]] < 0
            is_settled = is_new.all() and not found.size
            limits = self._beyond_redispatch(factors, limits) if is_settled else limits[~is_new]
        return np.concatenate([found, rows.needed(limits, every, factors, self._surplus), limits])

    def _violated_after(self) -> Ints:
        """The most violated post-outage limits that are not yet rows."""
        after, rows, rating = self._after, self._rows, self._ratings()
        lower, upper = np.maximum(self._lower, -rating), np.minimum(self._upper, rating)
        monitored = after.in_service.copy()
        monitored[after.splits, after.corridor[after.splits]] = True
        # Most outages cannot move enough onto most corridors, in any snapshot.
        room = np.minimum(upper - self._flow, self._flow - lower).min(axis=0)
        reach = np.abs(after.spread) * np.abs(self._flow).max(axis=0)[after.corridor, None]
        reach[after.splits, after.corridor[after.splits]] = inf
        outage, corridor = np.nonzero(
            monitored & (reach >= room) & self.only.T.max(1, keepdims=True)
        )
        flow = self._flow[:, corridor]
        flow += after.spread[outage, corridor] * self._flow[:, after.corridor[outage]]
        is_near = (flow > upper[:, corridor]) | (flow < lower[:, corridor])
        is_near |= after.is_split(outage, corridor)
        snapshot, at = np.nonzero(is_near & (self.only & (rows.pair < 0))[:, outage])
        pair, own = np.nonzero(monitored[rows.pairs[:, 1]])
        snapshot = np.append(snapshot, rows.pairs[pair, 0])
        outage, corridor = np.append(outage[at], rows.pairs[pair, 1]), np.append(corridor[at], own)

        flow = self._flow_after(snapshot, outage, corridor)
        is_split = after.is_split(outage, corridor)
        lower, upper = (
            np.where(is_split, 0, b[snapshot, corridor]) for b in (self._lower, self._upper)
        )
        by_window = np.maximum(flow - upper, lower - flow)
        by_size = np.where(is_split, 0, np.abs(flow) - rating[snapshot, corridor])
        side = np.sign(flow).astype(np.int64) * (by_window <= VIOLATION_MW)
        excess = np.maximum(by_window, by_size)
        found = np.column_stack([snapshot, corridor, side, outage])[excess > VIOLATION_MW]
        found = found[np.argsort(-excess[excess > VIOLATION_MW], kind="stable")]
        if not (found := rows.without(found, self.limits)).size:
            return found
        if rows.movers.count:
            return _first(found, found[:, 0] * after.corridor.size + found[:, 3], tuning.NEW_LIMITS)
        found = _first(found, found[:, 0] * self._plan.size + found[:, 1], 1)
        return _first(found, found[:, 0], 2 * tuning.NEW_LIMITS + self._plan.size // 50)

    def _beyond_redispatch(self, factors: Ptdf, limits: Ints) -> Ints:
        """The limits of each snapshot's worst outages whose overloads no redispatch removes."""
        if not limits.size:
            return limits
        after, rows, rating = self._after, self._rows, self._ratings()
        pairs, own = _pairs_of(limits)
        window = np.maximum(self._lower, -rating), np.minimum(self._upper, rating)
        (down, up), results = rows.room(self.values), []
        parts = min(len(pairs), 1 + len(pairs) * self._plan.size // _CHUNK)
        for part in np.array_split(pairs, parts):
            snapshot, outage = part.T
            is_split = after.is_split(outage[:, None], np.arange(self._plan.size))
            lower, upper = (
                np.select([is_split, after.in_service[outage]], [0, bound[snapshot]], way * inf)
                for way, bound in zip((-1, 1), window, strict=True)
            )
            feeds = rows.movers.feeds[:, self.study.networked[snapshot]].transpose(1, 0, 2)
            flow, room = self._flow[snapshot], (down[snapshot], up[snapshot])
            overloads = Overloads(outage, flow, lower, upper, *room, feeds, rows.movers.buses)
            results.append(redispatch(overloads, factors, after, self.clock))
        flows, missed = map(np.concatenate, zip(*results, strict=True))
        self._state[pairs[:, 0], pairs[:, 1]] = len(self._before) + np.arange(len(pairs))
        self._before = np.concatenate([self._before, flows])
        worst = np.argsort(-missed, kind="stable")[: np.count_nonzero(missed)]
        return limits[np.isin(own, _first(worst, pairs[worst, 0], tuning.NEW_OUTAGES))]

    def _ratings(self) -> Floats:
        """The post-outage ratings of corridors whose size is a variable; infinite for others."""
        rating, sized = np.full(self._flow.shape, inf), self._size >= 0
        rating[:, sized] = self._max_pu[:, sized] * self.values[self._size[sized]]
        return self._security.rating * rating

    def _is_slack(self, limits: Ints) -> np.ndarray:
        idle, is_intact = np.zeros(len(limits), dtype=bool), limits[:, 3] == INTACT
        idle[is_intact] = super()._is_slack(limits[is_intact, :3])
        is_flow = ~is_intact & (limits[:, 1] < self._plan.size)
        snapshot, corridor, side, outage = limits[is_flow].T
        flow = self._flow_after(snapshot, outage, corridor)
        lower, upper = (
            tuning.KEPT_OUTAGE_LOADING * b[snapshot, corridor] for b in (self._lower, self._upper)
        )
        is_far = (side == 0) & (lower < 0) & (upper > 0) & (lower < flow) & (flow < upper)
        is_free = ~self._after.in_service[outage, corridor]
        idle[is_flow] = (is_far | is_free) & ~self._after.is_split(outage, corridor)
        return idle

    def _read_duals(self, factors: Ptdf, limits: Ints, duals: Floats) -> None:
        is_intact = limits[:, 3] == INTACT
        super()._read_duals(factors, limits[is_intact, :3], duals[is_intact])
        self._intact_duals = super()._duals()
        priced = ~is_intact & (duals != 0)
        limits, duals, rows = limits[priced], duals[priced], self._rows
        self._size_duals += self._security.rating * self._duals_on_sizes(rows.sized(limits), duals)
        pairs, own = _pairs_of(limits)
        prices = np.zeros((len(pairs), self._demand.shape[1]))
        np.add.at(prices, own, rows.weights(limits, factors, self._after) * duals[:, None])
        rows.add_duals(self.row_duals, limits, duals, pairs, prices)
        # Where the network splits, the failed corridor's row is the balance of an island.
        flow_duals, is_flow = (
            np.zeros((len(pairs), self._plan.size)),
            limits[:, 1] < self._plan.size,
        )
        is_flow &= ~self._after.is_split(limits[:, 3], limits[:, 1])
        np.add.at(flow_duals, (own[is_flow], limits[is_flow, 1]), duals[is_flow])
        weight = np.bincount(own, np.abs(duals), len(pairs)).astype(float)
        self.binding = Binding(pairs, prices, flow_duals, weight)

    def _duals(self) -> Floats:
        return self._intact_duals

    def prices(self) -> Floats:
        duals, weight = self._intact_duals.copy(), self.study.snapshots["weight"].values
        np.add.at(duals, self.binding.pairs[:, 0], self.binding.prices)
        return duals / np.where(weight > 0, weight, inf)[:, None]

    def _networks(self) -> list[Networks]:
        (intact,), binding, security = super()._networks(), self.binding, self._security
        if not binding.pairs.size:
            return [intact]
        assert security.big_m_mw is not None
        snapshot, outage = binding.pairs.T
        circuits = intact.circuits.repeat(outage.size, axis=0)
        is_new = (security.existing[outage] == 0)[:, None] * (np.arange(circuits.shape[2]) > 0)
        circuits[np.arange(outage.size), security.corridor[outage]] -= (
            security.existing[outage, None] + is_new
        )
        circuits[circuits < NO_CIRCUIT] = 0
        big_m = np.array([security.big_m_mw(each) for each in outage.tolist()])
        flows, window = self._flows_after(binding.pairs), (self._lower, self._upper)
        lower, upper = (side[snapshot] for side in window)
        options = [side[snapshot] for side in self._limits_after.options]
        duals = binding.prices, binding.flow_duals
        return [intact, Networks(flows, *duals, lower, upper, circuits, big_m, options)]

    def duals_by_side(self) -> tuple[Floats, Floats]:
        low, high = super().duals_by_side()
        flow_duals = self._security.rating * self.binding.flow_duals
        np.add.at(low, self.binding.pairs[:, 0], flow_duals.clip(min=0))
        np.add.at(high, self.binding.pairs[:, 0], flow_duals.clip(max=0))
        return low, high

    def operation(self) -> Operation:
        """Adds, by snapshot and corridor: the worst post-outage flow, the corridor whose outage
        causes it (or -1), and the widest price gap that the corridor's own outage causes.
        """
        after, binding, weight = self._after, self.binding, self.study.snapshots["weight"].values
        count, corridors = self._flow.shape
        rating, worst = self._ratings(), np.zeros((2, count, corridors))
        limits = np.maximum(self._lower, -rating), np.minimum(self._upper, rating)
        low, high = (1 / np.abs(limit).clip(VIOLATION_MW, 1e12) for limit in limits)
        for times in np.array_split(np.arange(count), 1 + count * after.spread.size // _CHUNK):
            flows = self._before[self._state[times]]
            flows += after.spread * flows[:, np.arange(after.corridor.size), after.corridor, None]
            flows *= after.in_service
            which = np.maximum(flows * high[times, None], flows * -low[times, None]).argmax(axis=1)
            worst[0, times] = np.take_along_axis(flows, which[:, None], axis=1)[:, 0]
            worst[1, times] = np.where(worst[0, times] != 0, after.corridor[which], -1)
        price, (snapshot, outage) = np.zeros_like(self._flow), binding.pairs.T
        gap = np.ptp(binding.prices, axis=1) / np.where(weight > 0, weight, inf)[snapshot]
        np.add.at(price, (snapshot, after.corridor[outage]), gap)
        secure = {"outage_flow": worst[0], "worst_outage": worst[1], "outage_price": price}
        return {**super().operation(), **secure}


def dispatch_lp(study: Study, clock: Clock) -> DispatchLP:
    """The LP for a few snapshots. Outages are screened only in the PTDF form."""
    return CycleLP(study, clock) if study.security is None else OutageLP(study, clock)


def ptdf_lp(study: Study, clock: Clock, model: Matrices | None = None) -> PtdfLP:
    return (PtdfLP if study.security is None else OutageLP)(study, clock, model)


def _intact(limits: Ints) -> Ints:
    return np.pad(limits, ((0, 0), (0, 1)), constant_values=INTACT)


def _pairs_of(limits: Ints) -> tuple[Ints, Ints]:
    """The distinct (snapshot, outage) of these limits, and each limit's index among them."""
    pairs, own = np.unique(limits[:, [0, 3]], axis=0, return_inverse=True)
    return pairs, own.ravel()


def _first(limits: Ints, group: Ints, count: int) -> Ints:
    """The first `count` limits of each group, in their given order."""
    order = np.argsort(group, kind="stable")
    rank = np.arange(order.size) - group[order].searchsorted(group[order])
    return limits[np.sort(order[rank < count])]
