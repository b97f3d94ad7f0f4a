"""A MATPOWER case, with PowerModels' `ne_branch` candidates. The file is parsed, never run."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from math import inf
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from tesp_linopy.errors import InputError
from tesp_linopy.inputs.pypsa.support import listing, report_unmodelled
from tesp_linopy.inputs.tables.folder import distinct
from tesp_linopy.inputs.tables.reader import Reader
from tesp_linopy.inputs.tables.text import read_text
from tesp_linopy.settings import CaseSettings, Ignorable
from tesp_linopy.study import Floats, Ints, Study, assemble, join, table

_BRANCH = "f_bus t_bus br_r br_x br_b rate_a rate_b rate_c tap shift br_status".split()
_COST = "model startup shutdown ncost".split()
_COLUMNS = {
    "bus": "bus_i type pd qd gs".split(),
    "gen": "bus pg qg qmax qmin vg mbase status pmax pmin".split(),
    "branch": _BRANCH,
    "ne_branch": [*_BRANCH, "angmin", "angmax", "construction_cost"],
    "dcline": "f_bus t_bus status pf pt qf qt vf vt pmin pmax".split()
    + "qminf qmaxf qmint qmaxt loss0 loss1".split(),
    "gencost": _COST,
    "dclinecost": _COST,
}
_DESCRIPTIVE = {
    "version",
    "baseMVA",
    "areas",
    "bus_name",
    "gen_name",
    "branch_name",
    "gentype",
    "genfuel",
}
_ASSIGNMENT = re.compile(
    r"^[ \t]*mpc\.([\w.]+)\s*=\s*(?:\[([^\[\]]*)\]|\{[^{}]*\}|'[^'\n]*'|([\d.eE+-]+))[ \t]*;?", re.M
)
_ISOLATED = 4


@dataclass
class _Matrix:
    path: Path
    name: str
    columns: list[str]
    values: Floats
    rows: Ints
    """Each row's number in the matrix, from 1."""
    faults: list[str]

    def __getitem__(self, column: str) -> Floats:
        return self.values[:, self.columns.index(column)]

    def only(self, kept: np.ndarray) -> "_Matrix":
        return _Matrix(
            self.path, self.name, self.columns, self.values[kept], self.rows[kept], self.faults
        )

    def refuse(self, where: np.ndarray, column: str, cause: str) -> None:
        place = f"{self.path}, mpc.{self.name}"
        self.faults += [f"{place}, row {row}, column {column}: {cause}" for row in self.rows[where]]

    def buses(self, column: str, position: Mapping[float, int]) -> Ints:
        return np.array([position[bus] for bus in self[column]], dtype=int)


def read_matpower(path: Path, settings: CaseSettings, reader: Reader) -> Study:
    found: dict[Ignorable, list[str]] = {}
    base_mva, case = _parse(path, reader, found)
    every = case["bus"]
    first = np.isin(np.arange(every.rows.size), np.unique(every["bus_i"], return_index=True)[1])
    every.refuse(~first, "bus_i", "this bus is there twice")
    bus = every.only(every["type"] != _ISOLATED)
    position = {number: i for i, number in enumerate(bus["bus_i"])}
    names = np.array([f"{number:.15g}" for number in bus["bus_i"]], dtype=object)

    def in_service(name: str, status: str, *ends: str) -> _Matrix:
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
    gen_cost, gen_fixed = _costs(case["gencost"], gen, settings, found)
    dc_cost, dc_fixed = _costs(case["dclinecost"], dcline, settings, found)
    report_unmodelled(str(path), found, settings, reader)

    # Shunt conductance and a DC line's fixed loss draw power, whatever the demand profile.
    drawn = bus["gs"].copy()
    np.add.at(drawn, dcline.buses("t_bus", position), dcline["loss0"])
    (losing,) = np.nonzero(drawn)
    size, sign = np.abs(drawn[losing]), -np.sign(drawn[losing])
    losses = [f"{name} fixed losses" for name in names[losing]]
    return assemble(
        path.stem,
        snapshots=table("snapshot", ["00:00"], fixed_cost=gen_fixed + dc_fixed),
        buses=table("bus", names, demand_mw=bus["pd"]),
        corridors=corridors,
        generators=join(
            "generator",
            table(
                "generator",
                [f"gen {row}" for row in gen.rows],
                bus=gen.buses("bus", position),
                cost=gen_cost,
                **_range(gen),
            ),
            table(
                "generator", losses, bus=losing, sign=sign, size_min=size, size_max=size, min_pu=1
            ),
        ),
        links=table(
            "link",
            [f"dcline {row}" for row in dcline.rows],
            from_bus=dcline.buses("f_bus", position),
            to_bus=dcline.buses("t_bus", position),
            efficiency=1 - dcline["loss1"],
            cost=dc_cost,
            **_range(dcline),
        ),
    )


def _range(rows: _Matrix) -> dict[str, Floats]:
    rows.refuse(rows["pmin"] > rows["pmax"], "pmin", "is above pmax")
    size = np.maximum(np.abs(rows["pmin"]), np.abs(rows["pmax"]))
    size = np.where(np.isfinite(size) & (size > 0), size, 1)
    return {
        "size_min": size,
        "size_max": size,
        "min_pu": rows["pmin"] / size,
        "max_pu": rows["pmax"] / size,
    }


def _corridors(
    rows: _Matrix,
    position: Mapping[float, int],
    names: np.ndarray,
    base_mva: float,
    others: xr.Dataset,
) -> xr.Dataset:
    """MATPOWER's DC model: flow = (angle across - shift) / (x * tap)."""
    new = rows.name == "ne_branch"
    start, end = rows.buses("f_bus", position), rows.buses("t_bus", position)
    rows.refuse(start == end, "t_bus", "the branch goes from a bus to itself")
    rows.refuse(rows["br_x"] == 0, "br_x", "the reactance is zero")
    for column in ("rate_a", "construction_cost") if new else ("rate_a",):
        rows.refuse(rows[column] < 0, column, "is negative")
    tap = np.where(rows["tap"] == 0, 1, rows["tap"])
    reactance = np.where(rows["br_x"] == 0, 1, rows["br_x"]) * tap / base_mva
    rating, shift = np.where(rows["rate_a"] == 0, inf, rows["rate_a"]), np.radians(rows["shift"])
    low, high = rows["angmin"], rows["angmax"]
    rows.refuse(low > high, "angmin", "is above angmax")
    free = (low == 0) & (high == 0)
    angles = np.where(free | (low <= -360), -inf, low), np.where(free | (high >= 360), inf, high)
    ends = [(np.radians(angle) - shift) / reactance for angle in angles]
    labels = (f"{names[a]}-{names[b]}" for a, b in zip(start, end, strict=True))
    return table(
        "corridor",
        distinct(labels, others["name"].values),
        kind=np.where(shift != 0, "Transformer", "Line"),
        from_bus=start,
        to_bus=end,
        existing=not new,
        max_new=new,
        circuit_cost=rows["construction_cost"] if new else 0,
        reactance=reactance,
        shift=shift,
        rating_mw=rating,
        flow_min_mw=np.maximum(-rating, np.minimum(*ends)),
        flow_max_mw=np.minimum(rating, np.maximum(*ends)),
    )


def _costs(
    costs: _Matrix, units: _Matrix, settings: CaseSettings, found: dict[Ignorable, list[str]]
) -> tuple[Floats, float]:
    """Each unit's cost per MWh, and the cost per hour that all of them have at no output."""
    slope, fixed = np.zeros(units.rows.size), 0.0
    if not settings.generation.costs or costs.rows.size == 0:
        return slope, fixed
    if costs.rows.size < units.rows.max(initial=0):
        raise InputError(f"{costs.path}: mpc.{costs.name} has fewer rows than mpc.{units.name}")
    curved: dict[Ignorable, list[int]] = {}
    for unit, row in enumerate(units.rows):
        model, _, _, count, *values = costs.values[row - 1]
        width = int(count) * (2 if model == 1 else 1) if np.isfinite(count) else -1
        terms = np.array(values[:width])
        if model not in (1, 2) or not 0 <= width <= len(values) or not np.isfinite(terms).all():
            costs.refuse(costs.rows == row, "ncost", "does not fit the cost model and its values")
        elif model == 2:
            *higher, linear, constant = 0, 0, *terms
            slope[unit], fixed = linear, fixed + constant
            if any(higher):
                curved.setdefault("quadratic_costs", []).append(row)
        elif width < 4 or (np.diff(terms[::2]) <= 0).any():
            costs.refuse(costs.rows == row, "ncost", "needs two or more points of rising power")
        else:
            power, cost = terms[::2], terms[1::2]
            slope[unit] = (cost[-1] - cost[0]) / (power[-1] - power[0])
            fixed += cost[0] - slope[unit] * power[0]
            if not np.allclose(np.diff(cost) / np.diff(power), slope[unit]):
                curved.setdefault("piecewise_curves", []).append(row)
    for feature, rows in curved.items():
        found.setdefault(feature, []).append(f"mpc.{costs.name} rows {listing(rows)}")
    return slope, float(fixed)


def _parse(
    path: Path, reader: Reader, found: dict[Ignorable, list[str]]
) -> tuple[float, dict[str, _Matrix]]:
    from matpowercaseframes.reader import parse_file

    raw = (
        read_text(path, reader.options.encoding, reader.notes)
        .replace("\r\n", "\n")
        .replace("\r", "\n")
    )
    raw = re.sub(r"(?ms)^\s*%\{\s*$.*?^\s*%\}\s*$", lambda block: "\n" * block[0].count("\n"), raw)
    code = re.sub(r"('[^'\n]*')|%.*", lambda match: match[1] or "", raw)
    # The parser would skip a statement that changes the data, such as a conversion from ohms.
    rest = _ASSIGNMENT.sub(lambda match: "\n" * match[0].count("\n"), code)
    for row, line in enumerate(rest.splitlines(), 1):
        if not re.fullmatch(r"\s*(function\b.*|end|return)?[;\s]*", line):
            raise InputError(
                f"{path}, line {row}: '{line.strip()[:60]}' is not plain data, and the file is "
                "never run. Save the case with MATPOWER's savecase."
            )
    given = {match[1]: match for match in _ASSIGNMENT.finditer(code)}
    if absent := [name for name in ("baseMVA", "bus", "gen", "branch") if name not in given]:
        raise InputError(*(f"{path}: mpc.{name} is missing" for name in absent))
    unknown = [name for name in given if name not in {*_COLUMNS, *_DESCRIPTIVE}]
    if unknown := [name for name in unknown if (given[name][2] or "").strip()]:
        found["extra_tables"] = [listing(f"mpc.{name}" for name in unknown)]
    base_mva = parse_file("baseMVA", f"mpc.baseMVA = {given['baseMVA'][3]};")[0][0]
    if isinstance(base_mva, str) or not 0 < base_mva < inf:
        raise InputError(f"{path}: mpc.baseMVA must be a number above zero")

    case, faults = {}, list[str]()
    for name, columns in _COLUMNS.items():
        body = re.sub(r"\.\.\..*\n", " ", (given[name][2] or "") if name in given else "")
        rows = parse_file(
            name, f"mpc.{name} = [\n{body.replace(';', chr(10)).replace(',', ' ')}\n];"
        )
        if named := re.search(rf"%column_names%(.*)\n\s*mpc\.{name}\b", raw):
            columns = named[1].split() if name == "ne_branch" else columns
        case[name] = _matrix(path, name, columns, rows, faults, reader)
    if faults:
        raise InputError(*faults)
    return float(base_mva), case


def _matrix(
    path: Path,
    name: str,
    columns: list[str],
    rows: Sequence[list[Any]],
    faults: list[str],
    reader: Reader,
) -> _Matrix:
    place = f"{path}, mpc.{name}"
    faults += [f"{place}: there is no column {key}" for key in _COLUMNS[name] if key not in columns]
    if name == "branch":  # its angle limits are optional
        needed, columns = len(columns), [*columns, "angmin", "angmax"]
    else:
        needed = len(columns)
    values = np.zeros((len(rows), max([len(columns), *map(len, rows)])))
    usual = max({len(row) for row in rows}, key=[len(row) for row in rows].count, default=0)
    for number, row in enumerate(rows):
        if len(row) < needed or (len(row) != usual and columns is not _COST):
            faults.append(
                f"{place}, row {number + 1}: has {len(row)} values, not {max(needed, usual)}"
            )
        for index, cell in enumerate(row):
            column = columns[index] if index < len(columns) else str(index + 1)
            may_be_endless = index >= len(columns) or column.startswith(("q", "rate", "ang", "pm"))
            if isinstance(cell, str) or np.isnan(cell) or (np.isinf(cell) and not may_be_endless):
                faults.append(
                    f"{place}, row {number + 1}, column {column}: '{cell}' is not a number"
                )
            else:
                values[number, index] = cell
    return _Matrix(path, name, columns, values, np.arange(1, len(rows) + 1), reader.faults)
