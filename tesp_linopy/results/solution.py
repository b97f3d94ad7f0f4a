"""The best plan's operation as one labelled dataset, with units."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr

from tesp_linopy.grid.dispatch.base import Operation
from tesp_linopy.model.network import flow_window
from tesp_linopy.study import BASE_MVA, Floats, Plan, Study, topology
from tesp_linopy.study.sizes import chosen_sizes

FORMAT_VERSION = 1
NOISE_MW = 1e-6
_NOISE_SHARE = 1e-9
_IN_EVERY_STAGE = (
    *("x", "y", "from_bus", "to_bus", "link_from_bus", "link_to_bus"),
    *(f"{dim}_{key}" for dim in ("generator", "store") for key in ("bus", "carrier", "sign")),
)
_FREE_SHARE = 0.1
"""A free generator's cost is at most this share of the median of those always available."""


def denoised(values: Floats, power_unit: float = 1.0) -> Floats:
    return np.where(np.abs(values) < NOISE_MW * power_unit, 0.0, values)


def labels_of(table: xr.Dataset) -> np.ndarray:
    """Unique names. PyPSA lets a line and a transformer, or two kinds of storage, share one."""
    names = table["name"].to_series()
    if "kind" in table:
        names = names.mask(names.duplicated(), names + " (" + table["kind"].to_series() + ")")
    return names.to_numpy(object)


def is_free(study: Study) -> np.ndarray:
    """By generator: whether its availability varies and it costs next to nothing, as for wind.

    The cost need not be zero, as it is often set a little higher to fix the merit order.
    """
    generators = study.generators
    available = study.series(generators["max_pu"])
    varies = (available != available[0]).any(axis=0)
    cost = study.series(generators["cost"]).max(axis=0)
    paid = cost[~varies & (cost > 0)]
    cheap = cost <= (_FREE_SHARE * np.median(paid) if paid.size else np.inf)
    return varies & cheap & (generators["sign"].values > 0)


def unused_power(study: Study, operation: Operation, free: np.ndarray, unit: float) -> Floats:
    size = operation["generator_size"]
    unused = study.series(study.generators["max_pu"]) * np.where(free & np.isfinite(size), size, 0)
    np.subtract(unused, operation["generator"], out=unused, where=free)
    unused[unused < NOISE_MW * unit] = 0
    return unused


def solution_of(study: Study, plan: Plan, operation: Operation) -> xr.Dataset:
    days, unit = len(study.days), study.power_unit
    bus_names = study.buses["name"].values
    data: dict[str, Any] = {}

    def put(name: str, dim: str, values: Any, units: str, meaning: str) -> None:
        values, attrs = np.asarray(values), {"units": units, "long_name": meaning}
        if values.size == 0:
            return
        if values.ndim == 2:
            shape = (days, -1, values.shape[1])
            data[name] = (("day", "snapshot", dim), values.reshape(shape), attrs)
        else:
            data[name] = (dim, values.astype(str) if values.dtype == object else values, attrs)

    put("day", "day", study.days, "", "day")
    put("day_weight", "day", study.day_weights, "1", "weight of the day")
    first_day = study.snapshots.isel(snapshot=slice(study.snapshot_count // days))
    put("snapshot", "snapshot", first_day["name"], "", "start of the snapshot")
    put("hours", "snapshot", first_day["hours"], "h", "length of the snapshot")
    data["weight_hours"] = (
        ("day", "snapshot"),
        study.snapshots["weight"].values.reshape(days, -1),
        {"units": "h", "long_name": "hours that the snapshot counts for in the cost"},
    )
    for dim, table in (
        ("bus", study.buses),
        ("corridor", study.corridors),
        ("generator", study.generators),
        ("link", study.links),
        ("store", study.stores),
    ):
        put(dim, dim, labels_of(table), "", f"name of the {dim}")

    corridors = study.corridors
    circuits = corridors["existing"].values + plan
    in_service = circuits > 0
    flow = np.where(in_service, operation["flow"], 0)
    size = operation["corridor_size"]
    lower, upper = flow_window(study, np.ones_like(in_service), size)
    limit = np.where(flow < 0, -lower, upper)
    rating = np.where(np.isfinite(size), size, corridors["rating_mw"])
    put("from_bus", "corridor", bus_names[corridors["from_bus"]], "", "where positive flow leaves")
    put("to_bus", "corridor", bus_names[corridors["to_bus"]], "", "where positive flow arrives")
    put("existing_circuits", "corridor", corridors["existing"], "1", "circuits already in service")
    put("new_circuits", "corridor", plan, "1", "circuits that the plan adds")
    put(
        "reactance_pu",
        "corridor",
        corridors["reactance"] * BASE_MVA,
        "1",
        "of one circuit, on 100 MVA",
    )
    put(
        "rating_mw",
        "corridor",
        np.where(in_service, rating, 0) * circuits,
        "MW",
        "of all circuits together",
    )
    put("flow_mw", "corridor", flow * circuits, "MW", "flow over all circuits")
    put(
        "loading",
        "corridor",
        np.abs(flow) / limit.clip(NOISE_MW * unit),
        "1",
        "flow over its limit",
    )
    dearest = np.abs(operation["price"]).max(axis=1, keepdims=True)
    noise = _NOISE_SHARE * np.maximum(dearest, 1e-4 * dearest.max())
    worth = np.where(operation["limit_price"] > noise, operation["limit_price"], 0)
    put("limit_price", "corridor", worth, "money/MWh", "what a MW more of its limit would save")
    if "outage_flow" in operation:
        after = operation["outage_flow"]
        loading = np.abs(after) / np.where(after < 0, -lower, upper).clip(NOISE_MW * unit)
        worst = loading.argmax(axis=0), np.arange(plan.size)
        failed = operation["worst_outage"][worst].astype(int)
        gaps = np.where(operation["outage_price"] > noise, operation["outage_price"], 0)
        put("outage_loading", "corridor", loading, "1", "the same, after the worst outage")
        put(
            "outage_price", "corridor", gaps, "money/MWh", "widest price gap that its outage causes"
        )
        put("worst_loading", "corridor", loading[worst], "1", "highest outage_loading")
        names = np.append(labels_of(corridors), "")[failed]
        put("worst_outage", "corridor", names, "", "the corridor whose outage causes that")

    for axis in ("x", "y"):
        put(axis, "bus", study.buses[axis], "", "map coordinate")
    put("demand_mw", "bus", study.series(study.buses["demand_mw"]), "MW", "demand")
    put("curtailed_mw", "bus", denoised(operation["curtailed"], unit), "MW", "load shed")
    put(
        "spilled_mw",
        "bus",
        denoised(operation["spilled"], unit),
        "MW",
        "surplus that cannot be absorbed",
    )
    put("angle_rad", "bus", topology.angles(study, in_service, flow), "rad", "voltage angle")
    put("price", "bus", operation["price"], "money/MWh", "nodal price")

    put("generator_bus", "generator", bus_names[study.generators["bus"]], "", "bus")
    put("generator_size_mw", "generator", operation["generator_size"], "MW", "capacity")
    put("dispatch_mw", "generator", operation["generator"], "MW", "output")
    free = is_free(study)
    put("generator_is_free", "generator", free, "", "whether it is variable and all but costless")
    if free.any():
        unused = unused_power(study, operation, free, unit)
        put("unused_mw", "generator", unused, "MW", "free output on offer and not taken")
    for dim, table in (("generator", study.generators), ("store", study.stores)):
        put(f"{dim}_carrier", dim, table["carrier"], "", "carrier")
        put(f"{dim}_sign", dim, table["sign"], "1", "MW that reach the bus for each of output")
    put("link_from_bus", "link", bus_names[study.links["from_bus"]], "", "where the link draws")
    put("link_to_bus", "link", bus_names[study.links["to_bus"]], "", "where the link delivers")
    put("link_size_mw", "link", operation["link_size"], "MW", "capacity")
    put("link_flow_mw", "link", operation["link"], "MW", "power drawn")

    stores = study.stores
    sized = np.isin(np.arange(stores.sizes["store"]), chosen_sizes(study, "store_energy"))
    discharge = operation["discharge"]
    put("store_bus", "store", bus_names[stores["bus"]], "", "bus")
    put("store_is_sized", "store", sized, "", "whether the run chose its size")
    put("energy_mwh", "store", denoised(operation["store_energy"], unit), "MWh", "energy capacity")
    put("power_mw", "store", denoised(operation["store_power"], unit), "MW", "power rating")
    put("level_mwh", "store", operation["level"], "MWh", "level at the end of the snapshot")
    put("charge_mw", "store", operation["charge"] - discharge.clip(max=0), "MW", "power in")
    put("discharge_mw", "store", discharge.clip(min=0), "MW", "power out")
    put("overflow_mw", "store", operation["overflow"], "MW", "inflow let go")
    return xr.Dataset(data, attrs={"format_version": FORMAT_VERSION, "network": study.name})


def stacked(
    names: Sequence[str], build: Floats, run: Floats, solutions: Sequence[xr.Dataset]
) -> xr.Dataset:
    """The stages' solutions along the dimension `stage`. Shorter ones are padded with NaN."""
    longest = max(solutions, key=lambda own: own.sizes["snapshot"])
    data: dict[str, Any] = {
        "stage": ("stage", np.array(names), {"units": "", "long_name": "stage"})
    }
    for key, values, of in (
        ("build_weight", build, "what is built"),
        ("run_weight", run, "running"),
    ):
        data[key] = ("stage", values, {"units": "1", "long_name": f"weight of {of} in the stage"})
    solutions = [
        own.assign(snapshot_name=own["snapshot"].variable.to_base_variable()) for own in solutions
    ]
    for key in dict.fromkeys(str(key) for own in solutions for key in own):
        model = next(own[key].variable for own in solutions if key in own)
        if key in _IN_EVERY_STAGE:
            data[key] = model
            continue
        is_text = model.dtype.kind == "U"
        shape = len(names), *(longest.sizes[dim] for dim in model.dims)
        values = np.full(shape, "" if is_text else 0, dtype=object if is_text else model.dtype)
        for stage, own in enumerate(solutions):
            if "snapshot" in model.dims and not is_text and own.sizes != longest.sizes:
                values[stage] = np.nan
            values[stage][tuple(slice(own.sizes[dim]) for dim in model.dims)] = own.get(
                key, "" if is_text else 0
            )
        data[key] = (("stage", *model.dims), values.astype(str) if is_text else values, model.attrs)
    return xr.Dataset(data, longest.coords, longest.attrs)


def at_stage(solution: xr.Dataset, stage: int) -> xr.Dataset:
    """One stage's solution, laid out like that of a study with no stages."""
    own = solution.isel(stage=stage, drop=True)
    own = own.isel(snapshot=own["hours"].notnull().values)
    return own.assign_coords(snapshot=own["snapshot_name"].values)
