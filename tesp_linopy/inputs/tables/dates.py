"""One date or time of day, as spreadsheets and market operators write it."""

import re
from dataclasses import dataclass, replace
from datetime import UTC, date, datetime
from functools import lru_cache

from tesp_linopy.inputs.tables.zones import split_zone

DAY = 86_400
_MONTHS = "jan feb mar apr may jun jul aug sep oct nov dec".split()
_CLOCK = re.compile(
    r"(\d{1,4})(?::([0-5]\d)(?::([0-5]\d(?:[.,]\d+)?))?|(?=\s*[ap]))\s*(?:([ap])\.?m\.?)?"
    r"\s*(?:(z|utc|gmt)|([+-])(\d\d):?(\d\d)?)?",
    re.I,
)
_NUMBERED = re.compile(r"(?:he?|hour|hr|t|sp)?\s*(\d{1,6})(?:[.,]0+)?\s*h?", re.I)
_DATE = re.compile(
    r"(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*[.,]*\s+)?"
    r"(\d{1,4}|[a-z]{3,9})[-/. ]\s*(\d{1,2}|[a-z]{3,9})[-/., ]\s*(\d{4}|\d{1,2})(?![\d:])\.?"
    r"|((?:19|20)\d\d)(\d\d)(\d\d)(?!\d)",
    re.I,
)
_UNTIL = re.compile(r"\s+(?:-|to)\s+|\s*[\u2013\u2014]\s*|(?<=^\d\d:\d\d)-|(?<=^\d:\d\d)-")


@dataclass(frozen=True)
class Stamp:
    days: tuple[int | None, int | None] | None
    """Since 1970, with the day read first and with the month read first. None with no date."""
    seconds: float | None = None
    """Of the day, by the clock."""
    number: int | None = None
    """Of an hour or another period, in place of a time by the clock."""
    offset: int | None = None
    """Seconds ahead of UTC, if the cell gives them as a number."""
    zone: str | None = None
    """The name of its time zone."""


def stamp_of(cell: str) -> Stamp | None:
    """An interval stands for its start."""
    start, *ends = _UNTIL.split(cell)
    rest, zone = split_zone(start)
    if re.search(r"\d(utc|gmt)$", start, re.I):
        rest, zone = start, None  # an offset of 0, like Z
    if zone is None and ends:
        zone = split_zone(ends[-1])[1]
    stamp = _without_zone(rest)
    return replace(stamp, zone=zone) if stamp and zone else stamp


def _without_zone(cell: str) -> Stamp | None:
    rest, days = cell, None
    if match := _DATE.match(rest):
        days = _days(*(part for part in match.groups() if part))
        if days == (None, None):
            return None
        if not (rest := rest[match.end() :].lstrip("T,_ ")):
            return Stamp(days, 0.0)
    if clock := _CLOCK.fullmatch(rest):
        hour = int(clock[1])
        if clock[4] and not 1 <= hour <= 12:
            return None
        if clock[4]:
            hour = hour % 12 + (12 if clock[4].lower() == "p" else 0)
        seconds = hour * 3600 + int(clock[2] or 0) * 60 + float((clock[3] or "0").replace(",", "."))
        offset = 0 if clock[5] else None
        if clock[6]:
            offset = int(f"{clock[6]}1") * (int(clock[7]) * 3600 + int(clock[8] or 0) * 60)
        return Stamp(days, seconds, offset=offset)
    if (numbered := _NUMBERED.fullmatch(rest)) and not (days and len(numbered[1]) > 3):
        return Stamp(days, number=int(numbered[1]))
    try:  # ISO's compact forms
        moment = datetime.fromisoformat(cell)
    except ValueError:
        return None
    day, seconds = divmod(moment.replace(tzinfo=UTC).timestamp(), DAY)
    shift = moment.utcoffset()
    return Stamp(
        (int(day),) * 2, seconds, offset=None if shift is None else int(shift.total_seconds())
    )


def serial_stamp(value: float) -> Stamp:
    """A spreadsheet's own count of days, or a share of one day."""
    day, seconds = divmod(round(value * DAY / 60) * 60, DAY)
    return Stamp((day - 25_569,) * 2, seconds) if value > 1 else Stamp(None, seconds + day * DAY)


@lru_cache(maxsize=4096)
def _days(first: str, second: str, third: str) -> tuple[int | None, int | None]:
    if len(first) == 4 and first.isdigit():
        return (_day(first, second, third),) * 2
    if second.isalpha():
        return (_day(third, second, first),) * 2
    if first.isalpha():
        return (_day(third, first, second),) * 2
    return _day(third, second, first), _day(third, first, second)


def _day(year: str, month: str, day: str) -> int | None:
    try:
        number = _MONTHS.index(month[:3].lower()) + 1 if month.isalpha() else int(month)
        return (date(int(year) + 2000 * (len(year) < 3), number, int(day)) - date(1970, 1, 1)).days
    except ValueError:
        return None
