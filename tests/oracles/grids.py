"""Seeded small networks, and their optimum by brute force. It shares no code with the product."""

from dataclasses import dataclass, replace
from functools import cached_property
from itertools import combinations, product

import numpy as np
import pandas as pd
from scipy.optimize import linprog

import tesp_linopy as tesp


@dataclass(frozen=True, eq=False)
class Grid:
    buses: pd.DataFrame
    corridors: pd.DataFrame
    days: np.ndarray
    weights: tuple
    storage_cost: float | None
    shed_cost: float

    def load(self, folder, **settings):
        folder.mkdir(parents=True, exist_ok=True)
        self.buses.to_csv(folder / "buses.csv", index=False)
        self.corridors.to_csv(folder / "corridors.csv", index=False)
        steps = self.days.shape[1]
        times = [f"{t * 1440 // steps // 60:02}:{t * 1440 // steps % 60:02}" for t in range(steps)]
        profile = pd.DataFrame({"time": times, **{f"d{i}": d for i, d in enumerate(self.days)}})
        profile.to_csv(folder / "days.csv", index=False)
        return tesp.load(
            folder,
            scenario={"profile": folder / "days.csv", "weights": self.weights},
            storage="none"
            if self.storage_cost is None
            else {"kind": "ideal", "cost": self.storage_cost},
            curtailment={"cost": self.shed_cost},
            **settings,
        )

    def in_money(self, factor):
        return replace(
            self,
            corridors=self.corridors.assign(cost=self.corridors["cost"] * factor),
            storage_cost=self.storage_cost and self.storage_cost * factor,
            shed_cost=self.shed_cost * factor,
        )

    @cached_property
    def costs(self):
        """The whole cost of every plan."""
        plans = product(*(range(most + 1) for most in self.corridors["max_new"]))
        return {plan: self.cost(np.array(plan, dtype=int)) for plan in plans}

    @property
    def optimum(self):
        return min(self.costs.values())

    def cost(self, plan):
        """With angles, and with no big-M: only built circuits are there."""
        days, steps = self.days.shape
        buses, hours, c = len(self.buses), 24 / steps, self.corridors
        count = days * steps * buses
        incidence = np.zeros((len(c), buses))
        incidence[np.arange(len(c)), c["from_bus"]] = 1
        incidence[np.arange(len(c)), c["to_bus"]] = -1
        circuits = c["existing"].to_numpy(float) + plan
        per_circuit = incidence / c["reactance_pu"].to_numpy(float)[:, None]
        each = np.eye(days * steps)
        outflow = np.kron(each, incidence.T @ (circuits[:, None] * per_circuit))
        one = np.eye(count)
        before = np.kron(np.kron(np.eye(days), np.roll(np.eye(steps), 1, axis=0)), np.eye(buses))
        sizes = np.tile(np.eye(buses), (days * steps, 1))
        demand = np.outer(self.days.ravel(), self.buses["demand_mw"]).ravel()
        # The variables: angle, generation, shed, level, storage size.
        balance = np.hstack([-outflow, one, one, (before - one) / hours, 0 * sizes])
        flows = np.kron(each, per_circuit[circuits > 0])
        flows = np.hstack([flows, np.zeros((len(flows), 3 * count + buses))])
        limits = np.tile(c["limit_mw"].to_numpy(float)[circuits > 0], days * steps)
        weight = np.repeat(self.weights, steps * buses) * hours
        solved = linprog(
            np.concatenate(
                [
                    np.zeros(2 * count),
                    weight * self.shed_cost,
                    np.zeros(count),
                    np.full(buses, self.storage_cost or 0),
                ]
            ),
            np.vstack([flows, -flows, np.hstack([0 * one, 0 * one, 0 * one, one, -sizes])]),
            np.concatenate([limits, limits, np.zeros(count)]),
            balance,
            demand,
            [(None, None)] * count
            + [(0, most) for most in np.tile(self.buses["generation_mw"], days * steps)]
            + [(0, most) for most in demand]
            + [(0, None)] * count
            + [(0, 0 if self.storage_cost is None else None)] * buses,
        )
        assert solved.status == 0
        return solved.fun + float(plan @ c["cost"].to_numpy(float))


def random_grid(seed, days=1, steps=6):
    """By turns: islands, an isolated bus, no candidates, too little generation, no storage."""
    random = np.random.default_rng(seed)
    count = int(random.integers(4, 7))
    demand = random.uniform(20, 120, count).round() * (random.random(count) < 0.8)
    generation = np.zeros(count)
    generation[random.choice(count, 2, replace=False)] = demand.sum() * (
        0.3 if seed % 5 == 3 else 0.7
    )
    pairs = list(combinations(range(count - (seed % 5 == 1)), 2))
    pairs = np.array(pairs)[random.permutation(len(pairs))[:7]]
    max_new = np.zeros(len(pairs), dtype=int)
    if seed % 10 != 2:
        max_new[:4] = [2, 2, 1, 1][: len(pairs)]
    corridors = pd.DataFrame(
        {
            "from_bus": pairs[:, 0],
            "to_bus": pairs[:, 1],
            "existing": (random.random(len(pairs)) < (0.3 if seed % 5 == 0 else 0.6))
            * random.integers(1, 3, len(pairs)),
            "max_new": max_new,
            "reactance_pu": random.uniform(0.05, 2, len(pairs)).round(3),
            "limit_mw": random.uniform(20, 100, len(pairs)).round(),
            "cost": random.uniform(1e4, 9e4, len(pairs)).round(),
        }
    )
    return Grid(
        pd.DataFrame(
            {"bus": range(count), "demand_mw": demand, "generation_mw": generation.round()}
        ),
        corridors,
        random.uniform(0.2, 1, (days, steps)).round(3),
        tuple(random.dirichlet(np.full(days, 5)).tolist()),
        None if seed % 5 == 4 else float(random.choice([30, 300])),
        float(random.choice([1e3, 1e7])),
    )
