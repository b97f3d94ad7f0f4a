"""Stitching: the ramp limits between snapshots that were operated apart.

Blocks or single snapshots that ignore those limits are a relaxation, so their cuts and bounds hold.
Their operation is made a real one by operating a window around each broken ramp again. A window
must fit what lies before and after it: it keeps the storage levels at its ends, stays within a
ramp's reach of the power there, and uses as much of each budget as before.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import partial
from math import inf
from typing import Any, ClassVar

import numpy as np

from tesp_linopy.clock import Clock
from tesp_linopy.grid import tuning
from tesp_linopy.grid.dispatch.base import SERIES, Operation, running_cost
from tesp_linopy.grid.dispatch.outages import ptdf_lp
from tesp_linopy.grid.dispatch.ptdf import VIOLATION_MW
from tesp_linopy.grid.pricing.blocks import Share, held_to, may_grow
from tesp_linopy.grid.pricing.lazy import LazyOperation
from tesp_linopy.model.budgets import budget_uses, over_all_days
from tesp_linopy.model.equations import build, matrices
from tesp_linopy.study import Floats, Ints, Plan, Study
from tesp_linopy.study.components import Component, optional
from tesp_linopy.study.ramps import RAMPED, ramped
from tesp_linopy.study.sizes import SIZES

_SPLICED = (*SERIES, "outage_flow", "worst_outage")  # prices stay, as a window's reflect its ends
_BROKEN_MW = 10 * VIOLATION_MW

Series = Mapping[str, Floats]


@dataclass(frozen=True, eq=False)
class WindowsJob:
    """Operate some windows, each of which is a day of `study`."""

    purpose: ClassVar[str] = "keeping ramp limits"
    study: Study
    plan: Plan
    is_built: np.ndarray  # by store
    reach: dict[str, Floats]  # by kind of plant: the least and the most power, by snapshot

    def operated(self, clock: Clock) -> Operation | None:
        """Their operation, or None if they have none."""
        kept = {"store": self.is_built}
        study = self.study.map(lambda data: data.isel(kept, missing_dims="ignore"))
        model = matrices(build(study, None))
        for name, (least, most) in self.reach.items():
            at = model.columns[name]
            model.lower[at] = np.maximum(model.lower[at], least)
            model.upper[at] = np.minimum(model.upper[at], most)
        if (lp := ptdf_lp(study, clock, model)).solve(self.plan) == inf:
            return None
        found = {name: values for name, values in lp.operation().items() if name in _SPLICED}
        for name in (name for name, table in SERIES.items() if table == "stores"):
            values = np.zeros((study.snapshot_count, self.is_built.size))
            values[:, self.is_built], found[name] = found[name], values
        return found


def stitched(
    study: Study, plan: Plan, operation: Series, run: Callable[[list[WindowsJob]], list[Any]]
) -> tuple[float, Series]:
    """What it costs more to keep all ramps, and the operation that does. `run` does the jobs.

    The cost is infinite if no such operation is found.
    """
    if any(other.component.ports for other in study.others):  # an operation lacks their power
        return inf if _broken(study, operation).any() else 0.0, operation
    total = 0.0
    for turn, margin in enumerate(tuning.WINDOW_MARGINS):
        if not (broken := _broken(study, operation)).any():
            break
        inside = np.convolve(broken, np.ones(2 * margin + 1))[margin : margin + broken.size] > 0
        batches = _batches(study, inside, may_cut=turn in tuning.CUTTING_TURNS)
        jobs = [_job(study, plan, operation, windows, inside) for windows in batches]
        patches = []
        for windows, found in zip(batches, run(jobs), strict=True):
            times = np.concatenate(windows)
            before = {name: operation[name][times] for name in SERIES.keys() - {"flow"}}
            is_wide = max(margin, min(map(len, windows)) // 2) >= tuning.WIDE_MARGIN
            # A window that has to shed more may just be too narrow, so a wider one is tried first.
            if found is not None and (is_wide or _slack(found) <= _slack(before) + _BROKEN_MW):
                part = study.during(times)
                total += running_cost(part, found) - running_cost(part, before)
                patches.append((times, found))
        operation = LazyOperation({n: partial(_spliced, operation, n, patches) for n in operation})
    return inf if _broken(study, operation).any() else total, operation


def _slack(operation: Series) -> float:
    return float(operation["curtailed"].sum() + operation["spilled"].sum())


def _spliced(operation: Series, name: str, patches: list[tuple[Ints, Operation]]) -> Floats:
    if name not in _SPLICED:
        return operation[name]
    values = operation[name].copy()
    for times, found in patches:
        values[times] = found[name]
    return values


def _ramps_mw(study: Study, kind: Component, operation: Series, times: Ints) -> list[Floats]:
    """The most that each generator or link may rise into these snapshots, and fall."""
    data, size = getattr(study, kind.table), operation[f"{kind.dim}_size"]
    shares = (study.series(optional(data, f"ramp_{way}_pu"))[times] for way in ("up", "down"))
    return [np.multiply(own, size, out=own * 1.0, where=(own > 0) & (own < inf)) for own in shares]


def _broken(study: Study, operation: Series) -> np.ndarray:
    """By snapshot: whether any power changes too fast into it."""
    every = np.arange(study.snapshot_count)
    found = np.zeros(every.size, dtype=bool)
    for kind in RAMPED:
        if ramped(data := getattr(study, kind.table)).size:
            power, initial = operation[kind.dim], study.series(optional(data, "initial_mw"))
            change = power - power[study.previous]
            change[study.day_starts] = (power - initial)[study.day_starts]
            up, down = _ramps_mw(study, kind, operation, every)
            found |= (np.maximum(change - up, -change - down) > _BROKEN_MW).any(axis=1)
    return found


def _batches(study: Study, inside: np.ndarray, may_cut: bool) -> list[list[Ints]]:
    """The windows, shared out among jobs. A long one is cut, which leaves seams for later."""
    times = np.flatnonzero(inside)
    is_first = (np.diff(times, prepend=-2) > 1) | np.isin(times, study.day_starts)
    batches, length = [list[Ints]()], tuning.WEEK_BLOCK
    for run in np.split(times, np.flatnonzero(is_first)[1:]):
        for window in np.array_split(run, -(-run.size // length) if may_cut else 1):
            if batches[-1] and sum(map(len, batches[-1])) + window.size > length:
                batches.append([])
            batches[-1].append(window)
    return batches


def _job(
    study: Study, plan: Plan, operation: Series, windows: list[Ints], inside: np.ndarray
) -> WindowsJob:
    times, lengths = np.concatenate(windows), np.array([own.size for own in windows])
    last = np.cumsum(lengths) - 1
    first, reach = last + 1 - lengths, {}
    outside = np.append(~inside, False)
    follows = first[outside[times[first] - 1] & ~np.isin(times[first], study.day_starts)]
    leads = last[outside[times[last] + 1] & ~np.isin(times[last], study.day_ends)]
    for kind in (kind for kind in RAMPED if ramped(getattr(study, kind.table)).size):
        power = operation[kind.dim]
        least, most = reach[kind.dim] = np.multiply.outer([-inf, inf], np.ones(power[times].shape))
        up, down = _ramps_mw(study, kind, operation, times[follows])
        least[follows], most[follows] = (power[times[follows] - 1] + way for way in (-down, up))
        up, down = _ramps_mw(study, kind, operation, after := times[leads] + 1)
        least[leads] = np.maximum(least[leads], power[after] - up)
        most[leads] = np.minimum(most[leads], power[after] + down)
    part = _as_days(study, times, first, operation)
    is_built = (operation["store_energy"] > 0) | ~study.stores["new"].values
    return WindowsJob(part, plan, is_built | study.is_read("stores"), reach)


def _as_days(study: Study, times: Ints, first: Ints, operation: Series) -> Study:
    """The study with a day for each window, held to the operation's sizes, levels and budgets."""
    part, lengths = study.during(times), np.diff(first, append=times.size)
    budgets = part.budgets
    used = np.add.reduceat(budget_uses(part, operation["generator"][times]), first)
    if used.size:  # windows that share a budget may trade in it
        is_joint = over_all_days(study) | (study.day_starts.size == 1)
        used = np.where(is_joint, used.sum(axis=0), used)
        changes = {"store_rate": budgets["store_rate"] * 0, "over_all_days": ("budget", is_joint)}
        budgets = budgets.assign(changes)
    starts, level = times[first], operation["level"]
    is_given = np.isin(starts, study.day_starts)[:, None] & ~study.stores["cyclic"].values
    given = study.series(study.stores["initial_mwh"])[starts]
    ends = (
        np.where(is_given, given, level[study.previous[starts]]),
        level[times[first + lengths - 1]],
    )
    share = Share({name: operation[name] for name in SIZES}, *ends, used)
    snapshots = part.snapshots.assign(day=("snapshot", np.arange(first.size).repeat(lengths)))
    none = {table: able & False for table, able in may_grow(part).items()}
    return held_to(replace(part, snapshots=snapshots, budgets=budgets), share, none)
