"""The names of buses and components."""

import re
import unicodedata
from collections.abc import Iterable, Mapping
from typing import Any

from tesp_linopy.errors import suggestion


def distinct(names: Iterable[str], taken: Iterable[str] = ()) -> list[str]:
    """The names, with a number after each that is already in use."""
    used, last, result = set(taken), dict[str, int](), []
    for name in names:
        unique = name
        while unique in used:
            last[name] = last.get(name, 1) + 1
            unique = f"{name} #{last[name]}"
        used.add(unique)
        result.append(unique)
    return result


def some(names: Iterable[str], most: int = 8) -> str:
    """The first few, for a note."""
    quoted = [f"'{name}'" for name in names]
    more = len(quoted) - most
    return ", ".join(quoted[:most]) + (f" and {more} more" if more > 0 else "")


def near_bus(name: str, buses: Mapping[str, object]) -> str:
    padded = [bus for bus in buses if bus.lstrip("0") == name.lstrip("0")]
    return f" Did you mean '{padded[0]}'?" if padded else suggestion(name, buses)


def clean_name(name: str) -> str:
    return unicodedata.normalize("NFC", name).replace("\u200b", "").replace("\xa0", " ").strip()


def plain_year(name: str) -> str:
    """A program that holds years as decimals writes 2030 as 2030.0."""
    return re.sub(r"^(\d{4})[.,]0+$", r"\1", name)


def bus_positions(names: Any) -> dict[str, int]:
    return {clean_name(name): i for i, name in enumerate(names) if name is not None}
