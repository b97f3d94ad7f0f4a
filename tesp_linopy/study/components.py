"""Each kind of component, with its attributes and their defaults."""

from collections.abc import Hashable
from math import inf, nan
from typing import Any

import numpy as np
import xarray as xr


def _size(name: str, default: float) -> dict[str, Any]:
    """A capacity. It is fixed where its bounds meet, and else chosen at a cost per unit."""
    return {f"{name}_min": default, f"{name}_max": default, f"{name}_cost": 0.0}


_DISPATCH = {
    **_size("size", 0.0),
    "min_pu": 0.0,
    "max_pu": 1.0,
    "set_mw": nan,
    "cost": 0.0,
    "quadratic_cost": 0.0,
}

ATTRIBUTES: dict[str, dict[str, Any]] = {
    "snapshot": {
        "day": 0,
        "hours": 1.0,  # how long storage charges
        "weight": 1.0,  # hours that running costs count for, times the day's weight
        "budget_hours": 1.0,  # hours that emissions count for
        "fixed_cost": 0.0,  # per hour, whatever the dispatch
    },
    "bus": {"x": nan, "y": nan, "demand_mw": 0.0},
    "corridor": {
        "from_bus": 0,
        "to_bus": 0,
        "kind": "Line",  # the PyPSA component that stands for it
        "existing": 1.0,  # circuits; a fraction is a weaker circuit of the same type
        "parallel": nan,  # how many real circuits those are, if not `existing`; only outages ask
        "min_new": 0,
        "max_new": 0,
        "circuit_cost": 0.0,
        "reactance": 0.0,  # of one circuit, in radians per MW
        "shift": 0.0,
        "rating_mw": inf,  # of one circuit, as on its nameplate
        "flow_min_mw": -inf,  # of one circuit, with margins and angle limits applied
        "flow_max_mw": inf,
        **_size("size", inf),  # a rating that grows at a fixed reactance, as in PyPSA
        "max_pu": 1.0,
    },
    "generator": {"bus": 0, "sign": 1.0, "carrier": "", "efficiency": 1.0, **_DISPATCH},
    "link": {"from_bus": 0, "to_bus": 0, "efficiency": 1.0, **_DISPATCH},
    "store": {
        "bus": 0,
        "kind": "Store",
        "new": False,
        "sign": 1.0,
        "carrier": "",
        **_size("energy", 0.0),
        **_size("power", inf),
        "hours_min": 0.0,  # bounds on energy over power
        "hours_max": inf,
        "cyclic": True,
        "initial_mwh": 0.0,  # non-zero only in the first snapshot of a day
        "retention": 1.0,  # the share of the level that a snapshot keeps
        "late_retention": 1.0,  # the same for all of a segment but its first snapshot
        "charge_efficiency": 1.0,
        "discharge_efficiency": 1.0,
        "inflow_mw": 0.0,
        "level_min_pu": 0.0,
        "level_max_pu": 1.0,
        "charge_max_pu": 1.0,
        "discharge_max_pu": 1.0,
        "level_set_mwh": nan,
        "charge_set_mw": nan,
        "discharge_set_mw": nan,
        "set_mw": nan,
        "level_cost": 0.0,
        "charge_cost": 0.0,
        "discharge_cost": 0.0,
        "overflow_cost": 0.0,
        "quadratic_cost": 0.0,  # of a storage unit's discharge, and of a store's net output
    },
    # A limit on each day's primary energy, such as CO2. `limit` is the same all through a day.
    # One that is `of_output` counts what generators give, and not what they burn.
    "budget": {"sense": "<=", "limit": 0.0, "of_output": False},
    "rule": {"kind": "sum", "sense": "<=", "bound": 0.0},
}


def table(dim: str, names: Any = (), **values: Any) -> xr.Dataset:
    """Components of one kind. A 2-D value is by snapshot and component; the rest get defaults."""
    count = len(names)
    data: dict[str, Any] = {"name": (dim, np.array([str(name) for name in names], dtype=object))}
    for key, default in ATTRIBUTES[dim].items():
        dtype = object if isinstance(default, str) else type(default)
        value = np.asarray(values.pop(key, default), dtype=dtype)
        if value.ndim == 2 and (value == value[:1]).all():
            value = value[0]
        if value.ndim == 2:
            data[key] = (("snapshot", dim), value)
        else:
            data[key] = (dim, np.broadcast_to(value, count).copy())
    if values:
        raise TypeError(f"a {dim} has no attribute {sorted(values)}")
    return xr.Dataset(data)


def join(dim: str, first: xr.Dataset, second: xr.Dataset) -> xr.Dataset:
    """The components of both tables. An attribute that only one has is zero in the other."""
    sizes = {**first.sizes, **second.sizes}
    sizes["kink"] = max(data.sizes.get("kink", 0) for data in (first, second))

    def both(key: Hashable) -> xr.Variable:
        parts = [data.variables.get(key, _zeros(data, dim)) for data in (first, second)]
        if other := next((part.dims[0] for part in parts if part.ndim == 2), None):
            parts = [
                part.pad({other: (0, sizes[other] - len(part))}, constant_values=0)
                if part.ndim == 2 and len(part) < sizes[other]
                else part.set_dims({other: sizes[other], dim: part.sizes[dim]})
                for part in parts
            ]
        return xr.Variable.concat(parts, dim)

    return xr.Dataset({key: both(key) for key in dict.fromkeys([*first, *second])})


def _zeros(data: xr.Dataset, dim: str) -> xr.Variable:
    return xr.Variable(dim, np.zeros(data.sizes[dim]))
