"""Capacities that are given, but may grow without spoiling any operation that they allowed."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from tesp_linopy.study import Floats, Study
from tesp_linopy.study.rules import is_ruled
from tesp_linopy.study.sizes import SIZES, size_data


def may_grow(study: Study) -> dict[str, np.ndarray]:
    """By table. Not those that force an output when they grow, nor those that a rule weighs."""
    stores = study.stores
    found: dict[str, Any] = {
        "corridors": np.ones(study.max_new.size, dtype=bool),
        "stores": ~study.ever((stores["level_min_pu"] > 0) | (stores["level_max_pu"] < 0)),
        **{
            name: study.series((data["min_pu"] <= 0) & (data["max_pu"] >= 0)).all(axis=0)
            for name, data in (("generators", study.generators), ("links", study.links))
        },
    }
    for name, (table, _) in SIZES.items():
        found[table] = found[table] & ~is_ruled(study, name)
    return found


def with_sizes(study: Study, sizes: Mapping[str, Floats], grows: Mapping[str, np.ndarray]) -> Study:
    """These sizes or more. Storage sites that are not used stay closed, which is far quicker."""
    grows = {**grows, "stores": grows["stores"] & (sizes["store_energy"] > 0)}
    for name, (table, key) in SIZES.items():
        lower, upper, _ = size_data(study, name)
        least = lower.copy(data=sizes[name].clip(lower.values, upper.values))
        most = upper.copy(data=np.where(grows[table], upper, least))
        data = getattr(study, table).assign({f"{key}_min": least, f"{key}_max": most})
        study = replace(study, **{table: data})
    return study
