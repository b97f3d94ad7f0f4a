"""The power that a store is forced to exchange, where it carries its level from stage to stage.

No stage can tell that alone: what one must give, an earlier one may have to take in. So the
store's stages are put one after another, and it is operated alone through all of them.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from tesp_linopy.grid.forced import Exchange, least_exchange
from tesp_linopy.grid.units import in_solver_units
from tesp_linopy.study import Ints, Study, assemble, table
from tesp_linopy.study.components import STORES
from tesp_linopy.study.stages import Staged


def carried_exchanges(staged: Staged, power_unit: float) -> list[dict[int, Exchange]]:
    """The forced exchange of stores that carry a level, by stage and store, in solver units."""
    found = [dict[int, Exchange]() for _ in staged.studies]
    for store in np.flatnonzero((staged.carried >= 0).any(axis=0)).tolist():
        sources = staged.carried[:, store]
        stages = np.union1d(np.flatnonzero(sources >= 0), sources[sources >= 0]).tolist()
        studies = [staged.studies[stage] for stage in stages]
        # Each day goes through all stages before the next day begins.
        days = np.concatenate([study.snapshots["day"].values for study in studies])
        order = np.argsort(days, kind="stable")
        life = in_solver_units(_whole_life(studies, store, order), power_unit)
        stores = life.stores.assign(overflow_max_mw=life.stores["inflow_mw"].clip(min=0))
        exchange = least_exchange(replace(life, stores=stores))
        both = np.array([life.series(part) for part in exchange])
        ends = np.cumsum([study.snapshot_count for study in studies])[:-1]
        parts = np.split(both[:, np.argsort(order), 0], ends, axis=1)
        for stage, (fixed, share) in zip(stages, parts, strict=True):
            found[stage][store] = fixed, share
    return found


def _whole_life(studies: Sequence[Study], store: int, order: Ints) -> Study:
    """This store alone through all stages. It is cyclic if its first stage takes over a level."""
    tables = [study.stores.isel(store=[store]) for study in studies]
    values: dict[str, Any] = {
        key: np.concatenate([s.series(data[key]) for s, data in zip(studies, tables, strict=True)])
        for key in STORES.defaults
    }
    values = {key: series[order] for key, series in values.items()}
    values |= {"bus": 0, "cyclic": tables[0]["cyclic"].values}
    snapshots = xr.concat([study.snapshots for study in studies], "snapshot")
    return assemble(
        studies[0].name,
        snapshots=snapshots.isel(snapshot=order),
        buses=table("bus", ["own"]),
        corridors=table("corridor"),
        stores=table("store", tables[0]["name"].values, **values),
    )
