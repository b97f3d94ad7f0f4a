"""One table of profiles, as factors of demand."""

import re
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from tesp_linopy import bundled
from tesp_linopy.errors import WARNING
from tesp_linopy.inputs.tables import schema
from tesp_linopy.inputs.tables.headers import Unit, key_of, unit_of
from tesp_linopy.inputs.tables.names import bus_positions, near_bus, some
from tesp_linopy.inputs.tables.reader import Reader
from tesp_linopy.inputs.tables.table import Table
from tesp_linopy.inputs.tables.times import Times, times_of
from tesp_linopy.study import Floats, Study

_LIKE_A_FACTOR = 5
_MOST_FACTOR = 1000
_NO_DEMAND = re.compile(r"(^|_)(wind|solar|pv|hydro|prices?|rrp|lmp|temp|temperature)(_|$)")
_COUNTERS = ("index", "no", "nr", "n", "row", "id", "step", "timestep", "weekday")


@dataclass(frozen=True)
class Curves:
    path: str
    times: Times
    columns: dict[str, Floats]


def read_profile(name: str, study: Study, unit: str | None, reader: Reader) -> Curves | None:
    """A column for each day. A power is the demand of all buses together."""
    if (rows := reader.read(name, schema.PROFILE)) is None:
        return None
    columns = {"factor": rows.numbers("factor")} if "factor" in rows.found else rows.others
    others = [key for key in columns if _NO_DEMAND.search(key_of(key)) or key_of(key) in _COUNTERS]
    if 0 < len(others) < len(columns):
        columns = {key: curve for key, curve in columns.items() if key not in others}
        reader.notes.append(f"{Path(name).name}: not read, as they are no demand: {some(others)}.")
    total = float(study.series(study.buses["demand_mw"])[0].sum())
    sizes = study.generators["size_max"].values.sum()
    curves = _curves(rows, columns, dict.fromkeys(columns, total), unit, reader)
    for key, curve in curves.columns.items() if curves else ():
        if (doubt := _doubt(rows, key, curve, total, unit)) and curve.max() * total > 2 * sizes:
            rows.fault(int(curve.argmax()), rows.found[key].header, doubt)
        elif doubt:
            reader.notes.append(f"{WARNING}{Path(name).name}, {rows.found[key].header}: {doubt}")
    if curves and not name.startswith(bundled.PREFIX):
        peak = max(curve.max() for curve in curves.columns.values()) * total
        days = "one day" if len(columns) == 1 else f"{len(columns)} days"
        _say(rows, curves, f"as {days}", f"Demand peaks at {peak:,.6g} MW.", unit, reader)
    return curves


def read_bus_profiles(name: str, study: Study, unit: str | None, reader: Reader) -> Curves | None:
    """A column for each bus, under the bus's own name."""
    if (rows := reader.read(name, schema.BUS_PROFILES)) is None:
        return None
    buses, demand = (
        bus_positions(study.buses["name"].values),
        study.series(study.buses["demand_mw"]),
    )
    for bus in (bus for bus in rows.others if bus not in buses):
        cause = f"there is no bus '{bus}'.{near_bus(bus, buses)}"
        reader.faults.append(f"{name}, header, column {bus}: {cause}")
    stated = {bus: float(demand[0, buses[bus]]) for bus in rows.others if bus in buses}
    if len(stated) < len(rows.others) or not (
        curves := _curves(rows, rows.others, stated, unit, reader)
    ):
        return None
    worst = max(stated, key=lambda bus: curves.columns[bus].max())
    if doubt := _doubt(rows, worst, curves.columns[worst], stated[worst], unit):
        reader.notes.append(f"{WARNING}{Path(name).name}, {worst}: {doubt}")
    peak = np.max(sum(curve * stated[bus] for bus, curve in curves.columns.items()))
    _say(rows, curves, "as buses", f"Together they peak at {peak:,.6g} MW.", unit, reader)
    return curves


def _curves(
    rows: Table,
    columns: Mapping[str, Floats],
    mw: Mapping[str, float],
    given: str | None,
    reader: Reader,
) -> Curves | None:
    """`mw` is what a factor of 1 stands for in each column."""
    before, times, factors = len(reader.faults), times_of(rows), {}
    if not columns:
        reader.faults.append(f"{rows.path}: has no column of factors beside its times")
    for key, curve in columns.items():
        unit, header = _unit(rows, key, given), rows.found[key].header
        curve = curve if rows.found[key].unit.written else curve * unit.scale
        if unit.is_power and mw[key] <= 0 and curve.any():
            cause = f"is in {unit.written}, but the network has no demand there that it could scale"
            reader.faults.append(f"{rows.path}, header, column {header}: {cause}")
        factors[key] = curve / mw[key] if unit.is_power and mw[key] > 0 else curve
        if not unit.is_power and (curve > _MOST_FACTOR).any():
            record = int(np.nanargmax(curve))
            cause = f"{curve[record]:g} is above the limit of {_MOST_FACTOR} for a factor"
            rows.fault(record, header, f"{cause}. {_how_to_say(header)}")
    is_sound = len(reader.faults) == before and all(np.isfinite(f).all() for f in factors.values())
    return Curves(str(rows.path), times, factors) if times and is_sound else None


def _unit(rows: Table, key: str, given: str | None) -> Unit:
    own = rows.found[key].unit
    return own if own.written else unit_of(given or "", "profile") or own


def _how_to_say(header: str) -> str:
    return (
        f"If these are MW or percent, head the column '{header} (MW)' or '{header} (%)', "
        "or set scenario.unit=MW or scenario.unit=percent."
    )


def _doubt(rows: Table, key: str, factors: Floats, mw: float, given: str | None) -> str:
    if _unit(rows, key, given).written or factors.max() <= _LIKE_A_FACTOR:
        return ""
    return (
        f"as a factor, {factors.max():g} gives a demand of {factors.max() * mw:,.0f} MW. "
        f"{_how_to_say(rows.found[key].header)} If they are factors, set scenario.unit=factor."
    )


def _say(
    rows: Table, curves: Curves, role: str, peak: str, given: str | None, reader: Reader
) -> None:
    units = dict.fromkeys(_unit(rows, key, given).written or "factors" for key in curves.columns)
    headers, times = some(rows.found[key].header for key in curves.columns), curves.times
    steps = f"{len(times.names):,} steps of {times.seconds / 3600 / len(times.names):g} h"
    how = f" ({times.how})" if times.how else ""
    reader.notes.append(
        f"{Path(rows.path).name}: read {headers} {role}, in {' and '.join(units)}: "
        f"{steps} from {times.names[0]}{how}. {peak}"
    )
