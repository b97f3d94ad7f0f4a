"""Planning studies made from MATPOWER cases, with the weather and the demand of `texas`."""

from pathlib import Path

import numpy as np
import pandas as pd

import tesp_linopy
from tesp_linopy import bundled
from tesp_linopy.grid.hourly.areas import bus_order
from tesp_linopy.study import BASE_MVA
from tesp_linopy.study.curves import curve_cost

TEXAS = bundled.NETWORKS / "texas"
WEEK = np.s_[4800:4968]  # from 19 July
_FARMS = {"wind": (30, 0.5), "solar": (30, 0.3)}  # how many, and their share of peak demand
_COST_PER_MW, _COST_PER_MW_PU = 1000, 60_000  # a year: of any circuit, and by its reactance


def with_series(folder: Path, hours: slice, source: Path = TEXAS) -> Path:
    """A copy of the source's tables, with only these hours of its series."""
    folder.mkdir(parents=True, exist_ok=True)
    for path in source.glob("*.csv*"):
        table = pd.read_csv(path, dtype=str)
        (table[hours] if "time" in table else table).to_csv(folder / path.name, index=False)
    return folder


def from_matpower(case: Path, folder: Path, hours: slice, seed: int = 0) -> Path:
    """Write the case as tables. Each branch may get two more like itself.

    Its buses fall into eight zones, each with the demand of a zone of Texas, and the case's own as
    its peak. Wind and solar farms stand at buses that are drawn. A plant costs its curve's chord.
    """
    study, random = tesp_linopy.load(case)._study, np.random.default_rng(seed)
    names, demand = study.buses["name"].values, study.series(study.buses["demand_mw"])[0].clip(0)
    series = pd.read_csv(TEXAS / "demand.csv.gz", index_col="time")
    zone = series.columns[np.argsort(bus_order(study)) * series.columns.size // names.size]
    peaks = pd.Series(demand).groupby(zone).sum()
    folder.mkdir(parents=True, exist_ok=True)
    (series / series.max() * peaks)[hours].round(2).to_csv(folder / "demand.csv")
    pd.read_csv(TEXAS / "availability.csv.gz")[hours].to_csv(
        folder / "availability.csv", index=False
    )
    buses = {"bus": names, "demand_mw": demand, "demand_series": np.where(demand > 0, zone, "")}
    pd.DataFrame(buses).to_csv(folder / "buses.csv", index=False)

    plant = study.generators
    size = (plant["size_max"] * plant["max_pu"]).values
    cost = plant["cost"].values + curve_cost(plant, size[None])[0] / size.clip(min=1)
    columns = {"bus": names[plant["bus"]], "carrier": "fuel", "size_mw": size, "running_cost": cost}
    tables = [pd.DataFrame(columns)[size > 0]]
    for carrier, (count, share) in _FARMS.items():
        sizes = random.dirichlet(np.full(count, 3)) * share * demand.sum()
        farms = {"bus": random.choice(names, count), "size_mw": sizes.round(1), "running_cost": 0}
        tables.append(pd.DataFrame(farms).assign(carrier=carrier, availability_series=carrier))
    pd.concat(tables).to_csv(folder / "generators.csv", index=False)

    lines = study.corridors
    limit = lines["rating_mw"].values.clip(max=demand.sum())
    reactance = np.abs(lines["reactance"].values * BASE_MVA).clip(min=1e-5)
    price = limit.clip(max=2000) * (_COST_PER_MW + _COST_PER_MW_PU * reactance.clip(max=0.1))
    price *= len(series[hours]) / len(series)  # the annuity's share for these hours
    corridors = {"corridor": lines["name"].values, "existing": 1, "max_new": 2}
    corridors |= {end: names[lines[end]] for end in ("from_bus", "to_bus")}
    corridors |= {"reactance_pu": reactance, "limit_mw": limit, "cost": price.round()}
    pd.DataFrame(corridors).to_csv(folder / "corridors.csv", index=False)
    return folder
