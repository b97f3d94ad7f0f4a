"""The merged LP: a quick lower bound on any plan's cost, refined where it proves too low."""

from tesp_linopy.inputs.study import Floats, Plan, Study
from tesp_linopy.model import segments
from tesp_linopy.model.operation import OperationLP
from tesp_linopy.model.segments import Segments
from tesp_linopy.model.solver import Clock, UnboundedError


class Screen:
    def __init__(self, study: Study, starts: Segments, clock: Clock) -> None:
        self._study, self._clock = study, clock
        self.use(starts)

    def use(self, starts: Segments) -> None:
        self.segments = starts
        self.merged = segments.merge(self._study, starts)
        self.lp = OperationLP(self.merged, self._clock)

    @property
    def is_exact(self) -> bool:
        return len(self.segments) == self._study.snapshot_count

    def cost(self, plan: Plan) -> float:
        """At most the plan's whole cost."""
        try:
            return float(plan @ self._study.circuit_cost) + self.lp.solve(plan)
        except UnboundedError:
            if self.is_exact:
                raise
            self.use(segments.every_snapshot(self._study))
            return self.cost(plan)

    def refine(self, plan: Plan, prices: Floats, target: float) -> bool:
        """Split segments, by the plan's exact prices, until it costs `target`. True if any were."""
        before, count = self.segments, 1
        while not self.is_exact and self.cost(plan) < target:
            self.use(segments.refine(self._study, self.segments, prices, count))
            count = 1 + (len(self.segments) - len(before)) // 2
        return self.segments != before
