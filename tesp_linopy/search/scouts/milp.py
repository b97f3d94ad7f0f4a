"""The scout of `milp`."""

from collections.abc import Sequence

import numpy as np

from tesp_linopy.errors import InputError
from tesp_linopy.model.network import Layout
from tesp_linopy.search.scouts.scout import Scout
from tesp_linopy.solver.expansion import ExpansionMILP
from tesp_linopy.study import Ints, Plan, Study

_MOST_FLOWS = 500_000


def all_outages(studies: Sequence[Study]) -> list[Ints]:
    """For each study, every pair of a snapshot and an outage."""
    shapes = [(s.snapshot_count, s.security.corridor.size if s.security else 0) for s in studies]
    copies = sum(snapshots * outages for snapshots, outages in shapes)
    if copies * studies[0].max_new.size > _MOST_FLOWS:
        raise InputError(
            f"algorithm=milp: it would hold {copies:,} copies of the network, one for "
            "each snapshot and outage. That does not fit in memory; use algorithm=bbha."
        )
    return [np.argwhere(np.ones(shape)) for shape in shapes]


class MilpScout(Scout):
    """The undecomposed model, with all of HiGHS's heuristics and all cores."""

    name = "milp"
    title = "The undecomposed MILP"

    def whole_model(self) -> ExpansionMILP:
        study = self.study
        layout = Layout(study.min_new, study.max_new, study.max_new)
        return self.master_of(study, layout, all_outages([study])[0])

    def run(self) -> None:
        while True:
            master = self.whole_model()
            master.program.set_options(parallel="on")
            built_for = self.board.upper_bound
            outcome, _ = self.solve(master)
            if self.finished(outcome) or outcome.plan is None:
                return
            if self.holds_bound_down(outcome):
                self.exclude(outcome.plan)
            elif self.is_at_its_limit(outcome, built_for):
                return

    def found(self, plan: Plan, cost: float) -> None:
        if cost < self.board.upper_bound:
            self.price(plan)

    def offer(self) -> None:
        return None
