"""The merged LP: a quick lower bound on any plan's cost."""

from abc import ABC, abstractmethod
from functools import cached_property
from typing import Generic, TypeVar

from tesp_linopy.clock import Clock
from tesp_linopy.relax import Relaxation
from tesp_linopy.solver.highs import UnboundedError
from tesp_linopy.solver.plan_lp import PlanLP
from tesp_linopy.study import Plan, Study

_LARGE = 3000
"""Buses times networks."""

Kind = TypeVar("Kind", bound=Relaxation)


def is_large(study: Study, networks: int) -> bool:
    """Simplex would take seconds for the root of a MILP."""
    return study.buses.sizes["bus"] * networks > _LARGE


class Screen(ABC, Generic[Kind]):
    def __init__(self, study: Study, relaxation: Kind, clock: Clock) -> None:
        self._study, self._clock = study, clock
        self.use(relaxation)

    def use(self, relaxation: Kind) -> None:
        self.relaxation, self.merged = relaxation, relaxation.merged(self._study)
        vars(self).pop("lp", None)

    @cached_property
    @abstractmethod
    def lp(self) -> PlanLP: ...

    @abstractmethod
    def _exact(self) -> Kind:
        """The relaxation that leaves nothing out."""

    @property
    def networks(self) -> int:
        return self.merged.networked.size

    @property
    def is_exact(self) -> bool:
        return self.networks == self._study.snapshot_count

    @property
    def is_large(self) -> bool:
        return is_large(self._study, self.networks)

    def cost(self, plan: Plan) -> float:
        """At most the plan's whole cost."""
        try:
            return float(plan @ self._study.circuit_cost) + self.lp.solve(plan)
        except UnboundedError:
            if self.is_exact:
                raise
            self.use(self._exact())
            return self.cost(plan)
