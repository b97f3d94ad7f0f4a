"""One search from start to end: the scout and the bees at once, until there is a reason to stop."""

import threading
import time
from collections.abc import Callable
from contextlib import nullcontext, suppress
from functools import partial
from math import inf
from typing import Any, Literal

from tesp_linopy import pace
from tesp_linopy.clock import Clock, OutOfTime
from tesp_linopy.cluster.connection import Cluster, LocalCluster, RemoteCluster, cores
from tesp_linopy.cluster.swarm import Errand, Swarm
from tesp_linopy.errors import InputError, SolverError
from tesp_linopy.search.bees.hive import Hive
from tesp_linopy.search.board import Board, Contradiction
from tesp_linopy.search.crew import forager_for, scouts_for
from tesp_linopy.search.method import Method
from tesp_linopy.search.scouts.groups import GroupScout
from tesp_linopy.search.scouts.milp import MilpScout
from tesp_linopy.search.scouts.scout import Scout
from tesp_linopy.search.scouts.state import ScoutState
from tesp_linopy.settings import SearchSettings
from tesp_linopy.solver.cut import evident_bound, least_cost
from tesp_linopy.solver.highs import UnboundedError
from tesp_linopy.solver.horizon import is_long, pricer_for
from tesp_linopy.solver.priced import Priced, Prices, Ties
from tesp_linopy.study import Plan
from tesp_linopy.timetable import NoPlanInTime, Timetable

Status = Literal[
    "optimal", "time_limit", "iteration_limit", "interrupted", "evaluated", "solver_failure"
]

_TICK_SECONDS = 0.1
_WIND_DOWN_SECONDS = 1.0
_LAST_TURN_SECONDS = 30.0
_GRACE_SECONDS = 2.0
"""After an interrupt, a run that has no plan yet waits so long for one."""
_WORKER_START_SECONDS = 2.0
_LAST_SECONDS = 1.0
"""A scout that returns with less time left was stopped by the limit."""
_BEES_ALONE_SECONDS = 5.0
"""Without a scout, bees go on until they have found nothing for this long, or half the run."""
_MOST_DEFAULT_WORKERS = 7
_MOST_NAMED = 12


class Search:
    """`plan` is priced first: the one to evaluate, or the best one of an earlier run."""

    def __init__(
        self,
        board: Board,
        state: ScoutState,
        settings: SearchSettings,
        timetable: Timetable,
        plan: Plan | None = None,
        ties: Ties | None = None,
    ) -> None:
        self.board, self._state, self._settings = board, state, settings
        self._plan, self._ties = plan, ties
        self._method = method = Method.of(settings)
        self._evaluating = settings.algorithm.name == "evaluate"
        self._has_choice = board.study.has_choice
        self._clock = Clock(timetable.search_ends)
        # A first plan that is moments away is worth waiting for.
        self._own_clock = Clock(timetable.first_plan_due, self._clock.halt)
        self._hive = Hive(board, state.frontier, method, settings, self._clock)
        self._helper = self._hire()
        routine = self._routine if method.has_bees and self._has_choice else None
        self._swarm = Swarm(self._helper, self._clock, routine, board.tell)
        self._pricer = self._new_pricer()
        self._scouts = self._choose_scouts()
        self._threads: list[threading.Thread] = []
        self._failures: list[Exception] = []
        self._complete = self._is_priced = False
        self._grace_ends = self._failed_at = inf
        self._turns: pace.Turns | None = None
        self._ended_by: Status | None = None

    def _hire(self) -> partial[Any]:
        study, method = self.board.study, self._method
        return partial(forager_for(study, method), study, method, self._settings.seed)

    def _routine(self) -> Errand:
        return self._hive.routine()

    def _new_pricer(self) -> Prices:
        return pricer_for(self.board.study, self._own_clock, self._swarm.spread)

    def _new_scout(self, kind: type[Scout]) -> Scout:
        return kind(self.board, self._state, self._method, self._pricer, self._own_clock)

    def _bound_by(self, first: Priced) -> float:
        """On every plan."""
        study = self.board.study
        return evident_bound(study) if first.cut is None else least_cost(study, first.cut)

    def _extent(self) -> str:
        count = self.board.study.snapshot_count
        return f"{count:,} snapshot{'s' * (count > 1)}"

    def _is_long(self) -> bool:
        return is_long(self.board.study)

    def _limit_names(self) -> list[str]:
        study = self.board.study
        return [*study.rules["name"].values, *study.budgets["name"].values]

    def run(
        self, tick: Callable[[], None], interrupt: threading.Event, client: Any = None
    ) -> Status:
        """HiGHS never runs in the calling thread, which stays free for signals and `tick`."""
        cluster = self._open_cluster(client)
        self._hive.shares_cores = cluster is None or isinstance(cluster, LocalCluster)
        flies_here = cluster is None and self._method.has_bees and self._has_choice
        if flies_here and self._settings.max_iterations is not None:
            self._turns = pace.Turns(2, self.board.started, self._clock.deadline, self._between)
        try:
            if cluster is not None:
                cluster.check()
                self._swarm.pack()
            self._start(self._lead)
            if cluster is not None:
                self._start(lambda: self._serve_on(cluster))
            elif flies_here:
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

    def _serve_on(self, cluster: Cluster) -> None:
        """Starting a scheduler would slow the first plan down, which may be all that is needed."""
        if isinstance(cluster, LocalCluster) and not self._pricer.has_pieces:
            self._hive.ready.wait(_WORKER_START_SECONDS)
            if self.board.done.is_set() or self._clock.halt.is_set():
                return
        self._swarm.serve_on(cluster, self._start)

    def _lead(self) -> None:
        """The first plans, and then the scout; and if that fails, the next kind of scout."""
        board, scouts = self.board, self._scouts
        sizes_later = bool(scouts) and scouts[0] is GroupScout
        is_sound = self._survives("Pricing the first plan", lambda: self._price_first(sizes_later))
        self._own_clock.deadline, self._is_priced = self._clock.deadline, True
        self._hive.ready.set()
        if board.baseline is None and is_sound:
            self._survives("Pricing the network as it is", self._price_baseline)
        if scouts and (self._has_choice or sizes_later) and not board.proven:
            board.activity = "looking for a plan that can be operated"
            is_sound = any(
                self._survives(kind.title, partial(self._scout, kind)) for kind in scouts
            )
        elif is_sound and not (self._has_choice or self._evaluating):
            is_sound = self._survives("The proof", self._require_proof)
        if scouts or self._evaluating or not self._has_choice:
            if not is_sound:
                self._failed_at = time.monotonic()
                return
            self._complete = self._own_clock.remaining() > 0
            board.done.set()

    def _survives(self, what: str, work: Callable[[], None]) -> bool:
        """A solver that fails takes nothing with it: the board holds only what was proven."""
        try:
            work()
        except (SolverError, MemoryError) as error:
            best = self.board.best
            # No plan is unbounded unless all are.
            is_bounded = best is not None and best.rough_from is None
            if isinstance(error, Contradiction if is_bounded else Contradiction | UnboundedError):
                raise
            cause = "it ran out of memory" if isinstance(error, MemoryError) else error
            self.board.tell(f"{what} failed: {cause}.")
            return False
        return True

    def _scout(self, kind: type[Scout]) -> None:
        self._new_scout(kind).run()
        self._require_proof()

    def _require_proof(self) -> None:
        board = self.board
        if board.best and not board.proven and self._own_clock.remaining() > _LAST_SECONDS:
            raise SolverError("its tolerances are too coarse for this cost")

    @property
    def _may_be_rough(self) -> bool:
        """Whether a rough cost will do for building nothing, against which a saving is measured."""
        return self.board.target_gap_of_saving is None or self._is_long()

    def _price_baseline(self) -> None:
        baseline = self._pricer.price(self.board.study.min_new, -inf if self._may_be_rough else inf)
        if self._evaluating:  # the given plan is the result, even if building nothing is cheaper
            self.board.narrow_baseline(baseline.least, baseline.cost)
        else:
            self.board.add_priced(baseline, "start")

    def _price_first(self, sizes_later: bool) -> None:
        board, study, given = self.board, self.board.study, self._plan is not None
        plan = study.min_new if self._plan is None else self._plan
        board.activity = (
            f"pricing {'the given plan' if given else 'the network as it is'} over {self._extent()}"
        )
        roughly = self._method.segments and self._has_choice and self._may_be_rough and not given
        bounded = not self._evaluating and (self._scouts or not self._has_choice)
        for priced in self._pricer.steps(plan, self._ties, -inf if roughly else inf):
            board.add_priced(priced, "given" if given else "start")
            if bounded:
                board.raise_bound(self._bound_by(priced), "start")
            if priced.cost < inf:
                self._own_clock.deadline = self._clock.deadline
                self._hive.ready.set()
                near = priced.cost - priced.least <= board.target_gap / 10 * abs(priced.cost)
                if sizes_later or (near and self._evaluating):
                    return

    def _reason_to_stop(self, interrupt: threading.Event) -> Status | None:
        if interrupt.is_set():
            self._grace_ends = min(self._grace_ends, time.monotonic() + _GRACE_SECONDS)
        if (
            self._failures
            or (interrupt.is_set() and self.board.best)
            or time.monotonic() > self._grace_ends
        ):
            return "interrupted"
        late = self._own_clock.remaining() <= 0
        if self._failed_at < inf and (late or self._bees_are_spent()):
            return "solver_failure"
        if self._evaluating and self._is_priced:
            return "evaluated" if self._complete or late else None
        return (self._ended_by if self._turns else self._end()) or ("time_limit" if late else None)

    def _end(self) -> Status | None:
        if not self._hive.ready.is_set():
            return None
        if self.board.proven or self._complete:
            return "optimal"
        return "iteration_limit" if self._method.has_bees and self._hive.exhausted else None

    def _between(self) -> None:
        """A repeatable run must end between two turns, and not whenever the caller looks."""
        if self._ended_by is None and (status := self._end()) is not None:
            self._ended_by = status
            self._clock.halt.set()
            self.board.done.set()

    def _bees_are_spent(self) -> bool:
        if not (self._method.has_bees and self._has_choice) or self._hive.exhausted:
            return True
        last_news = max(self._failed_at, self.board.improved_at)
        patience = max(_BEES_ALONE_SECONDS, self.board.improved_at - self.board.started)
        return time.monotonic() > last_news + patience

    def _verdict(self, status: Status) -> Status:
        board = self.board
        board.count("pieces_on_workers", self._swarm.pieces_done)
        for failure in self._failures:
            if isinstance(failure, UnboundedError):
                raise InputError(f"{board.study.name}: {failure}")
            raise failure
        if board.best is None and status == "interrupted":
            raise KeyboardInterrupt
        if board.best is None and status == "solver_failure":
            raise SolverError(
                f"{board.study.name}: no plan has a cost. {' '.join(board.incidents)}"
            )
        if board.best is None and not self._is_priced:
            raise NoPlanInTime(board.study.name, self._settings.time_limit, board.activity)
        if board.best is None:
            rules = ", ".join(list(dict.fromkeys(self._limit_names()))[:_MOST_NAMED])
            more = f" Check these too: {rules}." if rules else ""
            which = "the plan cannot" if self._evaluating else "no plan was found that can"
            raise InputError(
                f"{board.study.name}: {which} be operated, even by shedding load and "
                "spilling surplus. Check emission limits, set points, levels and phase shifts."
                + more
            )
        if board.proven:
            return "optimal"
        return "time_limit" if status == "optimal" else status

    def _choose_scouts(self) -> list[type[Scout]]:
        """The one that was asked for, and then those that take over from it."""
        if not self._method.has_scout:
            return []
        kinds = scouts_for(self.board.study, self._method)
        if self._settings.algorithm.name == "milp":
            kinds = [MilpScout, *kinds[1:]]
        if self._settings.scout == "scip":
            try:
                from tesp_linopy.search.scouts.scip import ScipScout
            except ImportError:
                raise InputError("scout=scip needs PySCIPOpt: pip install pyscipopt") from None
            kinds.insert(0, ScipScout)
        return kinds

    def _open_cluster(self, client: Any) -> Cluster | None:
        wish, method = self._settings.cluster, self._method
        if client is None and wish.address is not None:
            return RemoteCluster(wish.address)
        flying = method.has_bees and self._has_choice
        spreading = self._pricer.has_pieces and (self._evaluating or self._is_long())
        if not (flying or spreading):
            return None
        if client is not None:
            return Cluster(client)
        spare = max(1, cores() - (method.has_scout or self._evaluating))
        count = min(spare, _MOST_DEFAULT_WORKERS) if wish.workers is None else wish.workers
        return LocalCluster(count, self._helper.func.__module__) if count else None

    def _start(self, work: Callable[[], None]) -> None:
        turn = self._turns.taken_by(len(self._threads)) if self._turns else nullcontext()

        def guarded() -> None:
            try:
                with turn, suppress(OutOfTime):
                    work()
            except MemoryError:  # the lead sees to its own
                self.board.tell("The bees in this process ran out of memory.")
                if not self._method.has_scout:
                    self._failed_at = time.monotonic()
            except Exception as error:
                self._failures.append(error)
                self.board.done.set()

        thread = threading.Thread(target=guarded, daemon=True, name="tesp_linopy")
        thread.start()
        self._threads.append(thread)

    def _wind_down(self, cluster: Cluster | None) -> None:
        """A solve that does not notice the halt in time is left behind; its bounds are in."""
        self._clock.halt.set()
        deadline = time.monotonic() + (_WIND_DOWN_SECONDS if self.board.best else _TICK_SECONDS)
        if self._ended_by is not None:  # what it still brings is part of a repeatable run
            deadline = max(deadline, min(self._clock.deadline, deadline + _LAST_TURN_SECONDS))
        for thread in list(self._threads):
            thread.join(max(0.0, deadline - time.monotonic()))
        if cluster is not None:
            if not isinstance(cluster, LocalCluster):
                self._swarm.dismiss(cluster)
            cluster.close()
