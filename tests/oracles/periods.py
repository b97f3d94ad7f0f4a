"""A seeded network with investment periods, and what PyPSA says a plan in stages costs."""

from itertools import product

import numpy as np
import pandas as pd
import pypsa

PERIODS = [2020, 2030, 2040]


def in_periods(seed):
    """Every component has a life of its own, and every store its own way to cycle."""
    random, n = np.random.default_rng(seed), pypsa.Network()
    steps = [
        (p, p + t) for p in PERIODS for t in range(4 if seed % 2 else int(random.integers(3, 7)))
    ]
    n.set_snapshots(pd.MultiIndex.from_tuples(steps))
    n.investment_periods = PERIODS
    n.investment_period_weightings.loc[:] = random.uniform(0.5, 8, (3, 2)).round(2)
    for column in n.snapshot_weightings:
        n.snapshot_weightings[column] = random.choice([1.0, 2, 3], len(steps)) if seed % 3 else 2.0

    def life():
        return {
            "build_year": random.choice([0, 2020, 2025, 2040]),
            "lifetime": random.choice([np.inf, np.inf, 15, 2035]),
        }

    def series(low, high):
        return pd.Series(random.uniform(low, high, len(steps)), n.snapshots)

    def sized(key, size, cost):
        if random.random() < 0.3:
            return {key: size}
        return {f"{key}_extendable": True, f"{key}_max": 4 * size, "capital_cost": cost}

    buses = list("abcd")
    n.add("Bus", buses)
    n.add("Carrier", ["AC", "oil", "sun"])
    n.add("Carrier", "gas", co2_emissions=0.2)
    n.add("Carrier", "wind", max_growth=40, max_relative_growth=random.choice([0, 0.5]))
    for bus in buses:
        n.add("Load", bus, bus=bus, p_set=series(10, 80))
        n.add("Generator", f"oil {bus}", bus=bus, p_nom=300, marginal_cost=400, carrier="oil")
    for ends in ("ab", "bc", "cd", "da", "ac"):
        line = {"bus0": ends[0], "bus1": ends[1], "x": random.uniform(0.1, 1), "length": 10}
        n.add("Line", ends, **line, carrier="AC", **sized("s_nom", 30, 20), **life())
    n.add("Transformer", "t", bus0="b", bus1="d", x=5, s_nom=20, **life())
    n.add("Link", "dc", bus0="a", bus1="d", efficiency=0.9, **sized("p_nom", 20, 15), **life())
    for number, bus in enumerate(random.choice(buses, 6)):
        carrier = ("gas", "wind", "sun")[number % 3]
        own = {"p_max_pu": series(0, 1), "marginal_cost": 1}
        if carrier == "gas":
            own = {"marginal_cost": series(20, 60), "efficiency": 0.5, "p_min_pu": 0.02}
            own |= {"e_sum_max": 900} if number else {}
        n.add(
            "Generator",
            f"g{number}",
            bus=bus,
            carrier=carrier,
            **own,
            **sized("p_nom", 50, 60),
            **life(),
        )
    for kind, size, cyclic, initial in 2 * (
        ("StorageUnit", "p_nom", "cyclic_state_of_charge", "state_of_charge_initial"),
        ("Store", "e_nom", "e_cyclic", "e_initial"),
    ):
        flags = (cyclic, f"{cyclic}_per_period", f"{initial}_per_period")
        own = dict(zip(flags, random.random(3) < [0.5, 0.3, 0.3], strict=True)) | {initial: 8}
        own |= (
            {"max_hours": 4, "efficiency_store": 0.9, "inflow": series(0, 3)}
            if size == "p_nom"
            else {}
        )
        name, loss = f"s{len(n.stores) + len(n.storage_units)}", random.choice([0, 0.02])
        n.add(
            kind,
            name,
            bus=random.choice(buses),
            standing_loss=loss,
            **own,
            **sized(size, 30, 10),
            **life(),
        )
    limits = [
        ("primary_energy", "co2_emissions", 300 * n.investment_period_weightings["years"].sum()),
        ("tech_capacity_expansion_limit", "sun", 60),
        ("transmission_volume_expansion_limit", "AC", 900),
        ("transmission_expansion_cost_limit", "AC", 5000),
    ]
    for (kind, attribute, limit), period in product(limits, (np.nan, random.choice(PERIODS))):
        if random.random() < 0.6:
            own = {"type": kind, "carrier_attribute": attribute, "investment_period": period}
            bound = limit if np.isnan(period) else limit / 3
            n.add("GlobalConstraint", f"{kind} {period}", **own, sense="<=", constant=bound)
    if seed % 3 == 1:
        n.buses["nom_max_wind"] = 45.0
        n.buses["nom_max_sun_2030"] = 10.0
    return n


def cost_in_pypsa(result):
    n = result.to_pypsa()
    n.optimize(
        multi_investment_periods=True, include_objective_constant=False, log_to_console=False
    )
    return n.objective


def running(result):
    return sum(result.summary["cost_details"][key] for key in ("running", "shedding", "spill"))
