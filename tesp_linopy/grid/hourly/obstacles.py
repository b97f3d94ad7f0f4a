"""What keeps a study's snapshots from being operated one by one.

`offers` and `trading` restate the model for the features that are let through here. So an attribute
that they do not know is an obstacle, and never left out in silence.
"""

import re

import numpy as np

from tesp_linopy.grid.hourly.budget import obstacle_to_a_price
from tesp_linopy.study import Study
from tesp_linopy.study.components import COMPONENTS, LINKS
from tesp_linopy.study.curves import is_curved
from tesp_linopy.study.rules import Rules
from tesp_linopy.study.sizes import chosen_sizes

_SIZED = " ".join(f"{{0}}_{part}" for part in ("min", "max", "cost", "rate"))
_PLANT = (
    f"{_SIZED.format('size')} min_pu max_pu set_mw cost quadratic_cost kink_mw kink_cost efficiency"
)
_PLANT += " ramp_up_pu ramp_down_pu initial_mw"
_LABELS = "carrier co2_t_per_mwh first_year last_year"
_KNOWN = {
    "bus": "x y demand_mw shed_max_mw spill_max_mw",
    "corridor": f"""{_SIZED.format("size")} from_bus to_bus kind existing parallel min_new max_new
        circuit_cost circuit_rate reactance shift rating_mw flow_min_mw flow_max_mw max_pu
        big_m_mw upgrade_of holder_of""",
    "generator": f"{_PLANT} {_LABELS} bus sign",
    "link": f"{_PLANT} from_bus to_bus bus# efficiency#",
    "store": f"""{_SIZED.format("energy")} {_SIZED.format("power")} {_LABELS} bus kind new sign
        hours_min hours_max cyclic initial_mwh retention late_retention
        charge_efficiency discharge_efficiency
        inflow_mw overflow_max_mw level_min_pu level_max_pu level_span_pu charge_max_pu
        discharge_max_pu level_set_mwh charge_set_mw discharge_set_mw set_mw level_cost charge_cost
        discharge_cost overflow_cost quadratic_cost kink_mw kink_cost""",
}


def obstacle_to_hours(study: Study) -> str | None:
    """Beside those to any long study: why it cannot be priced by `hours`, if that is so."""
    security, plant = study.security, (study.generators, study.links)
    checks = {
        "it has no generator": not study.generators.sizes["generator"],
        "it sizes generators, links or lines": any(
            chosen_sizes(study, f"{name}_size").size for name in ("generator", "link", "corridor")
        ),
        "a rule weighs capacities": Rules.of(study).sized.size,
        "plant or storage may move after an outage": security is not None
        and (security.redispatch > 0 or security.storage_hours > 0),
        "a generator or link has no finite size": any(
            not np.isfinite(data[key]).all()
            for data in plant
            for key in ("size_max", "min_pu", "max_pu")
        ),
        "a link's efficiency changes in time": any(
            np.ndim(port.feeds(study.links)) > 1 for port in LINKS.ports_in(study.links)
        ),
        "it has constraints or components of its own": study.others,
    }
    for dim, known in _KNOWN.items():
        kind = COMPONENTS[dim]
        for key in sorted(set(map(str, getattr(study, kind.table))) - kind.labels):
            checks[f"a {dim} has '{key}'"] = (
                re.sub(r"\d+$", "#", key) not in f"name {known}".split()
            )
    cause = next((cause for cause, holds in checks.items() if holds), None)
    return cause or obstacle_to_a_price(study) or _of_stores(study)


def _of_stores(study: Study) -> str | None:
    stores, ever = study.stores, study.ever
    has_losses = (stores["charge_efficiency"] != 1) | (stores["discharge_efficiency"] != 1)
    is_lossy = ever(has_losses | (stores["charge_cost"] + stores["discharge_cost"] < 0))
    is_unrated, is_optional = (
        np.isinf(stores["power_min"]),
        stores["energy_min"] < stores["energy_max"],
    )
    is_set = stores["set_mw"].notnull() | stores["level_set_mwh"].notnull()
    is_set = is_set | stores["charge_set_mw"].notnull() | stores["discharge_set_mw"].notnull()
    is_odd = (stores["sign"] != 1) | (stores["level_cost"] != 0) | (stores["retention"] <= 0)
    is_odd = is_odd | (stores["charge_max_pu"] < 0) | (stores["discharge_max_pu"] < 0)
    is_odd = is_odd | (stores["charge_efficiency"] <= 0) | (stores["discharge_efficiency"] <= 0)
    is_busy = (
        (stores["inflow_mw"] != 0) | (stores["initial_mwh"] != 0) | (stores["level_min_pu"] != 0)
    )
    is_busy = is_busy | (stores["energy_min"] != 0) | (stores["level_max_pu"] < 0)
    is_busy = is_busy | ~(is_unrated | (stores["power_min"] == 0) & (stores["power_max"] > 0))
    energy_cost, power_cost = stores["energy_cost"], stores["power_cost"]
    is_rated_by_power = (power_cost > 0) & np.isfinite(stores["hours_max"]) & ~is_unrated
    is_free = (energy_cost < 0) | (power_cost < 0) | (energy_cost == 0) & ~is_rated_by_power
    has_free_power = is_unrated | is_optional & (stores["power_cost"] == 0) & (
        stores["hours_min"] == 0
    )
    is_fixed = (stores["power_min"] == stores["power_max"]) & np.isfinite(stores["energy_max"])
    checks = {
        "has a set point, a cost curve or a cost on its level": ever(is_set | is_odd)
        | is_curved(stores),
        "is neither of a fixed size nor wholly new": np.where(
            is_optional, ever(is_busy), ~is_fixed
        ),
        "may be built for nothing": np.asarray(is_optional & is_free),
        "has losses and unlimited power": is_lossy & np.asarray(has_free_power),
    }
    for cause, holds in checks.items():
        if holds.any():
            return f"the store '{stores['name'].values[holds.argmax()]}' {cause}"
    return None
