"""Of a plan's equally cheap operations, one that moves storage least."""

from collections import deque
from contextlib import suppress
from dataclasses import replace

import numpy as np

from tesp_linopy.clock import Clock, OutOfTime
from tesp_linopy.engine.problem import Priced
from tesp_linopy.errors import SolverError
from tesp_linopy.grid.dispatch.base import PRICES, Operation
from tesp_linopy.grid.pricing.storage_candidates import StorageCandidates
from tesp_linopy.grid.strategy import pricer_for
from tesp_linopy.results.prepared import Operated, PreparedCase
from tesp_linopy.results.summary import costs_of
from tesp_linopy.study.rules import without_rules

_TOLLS = 1e-4, 1e-6
"""On each MW that a store moves, in the solver's money. The first that costs nothing is used."""
_SAME_COST = 1e-7


def calmed(prepared: PreparedCase, best: Priced, clock: Clock) -> Priced:
    """Its prices stay, since they suit every cheapest operation. Out of time, all stays."""
    if not best.is_exact:
        return best
    noise = _SAME_COST * abs(best.cost) / len(prepared.given)
    operations = [_calmed(own, noise, clock) for own in prepared.by_stage(best)]
    return prepared.with_operations(best, operations)


def _calmed(own: Operated, noise: float, clock: Clock) -> Operation:
    first = own.operation
    if not (clock.remaining() and (first["charge"].any() or first["discharge"].any())):
        return first
    sites = StorageCandidates(without_rules(own.study))
    study, cost = sites.as_built(first), _running(own, first)
    with suppress(OutOfTime, SolverError):
        for share in _TOLLS:
            toll = share * study.money_unit / (float(study.snapshots["weight"].mean()) or 1)
            costs = {key: study.stores[key] + toll for key in ("charge_cost", "discharge_cost")}
            pricer = pricer_for(replace(study, stores=study.stores.assign(costs)), clock, True)
            if (found := deque(pricer.steps(own.plan), maxlen=1)[0].solution) is not None:
                found = sites.widened(found, sites.built(first))
                if abs(_running(own, found) - cost) <= noise:
                    return found | {k: first[k] for k in (*PRICES, "outage_price") if k in first}
    return first


def _running(own: Operated, operation: Operation) -> float:
    costs = costs_of(own.study, np.zeros_like(own.plan), operation)
    return costs["cost_details"]["running"] + costs["curtailment_cost"]
