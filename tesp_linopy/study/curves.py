"""Convex running costs: cost * p + quadratic_cost * p^2 + sum of kink_cost * max(0, p - kink_mw).

Only a table with piecewise linear costs has the last two, by kink and component.
"""

from collections.abc import Mapping

import numpy as np
import xarray as xr

from tesp_linopy.study.problem import Floats, Study

CURVED = {"generator": "generators", "link": "links", "store": "stores"}
FIXED_COSTS = "fixed_costs"
"""The key in the generators' `attrs` for each one's part of the snapshots' fixed cost."""


def with_kinks(data: xr.Dataset, kinks: Mapping[int, tuple[Floats, Floats]]) -> xr.Dataset:
    """The table with `kinks`, by component: where its cost per MWh rises, and by how much."""
    most = max((len(at) for at, _ in kinks.values()), default=0)
    if not most:
        return data
    values = np.zeros((2, most, data["name"].size))
    for component, (at, rise) in kinks.items():
        values[:, : len(at), component] = at, rise
    dims = ("kink", *data["name"].dims)
    return data.assign(kink_mw=(dims, values[0]), kink_cost=(dims, values[1]))


def kinks_of(data: xr.Dataset) -> tuple[Floats, Floats]:
    """The kinks' powers and rises in cost per MWh, by kink and component, in order of power."""
    if "kink_mw" not in data:
        return np.zeros((0, data["name"].size)), np.zeros((0, data["name"].size))
    at, rise = data["kink_mw"].values, data["kink_cost"].values
    order = np.argsort(at, axis=0, kind="stable")
    return np.take_along_axis(at, order, 0), np.take_along_axis(rise, order, 0)


def is_quadratic(data: xr.Dataset) -> np.ndarray:
    return np.count_nonzero(np.atleast_2d(data.variables["quadratic_cost"].values), axis=0) > 0


def is_curved(data: xr.Dataset) -> np.ndarray:
    return is_quadratic(data) | kinks_of(data)[1].any(axis=0)


def curve_cost(data: xr.Dataset, power: Floats) -> Floats:
    """The cost per hour beyond the linear one. `power` is by snapshot and component."""
    cost = data["quadratic_cost"].values * power**2
    for at, rise in zip(*kinks_of(data), strict=True):
        cost += rise * (power - at).clip(min=0)
    return cost


def cheapest_power(data: xr.Dataset, margin: Floats) -> Floats:
    """The p that minimises margin * p plus the curve, at the mean quadratic cost, unbounded."""
    square = 2 * np.atleast_2d(data["quadratic_cost"].values).mean(axis=0) + 1e-100
    power = -margin / square
    for at, rise in zip(*kinks_of(data), strict=True):
        margin = margin + rise
        power = np.where(power > at, np.maximum(at, -margin / square), power)
    return power


def without_curves(study: Study) -> Study:
    def straightened(data: xr.Dataset) -> xr.Dataset:
        return data.assign({k: data[k] * 0 for k in ("quadratic_cost", "kink_cost") if k in data})

    return study.map(straightened)
