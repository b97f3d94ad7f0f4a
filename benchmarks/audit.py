"""A run's flows and cost, worked out again from its tables and its dispatch.

It shares no code with the product: it reads the CSV files, and solves for the angles itself.
"""

from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
import xarray as xr
from scipy import sparse
from scipy.sparse.linalg import splu

_HOURS_AT_ONCE = 500


class Audit(NamedTuple):
    cost: float  # of the circuits, the plant's running and the load that is shed
    flow_error_mw: float  # the most by which a stored flow differs
    overload_mw: float
    imbalance_mw: float  # of the whole grid, or of a plant or a bus beyond its own limits


def audit(network: Path, run: Path, shedding_cost: float) -> Audit:
    """The network must be one island of tables with hourly series, and with no links or storage."""

    def read(name: str, index: str) -> pd.DataFrame:
        names = dict.fromkeys(("bus", "from_bus", "to_bus", "corridor"), str)
        table = pd.read_csv(next(network.glob(f"{name}.csv*")), dtype=names)
        return table.set_index(index) if index else table

    buses, lines, plant = (
        read("buses", "bus"),
        read("corridors", "corridor"),
        read("generators", ""),
    )
    plan = pd.read_csv(run / "plan.csv", dtype={"corridor": str}).set_index("corridor")
    new = plan["new_circuits"].reindex(lines.index, fill_value=0)
    circuits = (lines["existing"] + new).to_numpy()
    each = sparse.eye_array(len(buses), format="csr")
    start, end = (each[buses.index.get_indexer(lines[key])] for key in ("from_bus", "to_bus"))
    per_angle = sparse.diags_array(circuits / lines["reactance_pu"].to_numpy()) @ (start - end)
    laws = splu(((start - end).T @ per_angle).tocsc()[1:, 1:])
    share = buses["demand_mw"] / buses.groupby("demand_series")["demand_mw"].transform("sum")
    zones, weather = read("demand", "time"), read("availability", "time")
    cost, errors = float(new @ lines["cost"].fillna(0)), np.zeros(3)
    with xr.open_dataset(run / "solution.nc") as solution:
        for first in range(0, len(zones), _HOURS_AT_ONCE):
            hours = np.s_[first : first + _HOURS_AT_ONCE]
            own = solution.isel(day=0, snapshot=hours).sel(bus=buses.index, corridor=lines.index)
            power, shed = (own[key].values.astype(float) for key in ("dispatch_mw", "curtailed_mw"))
            demand = np.nan_to_num(
                zones[hours].reindex(columns=buses["demand_series"]) * share.values
            )
            offered = weather[hours].reindex(columns=plant["availability_series"]).fillna(1).values
            fed = power @ each[buses.index.get_indexer(plant["bus"])] + shed - demand
            flows = (per_angle[:, 1:] @ laws.solve(fed[:, 1:].T)).T
            beyond = power - offered * plant["size_mw"].values, -power, shed - demand, -shed
            found = (
                np.abs(flows - own["flow_mw"].values).max(),
                (np.abs(flows) - circuits * lines["limit_mw"].values).max(),
                max(np.abs(fed.sum(axis=1)).max(), *(part.max() for part in beyond)),
            )
            errors = np.maximum(errors, found)
            hourly = power @ plant["running_cost"].values + shedding_cost * shed.sum(axis=1)
            cost += float(own["weight_hours"].values @ hourly)
    return Audit(cost, *errors.tolist())
