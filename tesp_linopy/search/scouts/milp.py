"""The scout of `milp`."""

from tesp_linopy.model.network import Layout
from tesp_linopy.search.scouts.scout import Scout
from tesp_linopy.solver.expansion import ExpansionMILP
from tesp_linopy.study import Plan


class MilpScout(Scout):
    """The undecomposed model, with all of HiGHS's heuristics and all cores."""

    name = "milp"
    title = "The undecomposed MILP"

    def run(self) -> None:
        study = self.study
        master = ExpansionMILP(
            study, Layout(study.min_new, study.max_new, study.max_new), self.clock
        )
        master.program.set_options(parallel="on")
        while True:
            outcome, _ = self.solve(master)
            if self.finished(outcome) or outcome.plan is None:
                return
            self.exclude(outcome.plan)
            master.exclude(outcome.plan)

    def found(self, plan: Plan, cost: float) -> None:
        if cost < self.board.upper_bound:
            self.price(plan)

    def offer(self) -> None:
        return None
