"""A network as a folder of two tables, and any table of corridors."""

import re
from collections.abc import Iterable, Mapping
from pathlib import Path

import numpy as np
import xarray as xr

from tesp_linopy.inputs.tables import schema
from tesp_linopy.inputs.tables.reader import Reader, Table, bus_positions
from tesp_linopy.study import BASE_MVA, Study, assemble, table

_TOTALS = re.compile(r"total|\b(sum|summe|suma|soma|somme|gesamt)\b", re.I)


def find_table(folder: Path, name: str) -> Path:
    """The table, whatever the case of its file name."""
    return next((path for path in folder.iterdir() if path.name.lower() == name), folder / name)


def read_folder(folder: Path, reader: Reader) -> Study | None:
    """None if the buses cannot be read. Other faults leave gaps, and are in the reader."""
    buses = reader.read(find_table(folder, "buses.csv"), schema.BUSES)
    corridors = reader.read(find_table(folder, "corridors.csv"), schema.CORRIDORS)
    if buses is None:
        return None
    buses.refuse_repeats("bus")
    names = np.array(buses.columns["bus"], dtype=object)
    generation = buses.numbers("generation_mw", 0)
    (generating,) = np.nonzero(generation)
    if corridors is not None:
        _check_unreached(buses, corridors, reader)
    return assemble(
        folder.resolve().name,
        buses=table(
            "bus",
            names,
            demand_mw=buses.numbers("demand_mw", 0),
            x=buses.numbers("x"),
            y=buses.numbers("y"),
        ),
        corridors=corridors_of(corridors, bus_positions(names)) if corridors else table("corridor"),
        generators=table(
            "generator",
            names[generating],
            bus=generating,
            size_min=generation[generating],
            size_max=generation[generating],
        ),
    )


def _check_unreached(buses: Table, corridors: Table, reader: Reader) -> None:
    """A bus may stand alone, but a spreadsheet's row of totals must not pass for one."""
    reached = {*corridors.columns["from_bus"], *corridors.columns["to_bus"]}
    demand, alone = buses.numbers("demand_mw", 0), []
    for record, name in enumerate(buses.columns["bus"]):
        if name is None or name in reached or not demand[record]:
            continue
        alone.append(f"'{name}'")
        if _TOTALS.search(name) and np.isclose(2 * demand[record], demand.sum(), rtol=1e-3):
            buses.fault(record, "bus", f"'{name}' holds the sum of the other rows; delete this row")
    if alone:
        reader.notes.append(
            f"No corridor in corridors.csv reaches the demand at {', '.join(alone)}."
        )


def corridors_of(rows: Table, buses: Mapping[str, int], taken: Iterable[str] = ()) -> xr.Dataset:
    start, end = rows.positions("from_bus", buses), rows.positions("to_bus", buses)
    for record in np.flatnonzero((start == end) & (start >= 0)).tolist():
        bus = rows.columns["to_bus"][record]
        rows.fault(record, "to_bus", f"the corridor goes from bus '{bus}' to itself")
    rows.refuse_repeats("corridor")
    given = zip(*(rows.columns[key] for key in ("corridor", "from_bus", "to_bus")), strict=True)
    limit = rows.numbers("limit_mw")
    return table(
        "corridor",
        distinct((name or f"{a}-{b}" for name, a, b in given), taken),
        from_bus=start,
        to_bus=end,
        existing=rows.numbers("existing", 0),
        max_new=rows.numbers("max_new", 0),
        circuit_cost=rows.numbers("cost"),
        reactance=rows.numbers("reactance_pu") / BASE_MVA,
        rating_mw=limit,
        flow_min_mw=-limit,
        flow_max_mw=limit,
    )


def distinct(names: Iterable[str], taken: Iterable[str] = ()) -> list[str]:
    """The names, with a number after each that is already in use."""
    used, last, result = set(taken), dict[str, int](), []
    for name in names:
        unique = name
        while unique in used:
            last[name] = last.get(name, 1) + 1
            unique = f"{name} #{last[name]}"
        used.add(unique)
        result.append(unique)
    return result
