"""The scout of `milp`."""

from math import prod

import numpy as np

from tesp_linopy.errors import InputError
from tesp_linopy.model.network import Layout
from tesp_linopy.search.scouts.scout import Scout
from tesp_linopy.study import Plan

_MOST_FLOWS = 500_000


class MilpScout(Scout):
    """The undecomposed model, with all of HiGHS's heuristics and all cores."""

    name = "milp"
    title = "The undecomposed MILP"

    def run(self) -> None:
        study, outages = self.study, None
        if study.security is not None:
            shape = study.snapshot_count, study.security.corridor.size
            if prod(shape) * study.max_new.size > _MOST_FLOWS:
                raise InputError(
                    f"algorithm=milp: it would hold {prod(shape):,} copies of the network, one for "
                    "each snapshot and outage. That does not fit in memory; use algorithm=bbha."
                )
            outages = np.argwhere(np.ones(shape))
        while True:
            layout = Layout(study.min_new, study.max_new, study.max_new)
            master = self.master_of(study, layout, outages)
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
