"""How pricing one plan of `texas` grows with the hours, and gains from more processes.

Each pricing starts cold. The scout's own process counts as a worker, since it prices blocks too.
"""

import heapq
import logging
import threading
import time
from collections.abc import Callable, Sequence
from functools import partial
from math import inf
from typing import Any

import numpy as np
import pandas as pd

import tesp_linopy as tesp
from benchmarks.measure import Bench, Rows, seconds
from benchmarks.national import texas_words
from benchmarks.national_grids import WEEK, with_series
from tesp_linopy.clock import Clock
from tesp_linopy.cluster.connection import LocalCluster
from tesp_linopy.cluster.swarm import Swarm
from tesp_linopy.engine.bees.bee import new_bee
from tesp_linopy.engine.method import Method
from tesp_linopy.engine.problem import Problem, Spread
from tesp_linopy.inputs.pypsa.support import quiet_pypsa
from tesp_linopy.results.prepared import PreparedCase
from tesp_linopy.results.wording import amount
from tesp_linopy.study import Plan

_REPEATS = 3  # the quickest counts


def _case(bench: Bench, name: str, hours: slice) -> tesp.Case:
    folder = with_series(bench.folder / f"texas_{name}", hours)
    return tesp.load(folder, storage="none", curtailment={"cost": 10_000})


def _seconds(problem: Problem, plan: Plan, spread: Spread) -> tuple[float, float]:
    """The seconds of one pricing, and the cost."""
    began = time.perf_counter()
    cost = problem.pricer(Clock(), spread).price(plan).cost
    return time.perf_counter() - began, cost


def _alone(problem: Problem, plan: Plan) -> tuple[float, float, list[float]]:
    """Also the seconds of each block."""

    def once() -> tuple[float, float, list[float]]:
        ends = list[float]()

        def timed(jobs: Sequence[Any], operate: Callable[[Any], Any], _: Clock) -> list[Any]:
            results = []
            ends.append(time.perf_counter())
            for job in jobs:
                results.append(operate(job))
                ends.append(time.perf_counter())
            return results

        return *_seconds(problem, plan, timed), np.diff(ends).tolist()

    return min(once() for _ in range(_REPEATS))


def _on_two(problem: Problem, plan: Plan) -> float:
    def start(work: Any) -> None:
        threading.Thread(target=work, daemon=True).start()

    swarm = Swarm(partial(new_bee, problem, Method()), clock := Clock(), print)
    cluster = LocalCluster(1, type(problem).__module__)
    try:
        swarm.pack()
        start(lambda: swarm.serve_on(cluster, start))
        while not swarm.jobs_done:  # until the worker has started
            _seconds(problem, plan, swarm.spread)
        return min(_seconds(problem, plan, swarm.spread)[0] for _ in range(_REPEATS))
    finally:
        clock.halt.set()
        cluster.close()


def _simulated(blocks: list[float], count: int, trip: float) -> float:
    """Each block goes to the first free worker. The scout makes their trips one at a time."""
    free, scout = [0.0] * count, 0.0
    for block in blocks:
        scout = max(scout, heapq.heappop(free)) + trip
        heapq.heappush(free, scout + block)
    return max(free)


def _by_pypsa(case: tesp.Case, plan: pd.DataFrame) -> tuple[float, float]:
    """The seconds to build and solve the expanded network, and its running cost.

    It goes a day at a time, since a whole week as one LP takes far longer.
    """
    n = tesp.evaluate(case, plan, cluster="inline", explain_seconds=0).to_pypsa()
    logging.getLogger("linopy").setLevel(logging.WARNING)
    began, cost = time.perf_counter(), 0.0
    quiet: dict[str, Any] = {"log_to_console": False, "progress": False}
    with quiet_pypsa():
        for first in range(0, len(n.snapshots), 24):
            n.optimize(n.snapshots[first : first + 24], include_objective_constant=False, **quiet)
            cost += float(n.objective or inf)
    return time.perf_counter() - began, cost


def pricing_texas(bench: Bench) -> Rows:
    """The plan is the one that the section `texas` finds."""
    yield ["hours", "priced by", "seconds", "running cost"]
    table = pd.read_csv(bench.run(*texas_words(bench)).folder / "plan.csv")
    table = table[["from_bus", "to_bus", "corridor", "new_circuits"]]
    year = np.s_[:: 4 if bench.quick else 1]
    alone, blocks = inf, list[float]()
    for name, hours in (("week", WEEK), ("tenth", np.s_[4400:5278]), ("year", year)):
        prepared = PreparedCase(case := _case(bench, name, hours))
        problem, study = prepared.problem, prepared.studies[0]
        new = table.set_index("corridor")["new_circuits"]
        plan = new.reindex(study.corridors["name"].values, fill_value=0).to_numpy()
        alone, cost, blocks = _alone(problem, plan)
        count = f"{study.snapshot_count:,}"
        yield [count, "1 worker", f"{alone:.2f}", amount(cost - problem.space.cost_of(plan))]
        if name == "week" and not bench.quick:
            took, cost = _by_pypsa(case, table)
            yield [count, "PyPSA with HiGHS, a day at a time", seconds(took), amount(cost)]
    two, serial = _on_two(problem, plan), alone - sum(blocks)
    yield [count, "2 workers", f"{two:.2f}", ""]
    # All that two workers lose against half the time is put down to the trips of half the blocks.
    trip = max(0.0, 2 * (two - serial) - sum(blocks)) / (len(blocks) / 2)
    for workers in (8, 32):
        took = serial + _simulated(blocks, workers, trip)
        yield [count, f"{workers} workers, simulated", f"{took:.2f}", ""]


SECTIONS = (pricing_texas,)
