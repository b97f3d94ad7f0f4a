"""For the results: each corridor's worst flow after any one outage, in each snapshot."""

import numpy as np

from tesp_linopy.grid.dispatch.factors import Lodf
from tesp_linopy.grid.dispatch.ptdf import VIOLATION_MW
from tesp_linopy.lp.compiler import compiled
from tesp_linopy.study import Floats, Ints


def worst_outages(
    after: Lodf, flows: Floats, window: tuple[Floats, Floats]
) -> tuple[Floats, Floats]:
    """That flow, and the corridor whose outage causes it or -1; by snapshot and corridor."""
    by_corridor = np.ascontiguousarray(flows.T)
    lost = np.maximum(by_corridor.max(axis=1), -by_corridor.min(axis=1))[after.corridor]
    worst, cause = np.zeros(by_corridor.shape), np.full(by_corridor.shape, -1.0)
    for own in range(len(by_corridor)):
        outages = np.flatnonzero(after.in_service[:, own])
        reach = np.abs(after.spread[outages, own]) * lost[outages]
        order = np.argsort(-reach)
        low, high = (
            np.resize(1 / np.abs(side[:, own]).clip(VIOLATION_MW, 1e12), len(flows))
            for side in window
        )
        spread, failed = after.spread[outages[order], own], after.corridor[outages[order]]
        _search(by_corridor, own, failed, spread, reach[order], low, high, worst[own], cause[own])
    return worst.T, cause.T


@compiled
def _search(
    flows: Floats,
    own: int,
    failed: Ints,
    spread: Floats,
    reach: Floats,
    low: Floats,
    high: Floats,
    worst: Floats,
    cause: Floats,
) -> None:
    """Try the outages in the order of the most that they can move, until no other can be worse."""
    for t in range(flows.shape[1]):
        before, loading = flows[own, t], 0.0
        for o in range(failed.size):
            if max((before + reach[o]) * high[t], (reach[o] - before) * low[t]) <= loading + 1e-9:
                break
            flow = before + spread[o] * flows[failed[o], t]
            if max(flow * high[t], -flow * low[t]) > loading:
                loading, worst[t], cause[t] = max(flow * high[t], -flow * low[t]), flow, failed[o]
