"""The best plan of a study in one stage, as tables and figures."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cache
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from tesp_linopy.clock import Clock
from tesp_linopy.engine.problem import Priced
from tesp_linopy.grid.dispatch.base import Operation, in_mw
from tesp_linopy.grid.prepare import operation_floor
from tesp_linopy.inputs.case import Case
from tesp_linopy.model.slack import slack_limit
from tesp_linopy.results import summary
from tesp_linopy.results.constraints import constraints_of, with_constraints
from tesp_linopy.results.pypsa_export import expanded_network
from tesp_linopy.results.security import security_summary
from tesp_linopy.results.solution import solution_of
from tesp_linopy.study import Ints, Plan, Study
from tesp_linopy.study.rules import whole_links


@dataclass(frozen=True, eq=False)
class Outcome:
    costs: dict[str, Any]
    """The fields of summary.json that describe the plan."""
    floor: float
    """A lower bound on the cost of any plan."""
    plan: pd.DataFrame
    storage: pd.DataFrame
    solution: xr.Dataset
    network: Callable[[], xr.Dataset]


def outcome_of(case: Case, study: Study, order: Ints, best: Priced, clock: Clock) -> Outcome:
    """The best plan's results. `study` is as solved, with the case's snapshots in `order`."""
    assert best.solution is not None
    given, solution = solved(case._study, study, order, best.plan, best.solution)
    solution = with_constraints(solution, constraints_of(case._study, study, best.solution))
    costs = summary.costs_of(study, best.plan, best.solution)
    return Outcome(
        {**costs, "security": security_summary(study, best, solution, clock), "stages": None},
        operation_floor(study) + float(study.min_new @ study.circuit_cost),
        summary.plan_table(case._study, best.plan),
        summary.storage_table(solution),
        solution,
        cache(lambda: expanded_network(given, solution, case._network)),
    )


def solved(
    study: Study, prepared: Study, order: Ints, plan: Plan, operation: Operation
) -> tuple[Study, xr.Dataset]:
    """The study and its solution in the user's units and order of snapshots.

    Corridors that only stand for a link built in whole units are dropped. The limits on shedding
    and spill are those at the sizes that were built.
    """
    in_time = np.argsort(order)
    prepared = prepared.during(in_time)
    operation = {name: v[in_time] if v.ndim == 2 else v for name, v in operation.items()}
    unit, real = prepared.power_unit, ~whole_links(study.corridors)
    limits = {f"{s}_max_mw": slack_limit(prepared, s, operation) * unit for s in ("shed", "spill")}
    buses, corridors = study.buses.assign(limits), study.corridors.isel(corridor=real)
    study = replace(study, buses=buses, corridors=corridors, power_unit=unit)
    keys = operation.keys() & {
        "flow",
        "limit_price",
        "corridor_size",
        "outage_flow",
        "outage_price",
        "worst_outage",
    }
    operation = operation | {key: operation[key][..., real] for key in keys}
    if "worst_outage" in operation:
        places = np.append(np.cumsum(real) - 1, -1)
        operation["worst_outage"] = places[operation["worst_outage"].astype(int)]
    return study, solution_of(study, plan[real], in_mw(operation, unit))
