"""The planning problem. Every model that is solved is this one, under some `Layout`."""

import linopy
import numpy as np
import xarray as xr

from tesp_linopy.model.algebra import Builder, Sum, minimise
from tesp_linopy.model.network import Layout, add_circuits, add_power_flow
from tesp_linopy.model.slack import shedding_and_spill
from tesp_linopy.model.storage import add_storage
from tesp_linopy.study import Study


def build(study: Study, layout: Layout | None, with_operation: bool = True) -> linopy.Model:
    """Minimise the cost of circuits, capacities, dispatch, curtailment and spill.

    The objective leaves out what is constant: fixed circuits and fixed running costs. With no
    layout there are no flows, and each bus balances alone: the solver then combines those rows.
    """
    model = linopy.Model()
    b, grid = Builder(study, model), Builder(study.during(study.networked), model)
    if layout is not None:
        add_circuits(grid, layout)
    if with_operation:
        if layout is None:
            grid.size("corridor_size")
        elif study.corridors.sizes["corridor"]:
            add_power_flow(grid, layout)
        if study.generators.sizes["generator"]:
            generation(b)
        if study.links.sizes["link"]:
            links(b)
        if study.stores.sizes["store"]:
            add_storage(b)
        if study.budgets.sizes["budget"]:
            budgets(b)
        shedding_and_spill(b)
        balance(b, grid)
    minimise(model, grid.cost + b.cost)
    return model


def generation(b: Builder) -> None:
    """min_pu * size <= g <= max_pu * size."""
    data = b.study.generators
    b.inject(_dispatch(b, "generator", data) * data["sign"], "generator", data["bus"])


def links(b: Builder) -> None:
    """A link takes p at one bus, and gives efficiency * p at the other."""
    data = b.study.links
    flow = _dispatch(b, "link", data)
    b.inject(flow * -1.0, "link", data["from_bus"])
    b.inject(flow * data["efficiency"], "link", data["to_bus"])


def budgets(b: Builder) -> None:
    """On each day: sum of rate * (fuel burnt + what non-cyclic stores lose) is within a limit."""
    study, data, used = b.study, b.study.budgets, Sum()
    starts, ends = study.day_starts, study.day_ends
    limit = study.series(data["limit"])[starts]
    if (burning := np.flatnonzero(data["generator_rate"].values.any(axis=0))).size:
        fuel = study.snapshots["budget_hours"] / study.generators["efficiency"][..., burning]
        burnt = b.variables["generator"].at("generator", burning) * fuel
        day = np.repeat(np.arange(starts.size), ends + 1 - starts)
        used += burnt.by("snapshot", day, "day", starts.size) * data["generator_rate"][:, burning]
    if data["store_rate"].any():
        used -= b.variables["level"].at("snapshot", ends, "day") * data["store_rate"]
        limit = (
            limit - study.series(study.stores["initial_mwh"])[starts] @ data["store_rate"].values.T
        )
    dims = ("day", "budget")
    b.constrain("budget", dims, used, data["sense"].astype(str), xr.Variable(dims, limit))


def balance(b: Builder, grid: Builder) -> None:
    """Kirchhoff's current law: inflow - outflow + g + r - s - spill = d.

    In a snapshot without a network, only its sum over all buses holds.
    """
    networked, demand = b.study.networked, b.study.buses["demand_mw"]
    injection = b.injection.at("snapshot", networked) + grid.injection
    b.constrain("balance", ("snapshot", "bus"), injection, "=", grid.study.buses["demand_mw"])
    if (plates := np.setdiff1d(np.arange(b.study.snapshot_count), networked)).size:
        total = xr.Variable("snapshot", b.study.series(demand)[plates].sum(axis=1))
        b.constrain("copper_plate", ("snapshot",), b.injection.at("snapshot", plates), "=", total)


def _dispatch(b: Builder, name: str, data: xr.Dataset) -> Sum:
    size = b.size(f"{name}_size")
    power = b.within(name, data["min_pu"], data["max_pu"], size, data["set_mw"])
    b.charge_for(power, data["cost"])
    return power
