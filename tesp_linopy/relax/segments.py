"""Segments: runs of snapshots merged into one, so that the merged problem is a relaxation.

The mean of a feasible operation over a segment is feasible for the merged data, and costs no
more. A set of segments is given by the first snapshot of each.
"""

from dataclasses import replace

import numpy as np

from tesp_linopy.relax import merging
from tesp_linopy.study import Floats, Ints, Study

Segments = tuple[int, ...]


def merge(study: Study, segments: Segments) -> Study:
    """The study with one snapshot for each segment. The segments must include `required`."""
    if len(segments) == study.snapshot_count:
        return study
    starts, hours = np.array(segments), _mean_weights(study)
    ends = np.append(starts[1:], study.snapshot_count) - 1
    merged, dims = merging.merge_runs(study, starts, hours), ("snapshot", "store")
    retention = study.series(study.stores["retention"])
    late = retention.copy()
    late[starts] = 1
    # Only the last level is charged for, and only for its own snapshot.
    share = (hours[ends] / np.add.reduceat(hours, starts))[:, None]
    stores = merged.stores.assign(
        retention=(dims, np.multiply.reduceat(retention, starts)),
        late_retention=(dims, np.multiply.reduceat(late, starts)),
        level_cost=(dims, study.series(study.stores["level_cost"])[ends] * share),
    )
    return replace(merged, stores=stores)


def required(study: Study) -> Segments:
    """The boundaries across which no merging rule is sound."""
    apart = np.zeros(study.snapshot_count, dtype=bool)
    apart[study.day_starts] = True

    def after(snapshots: np.ndarray) -> None:
        apart[1:] |= snapshots[:-1]

    stores, ever = study.stores, study.ever
    timeless = study.snapshots["hours"].values == 0
    apart |= timeless
    after(timeless)
    steady = merging.steady(study, _mean_weights(study))
    apart[1:] |= ~np.isclose(steady[1:], steady[:-1], rtol=1e-12, atol=0).all(axis=1)
    # Leaving out the levels inside a segment must save cost and loss, not add them.
    matters = (stores["level_cost"] != 0) | (stores["retention"] != 1)
    if (
        ever((stores["level_cost"] < 0) | (stores["retention"] > 1))
        | ever(matters) & ever((stores["level_min_pu"] < 0) | (stores["initial_mwh"] < 0))
        | ever(stores["retention"] != 1)
        & ever((stores["inflow_mw"] < 0) | (stores["charge_efficiency"] < 0))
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
