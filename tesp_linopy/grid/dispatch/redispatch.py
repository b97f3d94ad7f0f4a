"""Corrective redispatch from a fixed schedule, to find the outages that a plan's LP can omit.

Each is a tiny LP, and those of one outage are solved as a batch. If a feasible redispatch is
missed, the outage only enters the plan's LP without need.
"""

from dataclasses import dataclass

import numpy as np

from tesp_linopy.clock import Clock
from tesp_linopy.grid.dispatch.factors import Lodf, Ptdf
from tesp_linopy.grid.dispatch.ptdf import NO_SHARE, VIOLATION_MW
from tesp_linopy.lp.batch import Bases, Batch, solve_batch
from tesp_linopy.study import Floats, Ints

_FAR = 100  # times the largest flow; it stands for no limit, since a batch's bounds must be finite


@dataclass(frozen=True, eq=False)
class Overloads:
    """Outages that violate a limit without redispatch. By outage, then by corridor or mover."""

    outage: Ints
    flow: Floats  # in the intact network
    lower: Floats
    upper: Floats
    down: Floats
    up: Floats
    feeds: Floats  # by outage, end and mover: the injection at `buses` per MW moved
    buses: Ints


def redispatch(
    overloads: Overloads, intact: Ptdf, after: Lodf, clock: Clock
) -> tuple[Floats, Floats]:
    """The intact network's flows under each redispatch, and the overload in MW that remains."""
    outage, before = overloads.outage, overloads.flow.copy()
    moves, feeds = np.zeros(overloads.up.shape), overloads.feeds.reshape(outage.size, -1)
    varying = feeds[:, (feeds != feeds[0]).any(axis=0)]
    kinds = np.unique(np.column_stack([outage, varying]), axis=0, return_inverse=True)[1].ravel()
    for kind in range(kinds.max() + 1):
        alike = np.flatnonzero(kinds == kind)
        moves[alike] = _least_moves(overloads, alike, intact, after, clock)
    fed = np.zeros((outage.size, intact.island.size))
    np.add.at(fed.T, overloads.buses, (moves[:, None] * overloads.feeds).transpose(1, 2, 0))
    before += intact.flows(fed, np.zeros_like(before))
    flow = after.flows(outage, before)
    excess = np.maximum(flow - overloads.upper, overloads.lower - flow)
    return before, np.where(excess > VIOLATION_MW, excess, 0).sum(axis=1)


def _least_moves(
    overloads: Overloads, alike: Ints, intact: Ptdf, after: Lodf, clock: Clock
) -> Floats:
    """The smallest redispatch of each of these, or none if it fails. They share their matrix.

    Its rows are the islands' balances, and the limits that any of them has been seen to break.
    """
    outage, buses, feeds = overloads.outage[alike], overloads.buses, overloads.feeds[alike[0]]
    corridors, islands = np.arange(overloads.flow.shape[1]), np.unique(intact.island[buses])
    shares = (after.shares(outage[:1].repeat(corridors.size), corridors)[:, buses] * feeds).sum(1)
    shares[np.abs(shares) < NO_SHARE] = 0
    balances = ((intact.island[buses] == islands[:, None, None]) * feeds).sum(axis=1)
    unmoved = after.flows(outage, overloads.flow[alike])
    far = _FAR * np.abs(unmoved).max()
    room = np.hstack([overloads.up[alike], overloads.down[alike]]).clip(max=far)
    low, high = (
        (end[alike] - unmoved).clip(-far, far) for end in (overloads.lower, overloads.upper)
    )
    moves, is_row = np.zeros((alike.size, feeds.shape[1])), np.zeros(corridors.size, dtype=bool)
    left = np.arange(alike.size)
    while True:
        moved = moves[left] @ shares.T
        is_broken = (np.maximum(moved - high[left], low[left] - moved) > VIOLATION_MW) & ~is_row
        if not (left := left[is_broken.any(axis=1)]).size:
            return moves
        is_row |= is_broken.any(axis=0)
        rows, level = np.vstack([balances, shares[is_row]]), np.zeros((left.size, islands.size))
        lower = np.hstack([0 * room[left], level, low[left][:, is_row]])
        upper = np.hstack([room[left], level, high[left][:, is_row]])
        batch = Batch(np.hstack([rows, -rows]), np.ones_like(room[left]), lower, upper)
        found = solve_batch(batch, Bases.empty(left.size), clock)
        up, down = np.hsplit(found.values * found.is_feasible[:, None], 2)
        moves[left] = up - down
        left = left[found.is_feasible]
