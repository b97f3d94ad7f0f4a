"""The bee of a long study, where one exact price takes as long as a hundred merged ones.

It searches on a coarse relaxation, and checks good plans on a finer one. Both understate a plan's
cost by more than good plans differ. So a plan is never compared with the incumbent's true cost,
but with the cost of the leader, the bee's best plan, on the same relaxation.
"""

from math import inf

from tesp_linopy.engine.bees.bee import Bee, Flight
from tesp_linopy.engine.problem import Priced
from tesp_linopy.grid import tuning
from tesp_linopy.grid.pricing.long import LongPricer
from tesp_linopy.grid.relax.regrouping import GroupRelaxation
from tesp_linopy.study import Plan


class GroupBee(Bee):
    pricer: LongPricer
    relaxation: GroupRelaxation
    _incumbent: Priced
    _grouped_for: tuple[bytes, float] | None = None  # the incumbent's plan and storage; its cost

    def learn(self, flight: Flight) -> None:
        """Group the snapshots anew if the incumbent builds other things, or got much cheaper."""
        if (incumbent := flight.incumbent) is None or incumbent.start is None:
            return
        self._incumbent, storage, last = (
            incumbent,
            self.pricer.capacities.storage,
            self._grouped_for,
        )
        built = incumbent.plan.tobytes() + storage.built(incumbent.start.sizes).tobytes()
        stale = tuning.STALE_SHARE * abs(flight.best_cost)
        if last is not None and built == last[0] and last[1] - flight.best_cost < stale:
            return
        self._grouped_for, count = (built, flight.best_cost), storage.study.snapshot_count
        self.relaxation, self._fine = (
            GroupRelaxation(storage, incumbent, max(2, min(groups, count // part)), self.clock)
            for groups, part in zip(tuning.BEE_GROUPS, (6, 3), strict=True)
        )
        for relaxation in (self.relaxation, self._fine):
            relaxation.regroup([incumbent.plan], rounds=2)
        self._seen = {hash(incumbent.plan.tobytes())}
        self._lead_with(incumbent.plan)

    def move_from(self, site: Plan | None) -> None:
        """Move from the leader. One that no move can beat is priced, if it may be the best."""
        if self._grouped_for is None or site is None:
            self._price(self.problem.space.random_plan(self.random))
            return
        super().move_from(site if self.flight.is_suggestion else self._leader)
        self._failures += 1
        if self._failures > tuning.LEADER_PATIENCE and not self._incumbent_leads:
            self._price_if_promising(self._leader)
            self._lead_with(self._incumbent.plan)

    def examine(self, plan: Plan, source: str) -> None:
        if not self.is_new(plan):
            return
        for relaxation, bar in zip((self.relaxation, self._fine), self._bars, strict=True):
            doubt = tuning.DOUBT * max(0.0, self.best_cost - bar) if self._incumbent_leads else 0
            if (cost := relaxation.cost(plan)) > bar + doubt:
                if relaxation.is_bound and cost < inf:
                    self.harvest.screened.append((plan, cost, source))
                return
        if cost < bar:
            self.relaxation.regroup([plan], rounds=1)
            self._lead_with(plan)
        elif self._incumbent_leads:
            self._price_if_promising(plan)
            self._lead_with(self._leader)

    @property
    def _incumbent_leads(self) -> bool:
        return bool((self._leader == self._incumbent.plan).all())

    def _lead_with(self, plan: Plan) -> None:
        self._leader, self._failures = plan, 0
        self._bars = self.relaxation.cost(plan), self._fine.cost(plan)

    def _price_if_promising(self, plan: Plan) -> None:
        """Groups that were made for the incumbent flatter other plans, so regroup for both."""
        self._fine.regroup([self._incumbent.plan, plan], rounds=2)
        bar = self._fine.cost(self._incumbent.plan)
        if self._fine.cost(plan) < bar + tuning.DOUBT / 2 * max(0.0, self.best_cost - bar):
            self._price(plan)

    def _price(self, plan: Plan) -> None:
        """Price with the incumbent's capacities. The scout sizes them anew if the plan is best."""
        steps = self.pricer.steps(plan, self._incumbent.start if self._grouped_for else None)
        self.report(next(steps), "guided bee" if self.method.aiming else "random bee")
