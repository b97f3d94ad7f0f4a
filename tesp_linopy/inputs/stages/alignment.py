"""The same components in every stage. One that a stage lacks is there with no size."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from tesp_linopy.inputs.stages.links import with_common_module_caps
from tesp_linopy.study import Study, join, table
from tesp_linopy.study.components import LINKS, optional
from tesp_linopy.study.sizes import SIZES

_KEPT = {
    "corridors": (
        *("from_bus", "to_bus", "kind", "reactance", "rating_mw", "flow_min_mw", "flow_max_mw"),
    ),
    "generators": ("bus", "sign", "carrier", "co2_t_per_mwh"),
    "links": ("from_bus", "to_bus"),
    "stores": ("bus", "kind", "new", "sign", "carrier"),
}
_ABSENT = {"corridors": {"existing": 0.0}, "stores": {"power_min": 0.0, "power_max": 0.0}}

Key = tuple[str, str]


def keys_of(data: xr.Dataset) -> list[Key]:
    kinds = data["kind"].values if "kind" in data else [""] * data["name"].size
    return list(zip(kinds, data["name"].values, strict=True))


def aligned(studies: Sequence[Study]) -> list[Study]:
    """The studies with the same components and ports, and the same caps on modules."""
    found = _with_all_ports(studies)
    for kind in _KEPT:
        tables = [getattr(study, kind) for study in found]
        first: dict[Key, tuple[int, int]] = {}
        for stage, data in enumerate(tables):
            for place, key in enumerate(keys_of(data)):
                first.setdefault(key, (stage, place))
        found = [_with_all(study, kind, tables, first) for study in found]
    return with_common_module_caps(found)


def _with_all_ports(studies: Sequence[Study]) -> list[Study]:
    """A stage may lack all the links that use a port. Its own then deliver nothing there."""
    ports, found = {port for own in studies for port in _further_ports(own.links)}, []
    for study in studies:
        links = study.links
        for bus, efficiency in sorted(ports - set(_further_ports(links))):
            links = links.assign({bus: links["from_bus"], efficiency: links["from_bus"] * 0.0})
        found.append(study if links is study.links else replace(study, links=links))
    return found


def _further_ports(links: xr.Dataset) -> list[tuple[str, str]]:
    return [(port.bus, str(port.factor)) for port in LINKS.ports_in(links)[len(LINKS.ports) :]]


def exist(before: Sequence[Study], after: Study) -> np.ndarray:
    """By stage and quantity of `after`: false where only other stages had the component."""
    parts = []
    for kind in ("corridors", *(kind for kind, _ in SIZES.values())):
        had = [set(keys_of(getattr(study, kind))) for study in before]
        keys, anywhere = keys_of(getattr(after, kind)), set[Key]().union(*had)
        known = [[key in own or key not in anywhere for key in keys] for own in had]
        parts.append(np.array(known, dtype=bool).reshape(len(had), -1))
    return np.hstack(parts)


def _with_all(
    study: Study, kind: str, tables: list[xr.Dataset], first: dict[Key, tuple[int, int]]
) -> Study:
    data = getattr(study, kind)
    if (own := keys_of(data)) == list(first):
        return study
    dim, lacking = str(data["name"].dims[0]), sorted(first.keys() - set(own))
    kept = [*_KEPT[kind], *(key for port in _further_ports(data) for key in port)]
    places = [first[key] for key in lacking]
    values = {
        name: [np.atleast_2d(optional(tables[stage], name).values)[0, at] for stage, at in places]
        for name in kept
    }
    absent = table(dim, [name for _, name in lacking], **values, **_ABSENT.get(kind, {}))
    budgets = study.budgets
    if dim in budgets.dims:
        rates = budgets[f"{dim}_rate"].pad({dim: (0, len(lacking))}, constant_values=0)
        budgets = budgets.drop_vars(f"{dim}_rate").assign({f"{dim}_rate": rates})
    # Joining an empty table would turn the bus positions in `bus2`, `bus3`, ... into floats.
    joined = join(dim, data, absent) if lacking else data
    changed: dict[str, Any] = {"budgets": budgets, kind: joined}
    study = replace(study, **changed)
    place = {key: at for at, key in enumerate([*own, *lacking])}
    order = [place[key] for key in first]
    return study.map(lambda each: each.isel({dim: order}, missing_dims="ignore"))
