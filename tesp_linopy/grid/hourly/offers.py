"""The columns of a snapshot's LP: all that can feed power in or draw it, each at one price.

They are what `model.plant.dispatch` and `model.slack` come to where sizes are fixed. A generator
or link with a cost curve has a column for each piece. The pieces of a parabola are tangents, which
never lie above it, so the LP's optimum is a lower bound.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import xarray as xr
from scipy import sparse

from tesp_linopy.study import Floats, Ints, Study, topology
from tesp_linopy.study.components import GENERATORS, LINKS, Component
from tesp_linopy.study.curves import curve_cost, is_quadratic, kinks_of

_AROUND = np.array([-16.0, -4, -1, 0, 1, 4, 16])
"""Where the tangents of a parabola touch it: so many steps from the last solution."""
_SLACKS = (("curtailed", "shed_max_mw", 1.0), ("spilled", "spill_max_mw", -1.0))


class Focus(NamedTuple):
    """Where to draw the tangents closer together."""

    power: dict[str, Floats]  # by kind of component, and then by snapshot and component
    step: float  # as a share of each one's range


class _Columns(NamedTuple):
    owner: Ints
    costs: Floats
    lower: Floats
    upper: Floats
    constant: Floats  # by snapshot


@dataclass(frozen=True, eq=False)
class Offers:
    """Costs are per hour. They and the bounds are by snapshot and column."""

    study: Study
    costs: Floats
    lower: Floats
    upper: Floats
    constant: Floats  # by snapshot: the cost that no column carries
    feeds: sparse.csr_array  # by column and bus
    owners: dict[str, sparse.csr_array]  # by name in an operation; then by column and component
    is_slack: np.ndarray  # whether the column sheds or spills

    @classmethod
    def of(cls, study: Study, focus: Focus | None = None) -> "Offers":
        buses, count = study.buses.sizes["bus"], study.snapshot_count
        parts, ports = dict[str, _Columns](), dict[str, sparse.csr_array]()
        for kind in (GENERATORS, LINKS):
            parts[kind.dim], ports[kind.dim] = (
                _plant(study, kind, focus),
                topology.ports(study, kind),
            )
        for (name, key, sign), price in zip(
            _SLACKS, (study.curtailment_cost, study.spill_cost), strict=True
        ):
            most = study.series(study.buses[key])
            owner = np.arange(buses if most.any() or name == "curtailed" else 0)
            none = np.zeros((count, owner.size))
            parts[name] = _Columns(
                owner, none + price, none, most[:, : owner.size], np.zeros(count)
            )
            ports[name] = sign * sparse.eye_array(buses, format="csr")
        ends = np.cumsum([part.owner.size for part in parts.values()])
        owners = {
            name: sparse.csr_array(
                (np.ones(own.owner.size), (np.arange(end - own.owner.size, end), own.owner)),
                (ends[-1], ports[name].shape[0]),
            )
            for (name, own), end in zip(parts.items(), ends, strict=True)
        }
        _, *bounded, constants = zip(*parts.values(), strict=True)
        costs, lower, upper = map(np.hstack, bounded)
        return cls(
            study,
            costs,
            lower,
            upper,
            sum(constants) + study.snapshots["fixed_cost"].values,
            sparse.csr_array(sum(owners[name] @ ports[name] for name in parts)),
            owners,
            np.arange(ends[-1]) >= ends[1],
        )

    def named(self, values: Floats) -> dict[str, Floats]:
        """The columns' values as the series of an operation."""
        return {name: values @ owner for name, owner in self.owners.items()}

    def true_costs(self, values: Floats) -> Floats:
        """By snapshot: what these values cost per hour, on the curves and not on their tangents."""
        study, slack = self.study, self.is_slack
        cost = np.einsum("ij,ij->i", self.costs[:, slack], values[:, slack])
        for kind in (GENERATORS, LINKS):
            data, power = getattr(study, kind.table), values @ self.owners[kind.dim]
            cost += (data["cost"].values * power + curve_cost(data, power)).sum(axis=1)
        return cost + study.snapshots["fixed_cost"].values


def power_range(study: Study, data: xr.Dataset) -> tuple[Floats, Floats]:
    """The least and the most power of each generator or link, by snapshot."""
    least, most = (
        study.series(data[key]) * data["size_max"].values for key in ("min_pu", "max_pu")
    )
    fixed = data["set_mw"].values
    return np.fmax(least, fixed), np.fmin(most, fixed)


def _plant(study: Study, kind: Component, focus: Focus | None) -> _Columns:
    """A column for each straight piece of cost. A component's first one holds its least power."""
    data = getattr(study, kind.table)
    (least, most), (at, rise) = power_range(study, data), kinks_of(data)
    linear, square = (study.series(data[key]) for key in ("cost", "quadratic_cost"))
    shapes, found = 2 * rise.any(axis=0) + is_quadratic(data), []
    for shape in np.union1d(shapes, [0]):
        own = np.flatnonzero(shapes == shape)
        low, high, factor = (values[:, own, None] for values in (least, most, square))
        kinks, rises = (values[: None if shape >= 2 else 0, own].T for values in (at, rise))
        points = np.linspace(low[..., 0], high[..., 0], _AROUND.size if shape % 2 else 1, axis=-1)
        if focus is not None and shape % 2:
            points = focus.power[kind.dim][:, own, None] + focus.step * (high - low) * _AROUND
        switches = (points[..., 1:] + points[..., :-1]) / 2
        inner = np.concatenate([switches, np.broadcast_to(kinks, (len(low), *kinks.shape))], -1)
        edges = np.concatenate([low, np.sort(inner).clip(low, high), high], axis=-1)
        middle = ((edges[..., 1:] + edges[..., :-1]) / 2)[..., None]
        touch = np.take_along_axis(points, (middle > switches[:, :, None]).sum(axis=-1), -1)
        risen = ((middle > kinks[:, None]) * rises[:, None]).sum(axis=-1)
        lower, upper = np.zeros(touch.shape), np.diff(edges)
        lower[..., :1], upper[..., :1] = low, edges[..., 1:2]
        # The first piece's line, continued to zero power.
        passed = ((middle[:, :, 0] > kinks) * rises * kinks).sum(axis=-1)
        constant = -(factor[..., 0] * touch[..., 0] ** 2 + passed).sum(axis=1)
        costs = linear[:, own, None] + risen + 2 * factor * touch
        flat = (values.reshape(len(low), -1) for values in (costs, lower, upper))
        found.append((own.repeat(touch.shape[-1]), *flat, constant))
    owners, *bounded, constants = zip(*found, strict=True)
    costs, lower, upper = map(np.hstack, bounded)
    return _Columns(np.hstack(owners), costs, lower, upper, np.sum(constants, axis=0))
