"""The whole problem, with nothing merged or left out."""

from collections.abc import Sequence

import numpy as np

from tesp_linopy.errors import InputError
from tesp_linopy.model.network import Layout
from tesp_linopy.study import Ints, Study

_MOST_FLOWS = 500_000


def all_circuits(study: Study) -> Layout:
    """Every circuit that may be built, each with its voltage law."""
    return Layout(study.min_new, study.max_new, study.max_new)


def all_outages(studies: Sequence[Study], asked_by: str) -> list[Ints]:
    """For each study, every pair of a snapshot and an outage."""
    shapes = [(s.snapshot_count, s.security.corridor.size if s.security else 0) for s in studies]
    copies = sum(snapshots * outages for snapshots, outages in shapes)
    if copies * studies[0].max_new.size > _MOST_FLOWS:
        raise InputError(
            f"{asked_by}: it would hold {copies:,} copies of the network, one for "
            "each snapshot and outage. That does not fit in memory; use algorithm=bbha."
        )
    return [np.argwhere(np.ones(shape)) for shape in shapes]
