"""The study: one planning problem, whatever format it came from.

Each kind of component is an `xarray.Dataset` over its own dimension. An attribute that changes
in time also has the dimension `snapshot`, which runs through all days, one after another.
Components refer to buses by position. Power is in MW, energy in MWh, angles in radians, and
money in the network's own unit.
"""

import hashlib
from collections.abc import Callable, Hashable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from math import inf, nan
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from tesp_linopy.errors import InputError
from tesp_linopy.inputs import schema

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
Plan = Ints
"""The number of new circuits in each corridor."""

BASE_MVA = 100
"""Of per-unit reactances in tables and results."""

TABLES = ("snapshots", "buses", "corridors", "generators", "links", "stores", "budgets")


def _size(name: str, default: float) -> dict[str, Any]:
    """A capacity. It is fixed where its bounds meet, and else chosen at a cost per unit."""
    return {f"{name}_min": default, f"{name}_max": default, f"{name}_cost": 0.0}


_DISPATCH = {**_size("size", 0.0), "min_pu": 0.0, "max_pu": 1.0, "set_mw": nan, "cost": 0.0}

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
    },
    # A limit on each day's primary energy, such as CO2. `limit` is the same all through a day.
    "budget": {"sense": "<=", "limit": 0.0},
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
    """The components of both tables."""
    steps = {**first.sizes, **second.sizes}.get("snapshot")

    def both(key: Hashable) -> xr.Variable:
        parts = [first[key].variable, second[key].variable]
        if any(part.ndim == 2 for part in parts):
            parts = [part.set_dims({"snapshot": steps, dim: part.sizes[dim]}) for part in parts]
        return xr.Variable.concat(parts, dim)

    return xr.Dataset({key: both(key) for key in first})


@dataclass(frozen=True, eq=False)
class Study:
    """A validated, immutable planning problem."""

    name: str
    snapshots: xr.Dataset
    buses: xr.Dataset
    corridors: xr.Dataset
    generators: xr.Dataset
    links: xr.Dataset
    stores: xr.Dataset
    budgets: xr.Dataset
    """Also holds `generator_rate` and `store_rate`: use of the budget per MWh of primary energy."""
    days: tuple[str, ...] = ("day",)
    day_weights: tuple[float, ...] = (1.0,)
    curtailment_cost: float = 0.0
    spill_cost: float = 0.0
    money_unit: float = 1.0
    """The amount that the solver sees as 1."""

    def __post_init__(self) -> None:
        for data in self.tables():
            for variable in data.variables.values():
                variable.values.flags.writeable = False

    def tables(self) -> Iterator[xr.Dataset]:
        return (getattr(self, name) for name in TABLES)

    def map(self, change: Callable[[xr.Dataset], xr.Dataset]) -> "Study":
        changed: dict[str, Any] = {name: change(getattr(self, name)) for name in TABLES}
        return replace(self, **changed)

    def during(self, snapshots: Ints) -> "Study":
        return self.map(lambda data: data.isel(snapshot=snapshots, missing_dims="ignore"))

    def series(self, values: xr.DataArray) -> Floats:
        """An attribute by snapshot and component, whether or not it changes in time."""
        if "snapshot" in values.dims:
            return values.transpose("snapshot", ...).values
        return np.broadcast_to(values.values, (self.snapshot_count, *values.shape))

    @property
    def snapshot_count(self) -> int:
        return self.snapshots.sizes["snapshot"]

    @cached_property
    def day_starts(self) -> Ints:
        return np.flatnonzero(np.diff(self.snapshots["day"].values, prepend=-1))

    @cached_property
    def day_ends(self) -> Ints:
        """The last snapshot of each day."""
        return np.append(self.day_starts[1:], self.snapshot_count) - 1

    @cached_property
    def networked(self) -> Ints:
        """The snapshots that have a network: all, but in a merged study."""
        return np.flatnonzero(self.snapshots.get("has_network", np.ones(self.snapshot_count)))

    @cached_property
    def min_new(self) -> Plan:
        return self.corridors["min_new"].values

    @cached_property
    def max_new(self) -> Plan:
        return self.corridors["max_new"].values

    @cached_property
    def circuit_cost(self) -> Floats:
        return self.corridors["circuit_cost"].values

    @cached_property
    def fixed_cost(self) -> float:
        return float(self.snapshots["fixed_cost"].values @ self.snapshots["weight"].values)

    def fingerprint(self) -> str:
        """A digest of all that decides a plan's cost."""
        digest = hashlib.sha256(repr((self.curtailment_cost, self.spill_cost)).encode())
        for data in self.tables():
            labels = {"name"} if data is self.snapshots else {"x", "y"}
            for key in sorted(map(str, set(data) - labels)):
                values = data[key].values
                if values.dtype.kind in "OUT":
                    digest.update(repr((key, values.tolist())).encode())
                else:
                    # Single precision hides last-digit differences between machines.
                    numbers = np.nan_to_num(values.astype(np.float32), nan=-1.2345) + 0
                    digest.update(key.encode() + numbers.tobytes())
        return digest.hexdigest()


def assemble(name: str, **parts: Any) -> Study:
    """A study of one hour, with no components but those given."""
    parts = {
        "snapshots": table("snapshot", ["00:00"]),
        "generators": table("generator"),
        "links": table("link"),
        "stores": table("store"),
        "budgets": table("budget"),
        **parts,
    }
    return Study(name=name, **parts)


def refuse_if_too_large(study: Study, snapshots: int) -> None:
    buses = study.buses.sizes["bus"]
    components = sum(data["name"].size for data in study.tables()) - study.snapshot_count
    for count, limit, what in (
        (buses, schema.MOST_BUSES, "buses"),
        (snapshots, schema.MOST_SNAPSHOTS, "snapshots"),
        (snapshots * components, schema.MOST_CELLS, "snapshots times components"),
    ):
        if count > limit:
            raise InputError(f"{study.name}: {count:,} {what} are more than the limit of {limit:,}")
