"""A study as the solver needs it. This is derived once, before any snapshots are merged."""

from collections.abc import Mapping
from dataclasses import replace

from tesp_linopy.model.big_m import with_big_m
from tesp_linopy.solver.forced import Exchange, with_slack_limits
from tesp_linopy.solver.units import in_solver_units
from tesp_linopy.study import Study
from tesp_linopy.study.rules import whole_links


def prepare(
    study: Study, power_unit: float | None = None, carried: Mapping[int, Exchange] | None = None
) -> Study:
    """Its costs stay in the user's money. Its powers and energies are in `power_unit`.

    `carried` is what the stores that carry a level between stages are forced to exchange.
    """
    study = in_solver_units(study, power_unit)
    # The mean of an inflow that changes sign is less than the mean of what may overflow.
    stores = study.stores.assign(overflow_max_mw=study.stores["inflow_mw"].clip(min=0))
    if study.security is not None:
        stores = stores.assign(level_span_pu=stores["level_max_pu"] - stores["level_min_pu"])
    # A whole link's corridor carries nothing. As a loop from a bus to itself, it joins nothing.
    corridors = study.corridors
    ends = corridors["to_bus"].where(~whole_links(corridors), corridors["from_bus"])
    study = replace(study, stores=stores, corridors=corridors.assign(to_bus=ends))
    return with_big_m(with_slack_limits(study, carried))
