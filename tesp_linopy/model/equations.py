"""The planning problem. Every model that is solved is this one, under some `Layout`."""

import linopy
import numpy as np
import xarray as xr

from tesp_linopy.model.algebra import Among, Builder, Sum, minimise
from tesp_linopy.model.curves import add_curves
from tesp_linopy.model.network import Circuits, Layout, add_circuits, add_power_flow
from tesp_linopy.model.outages import add_leeway, add_outages, outage_templates
from tesp_linopy.model.rules import plan_rules, sized_rules
from tesp_linopy.model.slack import shedding_and_spill
from tesp_linopy.model.storage import add_storage
from tesp_linopy.study import Floats, Ints, Study
from tesp_linopy.study.rules import Rules


def build(
    study: Study,
    layout: Layout | None,
    with_operation: bool = True,
    outages: Ints | None = None,
    among: Among | None = None,
) -> linopy.Model:
    """Minimise the cost of circuits, capacities, dispatch, curtailment and spill.

    The objective leaves out what is constant: fixed circuits and fixed running costs. With no
    layout there are no flows, and each bus balances alone: the solver then combines those rows.
    `outages` are the pairs of a network and an outage that a layout's model holds. `among` is
    filled in, for whoever labels the model.
    """
    model = linopy.Model()
    rules, circuits = Rules.of(study), layout or Layout.of(study.min_new)
    has_choices = bool((circuits.most > circuits.fixed).any())
    among, networked = {} if among is None else among, study.during(study.networked)
    b, grid = (Builder(s, model, has_choices, among) for s in (study, networked))
    add_circuits(grid, circuits)
    if has_choices and rules.least.size:
        plan_rules(grid, rules, circuits)
    if with_operation:
        if layout is None:
            grid.size("corridor_size")
        elif study.corridors.sizes["corridor"]:
            add_power_flow(grid, layout, intact := Circuits.intact(grid, layout))
        if study.generators.sizes["generator"]:
            generation(b)
        if study.links.sizes["link"]:
            links(b)
        if study.stores.sizes["store"]:
            add_storage(b)
        if study.budgets.sizes["budget"]:
            budgets(b)
        if rules.sized.size:
            sized_rules(b, grid, rules, circuits)
        shedding_and_spill(b)
        balance(b, grid)
        if study.security is not None and layout is None:
            outage_templates(b, add_leeway(b, study.security))
        elif study.security is not None and outages is not None and outages.size:
            add_outages(b, circuits, intact, add_leeway(b, study.security), outages)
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
    """Each budget and generator that it counts; and by snapshot, how much a MW uses of it."""
    rates = study.budgets["generator_rate"].values
    budget, generator = np.nonzero(rates)
    efficiency = study.series(study.generators["efficiency"])[:, generator]
    efficiency = np.where(study.budgets["of_output"].values[budget], 1, efficiency)
    hours = study.snapshots["budget_hours"].values[:, None]
    return budget, generator, rates[budget, generator] * hours / efficiency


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
    add_curves(b, name, power)
    return power
