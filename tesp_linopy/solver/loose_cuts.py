"""Cuts that do not rest on the voltage law of any new circuit.

A plan's own duals price that law in each of its circuits. Their cut is met by almost any other
plan, and a master needs thousands. Duals that leave it out, and are level within each segment,
are feasible for every plan's LP too. They are not the best for this plan, but often enough to rule
it out, and then they rule out all plans with too little capacity across the same bottleneck.
"""

from contextlib import suppress
from functools import cached_property
from math import inf

from tesp_linopy.clock import Clock
from tesp_linopy.errors import SolverError
from tesp_linopy.relax import segments
from tesp_linopy.solver.cut import Cut, linear_change
from tesp_linopy.solver.region_lp import RegionLP
from tesp_linopy.solver.screen import is_large
from tesp_linopy.study import Plan, Study


class LooseCuts:
    def __init__(self, study: Study, clock: Clock) -> None:
        self._study, self._clock = study, clock

    @cached_property
    def _lp(self) -> RegionLP | None:
        study, starts = self._study, segments.initial(self._study)
        if is_large(study, len(starts)):
            return None
        return RegionLP.of(segments.merge(study, starts), None, self._clock)

    def at(self, plan: Plan) -> Cut | None:
        study, lp = self._study, self._lp
        with suppress(SolverError):
            if lp is not None and (cost := lp.solve_loosely(plan)) < inf:
                slopes = lp.further()[1] - study.circuit_cost
                base = cost - float(plan @ study.circuit_cost)
                return Cut(base, linear_change(study, slopes, plan))
        return None
