"""Checks that two tables of series are for the same moments."""

from pathlib import Path

import numpy as np

from tesp_linopy.inputs.tables.dates import DAY
from tesp_linopy.inputs.tables.table import Table
from tesp_linopy.inputs.tables.times import Times

_ONE_ZONE = "Give both tables in one time zone, or with offsets as in 13:30+10:00"


def refuse_other_times(rows: Table, own: Times, first: Table, wanted: Times) -> None:
    """Two tables must have the same times, however and in whichever zone each writes them."""
    other, count = Path(first.path).name, min(own.moments.size, wanted.moments.size)
    if (shift := _shift(own, wanted)) is None:
        return rows.fault(0, "time", _uncertain(own, wanted, other))
    apart = own.moments[:count] - shift - wanted.moments[:count]
    if shift and not (own.is_dated or wanted.is_dated):
        apart = (apart + DAY / 2) % DAY - DAY / 2
    differs = np.abs(apart - _to_start(own) + _to_start(wanted)) > 1
    if differs.any() and (np.abs(apart) > 1).any():
        record = int(differs.argmax())
        mine, theirs = (_with_zone(t, record) if shift else t.names[record] for t in (own, wanted))
        cause = f"{mine} is not the {theirs} of {other}, row {first.rows[record]}"
    elif own.moments.size != wanted.moments.size:
        record = own.moments.size - 1
        cause = f"the times end at {own.names[-1]}, and those of {other} at {wanted.names[-1]}"
    else:
        return None
    return rows.fault(record, "time", f"{cause}: all series must have the same times")


def clash_of_zones(own: Times, wanted: Times, other: str) -> str | None:
    """Why two profiles of one day cannot be laid side by side, row by row; None if they can."""
    if own.zone is None or wanted.zone is None or own.zone.name == wanted.zone.name:
        return None
    if (shift := _shift(own, wanted)) is None:
        return _uncertain(own, wanted, other)
    apart = own.moments[0] - shift - wanted.moments[0]
    starts = apart - _to_start(own) + _to_start(wanted)
    if own.zone.is_same(wanted.zone) or round(apart) % DAY == 0 or round(starts) % DAY == 0:
        return None
    return (
        f"starts at {_with_zone(own, 0)}, and {other} at {_with_zone(wanted, 0)}: "
        "both must start at the same moment"
    )


def _shift(own: Times, wanted: Times) -> float | None:
    """Seconds by which the first table's moments run ahead; None if that is not certain.

    A table that names no zone is taken to be in that of the other.
    """
    if own.zone is None or wanted.zone is None:
        return 0
    if own.zone.ahead is not None and wanted.zone.ahead is not None:
        return own.zone.ahead - wanted.zone.ahead
    return 0 if own.zone.is_same(wanted.zone) else None


def _uncertain(own: Times, wanted: Times, other: str) -> str:
    assert own.zone is not None and wanted.zone is not None
    return (
        f"the times are in {own.zone.name}, and those of {other} in {wanted.zone.name}. "
        f"It is not certain how far these are apart. {_ONE_ZONE}."
    )


def _to_start(times: Times) -> float:
    return times.are_ends * times.seconds / times.moments.size


def _with_zone(times: Times, record: int) -> str:
    name = times.names[record]
    return name if times.zone is None or times.zone.name in name else f"{name} ({times.zone.name})"
