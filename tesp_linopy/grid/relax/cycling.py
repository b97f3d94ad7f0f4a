"""Valid inequalities on what a store can shift between groups, which have no order in time.

Take any set of groups, marked 1. Each time the year passes through it, a store gives at most its
energy, and each hour at most its power. So what it gives there in all is bounded by its sizes.

The proof multiplies each snapshot's level balance by any value v_t, and adds them up:

    sum v_t (emptied_t - filled_t) = sum v_t given_t + sum (v_t+1 retention_t+1 - v_t) level_t

Each level is then taken at its worst, between its bounds. Where v_t is not the mark of the
snapshot's group, the difference is made up by charge and discharge at their worst. Any v gives a
valid row, so v can be chosen by a heuristic.
"""

import numpy as np
import xarray as xr

from tesp_linopy.grid import tuning
from tesp_linopy.study import Floats, Ints, Study


def cycling_rows(study: Study, group: Ints, prices: Floats) -> xr.Dataset:
    """sum over groups of mark * (emptied - filled) <= per_mwh * energy + per_mw * power + rest.

    The sets are those above each of a few price levels at the store's bus; `prices` is by group.
    """
    stores = study.stores
    sets = np.array([_high_price_sets(prices[:, bus]) for bus in stores["bus"].values])
    fixed = stores["hours_min"].values == stores["hours_max"].values
    durations = np.where(fixed[:, None], stores["hours_min"].values[:, None], tuning.TIGHT_HOURS)
    durations[np.isinf(stores["power_min"].values)] = 0
    # Each set at each duration; then all groups, both ways, for the balance of the whole.
    marks = sets.repeat(durations.shape[1], axis=1)
    values = _smoothed(study, group, marks, np.tile(durations, sets.shape[1]))
    whole = np.ones((len(sets), 2, len(prices))) * [[1.0], [-1.0]]
    marks = np.concatenate([marks, whole], axis=1)
    sides = []
    for store, (mark, value) in enumerate(zip(marks, values, strict=True)):
        hourly = mark[:, group]
        sides.append(_worst_case(study, store, hourly, np.concatenate([value, hourly[-2:]])))
    rows = np.concatenate([marks, np.array(sides)], axis=2)
    needed = np.zeros(rows.shape[:2], dtype=bool)
    for store, own in enumerate(rows):
        needed[store, np.unique(own, axis=0, return_index=True)[1]] = True
    dims, (per_mwh, per_mw, rest) = ("store", "cycle"), np.array(sides).transpose(2, 0, 1)
    return xr.Dataset(
        {
            "cycle_mark": ((*dims, "snapshot"), marks),
            "cycle_per_mwh": (dims, per_mwh),
            "cycle_per_mw": (dims, per_mw),
            "cycle_rest_mwh": (dims, np.where(needed & marks.any(axis=2), rest, np.inf)),
        }
    )


def _high_price_sets(prices: Floats) -> np.ndarray:
    """Nested sets of high-price groups, split at the widest steps in price. The rest are empty."""
    ordered = np.sort(prices)
    steps = np.diff(ordered) / np.sqrt(np.abs(ordered[1:]) + np.abs(ordered).mean() + 1e-300)
    widest = np.argsort(-steps, kind="stable")[: tuning.PRICE_BANDS]
    floors = np.where(steps[widest] > 1e-9 * steps.max(initial=0), ordered[widest], np.inf)
    return prices > np.append(floors, np.full(tuning.PRICE_BANDS - floors.size, np.inf))[:, None]


def _smoothed(study: Study, group: Ints, marks: np.ndarray, durations: Floats) -> np.ndarray:
    """The multipliers v: each mark over time, less spells too short to fill or empty the store.

    It is the cheapest path through the values 0 and 1, where a step up costs the duration, and
    an hour off the mark costs 1.
    """
    asked = np.concatenate([marks, durations[..., None]], axis=2).reshape(durations.size, -1)
    distinct, which = np.unique(asked, axis=0, return_inverse=True)
    duration, sign = distinct[:, -1], 1 - 2 * distinct[:, :-1].T
    lead = (sign[group] * study.snapshots["hours"].values[:, None]).astype(np.float32)
    for t in range(1, len(lead)):
        lead[t] += np.minimum(np.maximum(lead[t - 1], 0), duration)
    # Trace the path backwards. Where neither value dominates, it keeps the next snapshot's.
    is_decided = (lead < 0) | (lead > duration)
    is_decided[-1] = True
    steps = np.where(is_decided, np.arange(len(lead), dtype=np.int32)[:, None], len(lead))
    path = np.take_along_axis(lead < 0, np.minimum.accumulate(steps[::-1])[::-1], axis=0)
    return path.T[which.reshape(durations.shape)]


def _worst_case(study: Study, store: int, mark: Floats, value: Floats) -> Floats:
    """For each row, its right side: the coefficients of energy and of power, and the constant."""

    def own(key: str) -> np.ndarray:
        return study.series(study.stores[key])[:, store]

    hours, weight = study.snapshots["hours"].values, study.snapshots["weight"].values
    value, off = value * (weight / hours), (mark - value) * weight
    following = np.arange(hours.size) + 1
    following[study.day_ends] = study.day_starts
    carried = own("retention")[following] * ((following > np.arange(hours.size)) | own("cyclic"))
    gain = value[:, following] * carried - value
    rise, fall = gain.clip(min=0), gain.clip(max=0)
    per_mwh = rise @ own("level_max_pu") + fall @ own("level_min_pu")
    missed, added = off.clip(min=0), (-off).clip(min=0)
    out = own("discharge_max_pu").clip(min=0) / own("discharge_efficiency")
    per_mw = missed @ out + added @ (own("charge_max_pu").clip(min=0) * own("charge_efficiency"))
    given = hours * own("inflow_mw") + own("retention") * own("initial_mwh")
    rest = value @ given + missed @ own("inflow_mw").clip(min=0)
    return np.array([per_mwh, per_mw, rest]).T
