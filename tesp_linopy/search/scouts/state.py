"""What a scout has learnt. It outlives a run, in the checkpoint."""

from tesp_linopy.relax.segments import Segments
from tesp_linopy.search.tree.frontier import Frontier
from tesp_linopy.study import Study


class ScoutState:
    def __init__(self, study: Study) -> None:
        self.exact_circuits = study.min_new
        self.segments: Segments = ()
        self.groups = 0
        self.floors: tuple[float, ...] = ()
        """In a study with stages: a bound on each stage alone."""
        self.frontier = Frontier(study)
