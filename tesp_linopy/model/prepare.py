"""What the equations need beside the data. It is derived once, before any snapshots are merged."""

from dataclasses import replace

import numpy as np
import xarray as xr

from tesp_linopy.model.algebra import scaled
from tesp_linopy.model.big_m import with_big_m
from tesp_linopy.study import Study


def prepare(study: Study) -> Study:
    return replace(with_big_m(_with_slack_limits(study)), money_unit=_money_unit(study))


def _with_slack_limits(study: Study) -> Study:
    """How much each bus may shed or spill: enough to stand alone, so every plan is feasible.

    More would let the optimum buy relief from congestion with power that does not exist.
    """
    demand = study.series(study.buses["demand_mw"])
    shed, spill = demand.clip(min=0), (-demand).clip(min=0)

    def force(injection: xr.DataArray, buses: xr.DataArray) -> None:
        power = study.series(injection)
        np.add.at(shed.T, buses.values, (-power).clip(min=0).T)
        np.add.at(spill.T, buses.values, power.clip(min=0).T)

    def least_dispatch(data: xr.Dataset) -> xr.DataArray:
        per_unit = data["min_pu"].clip(min=0) + data["max_pu"].clip(max=0)
        return data["set_mw"].fillna(scaled(per_unit, data["size_max"]))

    generators, links, stores = study.generators, study.links, study.stores
    force(scaled(least_dispatch(generators), generators["sign"]), generators["bus"])
    force(-least_dispatch(links), links["from_bus"])
    force(scaled(least_dispatch(links), links["efficiency"]), links["to_bus"])
    bound = (
        (stores["level_min_pu"] > 0)
        | (stores["inflow_mw"] < 0)
        | (stores["initial_mwh"] < 0)
        | (stores["initial_mwh"] > scaled(stores["level_max_pu"], stores["energy_min"]))
    )
    for key in ("level_set_mwh", "charge_set_mw", "discharge_set_mw", "set_mw"):
        bound = bound | stores[key].notnull()
    ceiling = study.series(stores["level_max_pu"])
    bound_ever = study.series(bound).any(axis=0) | (
        (ceiling != ceiling[0]).any(axis=0) & study.series(stores["initial_mwh"]).any(axis=0)
    )
    rate = np.maximum(stores["charge_max_pu"], stores["discharge_max_pu"]) * abs(stores["sign"])
    power = scaled(rate * xr.DataArray(bound_ever, dims="store"), stores["power_max"])
    force(power, stores["bus"])
    force(-power, stores["bus"])

    dims = ("snapshot", "bus")
    buses = study.buses.assign(shed_max_mw=(dims, shed), spill_max_mw=(dims, spill))
    return replace(study, buses=buses)


def _money_unit(study: Study) -> float:
    """A typical cost per MW, in proportion to the user's unit, so the solver sees no difference."""
    weight = float(study.snapshots["weight"].mean())
    candidate = study.max_new > 0
    rating = study.corridors["rating_mw"].values[candidate]
    per_mw = [
        study.circuit_cost[candidate] / np.where(np.isfinite(rating) & (rating > 0), rating, 100),
        *(study.series(data["cost"])[0] * weight for data in (study.generators, study.links)),
        *(data["size_cost"].values for data in (study.generators, study.links, study.corridors)),
        *(study.stores[key].values for key in ("energy_cost", "power_cost")),
    ]
    typical = [np.median(np.abs(costs[costs != 0])) for costs in per_mw if costs.any()]
    penalty = max(study.curtailment_cost, study.spill_cost) * weight
    return float(max(min(typical, default=penalty), penalty * 1e-8)) or 1.0
