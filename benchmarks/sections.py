"""The benchmark's sections. Each yields the rows of one table, its header first."""

import json
from itertools import product

import numpy as np
import pandas as pd

from benchmarks.measure import Bench, Rows, Run, outcome, seconds
from benchmarks.problems import (
    COSTLY,
    DEAR,
    REFERENCE,
    STATIC,
    WINTER,
    known_cost,
    title_of,
    words_of,
)
from benchmarks.pypsa_rounding import rounded_plan_cost
from tesp_linopy import bundled
from tesp_linopy.results.wording import amount, percent


def optima(bench: Bench) -> Rows:
    yield ["case", "cost", "known optimum", "status", "seconds", "MB"]
    rows = REFERENCE[REFERENCE["status"] == "proven"]
    problems = [
        (row.case, row.scenario or None, int(row.storage_cost)) for row in rows.itertuples()
    ]
    problems = [p for p in problems if p != STATIC and p[2] <= 2000]  # the others are hard cases
    years = [(case, "sgsc_year", 2000) for case in ("46bus", "93bus")]
    for problem in [problems[0], problems[-1]] if bench.quick else [*problems, *years]:
        run = bench.run(*words_of(problem))
        known = "" if problem in years else amount(known_cost(problem))
        yield [
            title_of(problem),
            amount(run.cost),
            known,
            run.summary["status"],
            seconds(run.wall_seconds),
            f"{run.megabytes:.0f}",
        ]


def pypsa_rounding(bench: Bench) -> Rows:
    yield ["case", "PyPSA's plan, rounded", "best known"]
    for problem in (
        [STATIC] if bench.quick else [("46bus", "long_peak", 2000), WINTER, STATIC, COSTLY]
    ):
        record = bench.folder / f"pypsa {title_of(problem)}.json"
        if not record.exists():
            record.write_text(json.dumps(rounded_plan_cost(*problem)))
        cost = json.loads(record.read_text())
        yield [title_of(problem), amount(cost), amount(known_cost(problem))]


def ablation(bench: Bench) -> Rows:
    """Each part of `bbha` is switched off on a case that needs it.

    The time limit steers the search, so the row with nothing switched off has it too.
    """
    yield ["case", "switched off", "within 1%, s", "cost", "optimum found, s", "gap", "seconds"]
    trials = [
        (WINTER, ("segments", "network_master", "worker_bees"), 30),
        (DEAR, ("screening", "aiming", "worker_bees"), 45),
        (STATIC, ("aiming", "worker_bees"), 60),
    ]
    for problem, parts, limit in trials[: 1 if bench.quick else None]:
        for part in (None, *parts):
            words = *words_of(problem), "seed=0", f"time_limit={10 if bench.quick else limit}"
            run = bench.run(*words, *[f"algorithm.{part}=false"] * bool(part))
            optimum = known_cost(problem)
            near = seconds(run.seconds_to(1.01 * optimum))
            yield [title_of(problem), part or "nothing", near, *outcome(run, optimum)]


def against_milp(bench: Bench) -> Rows:
    """`milp` gets 10 times the median of the seconds that `bbha` needs for its proof."""
    yield ["case", "bbha's seconds to a proof, by seed", "milp's seconds", "its cost", "its gap"]
    scenarios = ["short_peak", "long_peak", "sgsc_summer", "sgsc_winter"]
    for name in scenarios[: 1 if bench.quick else None]:
        problem = ("46bus", name, 2000)
        seeds = [[], *([f"seed={seed}"] for seed in ([] if bench.quick else [1, 2]))]
        ours = [bench.run(*words_of(problem), *seed) for seed in seeds]
        limit = (3 if bench.quick else 10) * np.median([run.wall_seconds for run in ours])
        milp = bench.run(*words_of(problem), "algorithm=milp", f"time_limit={np.ceil(limit):.0f}")
        yield [
            title_of(problem),
            ", ".join(seconds(run.seconds_to_proof) for run in ours),
            seconds(milp.wall_seconds),
            amount(milp.cost),
            percent(milp.summary["gap"]),
        ]


def scaling(bench: Bench) -> Rows:
    yield ["what grows", "seconds", "times", "MB", "times"]
    winter, summer = (
        pd.read_csv(bundled.NETWORKS / "profiles" / f"sgsc_{name}.csv")
        for name in ("winter", "summer")
    )

    def compare(title: str, small: Run, large: Run) -> list[str]:
        return [
            title,
            f"{small.wall_seconds:.1f} to {large.wall_seconds:.1f}",
            f"{large.wall_seconds / small.wall_seconds:.1f}",
            f"{small.megabytes:.0f} to {large.megabytes:.0f}",
            f"{large.megabytes / small.megabytes:.1f}",
        ]

    plan, runs = bench.folder / "plan.csv", []
    plan.write_text("from_bus,to_bus,new_circuits\n20,23,1\n20,21,2\n42,43,1\n46,6,1\n5,6,2\n")
    for count in (2, 4 if bench.quick else 20):
        # Blends of summer and winter, each shifted by up to two hours.
        blends = enumerate(np.linspace(0, 1, count))
        days = {
            f"day{n}": np.roll(w * winter["factor"] + (1 - w) * summer["factor"], n % 5)
            for n, w in blends
        }
        winter[["time"]].assign(**days).to_csv(
            path := bench.folder / f"days{count}.csv", index=False
        )
        runs.append(
            bench.run(
                "+case=46bus", f"scenario.profile={path}", "algorithm=evaluate", f"plan={plan}"
            )
        )
    yield compare(f"46bus, pricing one plan: 2 to {count} days", *runs)
    if not bench.quick:
        minutes = np.arange(0, 1440, 3)
        factor = np.interp(minutes, np.arange(0, 1440, 30), winter["factor"], period=1440)
        times = [f"{minute // 60:02}:{minute % 60:02}" for minute in minutes]
        pd.DataFrame({"time": times, "factor": factor}).to_csv(
            path := bench.folder / "winter480.csv", index=False
        )
        fine = bench.run("+case=46bus", f"scenario.profile={path}")
        yield compare(
            f"46bus winter, {fine.summary['status']}: 48 to 480 snapshots",
            bench.run(*words_of(WINTER)),
            fine,
        )


def workers(bench: Bench) -> Rows:
    yield ["run", "workers", "plans evaluated, by seed", "share of a worker's time in HiGHS"]
    limit, seeds = ("time_limit=10", range(1)) if bench.quick else ("time_limit=20", range(3))
    alone = ["+case=46bus", "scenario=sgsc_winter", "storage=none", "algorithm=bees"]
    runs: dict[tuple[str, int], list[Run]] = {("bees", 1): [], ("bees", 2): []}
    for seed, (method, count) in product(seeds, runs):  # in turns, since machines change pace
        words = [f"cluster.workers={count}", f"seed={seed}", limit]
        runs[method, count].append(bench.run(*alone, *words))
    runs["bbha", 1] = [bench.run(*words_of(COSTLY), limit)]
    for (method, count), group in runs.items():
        counts = pd.DataFrame(run.summary["search"] for run in group)
        yield [
            f"algorithm={method}",
            str(count),
            "; ".join(map(amount, counts["bee_plans"])),
            f"{counts['bee_solver_seconds'].sum() / counts['bee_seconds'].sum():.0%}",
        ]


SECTIONS = (optima, scaling, workers, ablation, pypsa_rounding, against_milp)
