"""Sites and recruits: which bees fly where, and what becomes of their harvest."""

import threading
from collections import deque
from contextlib import suppress
from dataclasses import replace
from math import inf

from tesp_linopy import pace
from tesp_linopy.clock import Clock
from tesp_linopy.cluster.swarm import Call, Errand
from tesp_linopy.errors import SolverError
from tesp_linopy.search.bees.bee import Flight, Harvest
from tesp_linopy.search.board import SMALLEST_GAP, Board
from tesp_linopy.search.method import Method
from tesp_linopy.search.tree.frontier import Borrower, Frontier
from tesp_linopy.settings import SearchSettings
from tesp_linopy.solver.cut import Cut
from tesp_linopy.solver.priced import Priced

_MOST_VISITS = 2
_MASTER_PATIENCE_SECONDS, _TREE_PATIENCE_SECONDS = 40, 1.5
_LONGEST_REST = 6
_EVEN_GAP = 0.1
"""At this gap, a worker bounds regions for as long as its bees fly."""
EXPLORING_SECONDS = 0.7


class _Seat:
    def __init__(self) -> None:
        self.told, self.own = 0, set[Cut]()
        """Of the pool's cuts: how many it knows, and those of its last flight."""
        self.taught: Priced | None = None
        self.owed = 0.0
        """Seconds, for regions."""
        self.borrower = Borrower(EXPLORING_SECONDS)


class Hive:
    """An iteration sends `nre` bees to each elite site, and `nrb` to each other best site.

    The next one starts as soon as a worker is free, so nobody waits for the slowest bee.
    """

    def __init__(
        self,
        board: Board,
        frontier: Frontier,
        method: Method,
        settings: SearchSettings,
        clock: Clock,
    ) -> None:
        self._board, self._method, self._clock = board, method, clock
        self._frontier = frontier
        self._bees, self._limit = settings.bees, settings.max_iterations
        self._waiting: deque[Flight] = deque()
        self._flying = 0
        self._lock = threading.Lock()
        self.ready = threading.Event()
        self.shares_cores = False
        self.patience = 1.0
        """How long bees may find nothing, as a share of the time that the best plan took."""
        self.iterations = 0

    @property
    def exhausted(self) -> bool:
        with self._lock:
            return self.iterations == self._limit and not self._waiting and not self._flying

    def routine(self) -> Errand:
        """One seat's errand: the next flight, with the cuts that are news to it; or regions."""
        seat = _Seat()

        def errand(call: Call) -> None:
            pace.give_way()
            if seat.owed > 0 and self._frontier.has_plenty:
                seat.owed -= self._explore(call, seat)
            elif self.ready.is_set() and self._clock.remaining() > 0 and (flight := self._next()):
                self._fly(call, seat, flight)
            else:
                self._clock.rest(0.01)

        return errand

    def _fly(self, call: Call, seat: _Seat, flight: Flight) -> None:
        board, left, began = self._board, flight.bees, pace.now()
        try:
            with board.lock:
                cuts = [cut for cut in board.pool.since(seat.told) if cut not in seat.own]
                seat.told, best = board.pool.added, board.best
            news = replace(
                flight,
                cuts=cuts,
                best_cost=board.upper_bound,
                far_above=board.far_above,
                merging_error=board.merging_error,
                lesson=best.lesson if best and best is not seat.taught else None,
            )
            seat.taught = best
            harvest = call("fly", news)
            seat.own = self._absorb(harvest)
            left -= harvest.flown
            flown = pace.now() - began
            # The narrower the gap, the less a better plan can save.
            narrow = (_EVEN_GAP / max(board.gap, SMALLEST_GAP)) ** 2
            seat.owed = flown * min(self.overdue() + narrow, 2 * _LONGEST_REST)
            if self.shares_cores and board.solves_are_long:  # HiGHS's master takes the core
                self._clock.rest(flown * self.overdue(_MASTER_PATIENCE_SECONDS))
        finally:
            with self._lock:
                self._flying -= 1
                if left:
                    self._waiting.append(replace(flight, bees=left))

    def overdue(self, least_patience: float = _TREE_PATIENCE_SECONDS) -> float:
        """The seconds that bees give up for each that they fly, when they have found nothing."""
        board = self._board
        patience = max(least_patience, self.patience * (board.improved_at - board.started))
        return min(max((pace.now() - board.improved_at) / patience - 1, 0), _LONGEST_REST)

    def _explore(self, call: Call, seat: _Seat) -> float:
        """Bound some of the scout's regions. Returns the seconds that it took."""
        began, frontier, findings = pace.now(), self._frontier, None
        if (loan := frontier.lend(seat.borrower, self._board.cutoff)) is not None:
            try:
                with suppress(SolverError):  # the scout meets it too, and knows what to do
                    findings = call("explore", loan.task)
                    self._board.count("worker_region_solves", findings.solves)
            finally:
                frontier.give_back(loan, findings)
        return pace.now() - began if findings else inf

    def _next(self) -> Flight | None:
        with self._lock:
            if not self._waiting and self.iterations != self._limit:
                self._waiting.extend(self._recruit())
                self.iterations += 1
                self._board.count("iterations")
            if not self._waiting:
                return None
            self._flying += 1
            flight = self._waiting.popleft()
            if (
                self._method.aiming
                and flight.elite
                and self._bees.ne == 1
                and (best := self._board.best)
            ):
                flight = replace(flight, site=best.plan)  # it may have moved since recruiting
            return flight

    def _recruit(self) -> list[Flight]:
        board, bees, flights = self._board, self._bees, []
        if not self._method.aiming and (self.iterations == 0 or not self._method.has_scout):
            first = bees.ne * bees.nre + (bees.nb - bees.ne) * bees.nrb
            flights.append(Flight(None, first if self.iterations == 0 else 1))
        with board.lock:
            ranked = board.ranked()
            elite, others = ranked[: bees.ne], ranked[bees.ne :]
            if self._method.aiming and board.leads:
                flights.append(Flight(board.leads.pop(), 1, lead=True))
                board.count("scout_sites")
            # The best plans are mostly near twins, so a site that gave nothing is left.
            others.sort(key=lambda site: site.visits >= _MOST_VISITS)
            for rank, site in enumerate([*elite, *others][: bees.nb]):
                is_elite = rank < bees.ne
                flights.append(Flight(site.plan, bees.nre if is_elite else bees.nrb, is_elite))
                board.count("scout_sites", site.source == "scout" and site.visits == 0)
                site.visits += 1
        return flights

    def _absorb(self, harvest: Harvest) -> set[Cut]:
        """Returns the cuts, which their own forager need not be told of."""
        board = self._board
        cuts = [replace(cut, from_bee=True) for cut in harvest.cuts]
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
