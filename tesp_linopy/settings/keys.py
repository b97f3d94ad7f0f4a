"""Frozen, typed settings. Their defaults are in conf/config.yaml, and nowhere else."""

import os
from collections.abc import Mapping
from typing import Annotated, Any, Literal, Self

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, model_validator


def _number(value: Any) -> Any:
    if isinstance(value, bool):
        raise ValueError("must be a number")
    return value


def _listed(value: Any) -> Any:
    return [value] if isinstance(value, str | int) else value


def _require_one_list(file: str | None, each: Mapping[str, Any] | None) -> None:
    if file is not None and each is not None:
        raise ValueError("give either file or each")
    if each == {}:
        raise ValueError("each is empty")


Text = Annotated[str, BeforeValidator(lambda v: os.fspath(v) if isinstance(v, os.PathLike) else v)]
Amount = Annotated[float, BeforeValidator(_number), Field(ge=0, allow_inf_nan=False)]
Positive = Annotated[Amount, Field(gt=0)]
Count = Annotated[int, BeforeValidator(_number), Field(ge=0)]
Several = Annotated[Count, Field(ge=1, le=10_000)]
Names = Annotated[tuple[str, ...], BeforeValidator(lambda v: () if v is None else _listed(v))]
MOST_NEW_CIRCUITS = 100
USUAL_MAX_NEW = 4
FACTOR = "_factor"

Ignorable = Literal[
    "unit_commitment",
    "ramp_limits",
    "investment_periods",
    "multi_port_links",
    "quadratic_costs",
    "piecewise_curves",
    "modular_sizes",
    "maintenance",
    "link_delays",
    "energy_sums",
    "global_constraints",
    "processes",
    "phase_shift_control",
    "risk_preference",
    "extra_tables",
    "extra_columns",
    "all",
]


class Group(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid", coerce_numbers_to_str=True)


class Day(Group):
    profile: Text | None = None
    bus_profiles: Text | None = None
    weight: Positive | None = None


class Scenario(Group):
    profile: Text | None
    bus_profiles: Text | None
    weights: tuple[Positive, ...] | dict[str, Positive] | None
    days: dict[str, Day] | None
    unit: Literal["factor", "percent", "kW", "MW", "GW"] | None
    demand_factor: Amount

    @model_validator(mode="after")
    def _one_way(self) -> Self:
        if self.days is not None and (self.profile or self.bus_profiles or self.weights):
            raise ValueError("give either days, or profile, bus_profiles and weights")
        if self.days == {}:
            raise ValueError("days is empty")
        if self.weights is not None and self.profile is None and self.bus_profiles:
            raise ValueError("weights needs a profile")
        return self


class Storage(Group):
    kind: Literal["auto", "none", "ideal", "battery"]
    cost: Amount
    power_cost: Amount
    efficiency: Annotated[Positive, Field(le=1)]
    min_hours: Amount
    max_mwh: Amount | None
    max_mw: Amount | None
    buses: Annotated[tuple[str, ...] | None, BeforeValidator(_listed)]
    file: Text | None

    @model_validator(mode="after")
    def _one_list(self) -> Self:
        if self.buses is not None and self.file is not None:
            raise ValueError("give either buses or file")
        return self


class Curtailment(Group):
    cost: Amount
    spill_cost: Amount | None


class Generation(Group):
    costs: bool
    file: Text | None


class Emissions(Group):
    price: Amount
    limit: Amount | None


class Candidates(Group):
    lines: Literal["extendable", "all", "none"]
    cost_per_mw_km: Amount | None
    cost_per_mw: Amount | None
    max_new: Annotated[Count, Field(le=MOST_NEW_CIRCUITS)] | None
    circuit_mw: Positive | None
    file: Text | None
    upgrades: Text | None
    budget: Amount | None
    rules: Text | None


class Security(Group):
    kind: Literal["none", "preventive", "corrective"]
    rating: Annotated[Amount, Field(ge=1)]
    redispatch: Amount
    storage_hours: Amount
    skip_radial: bool
    outages: Text | None
    skip: Text | None


class Stage(Group):
    build_weight: Amount | None = None
    run_weight: Positive | None = None
    year: Count | None = None
    demand_factor: Amount = 1.0
    generation_factor: Amount = 1.0
    buses: Text | None = None
    budget: Amount | None = None
    emissions_limit: Amount | None = None


class Stages(Group):
    file: Text | None
    each: dict[str, Stage] | None
    earliest: Text | None
    discount_rate: Annotated[Amount, Field(lt=1)] | None
    last_years: Several | None
    annuities: bool

    @model_validator(mode="after")
    def _one_way(self) -> Self:
        _require_one_list(self.file, self.each)
        if self.discount_rate is None and (self.last_years or self.annuities):
            raise ValueError("last_years and annuities need a discount_rate")
        return self


class Future(Group):
    """Each further key is a carrier's name, with the ending `FACTOR`."""

    model_config = ConfigDict(extra="allow")
    __pydantic_extra__: dict[str, Amount]
    probability: Annotated[Positive, Field(le=1)]
    demand_factor: Amount = 1.0
    generation_factor: Amount = 1.0
    co2_price: Amount | None = None
    network: Text | None = None

    @model_validator(mode="before")
    @classmethod
    def _known(cls, given: Any) -> Any:
        for key in given if isinstance(given, Mapping) else ():
            if key not in cls.model_fields and not str(key).endswith(FACTOR):
                keys = ", ".join(cls.model_fields)
                raise ValueError(f"there is no key '{key}'. Give {keys} or CARRIER{FACTOR}.")
        return given


class Futures(Group):
    file: Text | None
    each: dict[str, Future] | None

    @model_validator(mode="after")
    def _one_way(self) -> Self:
        _require_one_list(self.file, self.each)
        return self


class Tables(Group):
    encoding: str | None
    decimal: Literal["point", "comma"] | None


class CaseSettings(Group):
    """The settings that define the planning problem."""

    ignore: Annotated[tuple[Ignorable, ...], BeforeValidator(_listed)]
    force: Names
    forbid: Names
    currency: str | None
    scenario: Scenario
    storage: Storage
    curtailment: Curtailment
    generation: Generation
    emissions: Emissions
    candidates: Candidates
    security: Security
    stages: Stages
    futures: Futures
    tables: Tables

    def ignores(self, feature: Ignorable) -> bool:
        return feature in self.ignore or "all" in self.ignore

    def files(self) -> list[str]:
        """The tables that these settings name."""
        days: list[Day | Scenario] = [self.scenario, *(self.scenario.days or {}).values()]
        profiles = [name for day in days for name in (day.profile, day.bus_profiles)]
        others = self.storage.file, self.candidates.file, self.candidates.rules
        plant = self.generation.file, self.candidates.upgrades
        outages = self.security.outages, self.security.skip
        stages = self.stages.file, self.stages.earliest, self.futures.file
        return [name for name in (*profiles, *others, *plant, *outages, *stages) if name]


class Algorithm(Group):
    name: Literal["bbha", "paper", "bees", "benders", "milp", "evaluate"]
    segments: bool
    network_master: bool
    screening: bool
    aiming: bool
    worker_bees: bool
    loose_cuts: bool
    leaving_sites: bool


class Overrides(Group):
    """The user's choices for the strategy, which is otherwise chosen to suit the study."""

    merging: Literal["auto", "segments", "groups"]
    pricing: Literal["auto", "whole", "days", "sizing", "weeks", "hours"]
    bound: Literal["auto", "tree", "master"]
    block_snapshots: Annotated[Count, Field(ge=1)] | None

    @model_validator(mode="after")
    def _go_together(self) -> Self:
        if self.merging == "groups" and (self.pricing in ("whole", "days") or self.bound == "tree"):
            raise ValueError("merging=groups needs pricing=sizing or weeks, and bound=master")
        if self.pricing == "hours" and (self.merging == "segments" or self.bound != "auto"):
            raise ValueError("pricing=hours has groups and a bound of its own; leave those at auto")
        return self


class Bees(Group):
    ne: Annotated[Count, Field(le=10_000)]
    nb: Several
    nre: Several
    nrb: Several
    ngh: Several

    @model_validator(mode="after")
    def _elite_among_best(self) -> Self:
        if self.ne > self.nb:
            raise ValueError(f"bees.ne ({self.ne}) must not be above bees.nb ({self.nb})")
        return self


class Cluster(Group):
    workers: Annotated[Count, Field(le=1024)] | None
    address: str | None

    @model_validator(mode="after")
    def _one_cluster(self) -> Self:
        if self.address is not None and self.workers is not None:
            raise ValueError("give either cluster.workers or cluster.address")
        return self


class SearchSettings(Group):
    """The settings that say how the problem is solved."""

    algorithm: Algorithm
    strategy: Overrides
    scout: Literal["highs", "scip"]
    bees: Bees
    cluster: Cluster
    time_limit: Positive
    explain_seconds: Amount
    max_iterations: Count | None
    gap: Annotated[Amount, Field(lt=1)]
    gap_of_saving: Annotated[Amount, Field(lt=1)] | None
    seed: Count
    plan: Text | None
    resume: Text | None

    @model_validator(mode="after")
    def _fits_the_algorithm(self) -> Self:
        name = self.algorithm.name
        if self.plan is None and name == "evaluate":
            raise ValueError("algorithm=evaluate needs plan=FILE")
        if self.plan is not None and name != "evaluate":
            raise ValueError("plan= is read only by algorithm=evaluate")
        if self.resume is not None and name == "evaluate":
            raise ValueError("resume= does not go with algorithm=evaluate")
        if self.strategy.bound != "auto" and not (name == "bbha" and self.algorithm.network_master):
            raise ValueError("strategy.bound goes with algorithm=bbha and its network_master")
        if self.strategy.merging != "auto" and name == "bbha" and not self.algorithm.segments:
            raise ValueError("strategy.merging does not go with algorithm.segments=false")
        if self.max_iterations is not None and name == "bbha" and not self.algorithm.worker_bees:
            raise ValueError("max_iterations counts bees, so it needs algorithm.worker_bees=true")
        if self.scout == "scip" and name not in ("paper", "benders"):
            raise ValueError("scout=scip goes with algorithm=paper or algorithm=benders")
        return self


class Settings(CaseSettings, SearchSettings):
    """A whole run, as the command line gives it."""

    network: Text | None
    score: Literal["total_cost", "mean_cost", "gap", "seconds"]
