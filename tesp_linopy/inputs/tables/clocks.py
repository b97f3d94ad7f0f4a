"""Which time zone a table's times are in, and what they are in UTC."""

from dataclasses import dataclass

import numpy as np

from tesp_linopy.inputs.tables import zones
from tesp_linopy.inputs.tables.dates import Stamp
from tesp_linopy.inputs.tables.table import Table
from tesp_linopy.study import Floats


@dataclass(frozen=True)
class Zone:
    """The time zone of a table's first row."""

    name: str
    ahead: float | None
    """Seconds to take from the table's moments to get UTC; None if that is not certain."""

    def is_same(self, other: "Zone") -> bool:
        """Local time is taken to be the zone that the other table names, unless that is UTC."""
        names = {self.name, other.name}
        return len(names) == 1 or (zones.LOCAL in names and not names & {"UTC", "GMT"})


class Clocks:
    """The zone of each row: that in its cell, or else that in the header."""

    def __init__(self, rows: Table, stamps: list[Stamp]) -> None:
        self._rows, self._stamps = rows, stamps
        headed = (
            zones.split_header(f"{found.header} ({found.unit.written})")[1]
            for key in ("time", "hour", "period", "date", "day")
            if (found := rows.found.get(key))
        )
        header = next(filter(None, headed), None)
        names = [_name_of(stamp) or header for stamp in stamps]
        self._all, first = set(filter(None, names)), next(filter(None, names), None)
        # A name that only some rows have holds for the others too.
        self._names = [name or first for name in names]
        self.is_pair = zones.is_pair(self._all)
        self.is_utc = self._all == {"UTC"}
        self.place = zones.place_of(next(iter(self._all))) if len(self._all) == 1 else None
        """The IANA zone by whose rules the clocks change."""

    def offsets(self, local: Floats) -> Floats | None:
        """Seconds to take from each row's time to put all rows on one clock; None for a fault.

        That clock is UTC if the first row has a date and an offset, and else that row's own.
        """
        first = self._stamps[0]
        if len(self._all) <= 1:
            return np.full(local.size, (first.offset or 0) if first.days else 0)
        ahead = self._ahead(local)
        if None in ahead:
            name, others = self._names[ahead.index(None)], ", ".join(sorted(self._all))
            cause = f"the times are in {others}, and it is not certain how far {name} is from UTC"
            self._rows.fault(
                ahead.index(None), "time", f"{cause}. Give offsets, as in 13:30+05:30."
            )
            return None
        return np.array(ahead) - (0 if first.days and first.offset is not None else ahead[0] or 0)

    def zone(self, local: Floats, moments: Floats) -> Zone | None:
        first, name = self._stamps[0], self._names[0]
        if name is None:
            return None
        if first.days and first.offset is not None:
            return Zone(name, 0)
        ahead = self._ahead(local)
        # Times that run on evenly while their zone's clocks change are not truly in that zone.
        if len(set(ahead)) > 1 and (local == moments).all():
            return Zone(name, None)
        return Zone(name, ahead[0])

    def _ahead(self, local: Floats) -> list[float | None]:
        known: dict[tuple[str | None, float | None], float | None] = {}
        found: list[float | None] = []
        for stamp, name, clock in zip(self._stamps, self._names, local.tolist(), strict=True):
            when = clock if stamp.days and name and zones.place_of(name) else None
            if stamp.offset is None and name and (name, when) not in known:
                known[name, when] = zones.seconds_ahead(name, self._all, when)
            found.append(known.get((name, when)) if stamp.offset is None else stamp.offset)
        return found


def _name_of(stamp: Stamp) -> str | None:
    if stamp.offset is None:
        return stamp.zone
    hours, minutes = divmod(abs(stamp.offset) // 60, 60)
    return (
        f"UTC{'-' if stamp.offset < 0 else '+'}{hours:02}:{minutes:02}" if stamp.offset else "UTC"
    )
