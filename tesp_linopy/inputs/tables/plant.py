"""Generators and links, from their tables.

A study pays for the whole of a size that it chooses, and a planner only for what is added. So
what may be added is a component of its own, beside the one that stands already.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from tesp_linopy.inputs.tables.names import distinct, some
from tesp_linopy.inputs.tables.reader import Reader
from tesp_linopy.inputs.tables.table import Table
from tesp_linopy.study import Floats, Ints, table


@dataclass(frozen=True)
class Plant:
    """The generators as the user listed them: the rows of their table, then the buses' own."""

    rows: Table | None
    names: list[str]
    components: xr.Dataset
    origin: Ints
    """For each component, its place in `names`."""


def generators_of(
    rows: Table | None, buses: Table, places: Mapping[str, int], costs: bool, reader: Reader
) -> Plant:
    generation = buses.numbers("generation_mw", 0)
    (generating,) = np.nonzero(generation)
    own = [buses.columns["bus"][bus] for bus in generating]
    if rows is None:
        size = generation[generating]
        components = table("generator", own, bus=generating, size_min=size, size_max=size)
        return Plant(None, own, components, np.arange(len(own)))

    at = rows.positions("bus", places)
    for bus in np.intersect1d(generating, at).tolist():
        buses.fault(
            bus,
            "generation_mw",
            "this bus is also in generators.csv, so this may be their sum or come on top. "
            "Set it to 0, and list all that the bus generates in generators.csv.",
        )
    if own and rows.rows:
        reader.notes.append(
            f"Beside generators.csv, the generation_mw at {some(own)} counts, with no running cost."
        )
    carriers = [carrier or "" for carrier in rows.columns["carrier"]]
    usual = [f"{bus} {c}".strip() for bus, c in zip(rows.columns["bus"], carriers, strict=True)]
    names = _names(rows, "generator", [*usual, *own])
    room, price = _expansion(rows, names, reader)

    def padded(values: Floats) -> Floats:
        return np.pad(values, (0, len(own)))

    components, origin = _with_additions(
        "generator",
        names,
        np.append(rows.numbers("size_mw", 0), generation[generating]),
        padded(room),
        padded(price),
        bus=np.append(at, generating),
        carrier=np.array(carriers + [""] * len(own), dtype=object),
        cost=padded(rows.numbers("running_cost", 0) * costs),
    )
    return Plant(rows, names, components, origin)


def links_of(rows: Table, places: Mapping[str, int], costs: bool, reader: Reader) -> xr.Dataset:
    start, end = rows.ends(places, "link")
    ends = zip(rows.columns["from_bus"], rows.columns["to_bus"], strict=True)
    names = _names(rows, "link", [f"{a}-{b}" for a, b in ends])
    room, price = _expansion(rows, names, reader)
    efficiency, cost = rows.numbers("efficiency", 1), rows.numbers("running_cost", 0)
    both_ways = rows.numbers("both_ways", 1) == 1
    # Run backwards, one link would turn its loss into a gain and its cost into an income.
    paired = both_ways & ((efficiency < 1) | (cost > 0))
    for record in np.flatnonzero(paired & (room > 0)).tolist():
        rows.fault(
            record,
            "both_ways",
            "a link that runs both ways with losses or a running cost cannot be expanded. "
            "Give each direction a row, with both_ways set to no.",
        )
    (back,) = np.nonzero(paired)
    row = np.append(np.arange(len(names)), back)
    return _with_additions(
        "link",
        [*names, *distinct((f"{names[record]} reverse" for record in back), names)],
        rows.numbers("size_mw", 0)[row],
        room[row],
        price[row],
        from_bus=np.append(start, end[back]),
        to_bus=np.append(end, start[back]),
        efficiency=efficiency[row],
        cost=cost[row] * costs,
        min_pu=np.where(both_ways & ~paired, -1.0, 0.0)[row],
    )[0]


def _names(rows: Table, column: str, usual: Sequence[str]) -> list[str]:
    """The names given, and else the usual ones, which may go on beyond the table's rows."""
    rows.refuse_repeats(column)
    given = rows.columns[column] + [None] * (len(usual) - len(rows.rows))
    unnamed = (name for name, own in zip(usual, given, strict=True) if not own)
    made = iter(distinct(unnamed, filter(None, given)))
    return [name or next(made) for name in given]


def _expansion(rows: Table, names: Sequence[str], reader: Reader) -> tuple[Floats, Floats]:
    """The MW that may be added, and the cost of each."""
    room, price = rows.numbers("max_new_mw"), rows.numbers("expansion_cost")
    for record in np.flatnonzero((room > 0) & np.isnan(price)).tolist():
        rows.need(record, "expansion_cost", "with max_new_mw; write 0 if it is free")
    for record in np.flatnonzero(np.isnan(room) & (price == 0)).tolist():
        rows.need(
            record, "max_new_mw", "where expansion_cost is 0; write 0 if nothing may be added"
        )
    unlimited = np.isnan(room) & (price > 0)
    for record in np.flatnonzero(unlimited).tolist():
        if (record, "max_new_mw") in rows.placeholders:
            cause = "may mean none or no limit; write 0 for none, or leave it empty for no limit"
            rows.fault(record, "max_new_mw", f"beside an expansion_cost, this cell {cause}")
    if unlimited.any():
        listed = some(names[record] for record in np.flatnonzero(unlimited).tolist())
        reader.notes.append(f"With no max_new_mw, these may grow without limit: {listed}.")
    room = np.where(unlimited, np.inf, np.nan_to_num(room))
    return room, np.where(room > 0, np.nan_to_num(price), 0)


def _with_additions(
    dim: str, names: list[str], size: Floats, room: Floats, price: Floats, **shared: Any
) -> tuple[xr.Dataset, Ints]:
    """The components, and the row of each. One that starts from nothing is its own addition."""
    (split,) = np.nonzero((size > 0) & (room > 0))
    origin = np.append(np.arange(size.size), split)
    components = table(
        dim,
        [*names, *distinct((f"{names[row]} new" for row in split), names)],
        size_min=np.pad(size, (0, split.size)),
        size_max=np.append(np.where(size > 0, size, room), room[split]),
        size_cost=np.append(np.where(size > 0, 0, price), price[split]),
        **{key: values[origin] for key, values in shared.items()},
    )
    return components, origin
