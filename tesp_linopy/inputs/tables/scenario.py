"""Days of demand profiles, and the study that they make of a one-snapshot network."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from math import lcm
from pathlib import Path

import numpy as np

from tesp_linopy.errors import InputError
from tesp_linopy.inputs.limits import refuse_if_too_large
from tesp_linopy.inputs.tables import schema
from tesp_linopy.inputs.tables.reader import Reader, bus_positions, near_bus
from tesp_linopy.inputs.tables.times import DAY, duration
from tesp_linopy.settings import Day, Scenario
from tesp_linopy.study import Floats, Study, table


@dataclass(frozen=True)
class _Curves:
    """The columns of one table."""

    path: str
    times: list[str]
    seconds: float
    """How long all its snapshots last together."""
    columns: dict[str, Floats]


@dataclass(frozen=True)
class _Day:
    name: str
    weight: float | None
    common: Floats | None
    by_bus: Mapping[int, Floats]
    tables: tuple[_Curves, ...]


@dataclass(frozen=True)
class Days:
    names: tuple[str, ...]
    weights: Floats
    times: list[str]
    hours: float
    """Of one snapshot."""
    factors: Floats
    """By day, snapshot and bus."""

    def scale(self, study: Study) -> Study:
        """The study on these days. Nothing in it but demand may depend on time."""
        count = len(self.times)
        snapshots = table(
            "snapshot",
            self.times * len(self.names),
            day=np.arange(len(self.names)).repeat(count),
            hours=self.hours,
            weight=self.hours * self.weights.repeat(count),
            budget_hours=self.hours,
            fixed_cost=study.snapshots["fixed_cost"].values[0],
        )
        demand = np.concatenate(self.factors) * study.series(study.buses["demand_mw"])[0]
        return replace(
            study,
            snapshots=snapshots,
            buses=study.buses.assign(demand_mw=(("snapshot", "bus"), demand)),
            days=self.names,
            day_weights=tuple(self.weights.tolist()),
        )


def read_days(study: Study, scenario: Scenario, reader: Reader) -> Days | None:
    """None if there is no scenario, or if the reader has faults."""
    buses = bus_positions(study.buses["name"].values)
    listed = scenario.days or {
        "": Day(profile=scenario.profile, bus_profiles=scenario.bus_profiles)
    }
    if not scenario.days and not (scenario.profile or scenario.bus_profiles):
        return None
    days = [day for name, entry in listed.items() for day in _days(name, entry, buses, reader)]
    if study.snapshot_count > 1:
        reader.faults.append(
            f"scenario: {study.name} has {study.snapshot_count} snapshots of its own; "
            "a profile can scale only a network with one"
        )
    if reader.faults:
        return None

    weights = _weights(days, scenario, reader)
    tables = [curves for day in days for curves in day.tables]
    if any(abs(curves.seconds - tables[0].seconds) > 60 for curves in tables):
        lengths = ", ".join(f"{c.path} lasts {c.seconds / 3600:g} h" for c in tables)
        raise InputError(f"scenario: all profiles must last equally long, but {lengths}")
    # Repeating a snapshot at a finer step changes no cost, so all days can share one grid.
    count = lcm(*(len(curves.times) for curves in tables))
    refuse_if_too_large(study, count * len(days))
    hours = tables[0].seconds / 3600 / count
    if abs(tables[0].seconds - DAY) > 60:
        reader.notes.append(
            f"The profile lasts {hours * count:g} h, and storage cycles in that time."
        )
    times = next((c.times for c in tables if len(c.times) == count), None) or [
        f"+{step * hours:g} h" for step in range(count)
    ]
    factors = np.array([_factors(day, study, count) for day in days])
    return Days(tuple(day.name for day in days), weights, times, hours, factors)


def _days(name: str, entry: Day, buses: Mapping[str, int], reader: Reader) -> list[_Day]:
    if not (entry.profile or entry.bus_profiles):
        reader.faults.append(f"scenario.days.{name}: give a profile, or bus_profiles")
    common = _read_curves(entry.profile, schema.PROFILE, reader)
    local = _read_curves(entry.bus_profiles, schema.BUS_PROFILES, reader)
    by_bus = {}
    for bus, curve in local.columns.items() if local else ():
        if bus in buses:
            by_bus[buses[bus]] = curve
        else:
            cause = f"there is no bus '{bus}'.{near_bus(bus, buses)}"
            reader.faults.append(f"{entry.bus_profiles}, header, column {bus}: {cause}")
    tables = tuple(curves for curves in (common, local) if curves)
    if not tables:
        return []
    columns: Mapping[str, Floats | None] = common.columns if common else {"factor": None}
    if name and name in columns:
        columns = {name: columns[name]}
    if name and len(columns) > 1:
        reader.faults.append(
            f"scenario.days.{name}: {entry.profile} has several days, and none is called '{name}'"
        )
    stem = Path(tables[0].path).stem
    return [
        _Day(name or (stem if column == "factor" else column), entry.weight, curve, by_bus, tables)
        for column, curve in columns.items()
    ]


def _factors(day: _Day, study: Study, count: int) -> Floats:
    factors = np.full((count, study.buses.sizes["bus"]), np.nan)
    if day.common is not None:
        factors[:] = day.common.repeat(count // day.common.size)[:, None]
    for bus, curve in day.by_bus.items():
        factors[:, bus] = curve.repeat(count // curve.size)
    uncovered = np.isnan(factors[0]) & (study.series(study.buses["demand_mw"])[0] != 0)
    if uncovered.any():
        names = ", ".join(study.buses["name"].values[uncovered])
        raise InputError(
            f"{day.tables[0].path}: has no column for the buses {names}. "
            "Add them, or give a profile for all other buses."
        )
    return np.nan_to_num(factors)


def _weights(days: list[_Day], scenario: Scenario, reader: Reader) -> Floats:
    names, given = [day.name for day in days], scenario.weights
    weights = [day.weight for day in days]
    if isinstance(given, dict) and set(given) == set(names):
        weights = [given[name] for name in names]
    elif isinstance(given, tuple) and len(given) == len(names):
        weights = list(given)
    elif given is not None:
        raise InputError(f"scenario.weights: give one for each of the days {', '.join(names)}")
    if not any(weights):
        if len(days) > 1:
            reader.notes.append(f"The {len(days)} days have no weights, and count equally.")
        return np.full(len(days), 1 / len(days))
    if None in weights:
        raise InputError(f"scenario.days.{names[weights.index(None)]}: its weight is missing")
    values = np.array(weights, dtype=float)
    if abs(values.sum() - 1) > 1e-6:
        reader.notes.append(f"The days' weights add up to {values.sum():g}, and are used as given.")
    return values


def _read_curves(path: str | None, kind: schema.Schema, reader: Reader) -> _Curves | None:
    rows = reader.read(path, kind) if path else None
    if rows is None:
        return None
    columns = rows.others
    if not columns and any(value is not None for value in rows.columns.get("factor", ())):
        columns = {"factor": rows.numbers("factor")}
    if not columns:
        reader.faults.append(f"{rows.path}: has no column of factors beside its times")
    return _Curves(str(rows.path), rows.columns["time"], duration(rows), columns)
