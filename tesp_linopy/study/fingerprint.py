"""Digests of a study, by which a checkpoint is matched to it."""

import hashlib
from typing import TYPE_CHECKING

import numpy as np

if TYPE_CHECKING:
    from tesp_linopy.study.problem import Study
    from tesp_linopy.study.security import Security
    from tesp_linopy.study.stages import Staged

_UNSET_AT_FIRST = ("quadratic_cost", "of_output")
"""The first release lacked these, so they are digested only where they are set."""


def rounded(study: "Study") -> str:
    """A digest in single precision of all that decides a plan's cost."""
    digest = hashlib.sha256(repr((study.curtailment_cost, study.spill_cost)).encode())
    if study.security is not None:
        digest.update(_rounded_security(study.security))
    for data in study.tables():
        if "rule" in data["name"].dims and not data["name"].size:
            continue
        labels = {"name"} if data is study.snapshots else {"x", "y", "parallel"}
        labels |= {key for key in _UNSET_AT_FIRST if key in data and not data[key].values.any()}
        for key in sorted(map(str, set(data) - labels)):
            values = data[key].values
            if values.dtype.kind in "OUT":
                digest.update(repr((key, values.tolist())).encode())
            else:
                numbers = np.nan_to_num(values.astype(np.float32), nan=-1.2345) + 0
                digest.update(key.encode() + numbers.tobytes())
    return digest.hexdigest()


def rounded_stages(staged: "Staged") -> str:
    digest = hashlib.sha256(repr([rounded(study) for study in staged.studies]).encode())
    digest.update(repr((staged.shared, [limit.sense for limit in staged.limits])).encode())
    limits = (part for limit in staged.limits for part in (limit.rates, limit.bound))
    for values in (staged.build_weights, staged.run_weights, staged.ties, staged.carried, *limits):
        digest.update((np.array(values, dtype=np.float32) + 0).tobytes())
    return digest.hexdigest()


def _rounded_security(security: "Security") -> bytes:
    settings = security.rating, security.redispatch, security.storage_hours
    return np.array([*security.corridor, *security.existing, *settings], np.float32).tobytes()
