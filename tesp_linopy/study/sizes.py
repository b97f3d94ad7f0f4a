"""The capacities that a plan may choose beside its circuits."""

import numpy as np
import xarray as xr

from tesp_linopy.study.problem import Ints, Study

SIZES = {
    "generator_size": ("generators", "size"),
    "link_size": ("links", "size"),
    "corridor_size": ("corridors", "size"),
    "store_energy": ("stores", "energy"),
    "store_power": ("stores", "power"),
}
"""Each capacity variable's table in the study, and its attribute there."""


def size_data(study: Study, name: str) -> tuple[xr.Variable, ...]:
    """A capacity's lower bound, upper bound and cost."""
    table, key = SIZES[name]
    return tuple(
        getattr(study, table).variables[f"{key}_{part}"] for part in ("min", "max", "cost")
    )


def chosen_sizes(study: Study, name: str) -> Ints:
    """The capacities that are variables: those that may vary, are paid for, or are tied to one."""

    def is_open(name: str) -> np.ndarray:
        lower, upper, cost = (part.values for part in size_data(study, name))
        return (lower < upper) | (cost != 0)

    chosen = is_open(name)
    if SIZES[name][0] == "stores":
        stores = study.stores.variables
        tied = (stores["hours_min"].values > 0) | np.isfinite(stores["hours_max"].values)
        chosen |= tied & (is_open("store_energy") | is_open("store_power"))
    return np.flatnonzero(chosen)
