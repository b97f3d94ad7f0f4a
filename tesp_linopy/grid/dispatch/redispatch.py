"""Which outages a redispatch can cure while the schedule stays as it is.

Those need no place in a plan's LP. Each is a tiny LP of its own, and a few hundred are solved side
by side. One that is wrongly thought incurable only enters the plan's LP without need.
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from tesp_linopy.clock import Clock
from tesp_linopy.grid import tuning
from tesp_linopy.grid.dispatch.factors import Lodf, Ptdf
from tesp_linopy.grid.dispatch.ptdf import BROKEN_MW, NO_SHARE
from tesp_linopy.lp.highs import Program
from tesp_linopy.lp.matrices import Matrices
from tesp_linopy.lp.rows import placed
from tesp_linopy.study import Floats, Ints

_MISSING = 1e4
"""What a MW beyond a limit costs, where a MW that is moved costs 1."""


@dataclass(frozen=True, eq=False)
class Trouble:
    """Outages that break a limit if nothing moves; by outage, then by corridor or mover."""

    outage: Ints
    flow: Floats
    """In the intact network."""
    lower: Floats
    upper: Floats
    down: Floats
    up: Floats
    feeds: Floats
    """Last by mover, and before that by its two `buses`."""
    buses: Ints


def cure(trouble: Trouble, intact: Ptdf, after: Lodf, clock: Clock) -> tuple[Floats, Floats]:
    """The intact network's flows under each redispatch; and the MW by which each still misses."""
    count, outage = trouble.outage.size, trouble.outage
    before, missed = trouble.flow.copy(), np.zeros(count)
    is_row, left = np.zeros(before.shape, dtype=bool), np.arange(count)
    unmoved = after.flows(outage, trouble.flow)
    for done in range(tuning.REDISPATCH_ROUNDS + 1):
        flow = after.flows(outage[left], before[left])
        excess = np.maximum(flow - trouble.upper[left], trouble.lower[left] - flow)
        missed[left] = np.where(excess > BROKEN_MW, excess, 0).sum(axis=1)
        goes_on = (missed[left] > 0) & ~((excess > BROKEN_MW) & is_row[left]).any(axis=1)
        left, excess = left[goes_on], excess[goes_on]
        if not left.size or done == tuning.REDISPATCH_ROUNDS:
            break
        worst = np.argsort(-excess, axis=1)[:, :3]
        is_row[left[:, None], worst] |= np.take_along_axis(excess, worst, 1) > BROKEN_MW
        moves = _least_moves(trouble, left, is_row[left], unmoved[left], intact, after, clock)
        fed = np.zeros((left.size, intact.island.size))
        np.add.at(fed.T, trouble.buses, (moves[:, None] * trouble.feeds[left]).transpose(1, 2, 0))
        before[left] = trouble.flow[left] + intact.flows(fed, np.zeros_like(before[left]))
    return before, missed


def _least_moves(
    trouble: Trouble,
    left: Ints,
    is_row: np.ndarray,
    unmoved: Floats,
    intact: Ptdf,
    after: Lodf,
    clock: Clock,
) -> Floats:
    block, corridor = np.nonzero(is_row)
    islands = np.unique(intact.island[trouble.buses])
    weights = np.concatenate(
        [
            after.shares(trouble.outage[left[block]], corridor),
            np.tile(intact.island == islands[:, None], (left.size, 1)),
        ]
    )
    blocks = np.append(block, np.arange(left.size).repeat(islands.size))
    shares = (weights[:, trouble.buses] * trouble.feeds[left[blocks]]).sum(axis=1)
    shares[np.abs(shares) < NO_SHARE] = 0
    moved, miss = placed(shares, blocks, left.size, None), sparse.eye_array(blocks.size, block.size)
    room = np.append(trouble.up[left], trouble.down[left])
    lower, upper = (
        np.append((limit[left] - unmoved)[block, corridor], np.zeros(blocks.size - block.size))
        for limit in (trouble.lower, trouble.upper)
    )
    matrix = sparse.hstack([moved, -moved, miss, -miss], format="csr")
    costs = np.repeat([1.0, _MISSING], (room.size, 2 * block.size))
    most = np.append(room, np.full(2 * block.size, np.inf))
    model = Matrices(costs, 0 * costs, most, np.empty(0, dtype=int), matrix, lower, upper, {}, {})
    program = Program(model, 1.0, clock)
    program.set_options(presolve="off")
    if not program.solve_lp():
        return np.zeros_like(trouble.up[left])
    up, down = np.reshape(program.highs.getSolution().col_value[: room.size], (2, left.size, -1))
    return up - down
