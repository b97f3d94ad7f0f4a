"""What a PyPSA user does today: expand lines continuously and iteratively, then round."""

import logging

import numpy as np
import pandas as pd

import tesp_linopy as tesp
from tesp_linopy import bundled
from tesp_linopy.inputs.pypsa.support import quiet_pypsa

_SEED_CIRCUITS = 0.01
"""PyPSA scales a line's impedance by its capacity, so an empty corridor starts with a little."""


def rounded_plan_cost(name: str, scenario: str | None, storage_cost: float) -> float:
    """The cheaper of rounding up and to the nearest, by our evaluator."""
    case = tesp.load(name, scenario=scenario, storage={"cost": storage_cost})
    corridors = pd.read_csv(
        bundled.NETWORKS / name / "corridors.csv", dtype={"from_bus": str, "to_bus": str}
    )
    ends = corridors[["from_bus", "to_bus"]]
    n = tesp.evaluate(case, ends.assign(new_circuits=corridors["max_new"])).to_pypsa()
    limit = corridors["limit_mw"].to_numpy()
    logging.getLogger("linopy").setLevel(logging.WARNING)
    with quiet_pypsa():
        circuits = corridors["existing"].clip(lower=_SEED_CIRCUITS).to_numpy()
        n.remove("Line", n.lines.index)
        n.remove("Store", n.stores.index)
        n.add(
            "Line",
            corridors.index.astype(str),
            bus0=ends["from_bus"].to_numpy(),
            bus1=ends["to_bus"].to_numpy(),
            carrier="AC",
            x=corridors["reactance_pu"].to_numpy() / 100 / circuits,
            s_nom=circuits * limit,
            s_nom_extendable=True,
            s_nom_min=circuits * limit,
            s_nom_max=(corridors["existing"] + corridors["max_new"]).to_numpy() * limit,
            capital_cost=corridors["cost"].to_numpy() / limit,
        )
        if scenario:
            n.add(
                "Store",
                n.buses.index,
                bus=n.buses.index,
                e_nom_extendable=True,
                e_cyclic=True,
                capital_cost=storage_cost,
            )
        # In dollars and by simplex, PyPSA's LPs take minutes each.
        n.lines["capital_cost"] /= 1e4
        n.stores["capital_cost"] /= 1e4
        n.generators["marginal_cost"] /= 1e4
        n.optimize.optimize_transmission_expansion_iteratively(
            max_iterations=4,
            log_to_console=False,
            io_api="direct",
            solver_options={"solver": "ipm"},
        )
    new = (n.lines["s_nom_opt"].to_numpy() / limit - circuits).clip(min=0)
    plans = (np.ceil(new - 1e-3), np.rint(new))
    costs = (
        tesp.evaluate(case, ends.assign(new_circuits=plan.astype(int))).total_cost for plan in plans
    )
    return min(costs)
