"""The storage that a plan may build."""

from dataclasses import replace
from math import inf, sqrt

import numpy as np

from tesp_linopy.inputs.tables import schema
from tesp_linopy.inputs.tables.names import bus_positions, clean_name, distinct, near_bus
from tesp_linopy.inputs.tables.reader import Reader
from tesp_linopy.settings import Storage, defaults
from tesp_linopy.study import Study, join, table


def with_new_storage(study: Study, storage: Storage, is_needed: bool, reader: Reader) -> Study:
    """The study with its storage candidates added.

    With one snapshot a day there are none, unless `is_needed`: storage may still help after an
    outage, or an earlier stage may have built it.
    """
    if storage.kind in ("none", "auto"):
        usual = defaults()["storage"]
        if changed := [key for key, value in storage if key != "kind" and value != usual[key]]:
            reader.notes.append(
                f"storage.{changed[0]} has no effect: choose storage=ideal or storage=battery."
            )
        return study

    buses = bus_positions(study.buses["name"].values)
    at_buses = np.arange(study.buses.sizes["bus"])
    values = {key: getattr(storage, key) for key in ("cost", "power_cost", "max_mwh", "max_mw")}
    values = {key: inf if value is None else value for key, value in values.items()}
    if storage.buses is not None:
        listed = list(dict.fromkeys(map(clean_name, storage.buses)))
        reader.faults += [
            f"storage.buses: there is no bus '{bus}'.{near_bus(bus, buses)}"
            for bus in listed
            if bus not in buses
        ]
        at_buses = np.array([buses.get(bus, -1) for bus in listed], dtype=int)
    if storage.file and (rows := reader.read(storage.file, schema.STORAGE_SITES)):
        rows.refuse_repeats("bus")
        at_buses = rows.positions("bus", buses)
        values = {key: rows.numbers(key, default) for key, default in values.items()}
    if reader.faults or (study.snapshot_count == len(study.days) and not is_needed):
        return study  # with one snapshot a day, there is no other time to move energy to

    rated = (
        storage.kind == "battery"
        or storage.efficiency < 1
        or storage.min_hours > 0
        or np.any(values["power_cost"])
        or np.isfinite(values["max_mw"]).any()
    )
    names = (f"{bus} new storage" for bus in study.buses["name"].values[at_buses])
    new = table(
        "store",
        distinct(names, study.stores["name"].values),
        bus=at_buses,
        new=True,
        kind="StorageUnit" if rated else "Store",
        energy_max=values["max_mwh"],
        energy_cost=values["cost"],
        power_min=0 if rated else inf,
        power_max=values["max_mw"],
        power_cost=values["power_cost"],
        hours_min=storage.min_hours,
        charge_efficiency=sqrt(storage.efficiency),
        discharge_efficiency=sqrt(storage.efficiency),
    )
    budgets = study.budgets
    if "store_rate" in budgets:
        rate = budgets["store_rate"].pad(store=(0, at_buses.size), constant_values=0)
        budgets = budgets.drop_vars("store_rate").assign(store_rate=rate)
    return replace(study, stores=join("store", study.stores, new), budgets=budgets)
