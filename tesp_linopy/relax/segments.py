"""Segments: runs of snapshots merged into one, so that the merged problem is a relaxation.

The mean of a feasible operation over a segment is feasible for the merged data, and costs no
more. A set of segments is given by the first snapshot of each.
"""

import numpy as np
import xarray as xr

from tesp_linopy.study import Floats, Ints, Study

# The merging rules. An attribute not named here takes its mean: it bounds or feeds a variable.
# The mean of a set point is missing unless it is set throughout, which drops the constraint.
_TOTAL = {"hours", "weight", "budget_hours"}
_FIRST = {"name", "day", "initial_mwh", "limit"}
_LAST = {"level_min_pu", "level_max_pu", "level_set_mwh"}  # only a segment's last level exists
_LEAST = {"cost", "charge_cost", "discharge_cost", "overflow_cost"}

Segments = tuple[int, ...]


def merge(study: Study, segments: Segments) -> Study:
    """The study with one snapshot for each segment. The segments must include `required`."""
    if len(segments) == study.snapshot_count:
        return study
    starts = np.array(segments)
    ends = np.append(starts[1:], study.snapshot_count) - 1
    hours = _mean_weights(study)

    def reduce(key: str, values: np.ndarray) -> np.ndarray:
        if key in _TOTAL:
            return np.add.reduceat(values, starts)
        if key in _FIRST:
            return values[starts]
        if key in _LAST:
            return values[ends]
        if key in _LEAST:
            return np.minimum.reduceat(values, starts)
        share = hours.reshape(-1, *[1] * (values.ndim - 1))
        return np.add.reduceat(values * share, starts) / np.add.reduceat(share, starts)

    def merge_table(data: xr.Dataset) -> xr.Dataset:
        merged = dict(data.variables)
        for key, variable in data.variables.items():
            if "snapshot" in variable.dims:
                variable = variable.transpose("snapshot", ...)
                merged[key] = xr.Variable(variable.dims, reduce(str(key), variable.values))
        if "retention" in data:
            dims = ("snapshot", "store")
            retention = study.series(data["retention"])
            late = retention.copy()
            late[starts] = 1
            merged["retention"] = xr.Variable(dims, np.multiply.reduceat(retention, starts))
            merged["late_retention"] = xr.Variable(dims, np.multiply.reduceat(late, starts))
            # Only the last level is charged for, and only for its own snapshot.
            share = (hours[ends] / np.add.reduceat(hours, starts))[:, None]
            merged["level_cost"] = xr.Variable(dims, study.series(data["level_cost"])[ends] * share)
        return xr.Dataset(merged)

    return study.map(merge_table)


def required(study: Study) -> Segments:
    """The boundaries across which no merging rule is sound."""
    apart = np.zeros(study.snapshot_count, dtype=bool)
    apart[study.day_starts] = True

    def where_it_changes(values: xr.DataArray, among: np.ndarray | slice = np.s_[:]) -> None:
        if "snapshot" in values.dims:
            series = study.series(values).reshape(study.snapshot_count, -1)[:, among]
            apart[1:] |= ~np.isclose(series[1:], series[:-1], rtol=1e-12, atol=0).all(axis=1)

    def ever(condition: xr.DataArray) -> np.ndarray:
        return np.asarray(study.series(condition).any(axis=0))

    def after(snapshots: np.ndarray) -> None:
        apart[1:] |= snapshots[:-1]

    snapshots, stores = study.snapshots, study.stores
    timeless = snapshots["hours"].values == 0
    apart |= timeless
    after(timeless)
    # One mean must serve storage, costs and budgets alike.
    where_it_changes(snapshots["weight"] / _mean_weights(study))
    where_it_changes(snapshots["budget_hours"] / _mean_weights(study))
    # The mean of a product is not the product of the means.
    where_it_changes(study.links["efficiency"])
    where_it_changes(stores["charge_efficiency"])
    where_it_changes(stores["discharge_efficiency"])
    if study.budgets.sizes["budget"]:
        counted = study.budgets["generator_rate"].any("budget").values
        where_it_changes(study.generators["efficiency"], counted)
    # The least cost understates only what cannot be negative; and a reward might have no end.
    for data in (study.generators, study.links):
        where_it_changes(data["cost"], ever((data["min_pu"] < 0) | (data["cost"] < 0)))
    for key in ("charge_cost", "discharge_cost"):
        where_it_changes(stores[key], ever((stores["charge_cost"] != 0) | (stores[key] < 0)))
    # Leaving out the levels inside a segment must save cost and loss, not add them.
    matters = (stores["level_cost"] != 0) | (stores["retention"] != 1)
    if (
        ever((stores["level_cost"] < 0) | (stores["retention"] > 1))
        | ever(matters) & ever((stores["level_min_pu"] < 0) | (stores["initial_mwh"] < 0))
        | ever(stores["retention"] != 1) & ever(stores["inflow_mw"] < 0)
    ).any():
        apart[:] = True
    # Not needed for soundness, but prices would not reveal a missed set level.
    after(np.isfinite(study.series(stores["level_set_mwh"])).sum(axis=1) > 0)
    return tuple(np.flatnonzero(apart).tolist())


def initial(study: Study) -> Segments:
    """Each day split where storage would turn from filling to emptying, and back."""
    return tuple(sorted({*required(study), *_turns(study).ravel().tolist()}))


def rotation(study: Study) -> Ints:
    """An order of the snapshots in which each day starts where storage would start to empty.

    A cycle can start anywhere, and a boundary at midnight would waste a segment.
    """
    if not study.stores["cyclic"].values.all():
        return np.arange(study.snapshot_count)
    days = zip(study.day_starts, study.day_ends + 1, _turns(study)[:, 0], strict=True)
    return np.concatenate(
        [np.roll(np.arange(first, last), first - turn) for first, last, turn in days]
    )


def _turns(study: Study) -> Ints:
    """For each day: where demand rises above its mean for good, and where it falls below."""
    demand, hours = study.series(study.buses["demand_mw"]).sum(axis=1), _mean_weights(study)
    turns = []
    for first, last in zip(study.day_starts, study.day_ends + 1, strict=True):
        day = slice(first, last)
        drawn = np.cumsum((demand[day] - np.average(demand[day], weights=hours[day])) * hours[day])
        turns.append(first + (np.array([drawn.argmin(), drawn.argmax()]) + 1) % (last - first))
    return np.array(turns)


def _mean_weights(study: Study) -> Floats:
    hours = study.snapshots["hours"].values
    return np.where(hours > 0, hours, 1.0)
