"""A second problem for the engine, with no grid in it: capacitated facility location.

Each depot gets up to two modules of capacity. Customers are served from the depots, or go unserved
at a penalty. This file is all that a problem has to bring.
"""

import time
from functools import cache
from itertools import product
from math import inf

import numpy as np
import pytest
from scipy import sparse
from scipy.optimize import linprog

from tesp_linopy.engine.board import Board
from tesp_linopy.engine.cuts import Cut, linear_change
from tesp_linopy.engine.master import Master
from tesp_linopy.engine.method import Method
from tesp_linopy.engine.plans import PlanSpace
from tesp_linopy.engine.problem import Priced, Pricer, Problem, Relaxation, in_turn
from tesp_linopy.engine.search import solve
from tesp_linopy.lp.highs import Program, proven
from tesp_linopy.lp.layout import Layout
from tesp_linopy.lp.matrices import Matrices

DEPOTS, CUSTOMERS, MODULE, PENALTY = 5, 12, 40.0, 9.0


class NoRules:
    def allow(self, plan):
        return True

    def narrowed(self, least, most):
        return least, most

    def nearest_allowed(self, plan, before, random):
        return plan


class FacilityLocation(Problem):
    floor = 0.0

    def __init__(self, seed):
        random = np.random.default_rng(seed)
        places = random.uniform(0, 6, (DEPOTS + CUSTOMERS, 2))
        self.distance = np.linalg.norm(places[:DEPOTS, None] - places[DEPOTS:], axis=2)
        self.demand = random.uniform(5, 25, CUSTOMERS)
        least, costs = np.zeros(DEPOTS, dtype=np.int64), random.uniform(60, 160, DEPOTS)
        self.space = PlanSpace("depots", np.arange(DEPOTS), least, least + 2, costs, NoRules())

    def model(self, customers, layout):
        """The columns are the modules, the deliveries and what is unserved."""
        count, owners = len(customers), np.append(layout.owner, layout.relaxed)
        later = np.flatnonzero(np.diff(layout.owner) == 0) + 1
        modules, each = np.eye(owners.size), np.eye(count)
        rows = [
            [-MODULE * np.eye(DEPOTS)[:, owners], np.kron(np.eye(DEPOTS), np.ones(count)), None],
            [None, np.tile(each, DEPOTS), each],
            [modules[later] - modules[later - 1], None, None],
        ]
        rows = [[part if part is None else sparse.csr_array(part) for part in row] for row in rows]
        demand, none = self.demand[list(customers)], np.zeros(later.size)
        running = np.append(self.distance[:, customers], np.full(count, PENALTY))
        most = np.append(np.ones(layout.owner.size), (layout.most - layout.exact)[layout.relaxed])
        built, extra = np.split(np.arange(owners.size, dtype=np.int32), [layout.owner.size])
        return Matrices(
            costs=np.append(self.space.costs[owners], running),
            lower=np.zeros(owners.size + running.size),
            upper=np.append(most, running + inf),
            integers=np.append(built, extra),
            matrix=sparse.block_array(rows, format="csr"),
            row_lower=np.concatenate([np.full(DEPOTS, -inf), demand, none - inf]),
            row_upper=np.concatenate([MODULE * layout.fixed, demand, none]),
            columns={"built": built, "extra": extra},
            rows={},
        )

    def master(self, customers, layout, clock):
        return Master(self.model(customers, layout), layout, self.space.costs, 0.0, 1.0, clock)

    def pricer(self, clock, spread=in_turn):
        return Deliveries(self, EVERYONE, clock)

    def relaxation(self, pricer, clock, merges, memory):
        return SomeCustomers(self, (0, 1) if merges else EVERYONE, clock)

    def region_lp(self, state, incumbent, clock):
        return Deliveries(self, state, clock)

    def whole_milp(self, incumbent, clock):
        return self.master(EVERYONE, Layout.of(self.space.least, self.space.most), clock)

    def plan_model(self):
        whole = self.model((), Layout.of(self.space.least, self.space.most))
        rows = {key: getattr(whole, key)[DEPOTS:] for key in ("matrix", "row_lower", "row_upper")}
        return Matrices(**vars(whole) | rows)


EVERYONE = tuple(range(CUSTOMERS))


class Deliveries(Pricer):
    """The LP that serves some customers from fractional modules. It prices, and bounds regions."""

    size = 100

    def __init__(self, problem, customers, clock):
        self.space = space = problem.space
        model = problem.model(customers, Layout(space.least, space.least, space.most))
        self.program = Program(model.relaxed(), 1.0, clock)

    def solve(self, least, most, cutoff=inf):
        self.least = least
        self.program.set_bounds(np.arange(DEPOTS, dtype=np.int32), 1.0 * least, 1.0 * most)
        assert self.program.solve_lp()
        return min(cutoff, proven(self.program.objective(), 1.0))

    def wanted(self):
        solution = self.program.highs.getSolution()
        return solution.col_value[:DEPOTS] - self.least, np.array(solution.col_dual[:DEPOTS])

    def steps(self, plan, start=None, stop_above=inf):
        self.solve(plan, plan)
        cost, slopes = self.program.objective(), self.wanted()[1] - self.space.costs
        cut = Cut(cost - self.space.cost_of(plan), linear_change(self.space, slopes, plan))
        prices = self.program.highs.getSolution().row_dual[DEPOTS:]
        yield Priced.exactly(plan, cost, cut, np.array(prices))

    def row_usage(self):
        return np.empty(0)

    def basis(self):
        return self.program.highs.getBasis()

    def start_from(self, basis):
        if basis is not None:
            self.program.highs.setBasis(basis)


class SomeCustomers(Relaxation):
    """Serving a customer never earns money, so leaving some out is a relaxation."""

    def __init__(self, problem, customers, clock):
        self.problem, self.clock = problem, clock
        self.use(customers)

    def use(self, customers):
        self.resolution, self.is_exact = customers, len(customers) == CUSTOMERS
        self.lp = Deliveries(self.problem, customers, self.clock)

    @property
    def state(self):
        return self.resolution

    def cost(self, plan):
        return self.lp.price(plan).cost

    def refine(self, priced, target):
        dearest_first = np.argsort(-priced.solution * self.problem.demand).tolist()
        while not self.is_exact and self.cost(priced.plan) < min(target, priced.cost):
            self.use((*self.state, next(c for c in dearest_first if c not in self.state)))

    def make_exact(self):
        self.use(EVERYONE)

    def master(self, layout, incumbent):
        return self.problem.master(self.state, layout, self.clock)


@cache
def brute_force(seed):
    problem, costs = FacilityLocation(seed), {}
    from_depot = np.kron(np.eye(DEPOTS), np.ones(CUSTOMERS))
    limits = np.vstack([from_depot, np.tile(np.eye(CUSTOMERS), DEPOTS)])
    for plan in product(range(3), repeat=DEPOTS):
        most = np.append(MODULE * np.array(plan), problem.demand)
        saved = linprog((problem.distance - PENALTY).ravel(), limits, most).fun
        costs[plan] = problem.space.costs @ plan + PENALTY * problem.demand.sum() + saved
    return costs


def search(seed, **method):
    problem, started = FacilityLocation(seed), time.monotonic()
    board, deadline = Board(problem.space, 1e-6, started), started + 100
    status = solve(problem, Method(gap=1e-6, **{"workers": 0} | method), board, (deadline,) * 2)
    assert not board.incidents
    assert board.upper_bound == pytest.approx(brute_force(seed)[tuple(board.best.plan)])
    return status, board


@pytest.mark.parametrize("has_bees", [True, False])
@pytest.mark.parametrize("scout", ["tree", "master", "milp", "cuts", "scip"])
@pytest.mark.parametrize("seed", range(2))
def test_every_scout_proves_the_optimum_of_brute_force(seed, scout, has_bees):
    status, board = search(seed, scouts=(scout,), has_bees=has_bees)
    optimum = min(brute_force(seed).values())
    assert status == "optimal" and board.upper_bound == pytest.approx(optimum, rel=1e-6)
    assert optimum * (1 - 2e-6) <= board.lower_bound <= optimum


def test_bees_alone_find_it_and_claim_no_bound():
    status, board = search(0, scouts=(), aiming=False, max_iterations=20)
    assert (status, board.lower_bound) == ("iteration_limit", -inf)
    assert board.upper_bound == pytest.approx(min(brute_force(0).values()))
