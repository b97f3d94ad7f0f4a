"""Limits on a day's emissions or energy."""

import numpy as np
import xarray as xr

from tesp_linopy.model.algebra import Builder, Sum
from tesp_linopy.model.scope import Scope, rows
from tesp_linopy.study import Floats, Ints, Study


@rows(Scope.TOTAL, has_merged_form=True)
def budgets(b: Builder) -> None:
    """On each day: sum of rate * (fuel burnt + what non-cyclic stores lose) is within a limit."""
    study, data, used = b.study, b.study.budgets, Sum()
    starts, ends = study.day_starts, study.day_ends
    limit = study.series(data["limit"])[starts]
    budget, generator, rate = budget_use(study)
    if budget.size:
        burnt = b.variables["generator"].at("generator", generator)
        burnt *= xr.Variable(("snapshot", "generator"), rate)
        day = np.repeat(np.arange(starts.size), ends + 1 - starts)
        by_day = burnt.by("snapshot", day, "day", starts.size)
        used += by_day.by("generator", budget, "budget", data.sizes["budget"])
    if data["store_rate"].any():
        used -= b.variables["level"].at("snapshot", ends, "day") * data["store_rate"]
        limit = (
            limit - study.series(study.stores["initial_mwh"])[starts] @ data["store_rate"].values.T
        )
    dims = ("day", "budget")
    b.constrain("budget", dims, used, data["sense"].astype(str), xr.Variable(dims, limit))


def budget_use(study: Study) -> tuple[Ints, Ints, Floats]:
    """The pairs of a budget and a generator in it, and by snapshot each pair's use per MW."""
    rates = study.budgets["generator_rate"].values
    budget, generator = np.nonzero(rates)
    efficiency = study.series(study.generators["efficiency"])[:, generator]
    efficiency = np.where(study.budgets["of_output"].values[budget], 1, efficiency)
    hours = study.snapshots["budget_hours"].values[:, None]
    return budget, generator, rates[budget, generator] * hours / efficiency
