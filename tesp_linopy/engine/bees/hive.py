"""Recruitment: which bees fly from which site, and what becomes of their harvest."""

import threading
from collections import defaultdict, deque
from contextlib import suppress
from dataclasses import dataclass, field, replace
from math import inf

from tesp_linopy import pace
from tesp_linopy.clock import Clock
from tesp_linopy.cluster.swarm import Call
from tesp_linopy.engine import tuning
from tesp_linopy.engine.bees.bee import Flight, Harvest
from tesp_linopy.engine.board import Board
from tesp_linopy.engine.cuts import Cut
from tesp_linopy.engine.method import SMALLEST_GAP, Method
from tesp_linopy.engine.problem import Priced, Problem
from tesp_linopy.engine.tree.frontier import Leaseholder
from tesp_linopy.errors import SolverError


@dataclass
class _Seat:
    """What the hive remembers of one worker."""

    cuts_sent: int = 0
    own_cuts: set[Cut] = field(default_factory=set)  # of its last flight
    incumbent_sent: Priced | None = None
    briefing_sent: object = None
    seconds_for_regions: float = 0.0
    holder: Leaseholder = field(default_factory=lambda: Leaseholder(tuning.FLIGHT_SECONDS))


class Hive:
    """An iteration sends `nre` bees to each elite site, and `nrb` to each other best site.

    The next one starts as soon as a worker is free, so nobody waits for the slowest bee.
    """

    def __init__(self, problem: Problem, method: Method, board: Board, clock: Clock) -> None:
        self._problem, self._method, self._board, self._clock = problem, method, board, clock
        self._waiting, self._seats = deque[Flight](), defaultdict[int, _Seat](_Seat)
        self._lock, self.ready = threading.Lock(), threading.Event()
        self._flying = self._iterations = 0
        self.shares_cores = False  # whether the bees run on the scout's machine
        self.patience = 1.0  # how long bees may find nothing, over the time to the incumbent

    @property
    def exhausted(self) -> bool:
        """Whether the last iteration is over."""
        with self._lock:
            is_last = self._iterations == self._method.max_iterations
            return is_last and not self._waiting and not self._flying

    def employ(self, number: int, call: Call) -> None:
        """Give a worker the next flight, or some regions of the scout's tree."""
        pace.give_way()
        seat = self._seats[number]
        flies, is_ready = self._method.flies, self.ready.is_set() and self._clock.remaining() > 0
        if (seat.seconds_for_regions > 0 or not flies) and self._board.frontier.has_plenty:
            seat.seconds_for_regions -= self._explore(call, seat)
        elif flies and is_ready and (flight := self._next()):
            self._fly(call, number, flight)
        else:
            self._clock.rest(0.01)

    def overdue(self, least_patience: float = tuning.TREE_PATIENCE_SECONDS) -> float:
        """The seconds that bees give up for each that they fly, as they go on finding nothing."""
        board = self._board
        patience = max(least_patience, self.patience * (board.improved_at - board.started))
        return min(max((pace.now() - board.improved_at) / patience - 1, 0), tuning.LONGEST_REST)

    def _fly(self, call: Call, number: int, flight: Flight) -> None:
        board, seat, left, began = self._board, self._seats[number], flight.moves, pace.now()
        try:
            with board.lock:
                cuts = [cut for cut in board.pool.since(seat.cuts_sent) if cut not in seat.own_cuts]
                seat.cuts_sent, best = board.pool.added, board.best
            is_news, seat.incumbent_sent = best is not seat.incumbent_sent, best
            briefed, seat.briefing_sent = seat.briefing_sent, board.briefing
            news = replace(
                flight,
                cuts=cuts,
                best_cost=board.upper_bound,
                far_above=board.far_above,
                allowed_error=board.allowed_error,
                incumbent=self._problem.for_workers(best) if best and is_news else None,
                briefing=None if seat.briefing_sent is briefed else seat.briefing_sent,
            )
            harvest = call("fly", news)
            if harvest.proposal is not None:
                with board.lock:
                    board.proposals[number] = harvest.proposal
            seat.own_cuts, left = self._absorb(harvest), left - harvest.moves
            flown = pace.now() - began
            # The narrower the gap, the less a better plan can save.
            narrow = (tuning.EVEN_GAP / max(board.gap, SMALLEST_GAP)) ** 2
            seat.seconds_for_regions = flown * min(self.overdue() + narrow, 2 * tuning.LONGEST_REST)
            if self.shares_cores and board.solves_are_long:  # leave the core to the scout's MILP
                self._clock.rest(flown * self.overdue(tuning.MILP_PATIENCE_SECONDS))
        finally:
            with self._lock:
                self._flying -= 1
                if left:
                    self._waiting.append(replace(flight, moves=left))

    def _explore(self, call: Call, seat: _Seat) -> float:
        """Have the worker bound some regions. Returns the seconds that it took."""
        began, board, result = pace.now(), self._board, None
        if (lease := board.frontier.lend(seat.holder, board.cutoff)) is not None:
            try:
                with suppress(SolverError):  # the scout will meet the same error, and handle it
                    result = call("explore", lease.batch)
                    board.count("worker_region_solves", result.solves)
            finally:
                board.frontier.give_back(lease, result)
        return pace.now() - began if result else inf

    def _next(self) -> Flight | None:
        method = self._method
        with self._lock:
            if not self._waiting and self._iterations != method.max_iterations:
                self._waiting.extend(self._recruit())
                self._iterations += 1
                self._board.count("iterations")
            if not self._waiting:
                return None
            self._flying += 1
            flight, best = self._waiting.popleft(), self._board.best
            follows_best = method.aiming and flight.is_elite and method.ne == 1
            return replace(flight, site=best.plan) if follows_best and best else flight

    def _recruit(self) -> list[Flight]:
        """The flights of one iteration."""
        board, method, flights = self._board, self._method, []
        if not method.aiming and (self._iterations == 0 or not method.scouts):
            population = method.ne * method.nre + (method.nb - method.ne) * method.nrb
            flights.append(Flight(None, population if self._iterations == 0 else 1))
        with board.lock:
            ranked = board.ranked()
            elite, others = ranked[: method.ne], ranked[method.ne :]
            if method.aiming and board.suggestions:
                flights.append(Flight(board.suggestions.pop(), 1, is_suggestion=True))
                board.count("scout_sites")
            if method.leaving_sites:  # the best plans are mostly near twins, so some make way
                others.sort(key=lambda site: site.visits >= tuning.SITE_VISITS)
            for rank, site in enumerate([*elite, *others][: method.nb]):
                is_elite = rank < method.ne
                flights.append(Flight(site.plan, method.nre if is_elite else method.nrb, is_elite))
                board.count("scout_sites", site.source == "scout" and site.visits == 0)
                site.visits += 1
        return flights

    def _absorb(self, harvest: Harvest) -> set[Cut]:
        """Put a harvest on the board. Returns its cuts, which that worker need not be sent."""
        board, cuts = self._board, [replace(cut, from_bee=True) for cut in harvest.cuts]
        with board.lock:
            for cut in cuts:
                board.add_cut(cut)
            for priced, source in harvest.priced:
                own = priced.cut and replace(priced.cut, from_bee=True)
                board.add_priced(replace(priced, cut=own), source)
                cuts += [own] if own else []
            for plan, cost, source in harvest.screened:
                board.add_site(plan, cost, False, source)
            board.counts.update(harvest.counts)
        return set(cuts)
