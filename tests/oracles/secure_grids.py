"""Seeded small studies with outages, and the cost of each plan with a copy of the network for each.

It has angles and no factors, and shares no code with the product.
"""

from dataclasses import dataclass
from functools import cached_property
from itertools import product
from math import inf

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.optimize import Bounds, LinearConstraint, milp

import tesp_linopy as tesp
from oracles.grids import random_grid


class Lp:
    def __init__(self):
        self.columns, self.entries, self.sides = [], [], []

    def variable(self, lower=0.0, upper=inf, cost=0.0):
        self.columns.append((lower, upper, cost))
        return len(self.columns) - 1

    def size(self, lower=0.0, upper=inf, cost=0.0):
        return self.variable(lower, upper, cost)

    def running(self, cost):
        return cost

    def row(self, lower, upper, *terms):
        self.entries += [(len(self.sides), column, factor) for factor, column in terms]
        self.sides.append((lower, upper))

    def least(self):
        (lower, upper, costs), (rows, columns, values) = (
            np.array(each).T for each in (self.columns, self.entries)
        )
        shape = len(self.sides), costs.size
        matrix = sparse.csr_array((values, (rows.astype(int), columns.astype(int))), shape)
        limits = LinearConstraint(matrix, *np.array(self.sides).T)
        found = milp(costs, bounds=Bounds(lower, upper), constraints=limits)
        assert found.status == 0
        return found.fun


@dataclass(frozen=True, eq=False)
class SecureGrid:
    buses: pd.DataFrame
    corridors: pd.DataFrame
    generators: pd.DataFrame
    links: pd.DataFrame
    day: np.ndarray
    storage: dict
    security: dict
    shed_cost: float

    def load(self, folder, settings=(), **changes):
        folder.mkdir(parents=True, exist_ok=True)
        for name in ("buses", "corridors", "generators", "links"):
            getattr(self, name).to_csv(folder / f"{name}.csv", index=False)
        times = [f"{24 * step // self.day.size:02}:00" for step in range(self.day.size)]
        pd.DataFrame({"time": times, "factor": self.day}).to_csv(folder / "day.csv", index=False)
        return tesp.load(
            folder,
            scenario={"profile": folder / "day.csv"},
            storage=self.storage or "none",
            curtailment={"cost": self.shed_cost},
            security=self.security | changes,
            **dict(settings),
        )

    @cached_property
    def costs(self):
        plans = product(*(range(most + 1) for most in self.corridors["max_new"]))
        return {plan: self.cost(np.array(plan)) for plan in plans}

    def cost(self, plan):
        self.operate(lp := Lp(), plan)
        return lp.least() + plan @ self.corridors["cost"].to_numpy(float)

    def operate(self, lp, plan):
        hours, wish = 24 / self.day.size, self.security
        circuits = self.corridors["existing"].to_numpy() + plan
        share = wish["redispatch"] if wish["kind"] == "corrective" else 0
        plant = []  # its size, least share, running cost, and what it feeds in where
        for g in self.generators.itertuples():
            size = lp.size(g.size_mw, g.size_mw + g.max_new_mw, g.expansion_cost)
            plant.append((size, 0, g.running_cost, [(g.bus, 1)]))
        for k in self.links.itertuples():
            feeds = [(k.from_bus, -1), (k.to_bus, k.efficiency)]
            plant.append((lp.size(k.size_mw, k.size_mw), -int(k.both_ways), 0, feeds))
        stores = [self._store(lp, bus, hours) for bus in self.storage.get("buses", ())]

        def output(size, least, cost):
            power = lp.variable(-inf, inf, cost)
            lp.row(-inf, 0, (1, power), (-1, size))
            lp.row(0, inf, (1, power), (-least, size))
            return power

        for step, factor in enumerate(self.day):
            demand = factor * self.buses["demand_mw"].to_numpy()
            weight = lp.running(hours)
            shed = [
                (b, 1, lp.variable(0, d, weight * self.shed_cost)) for b, d in enumerate(demand)
            ]
            planned = [output(size, least, weight * cost) for size, least, cost, _ in plant]
            for failed in (None, *np.flatnonzero(circuits * (wish["kind"] != "none"))):
                fed, is_after = list(shed), failed is not None
                for (size, least, _, feeds), before in zip(plant, planned, strict=True):
                    power = output(size, least, 0) if is_after else before
                    for sign in (1, -1) * is_after:
                        lp.row(-inf, 0, (sign, power), (-sign, before), (-share, size))
                    fed += [(bus, rate, power) for bus, rate in feeds]
                for store in stores:
                    fed += store(step, is_after)
                left = circuits - (np.arange(circuits.size) == failed)
                self._network(lp, left, wish["rating"] if is_after else 1, fed, demand)

    def _store(self, lp, bus, hours):
        way, keep = self.storage["efficiency"] ** 0.5, self.security.get("storage_hours")
        energy, power = (lp.size(cost=self.storage[key]) for key in ("cost", "power_cost"))
        lp.row(0, inf, (1, energy), (-self.storage["min_hours"], power))
        level, charge, discharge = ([lp.variable() for _ in self.day] for _ in range(3))
        for t in range(self.day.size):
            for amount, size in ((level, energy), (charge, power), (discharge, power)):
                lp.row(-inf, 0, (1, amount[t]), (-1, size))
            moved = (-hours * way, charge[t]), (hours / way, discharge[t])
            lp.row(0, 0, (1, level[t]), (-1, level[t - 1]), *moved)

        def feeds(t, is_after):
            terms = [(1, discharge[t]), (-1, charge[t])]
            if is_after and keep:
                terms.append((1, change := lp.variable(-inf)))
                lp.row(-inf, 0, *terms, (-1, power))
                lp.row(0, inf, *terms, (1, power))
                lp.row(-inf, 0, (keep / way, change), (-1, level[t]))
                lp.row(-inf, 0, (-keep * way, change), (1, level[t]), (-1, energy))
            return [(bus, *term) for term in terms]

        return feeds

    def _network(self, lp, circuits, rating, fed, demand):
        angle, fed = [lp.variable(-inf) for _ in demand], list(fed)
        for c, count in zip(self.corridors.itertuples(), circuits, strict=True):
            if count:
                flow = lp.variable(-rating * c.limit_mw, rating * c.limit_mw)
                lp.row(0, 0, (c.reactance_pu, flow), (-1, angle[c.from_bus]), (1, angle[c.to_bus]))
                fed += [(c.from_bus, -count, flow), (c.to_bus, count, flow)]
        for bus, wanted in enumerate(demand):
            lp.row(wanted, wanted, *(term for at, *term in fed if at == bus))


def secure_grid(seed, steps=4):
    """By turns: both modes, storage that stands by or not, limited redispatch, islands, links."""
    grid, random = random_grid(seed, steps=steps), np.random.default_rng([seed, 1])
    count, total = len(grid.buses), grid.buses["demand_mw"].sum()
    grows = random.random() < 0.4
    generators = pd.DataFrame(
        {
            "bus": [*random.choice(count, 3), random.integers(count)],
            "size_mw": (total * np.array([0.8, 0.5, 0.3, 0])).round(),
            "running_cost": [10, 60, 200, 30],
            "max_new_mw": [0, 0, 0, 50 * grows],
            "expansion_cost": [0, 0, 0, 900],
        }
    )
    links = pd.DataFrame(
        {"from_bus": [0, 1], "to_bus": [2, 3], "size_mw": 25, "efficiency": [1, 0.9]}
    ).assign(both_ways=[True, False])[random.random(2) < 0.35]
    storage = {"preset": "battery", "cost": 150, "power_cost": 100, "efficiency": 0.81}
    storage |= {"min_hours": 1, "buses": random.choice(count, 2, replace=False).tolist()}
    if seed % 4 == 1:
        storage |= {"preset": "ideal", "power_cost": 0, "efficiency": 1, "min_hours": 0}
    security = {
        "kind": ("preventive", "corrective")[seed % 2],
        "rating": float(random.choice([1, 1.3])),
        "redispatch": float(random.choice([1, 1, 0.15])) if seed % 2 else 1,
        "storage_hours": float(random.choice([0, 2])),
    }
    corridors = grid.corridors.copy()
    corridors.loc[1, "max_new"] //= 2
    buses = grid.buses.drop(columns="generation_mw")
    storage = {} if seed % 3 == 2 else storage
    return SecureGrid(
        buses, corridors, generators, links, grid.days[0], storage, security, grid.shed_cost
    )
