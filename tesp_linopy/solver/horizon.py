"""Which way of pricing and merging suits a study."""

from tesp_linopy.clock import Clock
from tesp_linopy.relax import groups
from tesp_linopy.solver.factors import flows_are_determined
from tesp_linopy.solver.long_pricing import LongPricer
from tesp_linopy.solver.priced import Spread, in_turn
from tesp_linopy.solver.pricing import Pricer
from tesp_linopy.study import Study
from tesp_linopy.study.curves import is_curved
from tesp_linopy.study.sizes import SIZES, size_data

_SHORT_SNAPSHOTS = 48
_SMALL_SIZE = 4000
"""Buses times snapshots."""
_MOST_PEAKS = 50
_FEW_BUSES = 3

AnyPricer = Pricer | LongPricer


def is_long(study: Study) -> bool:
    """Whether prices move too often for segments of neighbouring snapshots to follow them.

    With running costs or changing availability, they move all the time. Else they move only
    around each peak of demand.
    """
    count, generators = study.snapshot_count, study.generators
    if count <= _SHORT_SNAPSHOTS or count * study.buses.sizes["bus"] <= _SMALL_SIZE:
        return False
    if not study.max_new.size and study.buses.sizes["bus"] <= _FEW_BUSES:
        return False  # with no network and few sizes, one LP is quickest
    demand = study.series(study.buses["demand_mw"]).sum(axis=1)
    is_high = demand > demand.mean()
    restless = (
        generators["cost"].any()
        or is_curved(generators).any()
        or "snapshot" in generators["max_pu"].dims
        or (is_high[1:] & ~is_high[:-1]).sum() > _MOST_PEAKS
    )
    return bool(restless) and groups.are_sound(study) and flows_are_determined(study)


def pricer_for(study: Study, clock: Clock, spread: Spread = in_turn) -> AnyPricer:
    return (LongPricer if is_long(study) else Pricer)(study, clock, spread)


def pricer_for_one_plan(study: Study, clock: Clock) -> AnyPricer:
    """With nothing to size and no next plan to stay warm for, the LP with no flows is quickest."""
    is_given = all(size_data(study, name)[0].equals(size_data(study, name)[1]) for name in SIZES)
    is_lean = is_given and study.max_new.size and flows_are_determined(study)
    return LongPricer(study, clock) if is_lean else pricer_for(study, clock)
