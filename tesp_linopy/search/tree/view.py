"""What the regions' LP sees of a study. Any view gives bounds, so it may change at any time."""

import uuid
from dataclasses import dataclass, field
from typing import Any, Protocol

from tesp_linopy.clock import Clock
from tesp_linopy.relax import Relaxation
from tesp_linopy.solver.region_lp import RegionLP
from tesp_linopy.solver.stages.last_first import LastFirstLP
from tesp_linopy.solver.units import with_milder_penalties
from tesp_linopy.study import Ints, Study


class AnyView(Protocol):
    @property
    def key(self) -> str:
        """By which a worker knows it again."""

    def lp(self, problem: Any, clock: Clock, /) -> RegionLP | LastFirstLP: ...


@dataclass(frozen=True, eq=False)
class View:
    relaxation: Relaxation
    outages: Ints | None
    best_cost: float
    key: str = field(default_factory=lambda: uuid.uuid4().hex)

    def lp(self, study: Study, clock: Clock) -> RegionLP:
        merged = with_milder_penalties(self.relaxation.merged(study), self.best_cost)
        return RegionLP.of(merged, self.outages, clock)
