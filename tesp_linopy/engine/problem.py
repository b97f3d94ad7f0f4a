"""What the engine asks of a problem: to price a plan, and to offer a relaxation.

A plan is built at a cost per unit, and then operated at a cost that only the problem can work out.
Unless a docstring says otherwise, a cost is the total of both.
"""

from abc import ABC, abstractmethod
from collections import deque
from collections.abc import Callable, Hashable, Iterator, Sequence
from dataclasses import dataclass
from math import inf
from typing import TYPE_CHECKING, Any, Protocol

import numpy as np

from tesp_linopy.arrays import Floats, Plan
from tesp_linopy.clock import Clock
from tesp_linopy.engine.cuts import Cut
from tesp_linopy.engine.master import Master
from tesp_linopy.engine.method import Method
from tesp_linopy.engine.plans import PlanSpace, Random
from tesp_linopy.lp.highs import proven
from tesp_linopy.lp.layout import Layout
from tesp_linopy.lp.matrices import Matrices

if TYPE_CHECKING:
    from tesp_linopy.engine.bees.bee import Bee, Moves
    from tesp_linopy.engine.scouts.scout import Scout

Spread = Callable[[Sequence[Any], Callable[[Any], Any], Clock], list[Any]]
"""Does a pricer's jobs, each by the given function or by `Pricer.operate` on a worker."""


def in_turn(jobs: Sequence[Any], operate: Callable[[Any], Any], _: Clock) -> list[Any]:
    """The `Spread` that does all jobs in this thread."""
    return [operate(job) for job in jobs]


@dataclass(frozen=True, eq=False)
class Priced:
    """What is known of one plan's cost: it lies between `lower` and `cost`."""

    plan: Plan
    cost: float = inf
    """Of `solution`, which is feasible. It is infinite while none is known."""
    lower: float = -inf
    is_exact: bool = False
    """Whether the two have met, within the solver's tolerances."""
    cut: Cut | None = None
    solution: Any = None
    start: Any = None
    """What helps the pricer to start on a similar plan."""

    @classmethod
    def exactly(cls, plan: Plan, cost: float, *rest: Any) -> "Priced":
        """A cost that is settled. It is infinite if the plan cannot be operated."""
        return cls(plan, cost, cost, True, *rest)

    @property
    def estimate(self) -> float:
        """The exact cost, or else the lower bound."""
        return self.cost if self.is_exact else self.lower


class Pricer(ABC):
    """Works out plans' true costs. Nothing else may set the search's upper bound."""

    @abstractmethod
    def steps(self, plan: Plan, start: Any = None, stop_above: float = inf) -> Iterator[Priced]:
        """Ever better results. The last is exact, unless the plan costs more than `stop_above`."""

    def price(self, plan: Plan, stop_above: float = inf) -> Priced:
        return deque(self.steps(plan, None, stop_above), maxlen=1)[0]

    def operate(self, job: Any) -> Any:
        """Do one of the jobs that a pricer of the same problem has handed to its `Spread`."""
        raise NotImplementedError


class RegionLP(Protocol):
    """The LP that bounds a region: all plans between `least` and `most`."""

    size: int
    """About the bytes of a basis."""

    def solve(self, least: Plan, most: Plan, cutoff: float = inf) -> float:
        """A proven bound, up to `cutoff`. If the LP wants no more than `least`, it is that plan's
        cost in the relaxation.
        """

    def wanted(self) -> tuple[Floats, Floats]:
        """By choice: the units that the last solve wants beyond `least`, and their reduced cost."""

    def row_usage(self) -> Floats:
        """What each of the relaxation's optional rows is worth in the last solve."""

    def basis(self) -> Any: ...

    def start_from(self, basis: Any) -> None:
        """Start the next solve from an earlier `basis()`, or with None from the root's."""


class Relaxation(ABC):
    """An easier problem in which no plan costs more. It is refined where a priced plan shows need.

    It serves as a screen for single plans, as an LP for regions, and as a MILP.
    """

    resolution: Hashable = None
    """The part of `state` that decides the LP's columns. A young tree restarts when it changes."""
    is_exact = False
    """Whether it has been refined as far as it can be, apart from optional rows."""
    is_too_large_for_a_tree = False

    @property
    @abstractmethod
    def state(self) -> Hashable:
        """All that `Problem.region_lp` needs to know of it. It is sent to workers."""

    @property
    def solve_seconds(self) -> float:
        """About what one call of `cost` takes."""
        return inf

    @abstractmethod
    def cost(self, plan: Plan) -> float:
        """A lower bound on the plan's cost."""

    @abstractmethod
    def refine(self, priced: Priced, target: float) -> None:
        """Refine until this plan costs `target` here, or as much as it is known to cost."""

    @abstractmethod
    def make_exact(self) -> None: ...

    def cut(self) -> Cut | None:
        """The cut from the last call of `cost`."""
        return None

    def solution(self) -> Any:
        """The solution from the last call of `cost`, which is a real one if `is_exact`."""
        return None

    def master(self, layout: Layout, incumbent: float) -> Master:
        """The relaxation as a MILP. It need only be tight up to the incumbent's cost."""
        raise NotImplementedError

    def add_rows_for(self, plan: Plan, target: float) -> None:  # noqa: B027
        """Add optional rows to the regions' LP and the MILP, until the plan costs `target`."""

    def drop_idle_rows(self, state: Hashable, usage: Floats) -> None:  # noqa: B027
        """Drop the optional rows that were of little use in LPs of that state."""

    def simplify(self, target: float, seconds: float) -> None:  # noqa: B027
        """Become coarser, as long as no plan that it was refined for falls below `target`."""


class Problem(ABC):
    """A problem for the search. It is pickled and sent to each worker."""

    space: PlanSpace
    floor = -inf
    """No plan is operated for less."""
    has_blocks = False
    """Whether its pricer has jobs for workers."""
    has_quick_tree = False
    """Whether its LPs are so small that the scout may be done before local workers could help."""
    prices_slowly = False
    """Whether an exact price takes many steps, so that a first feasible cost must often do."""

    @abstractmethod
    def pricer(self, clock: Clock, spread: Spread = in_turn) -> Pricer: ...

    @abstractmethod
    def relaxation(
        self, pricer: Any, clock: Clock, merges: bool, memory: dict[str, Any]
    ) -> Relaxation:
        """A new relaxation, exact unless it `merges`. What it puts in `memory` is checkpointed."""

    @abstractmethod
    def region_lp(self, state: Any, incumbent: float, clock: Clock) -> RegionLP:
        """The LP of a relaxation in this state. It need be tight only up to `incumbent`."""

    def bound_from(self, priced: Priced) -> float:
        """A proven bound on all plans, from the floor and from this plan's cut."""
        space = self.space
        building = float(np.minimum(space.least * space.costs, space.most * space.costs).sum())
        own = -inf if space.has_choice else priced.lower
        own = own if priced.cut is None else priced.cut.cheapest(space)
        return max(proven(own, space.money_unit), proven(self.floor + building, 0))

    # What helps the bees. Without it they make random moves.

    def moves(self, bee: "Bee") -> "Moves | None":
        return None

    def improve(self, relaxation: Any, plan: Plan, random: Random) -> tuple[Plan, float]:
        """A local search on the relaxation. Returns a plan, and its cost there."""
        return plan, relaxation.cost(plan)

    def for_workers(self, incumbent: Priced) -> Priced:
        """The incumbent with as little of its solution as `Relaxation.refine` needs."""
        return incumbent

    # What only some scouts need.

    def whole_milp(self, incumbent: float, clock: Clock) -> Master:
        """The undecomposed problem, for the scout `milp`."""
        raise NotImplementedError

    def plan_model(self) -> Matrices:
        """A binary for each unit, and the rules, but no operation: for the scouts on cuts alone."""
        raise NotImplementedError

    def solved_floor(self, clock: Clock) -> float:
        """As `floor`, but it may take a solve."""
        return self.floor

    def loose_cuts(self, clock: Clock) -> Callable[[Plan], Cut | None]:
        """A source of cuts that are cheaper than pricing a plan, and need not be tight at it."""
        return lambda plan: None

    def feasibility_cut(self, plan: Plan, clock: Clock) -> Cut:
        """A cut that is above zero at this inoperable plan, and not at any operable one."""
        raise NotImplementedError

    # What a problem may bring of its own.

    def own_scout(self, name: str) -> "type[Scout]":
        raise KeyError(name)

    def own_bee(self, method: Method) -> "type[Bee] | None":
        return None

    def part(self, key: Any) -> "Problem":
        """The subproblem that a `Part` with this key searches."""
        raise NotImplementedError
