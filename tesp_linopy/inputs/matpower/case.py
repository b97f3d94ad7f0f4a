"""A MATPOWER case, with PowerModels' `ne_branch` candidates."""

from collections.abc import Mapping
from math import inf
from pathlib import Path

import numpy as np
import xarray as xr

from tesp_linopy.errors import InputError
from tesp_linopy.inputs.matpower.costs import with_costs
from tesp_linopy.inputs.matpower.text import Matrix, parse
from tesp_linopy.inputs.pypsa.support import listing, report_unmodelled
from tesp_linopy.inputs.tables.names import distinct
from tesp_linopy.inputs.tables.reader import Reader
from tesp_linopy.settings import USUAL_MAX_NEW, Candidates, CaseSettings, Ignorable
from tesp_linopy.study import Floats, Study, assemble, join, table
from tesp_linopy.study.curves import FIXED_COSTS

_ISOLATED = 4


def read_matpower(path: Path, settings: CaseSettings, reader: Reader) -> Study:
    found: dict[Ignorable, list[str]] = {}
    base_mva, case, others = parse(path, reader)
    if others:
        found["extra_tables"] = [listing(f"mpc.{name}" for name in others)]
    every = case["bus"]
    first = np.isin(np.arange(every.rows.size), np.unique(every["bus_i"], return_index=True)[1])
    every.refuse(~first, "bus_i", "this bus is there twice")
    bus = every.only(every["type"] != _ISOLATED)
    position = {number: i for i, number in enumerate(bus["bus_i"])}
    names = np.array([f"{number:.15g}" for number in bus["bus_i"]], dtype=object)

    def in_service(name: str, status: str, *ends: str) -> Matrix:
        rows, kept = case[name], case[name][status] > 0
        for end in ends:
            rows.refuse(~np.isin(rows[end], every["bus_i"]), end, "there is no such bus")
            kept &= np.isin(rows[end], bus["bus_i"])
        if not kept.all():
            reader.notes.append(f"Out of service: rows {listing(rows.rows[~kept])} of mpc.{name}.")
        return rows.only(kept)

    if bus.rows.size < every.rows.size:
        reader.notes.append(
            f"Isolated buses (type 4) are left out: {every.rows.size - bus.rows.size}."
        )
    if bus.rows.size == 0:
        raise InputError(f"{path}: mpc.bus holds no bus that is in service")
    gen = in_service("gen", "status", "bus")
    dcline = in_service("dcline", "status", "f_bus", "t_bus")
    corridors = table("corridor")
    for name in ("branch", "ne_branch") if settings.candidates.lines != "none" else ("branch",):
        rows = in_service(name, "br_status", "f_bus", "t_bus")
        corridors = join(
            "corridor", corridors, _corridors(rows, position, names, base_mva, corridors)
        )
        if name == "branch" and settings.candidates.lines == "all":
            corridors = _with_copies(corridors, path, settings.candidates, reader)
    generators = table(
        "generator",
        [f"gen {row}" for row in gen.rows],
        bus=gen.buses("bus", position),
        **_range(gen, gen["pmin"], gen["pmax"]),
    )
    generators, gen_fixed = with_costs(generators, case["gencost"], gen, settings, found)
    links, dc_fixed = with_costs(
        _links(dcline, position), case["dclinecost"], dcline, settings, found
    )
    report_unmodelled(str(path), found, settings, reader)

    # Shunt conductance and a DC line's fixed loss draw power, whatever the demand profile.
    drawn = bus["gs"].copy()
    np.add.at(drawn, dcline.buses("t_bus", position), dcline["loss0"])
    (losing,) = np.nonzero(drawn)
    size, sign = np.abs(drawn[losing]), -np.sign(drawn[losing])
    losses = [f"{name} fixed losses" for name in names[losing]]
    return assemble(
        path.stem,
        snapshots=table("snapshot", ["00:00"], fixed_cost=gen_fixed.sum() + dc_fixed.sum()),
        buses=table("bus", names, demand_mw=bus["pd"]),
        corridors=corridors,
        generators=join(
            "generator",
            generators,
            table(
                "generator", losses, bus=losing, sign=sign, size_min=size, size_max=size, min_pu=1
            ),
        ).assign_attrs({FIXED_COSTS: np.pad(gen_fixed, (0, losing.size))}),
        links=links,
    )


def _links(rows: Matrix, position: Mapping[float, int]) -> xr.Dataset:
    """A limit below zero is on what is drawn at the far end, which is less the losses."""
    rows.refuse(rows["loss1"] >= 1, "loss1", "must be below 1")
    efficiency = np.where(rows["loss1"] < 1, 1 - rows["loss1"], 1)
    low, high = (
        np.where(rows[key] < 0, (rows[key] + rows["loss0"]) / efficiency, rows[key])
        for key in ("pmin", "pmax")
    )
    return table(
        "link",
        [f"dcline {row}" for row in rows.rows],
        from_bus=rows.buses("f_bus", position),
        to_bus=rows.buses("t_bus", position),
        efficiency=efficiency,
        **_range(rows, low, high),
    )


def _range(rows: Matrix, low: Floats, high: Floats) -> dict[str, Floats]:
    rows.refuse(low > high, "pmin", "is above pmax")
    size = np.maximum(np.abs(low), np.abs(high))
    size = np.where(np.isfinite(size) & (size > 0), size, 1)
    return {"size_min": size, "size_max": size, "min_pu": low / size, "max_pu": high / size}


def _corridors(
    rows: Matrix,
    position: Mapping[float, int],
    names: np.ndarray,
    base_mva: float,
    others: xr.Dataset,
) -> xr.Dataset:
    """MATPOWER's DC model: flow = (angle across - shift) / (x * tap)."""
    new = rows.name == "ne_branch"
    start, end = rows.buses("f_bus", position), rows.buses("t_bus", position)
    rows.refuse(start == end, "t_bus", "the branch goes from a bus to itself")
    rows.refuse((rows["br_x"] == 0) & new, "br_x", "a candidate needs a reactance")
    for column in ("rate_a", "construction_cost") if new else ("rate_a",):
        rows.refuse(rows[column] < 0, column, "is negative")
    tap = np.where(rows["tap"] == 0, 1, rows["tap"])
    reactance = rows["br_x"] * tap / base_mva
    rating, shift = np.where(rows["rate_a"] == 0, inf, rows["rate_a"]), np.radians(rows["shift"])
    low, high = rows["angmin"], rows["angmax"]
    rows.refuse(low > high, "angmin", "is above angmax")
    free = (low == 0) & (high == 0) | (reactance == 0)
    angles = np.where(free | (low <= -360), -inf, low), np.where(free | (high >= 360), inf, high)
    ends = [(np.radians(angle) - shift) / np.where(free, 1, reactance) for angle in angles]
    labels = (f"{names[a]}-{names[b]}" for a, b in zip(start, end, strict=True))
    return table(
        "corridor",
        distinct(labels, others["name"].values),
        kind=np.where(shift != 0, "Transformer", "Line"),
        from_bus=start,
        to_bus=end,
        existing=not new,
        parallel=1,
        max_new=new,
        circuit_cost=rows["construction_cost"] if new else 0,
        reactance=reactance,
        shift=shift,
        rating_mw=rating,
        flow_min_mw=np.maximum(-rating, np.minimum(*ends)),
        flow_max_mw=np.minimum(rating, np.maximum(*ends)),
    )


def _with_copies(corridors: xr.Dataset, path: Path, wish: Candidates, reader: Reader) -> xr.Dataset:
    """Each rated branch may get circuits like its own, or scaled to `circuit_mw`."""
    if wish.cost_per_mw is None or wish.cost_per_mw_km is not None:
        reader.faults.append(
            f"candidates=all: the branches of {path.name} have no length and no cost. "
            "Set candidates.cost_per_mw, and not candidates.cost_per_mw_km."
        )
        return corridors
    rating, names = corridors["rating_mw"], corridors["name"].values
    if (unrated := np.isinf(rating.values)).any():
        reader.notes.append(f"Branches with no rating get no circuits: {listing(names[unrated])}.")
    if wish.max_new is None:
        reader.notes.append(
            f"Each branch gets at most {USUAL_MAX_NEW} new circuits (candidates.max_new)."
        )
    existing = (rating / wish.circuit_mw).where(~unrated, 1) if wish.circuit_mw else 1.0
    return corridors.assign(
        {key: corridors[key] / existing for key in ("rating_mw", "flow_min_mw", "flow_max_mw")},
    ).assign(
        existing=corridors["existing"] * existing,
        reactance=corridors["reactance"] * existing,
        max_new=np.isfinite(rating) * (USUAL_MAX_NEW if wish.max_new is None else wish.max_new),
        circuit_cost=rating.where(~unrated, 0) / existing * wish.cost_per_mw,
    )
