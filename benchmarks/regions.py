"""How a proof gains from more workers: measured on two, and simulated for many.

The workers only bound regions, up to a fixed cutoff, and the scout only hands them out. So one
worker has one core, and two have two.
"""

import heapq
import threading
import time
from dataclasses import dataclass, field, replace
from functools import partial
from math import inf
from typing import Any

import numpy as np

import tesp_linopy
from benchmarks.measure import Bench, Rows, seconds
from tesp_linopy import pace
from tesp_linopy.clock import Clock
from tesp_linopy.cluster.connection import LocalCluster
from tesp_linopy.cluster.swarm import Call, Errand, Swarm
from tesp_linopy.grid.relax.segments import Segments
from tesp_linopy.results.problem import Problem
from tesp_linopy.engine.bees.hive import EXPLORING_SECONDS
from tesp_linopy.search.bees.segment_bee import SegmentForager
from tesp_linopy.engine.method import Method
from tesp_linopy.engine.tree.explorer import Explorer, BatchResult, Batch
from tesp_linopy.engine.tree.frontier import Leaseholder, Frontier, Lease
from tesp_linopy.engine.tree.region import Region
from tesp_linopy.search.tree.view import View
from tesp_linopy.settings import SearchSettings, from_keywords
from tesp_linopy.study import Study
from tesp_linopy.study.rules import Rules

_LEARNT_AT, _CUTOFF = 510e6, 548e6
_IDLE_SECONDS = 0.01


@dataclass
class _Tree:
    study: Study
    cutoff: float
    splits: dict[Region, tuple[float, list[Region]]] = field(default_factory=dict)
    """The seconds that each took, and its parts."""
    cold_seconds: float = 0.0
    """More for a region that another worker made."""

    def __post_init__(self) -> None:
        self.view = View(Segments.exact(self.study), None, self.cutoff)
        self.history = Frontier(self.study).progress().history

    def frontier(self) -> Frontier:
        frontier = Frontier(self.study)
        frontier.resume(replace(frontier.progress(), history=self.history.copy()))
        frontier.show(self.view)
        return frontier


class _Recorder(Explorer):
    def __init__(self, tree: _Tree) -> None:
        super().__init__(tree.study, Rules.of(tree.study), tree.study, Clock())
        self.tree = tree

    def _parts(self, region: Region) -> list[Region]:
        began, parts = time.perf_counter(), super()._parts(region)
        self.tree.splits[region] = time.perf_counter() - began, parts
        return parts

    def grow(self, cutoff: float) -> Frontier:
        frontier, borrower = self.tree.frontier(), Leaseholder(EXPLORING_SECONDS)
        while loan := frontier.lend(borrower, cutoff):
            frontier.give_back(loan, self.explore(loan.task))
        return frontier


class _Replayer(Explorer):
    def __init__(self, tree: _Tree) -> None:
        super().__init__(tree.study, Rules.of(tree.study), tree.study, Clock())
        self.tree, self._view, self._made = tree, tree.view.key, set[bytes]()

    def _parts(self, region: Region) -> list[Region]:
        spent, parts = self.tree.splits[region]
        pace.spend(spent + self.tree.cold_seconds * (region.packed not in self._made))
        self._made.update(part.packed for part in parts)
        self._found.solves += 1
        return parts


def _recorded(study: Study, cutoff: float) -> _Tree:
    recorder = _Recorder(tree := _Tree(study, cutoff))
    tree.history = recorder.grow(_LEARNT_AT).progress().history
    tree.splits.clear()
    recorder.grow(cutoff)
    sample = [parts[0] for _, parts in tree.splits.values() if parts][::20]
    began = time.perf_counter()
    for region in sample:
        recorder.lp.start_anew()
        recorder.lp.solve(*region.range)
    tree.cold_seconds = (time.perf_counter() - began) / len(sample)
    return tree


def _measured(tree: _Tree, count: int) -> tuple[float, float, float]:
    """The seconds in all; and for each loan, those of its way there and back, and of the scout."""
    frontier, clock, trips = tree.frontier(), Clock(), list[float]()
    seated, loans = threading.Barrier(count + 1), list[Lease]()

    def routine() -> Errand:
        borrower, is_seated = Leaseholder(EXPLORING_SECONDS), False

        def errand(call: Call) -> None:
            nonlocal is_seated
            if not is_seated:
                for _ in range(9):
                    began = time.perf_counter()
                    call("explore", Batch(tree.view, [], tree.cutoff, inf, 0, tree.history))
                    trips.append(time.perf_counter() - began)
                is_seated = True
                seated.wait()
            elif loan := frontier.lend(borrower, tree.cutoff):
                loans.append(loan)
                frontier.give_back(loan, call("explore", loan.task))
            else:
                clock.rest(_IDLE_SECONDS)

        return errand

    def start(work: Any) -> None:
        threading.Thread(target=work, daemon=True).start()

    method = Method.of(from_keywords(SearchSettings, {}))
    hire = partial(SegmentForager, tree.study, method, 0)
    swarm, cluster = Swarm(hire, clock, routine, print), LocalCluster(count, hire.func.__module__)
    try:
        swarm.pack()
        start(lambda: swarm.serve_on(cluster, start))
        seated.wait(60)
        began, worked = time.perf_counter(), time.process_time()
        while not frontier.is_empty:
            time.sleep(_IDLE_SECONDS * 5)
        each = (time.process_time() - worked) / len(loans)
        return time.perf_counter() - began, float(np.median(trips)), each
    finally:
        clock.halt.set()
        cluster.close()


def _simulated(tree: _Tree, count: int, trip: float, scout_seconds: float) -> float:
    """The recorded regions go through the real frontier. The scout serves one loan at a time."""
    frontier, turns, free = tree.frontier(), pace.Turns(1, 0.0, inf, lambda: None), 0.0
    workers = [(Leaseholder(EXPLORING_SECONDS), _Replayer(tree)) for _ in range(count)]
    due, lent = [(0.0, n) for n in range(count)], dict[int, tuple[Lease, BatchResult]]()
    with turns.taken_by(0):
        while not frontier.is_empty:
            now, number = heapq.heappop(due)
            turns.times[0], (borrower, explorer) = now, workers[number]
            if number in lent:
                frontier.give_back(*lent.pop(number))
            if (frontier.has_plenty or not lent) and (loan := frontier.lend(borrower, tree.cutoff)):
                turns.times[0] = (free := max(free, now) + scout_seconds) + trip
                lent[number] = loan, explorer.explore(loan.task)
            heapq.heappush(due, (max(pace.now(), now + _IDLE_SECONDS), number))
    return now


def regions(bench: Bench) -> Rows:
    yield ["workers", "measured, s", "times as fast", "simulated, s", "times as fast"]
    study = Problem(tesp_linopy.load("93bus")).study
    tree = _recorded(study, _LEARNT_AT if bench.quick else _CUTOFF)
    measured = {count: _measured(tree, count) for count in (1, 2)}
    simulated = {count: _simulated(tree, count, *measured[2][1:]) for count in (1, 2, 8, 32)}
    for count, took in simulated.items():
        real = measured[count][0] if count in measured else None
        faster = "" if real is None else f"{measured[1][0] / real:.1f}"
        yield [str(count), seconds(real), faster, seconds(took), f"{simulated[1] / took:.1f}"]


SECTIONS = (regions,)
