"""The mean of feasible snapshots is feasible for their mean data, and costs no more.

A convex cost of the mean is at most the mean of its costs. That holds for all but a store's level,
which ties a snapshot to the one before. Segments and groups share the rules here, and differ in
what they keep of the level. It holds after each outage too, with the mean of what then moves.
"""

from dataclasses import replace

import numpy as np
import xarray as xr

from tesp_linopy.study import Floats, Ints, Study

# An attribute not named here takes its mean: it bounds or feeds a variable. So the equations may
# use it only in sums and products with constants; its positive part is an attribute of its own.
# The mean of a set point is missing unless it is set throughout, which drops the constraint.
_TOTAL = {"hours", "weight", "budget_hours"}
_FIRST = {"name", "day", "initial_mwh", "limit"}
_LAST = {"level_min_pu", "level_max_pu", "level_set_mwh"}  # only a run's last level exists
_LEAST = {"cost", "quadratic_cost", "charge_cost", "discharge_cost", "overflow_cost"}


def merge_runs(study: Study, starts: Ints, shares: Floats) -> Study:
    """One snapshot for each run of them. Within a run, `steady` must not change."""
    ends = np.append(starts[1:], study.snapshot_count) - 1

    def reduce(key: str, values: np.ndarray) -> np.ndarray:
        if key in _TOTAL:
            return np.add.reduceat(values, starts)
        if key in _FIRST:
            return values[starts]
        if key in _LAST:
            return values[ends]
        if key in _LEAST:
            return np.minimum.reduceat(values, starts)
        share = shares.reshape(-1, *[1] * (values.ndim - 1))
        return np.add.reduceat(values * share, starts) / np.add.reduceat(share, starts)

    def merge_table(data: xr.Dataset) -> xr.Dataset:
        merged = dict(data.variables)
        for key, variable in data.variables.items():
            if "snapshot" in variable.dims:
                variable = variable.transpose("snapshot", ...)
                merged[key] = xr.Variable(variable.dims, reduce(str(key), variable.values))
        return xr.Dataset(merged)

    merged = study.map(merge_table)
    if study.security is None:
        return merged
    return replace(merged, snapshots=merged.snapshots.assign(is_mean=("snapshot", ends > starts)))


def steady(study: Study, shares: Floats) -> Floats:
    """By snapshot, the values that must be equal for a mean in these shares to be sound."""
    stores, columns = study.stores, [study.snapshots["weight"].values / shares]

    def hold(values: xr.DataArray, among: np.ndarray | slice = np.s_[:]) -> None:
        if "snapshot" in values.dims:
            columns.extend(study.series(values)[:, among].T)

    # The mean of a product is not the product of the means.
    hold(study.links["efficiency"])
    hold(stores["charge_efficiency"])
    hold(stores["discharge_efficiency"])
    if study.budgets.sizes["budget"]:
        columns.append(study.snapshots["budget_hours"].values / shares)
        burnt = study.budgets["generator_rate"].values[~study.budgets["of_output"].values]
        hold(study.generators["efficiency"], burnt.any(axis=0))
    # The least cost understates only what cannot be negative; and a reward might have no end.
    for data in (study.generators, study.links):
        hold(data["cost"], study.ever((data["min_pu"] < 0) | (data["cost"] < 0)))
    for key in ("charge_cost", "discharge_cost"):
        hold(stores[key], study.ever((stores["charge_cost"] != 0) | (stores[key] < 0)))
    return np.array(columns).T


def levels_may_earn(study: Study) -> bool:
    """Leaving a level's cost out must save money, and not lose a reward."""
    cost = study.stores["level_cost"]
    return bool(((cost < 0) | (cost > 0) & (study.stores["level_min_pu"] < 0)).any())
