"""The threads and the Dask workers of a search."""

import threading
import time
from collections.abc import Callable
from contextlib import nullcontext, suppress
from functools import partial
from itertools import count
from typing import TYPE_CHECKING, Any

from tesp_linopy import pace
from tesp_linopy.clock import Clock, OutOfTime
from tesp_linopy.cluster.connection import Cluster, LocalCluster, RemoteCluster, cores
from tesp_linopy.cluster.swarm import Swarm
from tesp_linopy.engine import tuning
from tesp_linopy.engine.bees.bee import new_bee
from tesp_linopy.engine.board import Board
from tesp_linopy.engine.method import Method
from tesp_linopy.engine.problem import Problem

if TYPE_CHECKING:
    from tesp_linopy.engine.search import Search


class Crew:
    def __init__(self, problem: Problem, method: Method, board: Board, clock: Clock) -> None:
        self._problem, self._method, self._board, self.clock = problem, method, board, clock
        self.has_bees = method.has_bees and problem.space.has_choice
        self.swarm = Swarm(partial(new_bee, problem, method), clock, board.tell)
        self.failures: list[Exception] = []
        self.turns: pace.Turns | None = None
        """Set in a repeatable run, where the scout and the bees take turns."""
        self._cluster: Cluster | None = None
        self._threads: list[threading.Thread] = []

    def start(
        self, search: "Search", lead: Callable[[], None], between: Callable[[], None], client: Any
    ) -> None:
        """Start a thread for `lead`, and employ the workers. `between` is called between turns."""
        self._search, self._cluster = search, self._open_cluster(client)
        cluster, seats = self._cluster, count()
        search.hive.shares_cores = cluster is None or isinstance(cluster, LocalCluster)
        if self.has_bees:
            self.swarm.routine = lambda: partial(search.employ, next(seats))
        if cluster is not None:
            cluster.check()
            self.swarm.pack()
        elif self.has_bees and self._method.max_iterations is not None:
            self.turns = pace.Turns(2, self._board.started, self.clock.deadline, between)
        self._start_thread(lead)
        if cluster is not None or self.has_bees:
            self._start_thread(self._serve)

    @property
    def step(self) -> str:
        """How far the workers' jobs have come, if they take long. A job may name its `purpose`."""
        own = self.swarm.progress
        if own is None or time.monotonic() < own.began + tuning.GRACE_SECONDS:
            return ""
        purpose = getattr(own.jobs[0], "purpose", None) or "pricing a plan"
        return f"{purpose}: {len(own.results)} of {len(own.jobs)} blocks"

    def wind_down(self, awaits_last_turn: bool) -> None:
        """Halt all work. A solve that does not notice in time is left behind."""
        self.clock.halt.set()
        seconds = tuning.WIND_DOWN_SECONDS if self._board.best else tuning.TICK_SECONDS
        deadline = time.monotonic() + seconds
        if awaits_last_turn:  # what that turn still brings is part of a repeatable run
            deadline = max(deadline, min(self.clock.deadline, deadline + 30))
        for thread in list(self._threads):
            thread.join(max(0.0, deadline - time.monotonic()))
        self._board.count("pieces_on_workers", self.swarm.jobs_done)
        if (cluster := self._cluster) is not None:
            if not isinstance(cluster, LocalCluster):
                self.swarm.dismiss(cluster)
                self._board.count("cluster_seats", self.swarm.seats)
            cluster.close()

    def _open_cluster(self, client: Any) -> Cluster | None:
        method, problem = self._method, self._problem
        if client is None and method.address is not None:
            return RemoteCluster(method.address)
        spreads = problem.has_blocks and (method.only_prices or problem.prices_slowly)
        if not (self.has_bees or spreads):
            return None
        if client is not None:
            return Cluster(client)
        spare = max(1, cores() - (bool(method.scouts) or method.only_prices))
        workers = min(spare, tuning.DEFAULT_WORKERS) if method.workers is None else method.workers
        return LocalCluster(workers, type(problem).__module__) if workers else None

    @property
    def _is_scout_quick(self) -> bool:
        return self._problem.has_quick_tree and self._method.scouts[:1] == ("tree",)

    def _serve(self) -> None:
        if (cluster := self._cluster) is None:
            self.swarm.serve_here()
            return
        if isinstance(cluster, LocalCluster) and not self._problem.has_blocks:
            # Starting a scheduler would delay the first plan, which may be all that is needed.
            self._search.hive.ready.wait(tuning.GRACE_SECONDS)
            self._board.done.wait(tuning.QUICK_TREE_SECONDS * self._is_scout_quick)
            if self._board.done.is_set() or self.clock.halt.is_set():
                return
        self.swarm.serve_on(cluster, self._start_thread)

    def _start_thread(self, work: Callable[[], None]) -> None:
        turn = self.turns.taken_by(len(self._threads)) if self.turns else nullcontext()

        def guarded() -> None:
            try:
                with turn, suppress(OutOfTime):
                    work()
            except MemoryError:  # the scout's thread handles its own
                self._board.tell("The bees in this process ran out of memory.")
                if not self._method.scouts:
                    self._search.failed_at = time.monotonic()
            except Exception as error:
                self.failures.append(error)
                self._board.done.set()

        thread = threading.Thread(target=guarded, daemon=True, name="tesp_linopy")
        thread.start()
        self._threads.append(thread)
