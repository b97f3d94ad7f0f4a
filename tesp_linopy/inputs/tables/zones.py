"""Time zones by name: abbreviations such as CET, IANA names, and offsets such as UTC+10."""

import re
from datetime import datetime, timedelta
from functools import cache
from zoneinfo import ZoneInfo, available_timezones

LOCAL = "local time"
_HOURS_AHEAD = {
    **dict.fromkeys(("UTC", "GMT", "WET"), 0.0),
    **dict.fromkeys(("CET", "MEZ", "MET", "WEST", "WAT"), 1),
    **dict.fromkeys(("CEST", "MESZ", "MEST", "EET", "SAST", "CAT"), 2),
    **dict.fromkeys(("EEST", "MSK", "EAT", "TRT", "IDT"), 3),
    **dict.fromkeys(("AWST", "HKT", "SGT", "MYT", "PHT"), 8),
    **{"PKT": 5, "NPT": 5.75, "ICT": 7, "WIB": 7, "JST": 9, "KST": 9},
    **{"ACST": 9.5, "ACDT": 10.5, "AEST": 10, "AEDT": 11, "NZST": 12, "NZDT": 13},
    **{"NST": -3.5, "NDT": -2.5, "ADT": -3, "BRT": -3, "BRST": -2, "ART": -3},
    **{"CLT": -4, "CLST": -3, "COT": -5, "PET": -5, "EST": -5, "EDT": -4, "CDT": -5},
    **{"MST": -7, "MDT": -6, "PST": -8, "PDT": -7, "AKST": -9, "AKDT": -8, "HST": -10},
}
_SEASONS = {
    "CST/CDT": ("America/Chicago", -6),
    "GMT/BST": ("Europe/London", 0),
    "GMT/IST": ("Europe/Dublin", 0),
    "IST/IDT": ("Asia/Jerusalem", 2),
    "AST/ADT": ("America/Halifax", -4),
    "WET/WEST": ("Europe/Lisbon", 0),
    **dict.fromkeys(("CET/CEST", "MEZ/MESZ", "MET/MEST"), ("Europe/Berlin", 1)),
    "EET/EEST": ("Europe/Athens", 2),
    "EST/EDT": ("America/New_York", -5),
    "MST/MDT": ("America/Denver", -7),
    "PST/PDT": ("America/Los_Angeles", -8),
    "AKST/AKDT": ("America/Anchorage", -9),
    "NST/NDT": ("America/St_Johns", -3.5),
    "CLT/CLST": ("America/Santiago", -4),
    "BRT/BRST": ("America/Sao_Paulo", -3),
    "ACST/ACDT": ("Australia/Adelaide", 9.5),
    "AEST/AEDT": ("Australia/Sydney", 10),
    "NZST/NZDT": ("Pacific/Auckland", 12),
}
"""Names for winter and summer, with a place that uses them and its hours ahead in winter.

Alone, CST, BST, IST and AST each name several zones. Their partner tells which.
"""
_PREVAILING = {"ET": "EST/EDT", "CT": "CST/CDT", "MT": "MST/MDT", "PT": "PST/PDT"}
_PREVAILING |= {f"{name[0]}PT": pair for name, pair in _PREVAILING.items()}
_KNOWN = {*_HOURS_AHEAD, *_PREVAILING, *(name for pair in _SEASONS for name in pair.split("/"))}
_SPELT_OUT = {
    r"(coordinated )?universal time|(?<=\()z(ulu)?(?=\))": "UTC",
    "greenwich mean time": "GMT",
    "central european time": "CET/CEST",
}
_ALSO_WORDS = ("west", "met", "cat", "eat", "art", "pet", "cot")
_OFFSET = r"(?:UTC|GMT)\s*([+\-\u2212])\s*(\d\d?)(?::?([0-5]\d))?"
_SHORT = "|".join(sorted(_KNOWN, key=len, reverse=True))
_AREAS = "Africa|America|Antarctica|Asia|Atlantic|Australia|Europe|Indian|Pacific|Etc|US|Canada"
_NAME = (
    rf"(?i:{_OFFSET})|(?i:(?:{_AREAS})(?:/[a-z_]+(?:-[a-z]+)*)+(?:[+-]\d\d?)?)"
    rf"|(?:(?i:{_SHORT})|[A-Z]{{1,3}}[SDE]T|[A-Z]{{2,3}}T)(?:/[A-Za-z]+)?"
)
_AT_THE_END = re.compile(rf"(?:[\s(\[]+|(?<=\d))({_NAME})[)\]]?$")
_IN_A_HEADER = re.compile(rf"(?<![A-Za-z])({_NAME})(?![A-Za-z])")
_IN_WORDS = re.compile(r"\b(?:eastern|central|mountain|pacific|western|market)\b[a-z ]*", re.I)


def split_zone(cell: str) -> tuple[str, str | None]:
    """A cell without the zone's name at its end, and that name."""
    match = _AT_THE_END.search(cell) if re.search(r"[A-Za-z]{2}", cell) else None
    return (cell[: match.start()], _spelt(match[1])) if match else (cell, None)


def split_header(header: str) -> tuple[str, str | None]:
    """A header without the zone that it names, as in `time (UTC)` or `time_cet`, and that zone."""
    header = re.sub(r"(?<=[(\[])(?=[+-]\d\d?(:?\d\d)?[)\]])", "UTC", header)
    for words, name in _SPELT_OUT.items():
        header = re.sub(words, name, header, flags=re.I)
    for match in _IN_A_HEADER.finditer(header):
        if match[1].isupper() or match[1].lower() not in _ALSO_WORDS:
            return header[: match.start()] + header[match.end() :], _spelt(match[1])
    if region := _IN_WORDS.search(header):
        return header[: region.start()] + header[region.end() :], region[0].strip().title()
    for words in re.findall(r"[(\[](.*?)(?: time)?[)\]]", header.lower()):
        if place := _places().get(words.replace(" ", "_")):
            return header, place
    return header, LOCAL if "local" in header.lower() else None


def is_pair(names: set[str]) -> bool:
    """Whether these are one place's names for winter and summer time."""
    return any(names == set(pair.split("/")) for pair in _SEASONS)


def seconds_ahead(name: str, beside: set[str], clock: float | None) -> float | None:
    """How far the zone is ahead of UTC; None if that is not known for certain.

    `beside` are all the names in its table. `clock` is the time there, in seconds since 1970.
    """
    for pair, (_, winter) in _SEASONS.items():
        if beside == set(pair.split("/")):
            return 3600 * (winter + pair.split("/").index(name))
    if name in _HOURS_AHEAD:
        return 3600 * _HOURS_AHEAD[name]
    if match := re.fullmatch(_OFFSET, name):
        return (1 if match[1] == "+" else -1) * (3600 * int(match[2]) + 60 * int(match[3] or 0))
    if clock is None or (place := place_of(name)) is None:
        return None
    ahead = ZoneInfo(place).utcoffset(datetime(1970, 1, 1) + timedelta(seconds=clock))
    return None if ahead is None else ahead.total_seconds()


def place_of(name: str) -> str | None:
    """The IANA zone whose clocks this name follows through the year, if there is one."""
    name = _PREVAILING.get(name, name)
    for pair in (name, "/".join(name.split("/")[::-1])):
        if pair in _SEASONS:
            return _SEASONS[pair][0]
    return _places().get(name.lower()) if "/" in name else None


def _spelt(name: str) -> str:
    return _places().get(name.lower(), name.upper()) if "/" in name else name.upper()


@cache
def _places() -> dict[str, str]:
    """IANA's zones in lower case, and the cities that name only one of them."""
    zones = sorted(zone for zone in available_timezones() if "/" in zone)
    cities: dict[str, list[str]] = {}
    for zone in (zone for zone in zones if not zone.startswith(("Etc", "US", "Canada"))):
        cities.setdefault(zone.rpartition("/")[2].lower(), []).append(zone)
    only = {city: own[0] for city, own in cities.items() if len(own) == 1}
    return only | {zone.lower(): zone for zone in zones}
