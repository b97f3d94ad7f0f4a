"""A bee's moves on a grid. They aim at the corridors where prices show congestion."""

from functools import cached_property
from math import inf
from typing import Any

import numpy as np
from scipy.sparse import csgraph

from tesp_linopy import pace
from tesp_linopy.engine.bees.bee import Bee, Flight, Move
from tesp_linopy.engine.plans import Random
from tesp_linopy.grid import tuning
from tesp_linopy.grid.relax.regrouping import GroupRelaxation
from tesp_linopy.grid.relax.relaxation import GridRelaxation
from tesp_linopy.study import Floats, Plan, Study, topology
from tesp_linopy.study.rules import Rules


class GridMoves:
    """The engine's `Moves`, for one bee."""

    def __init__(self, study: Study, bee: Bee) -> None:
        self._study, self._bee = study, bee

    @property
    def _relaxation(self) -> GridRelaxation:
        assert isinstance(self._bee.relaxation, GridRelaxation)
        return self._bee.relaxation

    @cached_property
    def _patches(self) -> "Patches":
        return Patches(self._study, tuning.PATCH_SIZES, 1.1)

    def __call__(self, flight: Flight) -> dict[Move, float]:
        relaxation = self._relaxation
        if flight.is_suggestion or isinstance(relaxation, GroupRelaxation):
            return {self.repair if flight.is_suggestion else self.guided: 1}
        moves: dict[Move, float] = {
            self.guided: tuning.GUIDED_SHARE,
            self._bee.random_move: tuning.RANDOM_SHARE,
        }
        if flight.is_elite and not relaxation.is_large:
            copies = 0 if self._study.security is None else tuning.PATCH_OUTAGES
            moves[self.patch] = tuning.PATCH_SHARE / (relaxation.networks + copies) ** 0.5
        return moves

    def repair(self, site: Plan) -> None:
        """Improve a plan that the scout suggested, and give the scout that plan's cut."""
        bee, relaxation = self._bee, self._relaxation
        if not isinstance(relaxation, GroupRelaxation) and relaxation.cost(site) < inf:
            bee.share(relaxation.cut())
        bee.examine(improve(relaxation, site, bee.random)[0], "guided bee")

    def guided(self, site: Plan) -> None:
        """Drop a few circuits, perhaps add a few promising ones, and improve the result."""
        study, random = self._study, self._bee.random
        circuits = np.repeat(np.arange(site.size), site - study.min_new)
        count = min(circuits.size, int(random.integers(1, 5)))
        dropped = random.choice(circuits, count, replace=False)
        plan = site - np.bincount(dropped, minlength=site.size)
        plan = Rules.of(study).nearest_allowed(plan, site, random)
        if random.random() < 0.5:
            plan = _boost(self._relaxation, plan, random)
        self._bee.examine(improve(self._relaxation, plan, random, dropped)[0], "guided bee")

    def patch(self, site: Plan) -> None:
        """Search all plans that differ in some neighbouring corridors. That bounds nothing."""
        study, bee, relaxation, began = self._study, self._bee, self._relaxation, pace.now()
        gain = relaxation.lp.hints().gain if relaxation.cost(site) < inf else np.zeros(site.size)
        free = self._patches.around(site, gain, bee.random)
        if not Rules.of(study).allow(site):
            return
        # It holds the outages that bind at the site, and those that earlier patches broke.
        if len(relaxation.state.outages) > tuning.PATCH_OUTAGES:
            relaxation.outages.forget()
        relaxation.add_rows_for(site, inf)
        most = np.minimum(study.max_new, np.maximum(study.min_new + 2, site + 1))
        ends = np.where(free, study.min_new, site), np.where(free, most, site)
        networks = relaxation.networks + len(relaxation.state.outages)
        seconds = min(tuning.PATCH_SECONDS[0] * networks, tuning.PATCH_SECONDS[1])
        seconds = max(seconds, 20 * relaxation.solve_seconds)
        plan, is_done = bee.search_range(*ends, seconds)
        self._patches.resize(is_done, pace.now() - began < seconds / 2)
        if plan is not None:
            if relaxation.outages.add_for(relaxation.merged, plan, bee.best_cost):
                plan = improve(relaxation, plan, bee.random)[0]
            bee.examine(plan, "patch bee")


class Patches:
    """Draws patches: corridors that lie close together, and are set free while the rest stay."""

    def __init__(self, study: Study, sizes: tuple[int, int, int], growth: float) -> None:
        self._study, self._open = study, np.flatnonzero(study.max_new > study.min_new)
        self._graph = topology.graph(study, np.ones(study.max_new.size, dtype=bool))
        self._ends = np.array([study.corridors[end].values for end in ("from_bus", "to_bus")])
        self._size, self._limits, self._growth = float(sizes[1]), sizes[::2], growth

    def around(self, plan: Plan, gain: Floats, random: Random) -> np.ndarray:
        """By corridor: whether it is free. The patch lies around built or promising circuits."""
        built, size = np.flatnonzero(plan > self._study.min_new), round(self._size)
        wanted = self._open[np.argsort(-(gain / _positive_costs(self._study))[self._open])[:3]]
        seeds = random.choice(np.union1d(built, wanted), 2)
        hops = csgraph.dijkstra(self._graph, False, self._ends[:, seeds].ravel(), min_only=True)
        distance = hops[self._ends[:, self._open]].sum(axis=0) + 2 * random.random(self._open.size)
        others = random.choice(built, min(built.size, size // 6), replace=False)
        free = np.union1d(self._open[np.argsort(distance)[:size]], others)
        return np.isin(np.arange(plan.size), free)

    def resize(self, was_solved: bool, was_quick: bool) -> None:
        """Make the next patch larger if this one was solved quickly, and smaller if not at all."""
        self._size *= 0.85 if not was_solved else self._growth if was_quick else 1.0
        self._size = float(np.clip(self._size, *self._limits))


def improve(
    relaxation: GridRelaxation, plan: Plan, random: Random, barred: Any = np.s_[:0]
) -> tuple[Plan, float]:
    """Add the circuits that pay, but none in `barred`, and then drop those that do not."""
    return _prune(relaxation, _reinforce(relaxation, plan, barred, random), random)


def _positive_costs(study: Study) -> Floats:
    return study.circuit_cost + 1e-9 * study.money_unit


def _boost(relaxation: GridRelaxation, plan: Plan, random: Random) -> Plan:
    """Add a few circuits that would save much, whatever they cost. Some pay only together."""
    study = relaxation.study
    for _ in range(int(random.integers(1, 4))):
        if relaxation.cost(plan) == inf:
            break
        appeal = relaxation.lp.hints().gain.clip(min=0) * (plan < study.max_new)
        if not appeal.any():
            break
        more = plan.copy()
        more[(appeal * random.lognormal(0, 1, plan.size)).argmax()] += 1
        plan = Rules.of(study).nearest_allowed(more, plan, random)
    return plan


def _reinforce(relaxation: GridRelaxation, plan: Plan, barred: Any, random: Random) -> Plan:
    """Add circuits where price gap times flow, per cost, is highest, for as long as that pays."""
    if (cost := relaxation.cost(plan)) == inf:
        return plan
    study, best, best_cost = relaxation.study, plan, cost
    costs, rules = _positive_costs(study), Rules.of(study)
    appeal, is_empty = random.lognormal(0, 0.3, plan.size), study.corridors["existing"].values == 0
    appeal[barred], is_empty[study.upgrades.option_rows] = 0, False
    worth, failures, batch = relaxation.lp.hints().gain / costs, 0, plan.size
    while failures < tuning.REPAIR_PATIENCE:
        promising = np.flatnonzero((worth > 1) & (appeal > 0) & (plan < study.max_new))
        if promising.size == 0:
            break
        # A large network has many bottlenecks that barely interact: relieve several in a step.
        batch = max(1, min(batch, promising.size // 8 if plan.size > 300 else 1))
        first = (chosen := promising[np.argsort(-(worth * appeal)[promising])[:batch]])[0]
        trial = rules.nearest_allowed(plan + np.bincount(chosen, minlength=plan.size), plan, random)
        # The first corridor of a new route saves nothing until the next one is built.
        opens = batch == 1 and is_empty[first] and plan[first] == 0 and worth[first] > 10
        opens = opens and trial[first] > 0 and (trial >= plan).all()
        if (trial_cost := relaxation.cost(trial)) < cost + opens * 1.001 * costs[first]:
            plan, cost, worth = trial, trial_cost, relaxation.lp.hints().gain / costs
            if cost < best_cost:
                best, best_cost = plan, cost
        elif batch > 1:
            batch //= 2
        else:
            appeal[chosen], failures = 0, failures + 1
    return best


def _prune(relaxation: GridRelaxation, plan: Plan, random: Random) -> tuple[Plan, float]:
    """Take out the circuits that do not pay, costly and idle ones first."""
    if (cost := relaxation.cost(plan)) == inf:
        return plan, cost
    study, cut, failures = relaxation.study, relaxation.cut(), 0
    idle = 1.1 - relaxation.lp.hints().loading.clip(max=1)
    urge = study.circuit_cost * idle * random.lognormal(0, 0.5, plan.size)
    circuits = np.repeat(np.arange(plan.size), plan - study.min_new)
    for corridor in circuits[np.argsort(-urge[circuits], kind="stable")].tolist():
        if not urge[corridor] or plan[corridor] == study.min_new[corridor]:
            continue
        fewer = plan - (np.arange(plan.size) == corridor)
        trial = Rules.of(study).nearest_allowed(fewer, plan, random)
        if trial @ study.circuit_cost + cut.at(trial) >= cost:
            continue
        if (trial_cost := relaxation.cost(trial)) < cost:
            plan, cost, cut = trial, trial_cost, relaxation.cut()
        else:
            urge[corridor], failures = 0, failures + 1
            if failures == tuning.PRUNE_PATIENCE:
                break
    return plan, cost
