"""One search from start to end: the scout and the bees at once, until there is a reason to stop."""

import threading
import time
from collections.abc import Callable
from contextlib import suppress
from math import inf
from typing import Any, Literal

from tesp_linopy.clock import Clock, OutOfTime
from tesp_linopy.cluster.connection import Cluster, LocalCluster, RemoteCluster, cores
from tesp_linopy.cluster.swarm import Swarm
from tesp_linopy.errors import InputError
from tesp_linopy.search.bees.hive import Hive
from tesp_linopy.search.board import Board
from tesp_linopy.search.method import Method
from tesp_linopy.search.scouts.benders import CutScout
from tesp_linopy.search.scouts.milp import MilpScout
from tesp_linopy.search.scouts.network import NetworkScout
from tesp_linopy.search.scouts.scout import Scout
from tesp_linopy.settings import SearchSettings
from tesp_linopy.solver.cut import least_cost
from tesp_linopy.solver.highs import UnboundedError
from tesp_linopy.solver.pricing import Pricer
from tesp_linopy.study import Plan

Status = Literal["optimal", "time_limit", "iteration_limit", "interrupted", "evaluated"]

_TICK_SECONDS = 0.1
_WIND_DOWN_SECONDS = 2.0
_GRACE_SECONDS = 5.0
_MOST_DEFAULT_WORKERS = 7


class Search:
    """`plan` is priced first: the one to evaluate, or the best one of an earlier run."""

    def __init__(self, board: Board, settings: SearchSettings, plan: Plan | None = None) -> None:
        self.board, self._settings, self._plan = board, settings, plan
        self._method = method = Method.of(settings)
        self._evaluating = settings.algorithm.name == "evaluate"
        self._clock = Clock(board.started + settings.time_limit)
        # A run always returns a plan, so pricing the first one has no deadline.
        self._own_clock = Clock(halt=self._clock.halt)
        self._hive = Hive(board, method, settings, self._clock)
        routine = self._hive.routine if method.has_bees else None
        self._swarm = Swarm(board.study, method, settings.seed, self._clock, routine)
        self._pricer = Pricer(board.study, self._own_clock, self._swarm.spread)
        self._scout = self._choose_scout()
        self._threads: list[threading.Thread] = []
        self._failures: list[Exception] = []
        self._complete = False
        self._grace_ends = inf

    def run(
        self, tick: Callable[[], None], interrupt: threading.Event, client: Any = None
    ) -> Status:
        """HiGHS never runs in the calling thread, which stays free for signals and `tick`."""
        cluster = self._open_cluster(client)
        self._hive.shares_cores = cluster is None or isinstance(cluster, LocalCluster)
        try:
            self._start(self._lead)
            if cluster is not None:
                self._start(lambda: self._swarm.serve_on(cluster, self._start))
            elif self._method.has_bees and self._has_choice:
                self._start(self._swarm.serve_here)
            while (status := self._reason_to_stop(interrupt)) is None:
                self.board.done.wait(_TICK_SECONDS)
                tick()
        except KeyboardInterrupt:
            status = "interrupted"
        finally:
            self._wind_down(cluster)
        if cluster is not None and not isinstance(cluster, LocalCluster):
            self.board.count("cluster_seats", self._swarm.seats)
        return self._verdict(status)

    def _lead(self) -> None:
        """The first plans, and then the scout."""
        board, study = self.board, self.board.study
        given = self._plan is not None
        roughly = self._method.segments and self._has_choice and not given
        plan = study.min_new if self._plan is None else self._plan
        first = self._pricer.price(plan, -inf if roughly else inf)
        board.add_priced(first, "given" if given else "start")
        bounded = not self._evaluating and (self._scout is not None or not self._has_choice)
        if bounded and first.cut is not None:
            board.raise_bound(least_cost(study, first.cut), "start")
        if not self._evaluating:
            self._own_clock.deadline = self._clock.deadline
        self._hive.ready.set()
        if board.baseline is None:
            board.set_baseline(self._pricer.price(study.min_new, rough_above=-inf))
        if self._scout is not None and self._has_choice and not board.proven:
            self._scout.run()
        if self._scout is not None or self._evaluating or not self._has_choice:
            self._complete = self._own_clock.remaining() > 0
            board.done.set()

    def _reason_to_stop(self, interrupt: threading.Event) -> Status | None:
        if interrupt.is_set():
            # A first plan that is moments away is worth waiting for.
            self._grace_ends = min(self._grace_ends, time.monotonic() + _GRACE_SECONDS)
        if (
            self._failures
            or (interrupt.is_set() and self.board.best)
            or time.monotonic() > self._grace_ends
        ):
            return "interrupted"
        if self._evaluating:
            return "evaluated" if self._complete else None
        if not self._hive.ready.is_set():
            return None
        if self.board.proven or self._complete:
            return "optimal"
        if self._clock.remaining() <= 0:
            return "time_limit"
        return "iteration_limit" if self._method.has_bees and self._hive.exhausted else None

    def _verdict(self, status: Status) -> Status:
        board = self.board
        board.count("pieces_on_workers", self._swarm.pieces_done)
        for failure in self._failures:
            if isinstance(failure, UnboundedError):
                raise InputError(f"{board.study.name}: {failure}")
            raise failure
        if board.best is None and status == "interrupted":
            raise KeyboardInterrupt
        if board.best is None:
            which = "the plan cannot" if self._evaluating else "no plan was found that can"
            raise InputError(
                f"{board.study.name}: {which} be operated, even by shedding load and "
                "spilling surplus. Check emission limits, set points, levels and phase shifts."
            )
        if board.proven:
            return "optimal"
        return "time_limit" if status == "optimal" else status

    @property
    def _has_choice(self) -> bool:
        return bool((self.board.study.max_new > self.board.study.min_new).any())

    def _choose_scout(self) -> Scout | None:
        if not self._method.has_scout:
            return None
        kind: type[Scout] = NetworkScout if self._method.network_master else CutScout
        if self._settings.algorithm.name == "milp":
            kind = MilpScout
        if self._settings.scout == "scip":
            try:
                from tesp_linopy.search.scouts.scip import ScipScout
            except ImportError:
                raise InputError("scout=scip needs PySCIPOpt: pip install pyscipopt") from None
            kind = ScipScout
        return kind(self.board, self._method, self._pricer, self._own_clock)

    def _open_cluster(self, client: Any) -> Cluster | None:
        wish, method = self._settings.cluster, self._method
        if client is None and wish.address is not None:
            return RemoteCluster(wish.address)
        flying, spreading = (
            method.has_bees and self._has_choice,
            self._evaluating and self._pricer.has_pieces,
        )
        if not (flying or spreading):
            return None
        if client is not None:
            return Cluster(client)
        spare = max(1, cores() - (method.has_scout or self._evaluating))
        count = min(spare, _MOST_DEFAULT_WORKERS) if wish.workers is None else wish.workers
        return LocalCluster(count) if count else None

    def _start(self, work: Callable[[], None]) -> None:
        def guarded() -> None:
            try:
                with suppress(OutOfTime):
                    work()
            except Exception as error:
                self._failures.append(error)
                self.board.done.set()

        thread = threading.Thread(target=guarded, daemon=True, name="tesp_linopy")
        thread.start()
        self._threads.append(thread)

    def _wind_down(self, cluster: Cluster | None) -> None:
        """A solve that does not notice the halt in time is left behind; its bounds are in."""
        self._clock.halt.set()
        deadline = time.monotonic() + _WIND_DOWN_SECONDS
        for thread in list(self._threads):
            thread.join(max(0.0, deadline - time.monotonic()))
        if cluster is not None:
            if not isinstance(cluster, LocalCluster):
                self._swarm.dismiss(cluster)
            cluster.close()
