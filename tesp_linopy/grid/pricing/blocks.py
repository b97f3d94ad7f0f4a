"""Blocks: days, weeks or stages that are operated apart, each with its share of what ties them.

Every pricer with blocks has one method for them: `operate(Job) -> BlockCost`.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise
from math import inf
from typing import Any

import numpy as np

from tesp_linopy.grid import tuning
from tesp_linopy.grid.dispatch.base import Operation
from tesp_linopy.model.budgets import over_all_days
from tesp_linopy.model.scope import ties_days, ties_time
from tesp_linopy.study import Floats, Plan, Study
from tesp_linopy.study.ramps import has_ramps
from tesp_linopy.study.rules import is_ruled, without_rules
from tesp_linopy.study.sizes import SIZES, size_data

EXACT = 5e-7
"""A cost that is within this share of a lower bound on it counts as exact."""


@dataclass(frozen=True, eq=False)
class Share:
    """The values that tie a block to the others. NaN stands for one that is not shared.

    A row is one of the block's days. As a pricer's `start`, a row is one block of the study.
    """

    sizes: dict[str, Floats]
    start: Floats | None = None  # storage levels, by row and store
    end: Floats | None = None
    allowances: Floats | None = None  # by row and budget
    is_open: np.ndarray | None = None  # by storage candidate, where some are left out


@dataclass(frozen=True, eq=False)
class Job:
    """Operate one block. If `thorough`, spare no time on making it cheaper."""

    block: int
    plan: Plan
    share: Share | None
    thorough: bool = True


@dataclass(frozen=True, eq=False)
class BlockCost:
    """An operated block. If it cannot be operated, its cost is infinite."""

    running: float = inf  # all but circuits and capacities
    operation: Operation | None = None
    growth: float = 0.0  # what it pays for more capacity than its share
    lower: float = -inf  # a bound on its running costs and its capacities together


@dataclass(frozen=True)
class Blocks:
    """A study's snapshots, divided into blocks."""

    starts: tuple[int, ...]  # of each block, and then the end of the last
    cuts_days: bool  # if so, levels and budgets tie the blocks too

    @classmethod
    def of_days(cls, study: Study, length: int) -> "Blocks":
        """Each day, or its parts if it has five or more. A budget or a ramp keeps a day whole."""
        if over_all_days(study).any() or ties_days(study):
            return cls((0, study.snapshot_count), False)
        is_whole = study.budgets.sizes["budget"] or study.buses.sizes["bus"] <= tuning.FEW_BUSES
        is_whole = is_whole or ties_time(study) or has_ramps(study)
        parts = study.snapshot_count // study.day_starts.size // length
        return cls._cut(study, 1 if is_whole or parts < 5 else parts)

    @classmethod
    def of_weeks(cls, study: Study, length: int) -> "Blocks":
        """About `length` snapshots each: parts of a long day, or several short ones."""
        each = study.snapshot_count // study.day_starts.size
        if each // length >= 2 and not ties_time(study):
            return cls._cut(study, each // length)
        if over_all_days(study).any() or ties_days(study):
            return cls((0, study.snapshot_count), False)
        days = study.day_starts[:: max(1, length // each)]
        return cls((*days.tolist(), study.snapshot_count), False)

    @classmethod
    def _cut(cls, study: Study, parts: int) -> "Blocks":
        days, count = study.day_starts, study.snapshot_count
        within = np.arange(parts) * (count // days.size) // parts
        return cls((*(days[:, None] + within).ravel().tolist(), count), parts > 1)

    @property
    def spans(self) -> list[tuple[int, int]]:
        return list(pairwise(self.starts))


def fits_one_lp(study: Study) -> bool:
    """Whether one LP on PTDF limits is quicker than Benders decomposition over weeks."""
    count = study.snapshot_count
    return (
        count <= tuning.ONE_LP_SNAPSHOTS or count * study.buses.sizes["bus"] <= tuning.ONE_LP_SIZE
    )


def may_grow(study: Study) -> dict[str, np.ndarray]:
    """By table: the capacities that can grow without spoiling any operation that they allowed.

    Those are not the ones that force an output, or that a rule or another component's row weighs.
    """
    stores = study.stores
    found: dict[str, Any] = {
        "corridors": np.ones(study.max_new.size, dtype=bool),
        "stores": ~study.ever((stores["level_min_pu"] > 0) | (stores["level_max_pu"] < 0)),
        **{
            name: study.series((data["min_pu"] <= 0) & (data["max_pu"] >= 0)).all(axis=0)
            for name, data in (("generators", study.generators), ("links", study.links))
        },
    }
    for name, (table, _) in SIZES.items():
        found[table] = found[table] & ~is_ruled(study, name) & (not study.is_read(table))
    return found


def held_to(study: Study, share: Share, grows: Mapping[str, np.ndarray]) -> Study:
    """A block with its share. The capacities that `grows` marks may be larger, but none smaller.

    Storage that the share does not build stays closed, which is far quicker.
    """
    study = without_rules(study)
    grows = {**grows, "stores": grows["stores"] & (share.sizes["store_energy"] > 0)}
    for name, (table, key) in SIZES.items():
        lower, upper, _ = size_data(study, name)
        least = lower.copy(data=share.sizes[name].clip(lower.values, upper.values))
        most = upper.copy(data=np.where(grows[table], upper, least))
        data = getattr(study, table).assign({f"{key}_min": least, f"{key}_max": most})
        study = replace(study, **{table: data})
    allowances, days = share.allowances, study.snapshots["day"].values
    if allowances is not None:  # a relaxation with no budget may have merged the days into one
        allowances = allowances[days] if allowances.size else None
    for table, key, at, given in (
        ("stores", "initial_mwh", study.day_starts, share.start),
        ("stores", "level_set_mwh", study.day_ends, share.end),
        ("budgets", "limit", np.s_[:], allowances),
    ):
        if given is not None and not np.isnan(given).all():
            data = getattr(study, table)
            values = study.series(data[key]).copy()
            values[at] = np.where(np.isnan(given), values[at], given)
            data = data.assign({key: (("snapshot", *data["name"].dims), values)})
            if key == "initial_mwh":
                data = data.assign(cyclic=data["cyclic"] & np.isnan(given).all(axis=0))
            study = replace(study, **{table: data})
    return study


def joined(blocks: Sequence[BlockCost]) -> Operation:
    """The blocks' operations one after another, with the largest of each capacity."""
    parts = [block.operation or {} for block in blocks]
    by_name = {name: [part[name] for part in parts] for name in parts[0]}
    return {n: np.max(v, axis=0) if n in SIZES else np.concatenate(v) for n, v in by_name.items()}


def capacity_cost(study: Study, sizes: Mapping[str, Floats], *names: str) -> float:
    """What these kinds of capacity cost, or all kinds if none is named."""
    costs = {name: size_data(study, name)[2].values for name in names or SIZES}
    return sum(float(cost[cost != 0] @ sizes[name][cost != 0]) for name, cost in costs.items())


def mostly_sheds(study: Study, operation: Operation, cost: float) -> bool:
    """Whether shed load makes up more than half of this operation's cost."""
    shed = operation["curtailed"].sum(axis=1) @ study.snapshots["weight"].values
    return bool(2 * shed * study.curtailment_cost > abs(cost))
