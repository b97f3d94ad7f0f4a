"""How a bee gets from one plan to another."""

from typing import Any

import numpy as np
from scipy.sparse import csgraph

from tesp_linopy.model.network import Layout
from tesp_linopy.solver.screen import Screen
from tesp_linopy.study import Floats, Ints, Plan, Study, topology
from tesp_linopy.study.rules import Rules

Random = np.random.Generator
_PATIENCE = 4
_MOST_PRUNED = 20


def random_plan(study: Study, random: Random) -> Plan:
    plan = random.integers(study.min_new, study.max_new + 1)
    return Rules.of(study).mended(plan, study.min_new, random)


def neighbours(study: Study, plan: Plan, ngh: int, count: int, random: Random) -> list[Plan]:
    """Plans at most `ngh` circuits away. All changes in one corridor go the same way."""
    grow, shrink = np.flatnonzero(plan < study.max_new), np.flatnonzero(plan > study.min_new)
    sizes, (way, which) = random.integers(1, ngh + 1, count), random.random((2, count, ngh))
    grows = (way < 0.5) & (grow.size > 0) | (shrink.size == 0)
    place = np.where(grows, which * grow.size, grow.size + which * shrink.size).astype(np.int64)
    corridors = np.concatenate([grow, shrink])[place]
    first = (corridors[:, :, None] == corridors[:, None, :]).argmax(axis=2)
    steps = np.take_along_axis(2 * grows - 1, first, axis=1) * (np.arange(ngh) < sizes[:, None])
    found, rules = np.tile(plan, (count, 1)), Rules.of(study)
    np.add.at(found, (np.arange(count)[:, None], corridors), steps)
    return [rules.mended(each, plan, random) for each in found.clip(study.min_new, study.max_new)]


def drop(study: Study, plan: Plan, random: Random) -> tuple[Plan, Ints]:
    """The plan with a few circuits fewer, and the corridors that lost them."""
    circuits = np.repeat(np.arange(plan.size), plan - study.min_new)
    dropped = random.choice(circuits, min(circuits.size, int(random.integers(1, 5))), replace=False)
    fewer = plan - np.bincount(dropped, minlength=plan.size)
    return Rules.of(study).mended(fewer, plan, random), dropped


def boost(study: Study, screen: Screen[Any], plan: Plan, random: Random) -> Plan:
    """The plan with a few more circuits that would save much, whatever they cost.

    Costly circuits may pay only together, and `repair` would never add the first of them.
    """
    for _ in range(int(random.integers(1, 4))):
        if screen.cost(plan) == np.inf:
            break
        appeal = screen.lp.hints().gain.clip(min=0) * (plan < study.max_new)
        if not appeal.any():
            break
        more = plan.copy()
        more[(appeal * random.lognormal(0, 1, plan.size)).argmax()] += 1
        plan = Rules.of(study).mended(more, plan, random)
    return plan


def _price(study: Study) -> Floats:
    """Never nothing, so that a gain can be divided by it."""
    return study.circuit_cost + 1e-9 * study.money_unit


def repair(study: Study, screen: Screen[Any], plan: Plan, barred: Ints, random: Random) -> Plan:
    """Add circuits where price gap times flow, per cost, is highest, for as long as that pays."""
    cost = screen.cost(plan)
    if cost == np.inf:
        return plan
    price, rules = _price(study), Rules.of(study)
    appeal = random.lognormal(0, 0.3, plan.size)
    appeal[barred] = 0
    best, best_cost = plan, cost
    empty = study.corridors["existing"].values == 0
    worth, failures, batch = screen.lp.hints().gain / price, 0, plan.size
    while failures < _PATIENCE:
        promising = np.flatnonzero((worth > 1) & (appeal > 0) & (plan < study.max_new))
        if promising.size == 0:
            break
        # A large network has many bottlenecks that barely interact: relieve several a step.
        batch = max(1, min(batch, promising.size // 8 if plan.size > 300 else 1))
        chosen = promising[np.argsort(-(worth * appeal)[promising])[:batch]]
        trial = rules.mended(plan + np.bincount(chosen, minlength=plan.size), plan, random)
        # The first corridor of a new route saves nothing until the next one is built.
        opening = batch == 1 and empty[chosen[0]] and plan[chosen[0]] == 0 and worth[chosen[0]] > 10
        opening = opening and trial[chosen[0]] > 0 and (trial >= plan).all()
        if (trial_cost := screen.cost(trial)) < cost + opening * 1.001 * price[chosen[0]]:
            plan, cost, worth = trial, trial_cost, screen.lp.hints().gain / price
            if cost < best_cost:
                best, best_cost = plan, cost
        elif batch > 1:
            batch //= 2
        else:
            appeal[chosen], failures = 0, failures + 1
    return best


def prune(study: Study, screen: Screen[Any], plan: Plan, random: Random) -> tuple[Plan, float]:
    """Take out the circuits that do not pay, costly and idle ones first."""
    cost = screen.cost(plan)
    if cost == np.inf:
        return plan, cost
    cut, idle = screen.lp.cut(), 1.1 - screen.lp.hints().loading.clip(max=1)
    urge = study.circuit_cost * idle * random.lognormal(0, 0.5, plan.size)
    circuits = np.repeat(np.arange(plan.size), plan - study.min_new)
    failures, rules = 0, Rules.of(study)
    for corridor in circuits[np.argsort(-urge[circuits], kind="stable")].tolist():
        if not urge[corridor] or plan[corridor] == study.min_new[corridor]:
            continue
        trial = plan.copy()
        trial[corridor] -= 1
        trial = rules.mended(trial, plan, random)
        if trial @ study.circuit_cost + cut.at(trial) >= cost:
            continue
        if (trial_cost := screen.cost(trial)) < cost:
            plan, cost, cut = trial, trial_cost, screen.lp.cut()
        else:
            urge[corridor], failures = 0, failures + 1
            if failures == _MOST_PRUNED:
                break
    return plan, cost


class Patches:
    """Flower patches: a few corridors that lie close together, set free while the rest stay."""

    def __init__(self, study: Study) -> None:
        self._study = study
        self._open = np.flatnonzero(study.max_new > study.min_new)
        self._graph = topology.graph(study, np.ones(study.max_new.size, dtype=bool))
        self._ends = np.array([study.corridors[end].values for end in ("from_bus", "to_bus")])

    def around(self, plan: Plan, gain: Floats, size: int, random: Random) -> np.ndarray:
        """Whether each corridor is free."""
        study = self._study
        built = np.flatnonzero(plan > study.min_new)
        wanted = self._open[np.argsort(-(gain / _price(study))[self._open])[:3]]
        seeds = random.choice(np.union1d(built, wanted), 2)
        hops = csgraph.dijkstra(self._graph, False, self._ends[:, seeds].ravel(), min_only=True)
        distance = hops[self._ends[:, self._open]].sum(axis=0) + 2 * random.random(self._open.size)
        others = random.choice(built, min(built.size, size // 6), replace=False)
        free = np.union1d(self._open[np.argsort(distance)[:size]], others)
        return np.isin(np.arange(plan.size), free)


def patch_layout(study: Study, plan: Plan, free: np.ndarray) -> Layout:
    """A free corridor may have up to two new circuits, or one more than it has."""
    most = np.minimum(study.max_new, np.maximum(study.min_new + 2, plan + 1))
    return Layout(*(np.where(free, count, plan) for count in (study.min_new, most, most)))
