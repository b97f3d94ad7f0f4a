"""Corrective redispatch from a fixed schedule, to find the outages that a plan's LP can omit.

Each outage is a tiny LP, and a few hundred are solved as one. If a feasible redispatch is missed,
the outage only enters the plan's LP without need.
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from tesp_linopy.clock import Clock
from tesp_linopy.grid import tuning
from tesp_linopy.grid.dispatch.factors import Lodf, Ptdf
from tesp_linopy.grid.dispatch.ptdf import NO_SHARE, VIOLATION_MW
from tesp_linopy.lp.highs import Program
from tesp_linopy.lp.matrices import Matrices
from tesp_linopy.lp.rows import placed
from tesp_linopy.study import Floats, Ints

_OVERLOAD_COST = 1e4  # per MW of overload, where a MW of redispatch costs 1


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
    count, outage = overloads.outage.size, overloads.outage
    before, remaining = overloads.flow.copy(), np.zeros(count)
    is_row, left = np.zeros(before.shape, dtype=bool), np.arange(count)
    unmoved = after.flows(outage, overloads.flow)
    for done in range(tuning.REDISPATCH_ROUNDS + 1):
        flow = after.flows(outage[left], before[left])
        excess = np.maximum(flow - overloads.upper[left], overloads.lower[left] - flow)
        remaining[left] = np.where(excess > VIOLATION_MW, excess, 0).sum(axis=1)
        goes_on = (remaining[left] > 0) & ~((excess > VIOLATION_MW) & is_row[left]).any(axis=1)
        left, excess = left[goes_on], excess[goes_on]
        if not left.size or done == tuning.REDISPATCH_ROUNDS:
            break
        worst = np.argsort(-excess, axis=1)[:, :3]
        is_row[left[:, None], worst] |= np.take_along_axis(excess, worst, 1) > VIOLATION_MW
        moves = _least_moves(overloads, left, is_row[left], unmoved[left], intact, after, clock)
        fed = np.zeros((left.size, intact.island.size))
        np.add.at(
            fed.T, overloads.buses, (moves[:, None] * overloads.feeds[left]).transpose(1, 2, 0)
        )
        before[left] = overloads.flow[left] + intact.flows(fed, np.zeros_like(before[left]))
    return before, remaining


def _least_moves(
    overloads: Overloads,
    left: Ints,
    is_row: np.ndarray,
    unmoved: Floats,
    intact: Ptdf,
    after: Lodf,
    clock: Clock,
) -> Floats:
    """The smallest redispatch that meets the limits in `is_row`, by outage in `left` and mover."""
    block, corridor = np.nonzero(is_row)
    islands = np.unique(intact.island[overloads.buses])
    balances = np.tile(intact.island == islands[:, None], (left.size, 1))
    weights = np.concatenate([after.shares(overloads.outage[left[block]], corridor), balances])
    blocks = np.append(block, np.arange(left.size).repeat(islands.size))
    shares = (weights[:, overloads.buses] * overloads.feeds[left[blocks]]).sum(axis=1)
    shares[np.abs(shares) < NO_SHARE] = 0
    moved, miss = placed(shares, blocks, left.size, None), sparse.eye_array(blocks.size, block.size)
    room = np.append(overloads.up[left], overloads.down[left])
    lower, upper = (
        np.append((limit[left] - unmoved)[block, corridor], np.zeros(blocks.size - block.size))
        for limit in (overloads.lower, overloads.upper)
    )
    matrix = sparse.hstack([moved, -moved, miss, -miss], format="csr")
    costs = np.repeat([1.0, _OVERLOAD_COST], (room.size, 2 * block.size))
    most = np.append(room, np.full(2 * block.size, np.inf))
    model = Matrices(costs, 0 * costs, most, np.empty(0, dtype=int), matrix, lower, upper, {}, {})
    program = Program(model, 1.0, clock)
    program.set_options(presolve="off")
    if not program.solve_lp():
        return np.zeros_like(overloads.up[left])
    up, down = np.reshape(program.highs.getSolution().col_value[: room.size], (2, left.size, -1))
    return up - down
