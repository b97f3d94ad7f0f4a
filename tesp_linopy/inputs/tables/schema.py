"""The tables that users write. The checks and docs/tables.md both come from here."""

from collections.abc import Container, Mapping
from dataclasses import dataclass, field, replace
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
    kind: Literal["name", "number", "whole number", "time", "yes or no"]
    meaning: str
    unit: str = ""
    least: float | None = 0
    above_least: bool = False
    most: float = LARGEST_NUMBER
    required: bool = True
    aliases: tuple[str, ...] = ()
    """Other headers that can only mean this column."""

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
            return f"{'above ' * self.above_least}{self.least:g} to {self.most:g}"
        return f"above {self.least:g}" if self.above_least else f"{self.least:g} or more"


@dataclass(frozen=True)
class Schema:
    title: str
    columns: tuple[Column, ...]
    others: Column | None = None
    """What every other column holds, in a table whose headers are the user's own names."""
    may_be_empty: bool = False
    strict: bool = False
    """Whether a header that is nearly an optional column's is a fault, and not just unread."""
    refused: Mapping[str, str] = field(default_factory=dict)
    """Headers that would change the problem if they were read, each with what to do instead."""

    def headers(self) -> dict[str, Column]:
        return {key: column for column in self.columns for key in (column.name, *column.aliases)}

    def markdown(self) -> str:
        lines = ["| column | type | unit | range | meaning |", "|---|---|---|---|---|"]
        for c in (*self.columns, *([self.others] if self.others else [])):
            name = f"*{c.name}*" if c is self.others else f"`{c.name}`"
            optional = "" if c.required else " (optional)"
            also = ", ".join(f"`{alias}`" for alias in c.aliases)
            meaning = f"{c.meaning}. Also headed {also}" if also else c.meaning
            lines.append(f"| {name}{optional} | {c.kind} | {c.unit} | {c.bounds} | {meaning} |")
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
        Column("demand_series", "name", "the series that its demand follows", required=False),
    ),
)
CORRIDORS = Schema("corridors.csv", (*_ENDS, _EXISTING, *_CIRCUIT), may_be_empty=True)

_SIZE = Column("size_mw", "number", "what stands already", "MW", aliases=("capacity_mw", "p_nom"))
_RUNNING_COST = Column(
    "running_cost", "number", "of its output", "money per MWh", aliases=("marginal_cost",)
)
_EXPANSION = (
    Column("max_new_mw", "number", "most to add", "MW", required=False),
    Column("expansion_cost", "number", "of what is added", "money per MW", required=False),
)
_NOT_EXPANSION = dict.fromkeys(
    ("p_nom_extendable", "p_nom_min", "p_nom_max", "capital_cost", "max_mw", "max_new"),
    "give what may be added as max_new_mw, and its cost per MW as expansion_cost",
) | {
    "cost": "call it running_cost if it is per MWh, or expansion_cost if it is per MW added",
    "active": "delete this column, and the rows that are out of service",
}
GENERATORS = Schema(
    "generators.csv",
    (
        Column("bus", "name", "where it stands"),
        _SIZE,
        replace(_RUNNING_COST, least=None),
        Column(
            "generator",
            "name",
            "its name; default: its bus and carrier",
            required=False,
            aliases=("name",),
        ),
        Column("carrier", "name", "such as wind or gas", required=False, aliases=("fuel",)),
        *_EXPANSION,
        Column(
            "availability_series",
            "name",
            "the series that it follows",
            required=False,
            aliases=("availability", "series", "profile"),
        ),
    ),
    may_be_empty=True,
    strict=True,
    refused={
        **_NOT_EXPANSION,
        "p_max_pu": "give it in availability.csv",
        **dict.fromkeys(("p_min_pu", "min_mw", "p_set"), "tables have no least or fixed output"),
    },
)
LINKS = Schema(
    "links.csv",
    (
        Column("from_bus", "name", "where it draws"),
        Column("to_bus", "name", "where it delivers"),
        replace(_SIZE, meaning="most that it draws today", aliases=("limit_mw", *_SIZE.aliases)),
        Column("link", "name", "its name; default: its ends", required=False, aliases=("name",)),
        Column("both_ways", "yes or no", "whether it also runs back; default: yes", required=False),
        Column(
            "efficiency",
            "number",
            "the share that arrives; default: 1",
            above_least=True,
            most=1,
            required=False,
        ),
        replace(_RUNNING_COST, meaning="of what it draws; default: 0", required=False),
        *_EXPANSION,
    ),
    may_be_empty=True,
    strict=True,
    refused={
        **_NOT_EXPANSION,
        **dict.fromkeys(
            ("p_min_pu", "p_max_pu", "direction", "one_way", "bidirectional", "reversible"),
            "give size_mw, and both_ways as yes or no",
        ),
        **dict.fromkeys(("loss", "losses"), "give the share that arrives as efficiency"),
    },
)

_DATED = (replace(_TIME, aliases=("snapshot", "timestamp", "datetime", "date")),)
_OF_BUS = "a bus's name, or a demand_series"
DEMAND = Schema("demand.csv", _DATED, Column(_OF_BUS, "number", "the demand", "MW"))
DEMAND_FACTORS = Schema(
    "demand_factors.csv", _DATED, Column(_OF_BUS, "number", "multiplies `demand_mw`", most=10)
)
AVAILABILITY = Schema(
    "availability.csv",
    _DATED,
    Column(
        "a generator's name, or an availability_series",
        "number",
        "the share of its size that it can give",
        most=1,
    ),
)
SERIES = (DEMAND, DEMAND_FACTORS, AVAILABILITY)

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
NETWORK = (BUSES, CORRIDORS, GENERATORS, LINKS, *SERIES)
ALL = (*NETWORK, PROFILE, BUS_PROFILES, CANDIDATES, STORAGE_SITES, PLAN)


def buses_beside(titles: Container[str]) -> Schema:
    """buses.csv need not say what another table of its folder says."""
    told = {"demand_mw": DEMAND.title in titles, "generation_mw": GENERATORS.title in titles}
    columns = tuple(replace(c, required=False) if told.get(c.name) else c for c in BUSES.columns)
    return replace(BUSES, columns=columns, strict=any(told.values()))
