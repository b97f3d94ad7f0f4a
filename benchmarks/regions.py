"""How a proof gains from more workers: measured on two, and simulated for many.

The workers only bound regions, up to the optimum of `93bus`, and the scout only hands them out. So
one worker has one core, and two have two.
"""

import heapq
import threading
import time
from dataclasses import dataclass, field
from functools import partial
from math import inf
from typing import Any

import numpy as np

import tesp_linopy
from benchmarks.measure import Bench, Rows, seconds
from tesp_linopy import pace
from tesp_linopy.clock import Clock
from tesp_linopy.cluster.connection import LocalCluster
from tesp_linopy.cluster.swarm import Call, Swarm, Task
from tesp_linopy.engine.bees.bee import new_bee
from tesp_linopy.engine.method import Method
from tesp_linopy.engine.tree.explorer import Batch, BatchResult, Explorer, View
from tesp_linopy.engine.tree.frontier import Frontier, Lease, Leaseholder
from tesp_linopy.engine.tree.region import Region
from tesp_linopy.engine.tuning import FLIGHT_SECONDS
from tesp_linopy.grid.problem import GridProblem
from tesp_linopy.grid.relax.relaxation import Detail
from tesp_linopy.grid.relax.segments import Segments
from tesp_linopy.results.prepared import PreparedCase

_LEARNT_AT, _CUTOFF = 510e6, 562.4e6
_IDLE_SECONDS = 0.01


@dataclass
class _Tree:
    problem: GridProblem
    cutoff: float
    children: dict[Region, tuple[float, list[Region]]] = field(default_factory=dict)
    """The seconds that each took, and its children."""
    cold_seconds: float = 0.0
    """More for a region that another worker made."""

    def __post_init__(self) -> None:
        self.view = View(Detail(Segments.exact(self.problem.study)), self.cutoff)
        self.history = Frontier(self.problem.space).progress()[2]

    def frontier(self) -> Frontier:
        frontier = Frontier(self.problem.space)
        regions, closed, _ = frontier.progress()
        frontier.resume(regions, closed, self.history.copy())
        frontier.use(self.view)
        return frontier


class _Recorder(Explorer):
    def __init__(self, tree: _Tree) -> None:
        super().__init__(tree.problem, Clock())
        self.tree = tree

    def _children(self, region: Region) -> list[Region]:
        began, parts = time.perf_counter(), super()._children(region)
        self.tree.children[region] = time.perf_counter() - began, parts
        return parts

    def grow(self, cutoff: float) -> Frontier:
        frontier, holder = self.tree.frontier(), Leaseholder(FLIGHT_SECONDS)
        while lease := frontier.lend(holder, cutoff):
            frontier.give_back(lease, self.explore(lease.batch))
        return frontier


class _Replayer(Explorer):
    def __init__(self, tree: _Tree) -> None:
        super().__init__(tree.problem, Clock())
        self.tree, self._view = tree, tree.view.key

    def _children(self, region: Region) -> list[Region]:
        spent, parts = self.tree.children[region]
        pace.spend(spent + self.tree.cold_seconds * (region.packed not in self._bases))
        self._bases.update(dict.fromkeys(part.packed for part in parts))
        self._result.solves += 1
        return parts


def _recorded(problem: GridProblem, cutoff: float) -> _Tree:
    recorder = _Recorder(tree := _Tree(problem, cutoff))
    tree.history = recorder.grow(_LEARNT_AT).progress()[2]
    tree.children.clear()
    recorder.grow(cutoff)
    sample = [parts[0] for _, parts in tree.children.values() if parts][::20]
    began = time.perf_counter()
    for region in sample:
        recorder.lp.start_from(None)
        recorder.lp.solve(*region.range)
    tree.cold_seconds = (time.perf_counter() - began) / len(sample)
    return tree


def _measured(tree: _Tree, count: int) -> tuple[float, float, float]:
    """The seconds in all; and for each lease, those of its way there and back, and of the scout."""
    frontier, clock, trips = tree.frontier(), Clock(), list[float]()
    seated, leases = threading.Barrier(count + 1), list[Lease]()

    def routine() -> Task:
        holder, is_seated = Leaseholder(FLIGHT_SECONDS), False

        def task(call: Call) -> None:
            nonlocal is_seated
            if not is_seated:
                for _ in range(9):
                    began = time.perf_counter()
                    call("explore", Batch(tree.view, [], tree.cutoff, inf, 0, tree.history))
                    trips.append(time.perf_counter() - began)
                is_seated = True
                seated.wait()
            elif lease := frontier.lend(holder, tree.cutoff):
                leases.append(lease)
                frontier.give_back(lease, call("explore", lease.batch))
            else:
                clock.rest(_IDLE_SECONDS)

        return task

    def start(work: Any) -> None:
        threading.Thread(target=work, daemon=True).start()

    swarm = Swarm(partial(new_bee, tree.problem, Method()), clock, print)
    swarm.routine, cluster = routine, LocalCluster(count, type(tree.problem).__module__)
    try:
        swarm.pack()
        start(lambda: swarm.serve_on(cluster, start))
        seated.wait(60)
        began, worked = time.perf_counter(), time.process_time()
        while not frontier.is_empty:
            time.sleep(_IDLE_SECONDS * 5)
        each = (time.process_time() - worked) / len(leases)
        return time.perf_counter() - began, float(np.median(trips)), each
    finally:
        clock.halt.set()
        cluster.close()


def _simulated(tree: _Tree, count: int, trip: float, scout_seconds: float) -> float:
    """The recorded regions go through the real frontier. The scout serves one lease at a time."""
    frontier, turns, free = tree.frontier(), pace.Turns(1, 0.0, inf, lambda: None), 0.0
    workers = [(Leaseholder(FLIGHT_SECONDS), _Replayer(tree)) for _ in range(count)]
    due, lent = [(0.0, n) for n in range(count)], dict[int, tuple[Lease, BatchResult]]()
    with turns.taken_by(0):
        while not frontier.is_empty:
            now, number = heapq.heappop(due)
            turns.times[0], (holder, explorer) = now, workers[number]
            if number in lent:
                frontier.give_back(*lent.pop(number))
            if (frontier.has_plenty or not lent) and (lease := frontier.lend(holder, tree.cutoff)):
                turns.times[0] = (free := max(free, now) + scout_seconds) + trip
                lent[number] = lease, explorer.explore(lease.batch)
            heapq.heappush(due, (max(pace.now(), now + _IDLE_SECONDS), number))
    return now


def regions(bench: Bench) -> Rows:
    yield ["workers", "measured, s", "times as fast", "simulated, s", "times as fast"]
    problem = PreparedCase(tesp_linopy.load("93bus")).problem
    assert isinstance(problem, GridProblem)
    tree = _recorded(problem, _LEARNT_AT if bench.quick else _CUTOFF)
    measured = {count: _measured(tree, count) for count in (1, 2)}
    simulated = {count: _simulated(tree, count, *measured[2][1:]) for count in (1, 2, 8, 32)}
    for count, took in simulated.items():
        real = measured[count][0] if count in measured else None
        faster = "" if real is None else f"{measured[1][0] / real:.1f}"
        yield [str(count), seconds(real), faster, seconds(took), f"{simulated[1] / took:.1f}"]


SECTIONS = (regions,)
