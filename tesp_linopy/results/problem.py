"""A case as the solver takes it, with or without stages, and the way back to the user's units."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

from tesp_linopy.clock import Clock
from tesp_linopy.inputs.case import Case
from tesp_linopy.relax.segments import rotation
from tesp_linopy.results.outcome import Outcome, outcome_of
from tesp_linopy.results.stages import staged_outcome
from tesp_linopy.solver.horizon import pricer_for
from tesp_linopy.solver.plan_lp import Operation
from tesp_linopy.solver.prepare import prepare
from tesp_linopy.solver.priced import Priced, Prices
from tesp_linopy.solver.stages.prepared import Stages
from tesp_linopy.solver.stages.pricing import StagedPriced, StagedPricer
from tesp_linopy.study import Plan, Study
from tesp_linopy.study.rules import Rules


@dataclass(frozen=True, eq=False)
class Operated:
    """One stage of a priced plan. Its study is held to its share of what ties the stages."""

    study: Study
    plan: Plan
    operation: Operation


class Problem:
    def __init__(self, case: Case) -> None:
        self.case, self.stages = case, case._staged and Stages(case._staged)
        if self.stages:
            self.given, self.study = self.stages.staged.studies, self.stages.flat
            self._studies, self._orders = self.stages.studies, self.stages.orders
        else:
            self._orders = [rotation(study := prepare(case._study))]
            self.given, self.study = (case._study,), study.during(self._orders[0])
            self._studies = [self.study]

    @property
    def size(self) -> int:
        """Buses times snapshots."""
        return sum(study.buses.sizes["bus"] * study.snapshot_count for study in self.given)

    @property
    def result_size(self) -> int:
        """Components of all kinds times snapshots."""
        return sum(
            study.snapshot_count * data["name"].size
            for study in self.given
            for data in (study.buses, study.corridors, study.generators, study.links, study.stores)
        )

    @property
    def has_new_storage(self) -> bool:
        return any(study.stores["new"].any() for study in self.given)

    def allows(self, plan: Plan) -> bool:
        rules = self.stages.rules if self.stages else Rules.of(self.study)
        return bool((plan >= self.study.min_new).all()) and rules.allow(plan)

    def pricer(self, clock: Clock) -> Prices:
        return StagedPricer(self.stages, clock) if self.stages else pricer_for(self.study, clock)

    def outcome(self, best: Priced, clock: Clock) -> Outcome:
        """`clock` limits the solves that tell what is shed only because of outages."""
        if self.stages:
            return staged_outcome(self.case, self.stages, best, clock)
        return outcome_of(self.case, self.study, self._orders[0], best, clock)

    def by_stage(self, priced: Priced) -> Iterator[Operated]:
        if not (self.stages and isinstance(priced, StagedPriced)):
            yield Operated(self.study, priced.plan, priced.operation or {})
            return
        for stage, plan in enumerate(self.stages.by_stage(priced.plan)):
            held = self.stages.held(stage, self._studies[stage], priced.shares[stage])
            yield Operated(held, plan, priced.during(stage))

    def with_operations(self, priced: Priced, operations: list[Operation]) -> Priced:
        whole = StagedPriced.whole(operations) if self.stages else operations[0]
        return replace(priced, operation=whole)

    def without_new_storage(self) -> "Problem":
        if not self.has_new_storage:
            return self
        if self.stages:
            staged = replace(self.stages.staged, studies=tuple(map(_closed, self.given)))
            return Problem(replace(self.case, _staged=staged))
        kept = {"store": ~self.given[0].stores["new"].values}
        study = self.given[0].map(lambda data: data.isel(kept, missing_dims="ignore"))
        return Problem(replace(self.case, _study=study))


def _closed(study: Study) -> Study:
    """Stages know their stores by position, so these stay, with no size."""
    stores = study.stores
    is_given = ~stores["new"]
    rated = stores["power_max"].where(is_given, stores["power_min"])
    sizes = {"energy_max": stores["energy_max"].where(is_given, 0), "power_max": rated}
    sizes |= {key: stores[key].where(is_given, 0) for key in ("energy_cost", "power_cost")}
    return replace(study, stores=stores.assign(sizes | {"new": is_given & False}))
