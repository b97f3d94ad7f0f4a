"""What pricing a plan gives."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from math import inf
from typing import Any, Protocol

from tesp_linopy.clock import Clock
from tesp_linopy.solver.cut import Cut
from tesp_linopy.solver.plan_lp import Operation
from tesp_linopy.study import Floats, Plan, Study

EXACT = 5e-7
"""A cost that is within this share of a bound on it counts as the plan's least."""

Spread = Callable[[Sequence[Any], Callable[[Any], Any], Clock], list[Any]]
"""Operates pieces: with the function given, or with its twin on a worker."""


def in_turn(pieces: Sequence[Any], operate: Callable[[Any], Any], _: Clock) -> list[Any]:
    return [operate(piece) for piece in pieces]


@dataclass(frozen=True, eq=False)
class Ties:
    """What ties a long study's snapshots together. One plan's are a good start for the next."""

    sizes: dict[str, Floats]
    levels: Floats | None = None
    """By piece and store, at the piece's end."""
    allowances: Floats | None = None
    """By piece and budget."""


@dataclass(frozen=True, eq=False)
class Lesson:
    """A plan costs at least this much, and its prices in every snapshot show where."""

    plan: Plan
    cost: float
    prices: Floats
    stored_mw: Floats
    """What each store takes in, by snapshot."""
    ties: Ties | None


@dataclass(frozen=True, eq=False)
class Priced:
    plan: Plan
    cost: float
    """The whole cost of `operation` and the circuits; infinite if the plan cannot be operated."""
    cut: Cut | None = None
    operation: Operation | None = None
    rough_from: float | None = None
    """Set if `operation` is feasible but perhaps not the cheapest: no operation costs less."""
    ties: Ties | None = None

    @property
    def least(self) -> float:
        return self.cost if self.rough_from is None else self.rough_from

    def bound(self, study: Study) -> float:
        """For a proof. A cost that counts as exact may still be a little above the least."""
        if self.cut is None or self.rough_from is not None:
            return self.least
        return min(self.cost, self.cut.at(self.plan) + float(self.plan @ study.circuit_cost))

    def mostly_sheds(self, study: Study) -> bool:
        assert self.operation is not None
        shed = self.operation["curtailed"].sum(axis=1) @ study.snapshots["weight"].values
        return bool(2 * shed * study.curtailment_cost > abs(self.cost))

    @cached_property
    def lesson(self) -> Lesson | None:
        """Rough prices are a poor guide, so they are followed only halfway."""
        if (operation := self.operation) is None:
            return None
        cost = self.cost if self.rough_from is None else self.least - abs(self.least) / 2
        stored = operation["charge"] - operation["discharge"]
        return Lesson(self.plan, cost, operation["price"], stored, self.ties)


class Prices(Protocol):
    has_pieces: bool
    """Whether it has work for workers."""

    def price(self, plan: Plan, rough_above: float = inf) -> Priced: ...

    def steps(
        self, plan: Plan, ties: Ties | None = None, rough_above: float = inf
    ) -> Iterator[Priced]: ...
