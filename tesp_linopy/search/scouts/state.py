"""What a scout has learnt of its master. It outlives a run, in the checkpoint."""

from dataclasses import dataclass

from tesp_linopy.relax.segments import Segments
from tesp_linopy.study import Plan


@dataclass
class ScoutState:
    exact_circuits: Plan
    segments: Segments = ()
    groups: int = 0
