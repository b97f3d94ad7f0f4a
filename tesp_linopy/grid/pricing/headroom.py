"""Sizes, levels and allowances that blocks can operate, from a solution that is only near them.

An interior point misses its rows by a little, builds a trace of everything, and has no end of what
is free. With shedding as dear as it is, the smallest shortfall would spoil a plan's cost.
"""

from math import inf

import numpy as np

from tesp_linopy.grid import tuning
from tesp_linopy.grid.dispatch.base import Operation
from tesp_linopy.grid.pricing.blocks import Blocks, Share, may_grow
from tesp_linopy.grid.pricing.capacities import Capacities
from tesp_linopy.model.budgets import budget_uses
from tesp_linopy.study import Floats, Ints, Study
from tesp_linopy.study.sizes import SIZES


def share_near(capacities: Capacities, blocks: Blocks, values: Operation, error: float) -> Share:
    """What ties the blocks in this solution, with sizes and levels a little larger."""
    study, found = capacities.study, capacities.lower.copy()
    found[capacities.chosen] = np.concatenate([values.get(name, ()) for name in SIZES])
    headroom = float(np.clip(5 * error, *tuning.HEADROOM))
    by_table = may_grow(study)
    grows = capacities.joined({name: by_table[table] for name, (table, _) in SIZES.items()})
    needed = np.where(capacities.costs == 0, np.minimum(found, _needed(capacities, values)), found)
    is_unused = _is_unused(capacities, values, headroom) & (headroom < tuning.HEADROOM[1])
    roomy = np.where(is_unused, 0, needed * (1 + headroom)).clip(capacities.lower, capacities.upper)
    sizes = _with_durations(study, capacities.split(np.where(grows, roomy, found)))
    if not blocks.cuts_days:
        return Share(sizes)
    starts, end, allowances = np.array(blocks.starts), None, None
    if "level" in values:
        before, after = capacities.split(found)["store_energy"], sizes["store_energy"]
        is_sized = (before > 0) & (before < inf)
        growth = np.divide(after, before, out=np.ones(before.size), where=is_sized)
        most = study.series(study.stores["level_max_pu"])[starts[1:] - 1]
        most = np.multiply(most, before, out=np.full(most.shape, inf), where=is_sized)
        end = np.minimum(values["level"][starts[1:] - 1], most) * growth
    if study.budgets.sizes["budget"] and "generator" in values:
        allowances = _allowances(study, values["generator"], starts)
    return Share(sizes, end=end, allowances=allowances)


def _needed(capacities: Capacities, values: Operation) -> Floats:
    """The least size of each generator and link for its power. It is infinite for the rest."""
    study, needed = capacities.study, capacities.split(np.full(capacities.lower.size, inf))
    for name in {"generator", "link"} & values.keys():
        data, power = getattr(study, f"{name}s"), values[name]
        share = np.where(power > 0, study.series(data["max_pu"]), study.series(data["min_pu"]))
        needed[f"{name}_size"] = (power / np.where(share == 0, inf, share)).max(axis=0)
    return capacities.joined(needed)


def _is_unused(capacities: Capacities, values: Operation, headroom: float) -> np.ndarray:
    """By capacity: whether it moves only a trace of power, as does all of its storage candidate."""
    peaks = capacities.split(np.full(capacities.lower.size, inf))
    for name, series in (
        ("generator_size", "generator"),
        ("link_size", "link"),
        ("store_energy", "discharge"),
        ("store_power", "discharge"),
    ):
        if series in values:
            peaks[name] = np.abs(values[series]).max(axis=0)
    is_used = capacities.joined(peaks) > headroom * capacities.study.peak_mw / 10
    candidate = capacities.candidate
    return ~is_used & ~np.isin(candidate, candidate[is_used & (candidate >= 0)])


def _with_durations(study: Study, sizes: dict[str, Floats]) -> dict[str, Floats]:
    """The sizes, with each store's power in the ratio to its energy that is allowed."""
    stores, energy, power = study.stores, sizes["store_energy"], sizes["store_power"].copy()
    is_chosen = (stores["power_min"] < stores["power_max"]).values & (energy < inf)
    for key, pick in (("hours_min", np.minimum), ("hours_max", np.maximum)):
        hours = stores[key].values
        tied = is_chosen & (hours > 0) & (hours < inf)
        power[tied] = pick(power[tied], energy[tied] / hours[tied])
    return sizes | {"store_power": power}


def _allowances(study: Study, power: Floats, starts: Ints) -> Floats:
    """What each block uses of each budget, scaled down where the sum is a trace above its limit."""
    uses = np.add.reduceat(budget_uses(study, power), starts[:-1])
    limit, total = study.series(study.budgets["limit"])[0], uses.sum(axis=0)
    is_over = (study.budgets["sense"].values == "<=") & (total > limit) & (limit >= 0)
    is_over &= study.day_starts.size == 1 and not study.budgets["store_rate"].values.any()
    return np.asarray(uses * np.divide(limit, total, out=np.ones(total.size), where=is_over))
