"""The scout of `milp`."""

from tesp_linopy.search.scouts.scout import Scout
from tesp_linopy.solver.expansion import ExpansionMILP
from tesp_linopy.solver.whole import all_circuits, all_outages
from tesp_linopy.study import Plan


class MilpScout(Scout):
    """The undecomposed model, with all of HiGHS's heuristics and all cores."""

    name = "milp"
    title = "The undecomposed MILP"

    def whole_model(self) -> ExpansionMILP:
        study = self.study
        layout = all_circuits(study)
        return self.master_of(study, layout, all_outages([study], "algorithm=milp")[0])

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
