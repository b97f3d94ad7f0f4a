"""The tables that users write. The checks and docs/tables.md both come from here."""

from collections.abc import Container, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Literal

from tesp_linopy.settings import MOST_NEW_CIRCUITS

LARGEST_NUMBER = 1e15
_UNITS = ("_mw", "_mwh", "_pu")
MOST_TABLE_BYTES = 1_000_000_000
MOST_TABLE_ROWS = 200_000
MOST_BUSES = 100_000
MOST_SNAPSHOTS = 200_000
MOST_CELLS = 200_000_000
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
    usual: str = ""
    """Names that people give it, without a unit. They count where its own name is absent."""
    blank: Literal["", "zero", "unset"] = ""
    """What an empty cell means, if it is no fault. One that is unset may also say n/a."""
    choices: tuple[str, ...] = ()
    is_coordinate: bool = False
    may_be_year: bool = False

    @property
    def quantity(self) -> str:
        """What a unit in its header must be one of."""
        if self.unit.startswith(("per unit", "pu ")):
            return "profile" if "MW" in self.unit else "share"
        return self.unit.replace(" per ", "/")

    @property
    def usual_names(self) -> list[str]:
        stems = (name.removesuffix(end) for name in (self.name, *self.aliases) for end in _UNITS)
        return [*self.usual.split(), *(stem for stem in stems if self.quantity)]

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
    exact: bool = False
    """Whether it is another program's: headers as they stand, and no units."""

    @cached_property
    def by_name(self) -> dict[str, Column]:
        return {column.name: column for column in self.columns}

    @cached_property
    def by_key(self) -> dict[str, Column]:
        return {key: column for column in self.columns for key in (column.name, *column.aliases)}

    @cached_property
    def by_usual(self) -> dict[str, Column]:
        return {key: column for column in self.columns for key in column.usual_names}

    def markdown(self) -> str:
        lines = ["| column | type | unit | range | meaning |", "|---|---|---|---|---|"]
        shown = (c for c in self.columns if c not in TIME_PARTS)
        for c in (*shown, *([self.others] if self.others else [])):
            name = f"*{c.name}*" if c is self.others else f"`{c.name}`"
            optional = "" if c.required else " (optional)"
            also = ", ".join(f"`{alias}`" for alias in (*c.aliases, *c.usual.split()[:3]))
            meaning = f"{c.meaning}. Also headed {also}" if also else c.meaning
            meaning += ". Blank is 0" * (c.blank == "zero")
            lines.append(f"| {name}{optional} | {c.kind} | {c.unit} | {c.bounds} | {meaning} |")
        return "\n".join(lines)


_SHARE, _PROFILE = "pu or %", "pu or %, or MW"
_BUS = Column(
    "bus",
    "name",
    "the bus's name",
    usual="name node bus_name bus_id node_name node_id bus_number bus_no bus_i id substation",
)
_ENDS = (
    Column(
        "from_bus",
        "name",
        "one end",
        usual="from bus0 from_node f_bus fbus frombus bus_from source start",
    ),
    Column(
        "to_bus",
        "name",
        "the other end",
        usual="to bus1 to_node t_bus tbus tobus bus_to target end",
    ),
)
_EXISTING = Column(
    "existing",
    "whole number",
    "circuits in service",
    most=1000,
    blank="zero",
    usual="circuits existing_circuits n0 circuits_existing number_of_circuits existing_lines",
)
_CORRIDOR_NAMES = "name line branch corridor_name line_name"
_CIRCUIT = (
    Column(
        "max_new",
        "whole number",
        "most circuits to add; blank, with no cost, is 0",
        most=MOST_NEW_CIRCUITS,
        blank="unset",
        usual="max_new_circuits max_additions maximum_new_circuits max_new_lines "
        "maximum_new maxnew",
    ),
    Column(
        "reactance_pu",
        "number",
        "of one circuit",
        "per unit on 100 MVA",
        above_least=True,
        usual="x br_x",
    ),
    Column(
        "limit_mw",
        "number",
        "of one circuit",
        "MW",
        above_least=True,
        usual="rating capacity rate_a ratea thermal_limit flow_limit max_flow fmax s_nom",
    ),
    Column(
        "cost",
        "number",
        "of one new circuit; blank where none may be added",
        "money",
        blank="unset",
        usual="capex investment_cost construction_cost investment circuit_cost "
        "cost_per_circuit build_cost",
    ),
    Column(
        "corridor",
        "name",
        "the corridor's name; default: its ends",
        required=False,
        usual=_CORRIDOR_NAMES,
    ),
)
TIME_PARTS = tuple(
    Column(name, "time", "", required=False, usual=usual)
    for name, usual in {
        "date": "delivery_date deliverydate operating_date trading_date settlement_date",
        "hour": "hours hr hour_ending hourending he hour_beginning hour_of_day hour_of_year",
        "period": "interval settlement_period settlementperiod trading_period half_hour",
        **dict.fromkeys(("year", "month", "day", "minute"), ""),
    }.items()
)
"""Times may stand in several columns."""
_DATED = (
    Column(
        "time",
        "time",
        "[when the snapshot starts](#times), in even steps",
        usual="timestamp datetime snapshot date_time time_stamp start start_time interval_start "
        "interval_end interval_ending time_of_day settlementdate utc_timestamp local_time mtu",
    ),
    *TIME_PARTS,
)
_FACTOR = Column(
    "factor", "number", "of every bus's demand; in MW, of all together", _PROFILE, required=False
)
_PLACE = Column(
    "x",
    "number",
    "east, for the map",
    least=None,
    required=False,
    blank="unset",
    is_coordinate=True,
)

BUSES = Schema(
    "buses.csv",
    (
        _BUS,
        Column(
            "demand_mw",
            "number",
            "demand at a factor of 1",
            "MW",
            blank="zero",
            usual="load pd peak_load peak_demand",
        ),
        Column(
            "generation_mw",
            "number",
            "most that the bus generates",
            "MW",
            blank="zero",
            usual="pmax gen generation_capacity p_max gmax max_generation gen_max "
            "installed_capacity capacity",
        ),
        replace(_PLACE, usual="longitude lon lng long easting"),
        replace(_PLACE, name="y", meaning="north, for the map", usual="latitude lat northing"),
        Column("demand_series", "name", "the series that its demand follows", required=False),
    ),
)
CORRIDORS = Schema("corridors.csv", (*_ENDS, _EXISTING, *_CIRCUIT), may_be_empty=True)

_SIZE = Column(
    "size_mw",
    "number",
    "what stands already",
    "MW",
    aliases=("capacity_mw", "p_nom"),
    usual="pmax p_max installed_capacity rating",
)
_RUNNING_COST = Column(
    "running_cost",
    "number",
    "of its output",
    "money per MWh",
    aliases=("marginal_cost",),
    usual="variable_cost srmc operating_cost",
    blank="zero",
)
_EXPANSION = (
    Column("max_new_mw", "number", "most to add", "MW", required=False, blank="unset"),
    Column(
        "expansion_cost",
        "number",
        "of what is added",
        "money per MW",
        required=False,
        usual="capex investment_cost",
        blank="unset",
    ),
)
_NOT_EXPANSION = dict.fromkeys(
    ("p_nom_extendable", "p_nom_min", "p_nom_max", "capital_cost", "max_mw", "max_new"),
    "give what may be added as max_new_mw, and its cost per MW as expansion_cost",
) | {
    "cost": "call it running_cost if it is per MWh, or expansion_cost if it is per MW added",
}
GENERATORS = Schema(
    "generators.csv",
    (
        Column("bus", "name", "where it stands", usual="node bus_id bus_name node_id"),
        _SIZE,
        replace(_RUNNING_COST, least=None),
        Column(
            "generator",
            "name",
            "its name; default: its bus and carrier",
            required=False,
            aliases=("name",),
        ),
        Column(
            "carrier",
            "name",
            "such as wind or gas",
            required=False,
            aliases=("fuel",),
            usual="technology",
        ),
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
    refused=_NOT_EXPANSION,
)
LINKS = Schema(
    "links.csv",
    (
        replace(_ENDS[0], meaning="where it draws"),
        replace(_ENDS[1], meaning="where it delivers"),
        replace(_SIZE, meaning="most that it draws today", aliases=("limit_mw", *_SIZE.aliases)),
        Column("link", "name", "its name; default: its ends", required=False, aliases=("name",)),
        Column("both_ways", "yes or no", "whether it also runs back; default: yes", required=False),
        Column(
            "efficiency",
            "number",
            "the share that arrives; default: 1",
            _SHARE,
            above_least=True,
            most=1,
            required=False,
        ),
        replace(_RUNNING_COST, meaning="of what it draws", required=False),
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

_OF_BUS = "a bus's name, or a demand_series"
DEMAND = Schema("demand.csv", _DATED, Column(_OF_BUS, "number", "the demand", "MW"))
DEMAND_FACTORS = Schema(
    "demand_factors.csv",
    _DATED,
    Column(_OF_BUS, "number", "multiplies `demand_mw`", _SHARE, most=10),
)
AVAILABILITY = Schema(
    "availability.csv",
    _DATED,
    Column(
        "a generator's name, or an availability_series",
        "number",
        "the share of its size that it can give",
        _SHARE,
        most=1,
    ),
)
SERIES = (DEMAND, DEMAND_FACTORS, AVAILABILITY)

CANDIDATES = Schema(
    "candidates.file",
    (
        *_ENDS,
        *_CIRCUIT,
        replace(
            _EXISTING,
            most=0,
            required=False,
            meaning="new corridors have none",
            blank="unset",
            usual="",
        ),
    ),
    may_be_empty=True,
)
PROFILE = Schema(
    "scenario.profile",
    (*_DATED, _FACTOR),
    others=replace(_FACTOR, name="a day's name", meaning="with no `factor`: the same for that day"),
)
BUS_PROFILES = Schema(
    "scenario.bus_profiles",
    _DATED,
    others=replace(_FACTOR, name="a bus's name", meaning="of that bus's demand"),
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
_WHICH = Column(
    "corridor", "name", "tells parallel corridors apart", required=False, usual=_CORRIDOR_NAMES
)
RULES = Schema(
    "candidates.rules",
    (
        Column("rule", "name", "its name; the rows of one rule are one group", usual="group"),
        Column(
            "kind",
            "name",
            "`at_most_one` or `together`",
            choices=("at_most_one", "together"),
            usual="type",
        ),
        *_ENDS,
        _WHICH,
    ),
    may_be_empty=True,
)
OUTAGES = Schema("security.outages, security.skip", (*_ENDS, _WHICH), may_be_empty=True)
PLAN = Schema(
    "plan",
    (
        *_ENDS,
        Column(
            "new_circuits",
            "whole number",
            "circuits to add",
            most=MOST_NEW_CIRCUITS,
            blank="zero",
            usual="new added circuits additions build count",
        ),
        _WHICH,
        Column("cost", "name", "not read: the network's costs count", required=False),
    ),
    may_be_empty=True,
)
_STAGE = Column(
    "stage",
    "name",
    "the stage in which they are added",
    usual="period build_year",
    may_be_year=True,
)
STAGED_PLAN = replace(PLAN, columns=(*PLAN.columns, _STAGE))
STAGES = Schema(
    "stages.file",
    (
        replace(
            _STAGE, meaning="its name; stages are listed in order of time", usual="name period"
        ),
        *(
            Column(name, "number", meaning, unit, above_least=name == "run_weight", required=False)
            for name, meaning, unit in (
                ("build_weight", "of what is first built in it; or give a discount rate", ""),
                ("run_weight", "of its running and shedding costs; default: 1", ""),
                ("demand_factor", "of all demand; default: 1", _SHARE),
                ("generation_factor", "of the size of all fixed generators; default: 1", _SHARE),
                ("budget", "the most that its new circuits may cost, unweighted", "money"),
            )
        ),
        Column("buses", "name", "a buses.csv for it, relative to this table", required=False),
        Column("year", "whole number", "when it starts; default: its name", required=False),
    ),
    strict=True,
)
EARLIEST = Schema(
    "stages.earliest",
    (
        *_ENDS,
        Column(
            "earliest_stage",
            "name",
            "the first stage in which it may get circuits; blank is any",
            blank="unset",
            usual="stage earliest",
            may_be_year=True,
        ),
        _WHICH,
    ),
    may_be_empty=True,
)
NETWORK = (BUSES, CORRIDORS, GENERATORS, LINKS, *SERIES)
_BY_KEY = (PROFILE, BUS_PROFILES, CANDIDATES, RULES, OUTAGES, STORAGE_SITES, STAGES, EARLIEST, PLAN)
ALL = (*NETWORK, *_BY_KEY)


def buses_beside(titles: Container[str]) -> Schema:
    """buses.csv need not say what another table of its folder says."""
    told = {"demand_mw": DEMAND.title in titles, "generation_mw": GENERATORS.title in titles}
    columns = tuple(replace(c, required=False) if told.get(c.name) else c for c in BUSES.columns)
    return replace(BUSES, columns=columns, strict=any(told.values()))
