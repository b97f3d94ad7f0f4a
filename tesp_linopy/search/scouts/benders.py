"""The scout of `paper` and `benders`, on HiGHS."""

from math import inf

from tesp_linopy.errors import SolverError
from tesp_linopy.model.network import Layout
from tesp_linopy.search.scouts.scout import Scout
from tesp_linopy.solver.cut import Cut, operation_floor
from tesp_linopy.solver.expansion import ExpansionMILP

_CUTS_PER_ROUND = 200


class CutScout(Scout):
    """Classic Benders: the master holds the plan and one estimate, which is above every cut."""

    def master(self) -> ExpansionMILP:
        study = self.study
        with self.board.lock:
            cuts = list(self.board.pool.cuts)[:1]
        floor = operation_floor(study, *cuts)
        if floor == -inf:
            raise SolverError(
                "a master with cuts only needs a floor for the cost; use algorithm=bbha"
            )
        return ExpansionMILP(
            study, Layout(study.min_new, study.max_new, study.max_new), self.clock, floor
        )

    def run(self) -> None:
        board, master, taken, tried = self.board, self.master(), set[Cut](), set[bytes]()
        shared = 0
        while True:
            with board.lock:
                cuts, shared = board.pool.since(shared), board.pool.added
            for cut in cuts[-_CUTS_PER_ROUND:]:
                if cut not in taken:
                    master.add_cut(self.take(cut))
            # While the gap is wide, the next cut is worth more than this master's last percent.
            outcome, plans = self.solve(master, min(board.gap, 0.3) / 3)
            if self.finished(outcome):
                return
            if plans[0].tobytes() in tried and self.holds_bound_down(outcome):
                self.exclude(plans[0])
                master.exclude(plans[0])
            taken = set()
            for plan in plans:
                if plan.tobytes() not in tried and (own := self.price(plan).cut) is not None:
                    master.add_cut(self.take(own))
                    taken.add(own)
                tried.add(plan.tobytes())
