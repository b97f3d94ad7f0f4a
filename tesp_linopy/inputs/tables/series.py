"""Dated series of demand and availability, and the study that they make of a network."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from itertools import combinations
from pathlib import Path

import numpy as np
import xarray as xr

from tesp_linopy.inputs.limits import refuse_if_too_large
from tesp_linopy.inputs.tables import schema, times
from tesp_linopy.inputs.tables.agreement import refuse_other_times
from tesp_linopy.inputs.tables.names import near_bus, some
from tesp_linopy.inputs.tables.plant import Plant
from tesp_linopy.inputs.tables.reader import Reader
from tesp_linopy.inputs.tables.table import MOST_SUGGESTIONS, Table
from tesp_linopy.settings import Scenario
from tesp_linopy.study import Floats, Study, table

_YEAR_HOURS = (8736, 8784)
_LIKE_A_FACTOR = 2
_FAR_BELOW = 10

_Followed = dict[str, tuple[str, Floats, list[int]]]
"""By the name of a series: its table's title, its values, and the records that follow it."""


class Series:
    """The folder's tables of series. They share one column of times."""

    def __init__(self, files: Mapping[str, Path], reader: Reader) -> None:
        self._reader = reader
        self._tables = {
            kind.title: reader.read(files[kind.title], kind)
            for kind in schema.SERIES
            if kind.title in files
        }
        self._times: list[str] = []
        self._hours, self._how = 0.0, ""
        """Of all snapshots together; and how their times were read."""
        readable = [rows for rows in self._tables.values() if rows]
        timed = [(rows, own) for rows in readable if (own := self._check(rows))]
        if timed:
            first = timed[0][1]
            self._times, self._hours, self._how = first.names, first.seconds / 3600, first.how
            for earlier, (rows, own) in combinations(timed, 2):
                # Two tables that each agree with one that names no zone may yet differ.
                if earlier is timed[0] or (own.zone and earlier[1].zone and not first.zone):
                    refuse_other_times(rows, own, *earlier)
            self._note_zones(timed)

    def _note_zones(self, timed: list[tuple[Table, times.Times]]) -> None:
        named = {Path(rows.path).name: own.zone.name for rows, own in timed if own.zone}
        said = ", ".join(f"{table} is in {zone}" for table, zone in named.items())
        if unnamed := [Path(rows.path).name for rows, own in timed if named and not own.zone]:
            in_utc = all(own.zone.ahead == 0 for _, own in timed if own.zone)
            self._reader.notes.append(
                f"{said}. The times of {some(unnamed)} name no zone, and are taken to be in "
                f"{'UTC' if in_utc else 'the same one'}."
            )
        elif len(set(named.values())) > 1:
            self._reader.notes.append(f"At its first row, {said}. They are the same moments.")

    def _check(self, rows: Table) -> times.Times | None:
        faults = self._reader.faults
        if not rows.others:
            faults.append(f"{rows.path}: has no series beside its times")
        if len(rows.rows) == 1:
            faults.append(f"{rows.path}: has one row, which does not tell how long a snapshot is")
            return None
        return times.times_of(rows)

    def apply(
        self, study: Study, buses: Table, generators: Plant | None, scenario: Scenario
    ) -> Study:
        """The study over these times. With no series it stays as it is, and with faults too."""
        demand = self._follow(
            (schema.DEMAND, schema.DEMAND_FACTORS), buses, "demand_series", buses.columns["bus"]
        )
        if generators is None:
            return study
        available = self._follow(
            (schema.AVAILABILITY,), generators.rows, "availability_series", generators.names
        )
        if not self._tables:
            return study
        count, weight = len(self._times), self._weight(scenario)
        refuse_if_too_large(study, count)
        stated = buses.numbers("demand_mw")
        shares = {
            name: _shares(buses, stated[records], name, title, curve, records)
            for name, (title, curve, records) in demand.items()
        }
        if self._reader.faults:
            return study

        demand_mw = np.tile(study.buses["demand_mw"].values, (count, 1))
        for name, (_, curve, records) in demand.items():
            demand_mw[:, records] = curve[:, None] * shares[name]
        max_pu = np.ones((count, len(generators.names)))
        for _, curve, records in available.values():
            max_pu[:, records] = curve[:, None]
        self._say(study, generators, demand, _followers(available), weight)
        step, how = self._hours / count, f" ({self._how})" * bool(self._how)
        self._reader.notes.append(
            f"The series have {count:,} steps of {step:g} h from {self._times[0]}{how}. "
            f"Demand peaks at {demand_mw.sum(axis=1).max():,.6g} MW."
        )
        return replace(
            study,
            snapshots=table(
                "snapshot", self._times, hours=step, weight=step * weight, budget_hours=step
            ),
            day_weights=(weight,),
            buses=study.buses.assign(demand_mw=_variable("bus", demand_mw)),
            generators=study.generators.assign(
                max_pu=_variable("generator", max_pu[:, generators.origin])
            ),
        )

    def _weight(self, scenario: Scenario) -> float:
        """How many times the series count."""
        if scenario.profile or scenario.bus_profiles or scenario.days:
            self._reader.faults.append(
                f"scenario: the network has times of its own, in {' and '.join(self._tables)}; "
                "a profile can scale only a network without series"
            )
        elif isinstance(scenario.weights, tuple) and len(scenario.weights) == 1:
            return scenario.weights[0]
        elif scenario.weights is not None:
            self._reader.faults.append("scenario.weights: give one for all the series, like [52]")
        return 1.0

    def _follow(
        self,
        kinds: Sequence[schema.Schema],
        rows: Table | None,
        column: str,
        names: Sequence[str | None],
    ) -> _Followed:
        """Each component follows the series that its row names, or else the one of its name."""
        given = {
            kind.title: self._tables[kind.title] for kind in kinds if kind.title in self._tables
        }
        found: _Followed = {}
        paths, faults = dict[str, Path](), self._reader.faults
        for title, series in given.items():
            if series is None:
                return {}
            for name, curve in series.others.items():
                if name in found:
                    faults.append(
                        f"{series.path}, header, column {name}: is also in {paths[name].name}"
                    )
                found[name], paths[name] = (title, curve, []), Path(series.path)

        asked = dict(enumerate(rows.columns[column])) if rows else {}
        files = " or ".join(given or (kind.title for kind in kinds))
        for record, own in enumerate(names):
            wanted = asked.get(record) or own
            if wanted in found:
                found[wanted][2].append(record)
            if rows is None or not asked.get(record):
                continue
            if wanted not in found:
                where = f"in {files}" if given else f"as the folder has no {files}"
                near = self._near(asked[record], found)
                rows.fault(record, column, f"there is no series '{wanted}' {where}.{near}")
            elif own in found and own != wanted:
                cause = f"names '{wanted}', but {paths[own].name} also has a column '{own}'"
                rows.fault(record, column, f"{cause}; keep one")

        known = dict.fromkeys(name for name in (*names, *asked.values()) if name)
        what = "bus" if column == "demand_series" else "generator"
        for name in found:
            if name not in known:
                faults.append(
                    f"{paths[name]}, header, column {name}: there is no {what} '{name}', and no "
                    f"{what} has it as its {column}.{self._near(name, known)}"
                )
        return found

    def _near(self, name: str, known: Mapping[str, object]) -> str:
        return near_bus(name, known) if len(self._reader.faults) < MOST_SUGGESTIONS else ""

    def _say(
        self, study: Study, generators: Plant, loads: _Followed, varying: list[int], weight: float
    ) -> None:
        notes = self._reader.notes
        flat = study.buses["demand_mw"].values > 0
        replaced = [
            records[0]
            for title, _, records in loads.values()
            if title == schema.DEMAND.title and len(records) == 1 and flat[records[0]]
        ]
        if replaced:
            names = some(study.buses["name"].values[replaced])
            notes.append(f"At {names}, {schema.DEMAND.title} takes the place of demand_mw.")
        flat[_followers(loads)] = False
        if flat.any():
            names = some(study.buses["name"].values[flat])
            notes.append(f"The demand at {names} has no series, and is the same at all times.")
        carriers = study.generators["carrier"].values
        follows = np.isin(generators.origin, varying)
        left_out = ~follows & np.isin(carriers, list(set(carriers[follows]) - {""}))
        if left_out.any():
            names = some(study.generators["name"].values[left_out])
            notes.append(
                f"Always fully available, though others of their carrier have a series: {names}."
            )
        if weight == 1 and not _YEAR_HOURS[0] <= self._hours <= _YEAR_HOURS[1]:
            notes.append(
                f"The series last {self._hours:g} h: storage cycles in that time, and running "
                "costs count for that time only (scenario.weights)."
            )


def _shares(
    buses: Table, stated: Floats, name: str, title: str, curve: Floats, records: list[int]
) -> Floats:
    """What a series of demand is multiplied by at each of its buses."""
    in_mw, total = title == schema.DEMAND.title, np.nansum(stated)
    peak = np.nan_to_num(curve).max()
    if in_mw and 0 < peak <= _LIKE_A_FACTOR and total > _FAR_BELOW * peak:
        buses.fault(
            records[0],
            "demand_mw",
            f"the series '{name}' in {title} peaks at {peak:g} MW, where demand_mw gives "
            f"{total:g}. If it holds factors, move it to {schema.DEMAND_FACTORS.title}; "
            "if MW, correct demand_mw.",
        )
    if in_mw and len(records) == 1:
        return np.ones(1)
    use = "is shared in proportion to it" if in_mw else "multiplies it"
    for record in np.array(records, dtype=int)[np.isnan(stated)].tolist():
        buses.need(record, "demand_mw", f"as the series '{name}' in {title} {use}")
    if in_mw and records and not stated.any():
        buses.fault(records[0], "demand_mw", f"is 0 at every bus, but the series '{name}' {use}")
    return stated / total if in_mw and total else stated


def _variable(dim: str, values: Floats) -> xr.Variable:
    """As everywhere in a study, what never changes has no snapshots."""
    if (values == values[0]).all():
        return xr.Variable(dim, values[0].copy())
    return xr.Variable(("snapshot", dim), np.ascontiguousarray(values))


def _followers(series: _Followed) -> list[int]:
    return [record for _, _, records in series.values() for record in records]
