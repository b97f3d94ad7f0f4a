"""The tables that users write. The checks and docs/tables.md both come from here."""

from dataclasses import dataclass, replace
from typing import Literal

from tesp_linopy.settings import MOST_NEW_CIRCUITS

LARGEST_NUMBER = 1e15
MOST_TABLE_BYTES = 100_000_000
MOST_TABLE_ROWS = 200_000
MOST_BUSES = 50_000
MOST_SNAPSHOTS = 200_000
MOST_CELLS = 50_000_000
"""Snapshots times components."""


@dataclass(frozen=True)
class Column:
    name: str
    kind: Literal["name", "number", "whole number", "time"]
    meaning: str
    unit: str = ""
    least: float | None = 0
    above_least: bool = False
    most: float = LARGEST_NUMBER
    required: bool = True

    @property
    def numeric(self) -> bool:
        return self.kind in ("number", "whole number")

    @property
    def bounds(self) -> str:
        if not self.numeric or self.least is None:
            return ""
        if self.most == self.least:
            return f"{self.least:g}"
        if self.most < LARGEST_NUMBER:
            return f"{self.least:g} to {self.most:g}"
        return f"above {self.least:g}" if self.above_least else f"{self.least:g} or more"


@dataclass(frozen=True)
class Schema:
    title: str
    columns: tuple[Column, ...]
    others: Column | None = None
    """What every other column holds, in a table whose headers are the user's own names."""
    may_be_empty: bool = False

    def markdown(self) -> str:
        lines = ["| column | type | unit | range | meaning |", "|---|---|---|---|---|"]
        for c in (*self.columns, *([self.others] if self.others else [])):
            name = f"*{c.name}*" if c is self.others else f"`{c.name}`"
            optional = "" if c.required else " (optional)"
            lines.append(f"| {name}{optional} | {c.kind} | {c.unit} | {c.bounds} | {c.meaning} |")
        return "\n".join(lines)


_BUS = Column("bus", "name", "the bus's name")
_ENDS = (Column("from_bus", "name", "one end"), Column("to_bus", "name", "the other end"))
_EXISTING = Column("existing", "whole number", "circuits in service", most=1000)
_CIRCUIT = (
    Column("max_new", "whole number", "most circuits to add", most=MOST_NEW_CIRCUITS),
    Column("reactance_pu", "number", "of one circuit", "per unit on 100 MVA", above_least=True),
    Column("limit_mw", "number", "of one circuit", "MW", above_least=True),
    Column("cost", "number", "of one new circuit", "money"),
    Column("corridor", "name", "the corridor's name; default: its ends", required=False),
)
_TIME = Column("time", "time", "when the snapshot starts, in even steps")
_FACTOR = Column("factor", "number", "multiplies every bus's demand", most=1000, required=False)

BUSES = Schema(
    "buses.csv",
    (
        _BUS,
        Column("demand_mw", "number", "demand at a factor of 1", "MW"),
        Column("generation_mw", "number", "most that the bus generates", "MW"),
        Column("x", "number", "east, for the map", least=None, required=False),
        Column("y", "number", "north, for the map", least=None, required=False),
    ),
)
CORRIDORS = Schema("corridors.csv", (*_ENDS, _EXISTING, *_CIRCUIT), may_be_empty=True)
CANDIDATES = Schema(
    "candidates.file",
    (
        *_ENDS,
        *_CIRCUIT,
        replace(_EXISTING, most=0, required=False, meaning="new corridors have none"),
    ),
    may_be_empty=True,
)
PROFILE = Schema(
    "scenario.profile",
    (_TIME, _FACTOR),
    others=replace(_FACTOR, name="a day's name", meaning="with no `factor`: that day's factors"),
)
BUS_PROFILES = Schema(
    "scenario.bus_profiles",
    (_TIME,),
    others=replace(_FACTOR, name="a bus's name", meaning="multiplies that bus's demand"),
)
STORAGE_SITES = Schema(
    "storage.file",
    (
        _BUS,
        Column("cost", "number", "default: `storage.cost`", "money per MWh", required=False),
        Column("max_mwh", "number", "default: `storage.max_mwh`", "MWh", required=False),
        Column(
            "power_cost", "number", "default: `storage.power_cost`", "money per MW", required=False
        ),
        Column("max_mw", "number", "default: `storage.max_mw`", "MW", required=False),
    ),
)
PLAN = Schema(
    "plan",
    (
        *_ENDS,
        Column("new_circuits", "whole number", "circuits to add", most=MOST_NEW_CIRCUITS),
        Column("corridor", "name", "tells parallel corridors apart", required=False),
        Column("cost", "name", "not read: the network's costs count", required=False),
    ),
    may_be_empty=True,
)
ALL = (BUSES, CORRIDORS, PROFILE, BUS_PROFILES, CANDIDATES, STORAGE_SITES, PLAN)
