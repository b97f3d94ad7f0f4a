"""Which bees and scouts suit a study."""

from typing import Any

from tesp_linopy.search.bees.bee import Forager
from tesp_linopy.search.bees.long_bee import LongForager
from tesp_linopy.search.bees.segment_bee import SegmentForager
from tesp_linopy.search.method import Method
from tesp_linopy.search.scouts.benders import CutScout
from tesp_linopy.search.scouts.groups import GroupScout
from tesp_linopy.search.scouts.network import NetworkScout
from tesp_linopy.search.scouts.scout import Scout
from tesp_linopy.search.scouts.tree import TreeScout
from tesp_linopy.solver.horizon import is_long
from tesp_linopy.study import Study


def forager_for(study: Study, method: Method) -> type[Forager[Any]]:
    in_groups = method.segments and method.screening and is_long(study)
    return LongForager if in_groups else SegmentForager


def scouts_for(study: Study, method: Method) -> list[type[Scout]]:
    """Each takes over if the one before it fails."""
    in_groups = method.segments and is_long(study)
    kinds: list[type[Scout]] = [GroupScout] if in_groups else [TreeScout, NetworkScout]
    return [*kinds, CutScout] if method.network_master else [CutScout, *kinds]
