"""Which LP prices a plan."""

from tesp_linopy.clock import Clock
from tesp_linopy.solver.lean import LeanLP
from tesp_linopy.solver.matrices import Matrices
from tesp_linopy.solver.operation import OperationLP
from tesp_linopy.solver.plan_lp import PlanLP
from tesp_linopy.solver.secure import SecureLP
from tesp_linopy.study import Study


def short_lp(study: Study, clock: Clock) -> PlanLP:
    return OperationLP(study, clock) if study.security is None else SecureLP(study, clock)


def lean_lp(study: Study, clock: Clock, model: Matrices | None = None) -> LeanLP:
    return (LeanLP if study.security is None else SecureLP)(study, clock, model)
