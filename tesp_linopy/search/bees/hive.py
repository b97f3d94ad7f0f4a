"""Sites and recruits: which bees fly where, and what becomes of their harvest."""

import threading
import time
from collections import deque
from contextlib import suppress
from dataclasses import replace
from math import inf

from tesp_linopy.clock import Clock
from tesp_linopy.cluster.swarm import Call, Errand
from tesp_linopy.errors import SolverError
from tesp_linopy.search.bees.bee import Flight, Harvest
from tesp_linopy.search.board import Board
from tesp_linopy.search.method import Method
from tesp_linopy.search.tree.frontier import Frontier
from tesp_linopy.settings import SearchSettings
from tesp_linopy.solver.priced import Priced

_MOST_VISITS = 2
_MASTER_PATIENCE_SECONDS, _TREE_PATIENCE_SECONDS = 40, 1.5
_LONGEST_REST = 6
_REGIONS, _EXPLORING_SECONDS = 100, 0.5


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
        board, told, own = self._board, 0, set[int]()
        taught: Priced | None = None
        owed = 0.0

        def errand(call: Call) -> None:
            nonlocal told, own, taught, owed
            if owed > 0 and self._frontier.has_plenty:
                owed -= self._explore(call)
                return
            if (
                not self.ready.is_set()
                or self._clock.remaining() <= 0
                or (flight := self._next()) is None
            ):
                self._clock.halt.wait(0.01)
                return
            left = flight.bees
            try:
                with board.lock:
                    cuts, told = (
                        [c for c in board.pool.since(told) if id(c) not in own],
                        board.pool.added,
                    )
                best = board.best
                lesson = best.lesson if best and best is not taught else None
                taught = best
                news = replace(
                    flight,
                    cuts=cuts,
                    best_cost=board.upper_bound,
                    far_above=board.far_above,
                    merging_error=board.merging_error,
                    lesson=lesson,
                )
                harvest = call("fly", news)
                own = self._absorb(harvest)
                left -= harvest.flown
                flown = harvest.counts["bee_seconds"]
                owed = flown * self.overdue()
                if self.shares_cores and board.solves_are_long:  # HiGHS's master takes the core
                    self._clock.halt.wait(flown * self.overdue(_MASTER_PATIENCE_SECONDS))
            finally:
                with self._lock:
                    self._flying -= 1
                    if left:
                        self._waiting.append(replace(flight, bees=left))

        return errand

    def overdue(self, least_patience: float = _TREE_PATIENCE_SECONDS) -> float:
        """The seconds that bees give up for each that they fly, when they have found nothing."""
        board = self._board
        patience = max(least_patience, self.patience * (board.improved_at - board.started))
        return min(max((time.monotonic() - board.improved_at) / patience - 1, 0), _LONGEST_REST)

    def _explore(self, call: Call) -> float:
        """Bound some of the scout's regions. Returns the seconds that it took."""
        began, frontier, findings = time.monotonic(), self._frontier, None
        if (loan := frontier.lend(_REGIONS, self._board.cutoff, _EXPLORING_SECONDS)) is not None:
            try:
                with suppress(SolverError):  # the scout meets it too, and knows what to do
                    findings = call("explore", loan.task)
                    self._board.count("worker_region_solves", findings.solves)
            finally:
                frontier.give_back(loan, findings)
        return time.monotonic() - began if findings else inf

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
            if self._method.aiming:
                if board.leads:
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

    def _absorb(self, harvest: Harvest) -> set[int]:
        """Returns the identities of the cuts, which their own forager need not be told of."""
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
        return set(map(id, cuts))
