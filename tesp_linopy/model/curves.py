"""Convex running costs, as pieces of rising cost that fill in order.

A piecewise linear cost is exact. A quadratic one is the highest of its tangents at a few powers,
which is nowhere above it. So any tangents give a relaxation, and it is exact where they touch.
"""

from dataclasses import dataclass

import numpy as np
import xarray as xr

from tesp_linopy.model.algebra import Builder, Sum, scaled
from tesp_linopy.model.scope import Scope, rows
from tesp_linopy.study import Floats, Ints, Study
from tesp_linopy.study.curves import CURVED, is_quadratic, kinks_of

TANGENTS = 17
_MOST_TANGENTS, _MOST_PIECES = 65, 20_000
"""The most tangents for one curve and for all, in a model over plans, where they cannot move."""


def add_curves(b: Builder, dim: str, power: Sum) -> None:
    data = getattr(b.study, CURVED[dim])
    if "kink_mw" in data:
        piecewise_cost(b, dim, power, *kinks_of(data))
    if is_quadratic(data).any():
        quadratic_cost(b, dim, power, Parabolas.of(b.study, dim))


@rows(Scope.SNAPSHOT)
def piecewise_cost(b: Builder, dim: str, power: Sum, at: Floats, rise: Floats) -> None:
    """p - sum of pieces <= the first kink. Each piece spans two kinks, at the rises up to there."""
    if not (kinked := np.flatnonzero(rise.any(axis=0))).size:
        return
    dims, at = ("kink", dim), at[:, kinked]
    width = xr.Variable(dims, np.diff(at, axis=0, append=np.inf))
    sizes = {"snapshot": b.study.snapshot_count, "kink": len(at), dim: kinked.size}
    pieces = b.variable(f"{dim}_pieces", 0.0, width, sizes)
    b.charge_for(pieces, xr.Variable(dims, rise[:, kinked].cumsum(axis=0)))
    beyond = power.at(dim, kinked) - pieces
    b.constrain(f"{dim}_kinks", ("snapshot", dim), beyond, "<=", xr.Variable(dim, at[0]))
    b.only_for(dim, kinked, f"{dim}_pieces", f"{dim}_kinks")


@rows(Scope.SNAPSHOT)
def quadratic_cost(b: Builder, dim: str, power: Sum, curves: "Parabolas") -> None:
    """p = sum of pieces. The piece of the tangent at t costs 2 q t."""
    count = TANGENTS
    if b.has_choices:
        count = int(np.clip(_MOST_PIECES // curves.factor.size, TANGENTS, _MOST_TANGENTS))
    dims, points = ("snapshot", dim, "tangent"), curves.evenly(count)
    lower, upper = (xr.Variable(dims, side) for side in spans(points))
    pieces = b.variable(f"{dim}_tangents", lower, upper, dict(zip(dims, points.shape, strict=True)))
    b.cost += pieces * xr.Variable(dims, 2 * curves.factor[..., None] * points)
    b.constrain(f"{dim}_parabola", dims[:2], power.at(dim, curves.owners) - pieces, "=")
    b.only_for(dim, curves.owners, f"{dim}_tangents", f"{dim}_parabola")


def spans(points: Floats) -> tuple[Floats, Floats]:
    """The bounds of each tangent's piece, which reaches halfway to the neighbouring points.

    A piece is the part of the way from 0 to p that lies there. The points rise, and one is 0.
    """
    endless = np.full_like(points[..., :1], np.inf)
    edges = np.concatenate([-endless, (points[..., 1:] + points[..., :-1]) / 2, endless], axis=-1)
    start = np.clip(0, edges[..., :-1], edges[..., 1:])
    return edges[..., :-1] - start, edges[..., 1:] - start


@dataclass(frozen=True)
class Parabolas:
    """The quadratic costs of one kind of component. All but `owners` are by snapshot and owner."""

    owners: Ints
    factor: Floats  # the coefficient of p^2, times the snapshot's weight
    low: Floats  # the range over which tangents are first spread; it does not limit the power
    high: Floats

    @classmethod
    def of(cls, study: Study, dim: str) -> "Parabolas":
        data = getattr(study, CURVED[dim])
        owners = np.flatnonzero(is_quadratic(data))
        data = data.isel({dim: owners})
        square = study.series(data["quadratic_cost"])
        if dim == "store":
            linear, size = data["discharge_cost"], data["power_max"]
            shares = -data["charge_max_pu"] * (data["kind"] == "Store"), data["discharge_max_pu"]
        else:
            linear, size, shares = data["cost"], data["size_max"], (data["min_pu"], data["max_pu"])
        low, high = (study.series(scaled(share, size)) for share in shares)
        usual = 2 * np.abs(study.series(study.buses["demand_mw"])).sum(axis=1).max() or 256.0
        # With no limit, the outer tangents must be steep enough to outweigh a reward.
        steep = np.abs(study.series(linear)) / np.where(square > 0, square, np.inf)
        reach = np.where(np.isfinite(high - low), usual, np.maximum(usual, steep))
        weight = study.snapshots["weight"].values[:, None]
        return cls(owners, square * weight, low.clip(-reach, reach), high.clip(-reach, reach))

    def evenly(self, count: int) -> Floats:
        """`count` tangent points in rising order: zero, and the rest evenly spaced."""
        points = np.linspace(self.low, self.high, count - 1, axis=-1)
        return np.sort(np.append(points, 0 * points[..., :1], axis=-1), axis=-1)
