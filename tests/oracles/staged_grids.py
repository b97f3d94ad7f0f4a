"""Seeded small studies in stages, and the cost of every sequence of plans.

All stages of a sequence are one LP, with a copy of the network for each outage. It shares no code
with the product.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from itertools import combinations_with_replacement, product
from math import inf

import numpy as np
import pandas as pd

from oracles.secure_grids import Lp, SecureGrid, secure_grid


class SharedLp(Lp):
    """Each stage asks for its sizes in the same order, so the n-th is the same component's."""

    def __init__(self):
        super().__init__()
        self.sizes = []

    def begin(self, build, run):
        self.build, self.run = build, run
        self.sizes.append([])

    def size(self, lower=0.0, upper=inf, cost=0.0):
        own, before = super().size(lower, upper), self.sizes[-2] if len(self.sizes) > 1 else None
        if lower < upper:
            added = super().variable(cost=cost * self.build)
            earlier = [] if before is None else [(-1, before[len(self.sizes[-1])])]
            self.row(0, 0, (1, own), (-1, added), *earlier)
        self.sizes[-1].append(own)
        return own

    def running(self, cost):
        return cost * self.run


@dataclass(frozen=True, eq=False)
class StagedGrid:
    grid: SecureGrid
    stages: pd.DataFrame
    earliest: dict
    """The first stage, by corridor."""

    def load(self, folder, **settings):
        folder.mkdir(parents=True, exist_ok=True)
        self.stages.to_csv(folder / "stages.csv", index=False)
        late = self.grid.corridors.loc[list(self.earliest), ["from_bus", "to_bus"]]
        names = self.stages["stage"].to_numpy()[list(self.earliest.values())]
        late.assign(earliest_stage=names).to_csv(folder / "earliest.csv", index=False)
        stages = {"file": folder / "stages.csv", "earliest": folder / "earliest.csv"}
        return self.grid.load(folder, settings={"stages": stages, **settings})

    @cached_property
    def costs(self):
        """By what stands in each stage, one after another."""
        count = len(self.stages)
        ways = [
            [
                way
                for way in combinations_with_replacement(range(most + 1), count)
                if not any(way[: self.earliest.get(corridor, 0)])
            ]
            for corridor, most in enumerate(self.grid.corridors["max_new"])
        ]
        plans = (np.array(way).T for way in product(*ways))
        return {tuple(plan.ravel().tolist()): self.cost(plan) for plan in plans}

    def cost(self, plans):
        spent = np.diff(plans, axis=0, prepend=0) @ self.grid.corridors["cost"].to_numpy()
        if (spent > self.stages["budget"]).any():
            return inf
        lp, grid = SharedLp(), self.grid
        for plan, stage in zip(plans, self.stages.itertuples(), strict=True):
            lp.begin(stage.build_weight, stage.run_weight)
            buses = grid.buses.assign(demand_mw=grid.buses["demand_mw"] * stage.demand_factor)
            size = grid.generators["size_mw"] * stage.generation_factor
            own = replace(grid, buses=buses, generators=grid.generators.assign(size_mw=size))
            own.operate(lp, plan)
        return lp.least() + spent @ self.stages["build_weight"]


def staged_grid(seed, steps=3):
    """By turns: demand that falls, weights that rise or tie, outages, budgets, late candidates."""
    grid, random = secure_grid(seed, steps), np.random.default_rng([seed, 2])
    count = 3 if seed % 2 else 2
    corridors = grid.corridors.copy()
    corridors["max_new"] = corridors["max_new"].clip(
        upper=[2 if count == 2 else 1, 1, 1, 0, 0, 0, 0][: len(corridors)]
    )
    security = grid.security if seed % 4 == 2 else {"kind": "none"}
    growth = np.sort(random.uniform(0.3, 1.2, count)).round(2)
    build = np.sort(random.uniform(0.3, 1, count))[::-1].round(2)
    stages = pd.DataFrame(
        {
            "stage": [2030, 2035, 2040][:count],
            "build_weight": {1: build[::-1], 2: np.ones(count)}.get(seed % 7, build),
            "run_weight": random.choice([0.5, 1, 3], count),
            "demand_factor": random.permutation(growth) if seed % 3 == 0 else growth,
            "generation_factor": (growth * random.uniform(0.9, 1.3, count)).round(2),
            "budget": np.where(random.random(count) < 0.3, 9e4, np.nan),
        }
    )
    earliest = {int(random.integers(3)): 1} if random.random() < 0.4 else {}
    return StagedGrid(replace(grid, corridors=corridors, security=security), stages, earliest)
