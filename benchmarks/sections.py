"""The benchmark's sections. Each yields the rows of one table, its header first."""

import json
from itertools import product

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from benchmarks.measure import Bench, Goal, Rows, Run, seconds
from benchmarks.pypsa_rounding import rounded_plan_cost
from tesp_linopy import bundled
from tesp_linopy.results.sweep import plot_bands
from tesp_linopy.results.wording import amount, percent

Problem = tuple[str, str | None, int]

REFERENCE = pd.read_csv(bundled.NETWORKS / "reference.csv").fillna(
    {"scenario": "", "storage_cost": 2000}
)
STATIC: Problem = ("93bus", None, 2000)
DEAR: Problem = ("93bus", "sgsc_winter", 50_000)
COSTLY: Problem = ("93bus", "sgsc_winter", 200_000)
COMPARED: list[Problem] = [
    ("46bus", "long_peak", 2000),
    ("46bus", "sgsc_winter", 2000),
    STATIC,
    COSTLY,
]
COMPARISON_SECONDS = 20
ABLATION_SECONDS = 30


def _words(problem: Problem) -> list[str]:
    case, scenario, cost = problem
    return [
        f"+case={case}",
        *[f"scenario={scenario}"] * bool(scenario),
        *[f"storage.cost={cost}"] * (cost != 2000),
    ]


def _title(problem: Problem) -> str:
    return " ".join(
        word.removeprefix("+case=").removeprefix("scenario=") for word in _words(problem)
    )


def _known_cost(problem: Problem) -> float:
    costs = REFERENCE.set_index(["case", "scenario", "storage_cost"])["total_cost"]
    return float(costs[problem[0], problem[1] or "", problem[2]])


def _reaching(known: float, aim: float = np.inf) -> Goal:
    return lambda cost, gap: cost <= known + 1 and gap < aim


def optima(bench: Bench) -> Rows:
    yield ["case", "cost", "known optimum", "status", "seconds", "MB"]
    rows = REFERENCE[REFERENCE["status"] == "proven"]
    problems = [
        (row.case, row.scenario or None, int(row.storage_cost)) for row in rows.itertuples()
    ]
    problems = [problem for problem in problems if problem not in (STATIC, DEAR)]  # in hard_cases
    years = [(case, "sgsc_year", 2000) for case in ("46bus", "93bus")]
    for problem in [problems[0], problems[-1]] if bench.quick else [*problems, *years]:
        run = bench.run(*_words(problem))
        known = "" if problem in years else amount(_known_cost(problem))
        yield [
            _title(problem),
            amount(run.cost),
            known,
            run.summary["status"],
            seconds(run.wall_seconds),
            f"{run.megabytes:.0f}",
        ]


def hard_cases(bench: Bench) -> Rows:
    """Each run is interrupted once it has both the best known cost and the gap that is aimed at."""
    yield ["case", "cost", "seconds to the best known cost", "gap", "aim", "seconds", "MB"]
    limit = f"time_limit={20 if bench.quick else 600}"
    cases = [
        (_title(problem), _words(problem), _known_cost(problem), aim)
        for problem, aim in ((STATIC, 0.0), (DEAR, 0.0), (COSTLY, 0.1))
    ]
    if bench.scigrid:
        words = [
            f"network={bench.scigrid}",
            "candidates=all",
            "candidates.cost_per_mw_km=0.08",
            "candidates.max_new=2",
        ]
        cases.append(("scigrid-de", words, np.inf, 0.02))
    for title, words, known, aim in cases[: 1 if bench.quick else None]:
        run = bench.run(*words, limit, goal=_reaching(known, aim))
        reached = seconds(run.seconds_to(known + 1)) if known < np.inf else ""
        yield [
            title,
            amount(run.cost),
            reached,
            percent(run.summary["gap"]),
            f"{aim:.0%}" if aim else "proof",
            seconds(run.wall_seconds),
            f"{run.megabytes:.0f}",
        ]
    known = _known_cost(STATIC)
    for seed in () if bench.quick else range(1, 5):
        run = bench.run(*_words(STATIC), f"seed={seed}", "time_limit=60", goal=_reaching(known))
        yield [
            f"93bus seed={seed}",
            amount(run.cost),
            seconds(run.seconds_to(known)),
            "",
            "",
            "",
            "",
        ]


def methods(bench: Bench) -> Rows:
    yield ["case", "method", "worst", "mean", "best", "mean gap", "proven"]
    problems, seconds = (COMPARED[2:3], 8) if bench.quick else (COMPARED, COMPARISON_SECONDS)
    figure = Figure(figsize=(11, 3.6 * -(-len(problems) // 2)), layout="constrained")
    for index, problem in enumerate(problems):
        traces = {}
        for method in ("bbha", "paper", "bees", "benders", "milp"):
            seeds = range(3 if method in ("bbha", "paper", "bees") and not bench.quick else 1)
            runs = [
                bench.run(
                    *_words(problem), f"algorithm={method}", f"seed={seed}", f"time_limit={seconds}"
                )
                for seed in seeds
            ]
            costs, gaps = np.array([run.cost for run in runs]), [run.summary["gap"] for run in runs]
            traces[method] = [run.trace for run in runs]
            gap = percent(None if None in gaps else float(np.mean(gaps)))
            yield [
                _title(problem),
                method,
                *map(amount, (costs.max(), costs.mean(), costs.min())),
                gap,
                f"{sum(run.proven for run in runs)} of {len(runs)}",
            ]
        plot_bands(
            figure.add_subplot(-(-len(problems) // 2), 2, index + 1),
            traces,
            seconds,
            _title(problem),
        )
    figure.savefig(bench.folder / "convergence.png", dpi=90)


def pypsa_rounding(bench: Bench) -> Rows:
    yield ["case", "PyPSA's plan, rounded", "best known"]
    for problem in COMPARED[2:3] if bench.quick else COMPARED:
        record = bench.folder / f"pypsa {_title(problem)}.json"
        if not record.exists():
            record.write_text(json.dumps(rounded_plan_cost(*problem)))
        cost = json.loads(record.read_text())
        yield [_title(problem), amount(cost), amount(_known_cost(problem))]


def ablation(bench: Bench) -> Rows:
    """The scout's two changes are timed to a proof, and the bees' two to the best known plan."""
    yield ["case", "switched off", "goal", "seconds to it, by seed", "mean cost"]
    trials = [
        (COMPARED[1], ("segments", "network_master"), "proof", 1),
        (COSTLY, ("screening", "aiming"), "best known plan", 3),
        (STATIC, ("aiming",), "best known plan", 3),
    ]
    for problem, parts, goal, seeds in trials[: 1 if bench.quick else None]:
        known = _known_cost(problem) + 1
        for part in (None, *parts):
            runs = [
                bench.run(
                    *_words(problem),
                    f"seed={seed}",
                    f"time_limit={10 if bench.quick else ABLATION_SECONDS}",
                    *[f"algorithm.{part}=false"] * bool(part),
                    goal=None if goal == "proof" else _reaching(known),
                )
                for seed in range(seeds)
            ]
            times = [r.seconds_to_proof if goal == "proof" else r.seconds_to(known) for r in runs]
            yield [
                _title(problem),
                part or "nothing",
                goal,
                ", ".join(map(seconds, times)),
                amount(float(np.mean([run.cost for run in runs]))),
            ]


def against_milp(bench: Bench) -> Rows:
    """`milp` gets 30 times the median of the seconds that `bbha` needs for its proof."""
    yield ["case", "bbha's seconds to a proof, by seed", "milp's seconds", "its cost", "its gap"]
    scenarios = ["short_peak", "long_peak", "sgsc_summer", "sgsc_winter"]
    for name in scenarios[: 1 if bench.quick else None]:
        problem = ("46bus", name, 2000)
        seeds = [[], *([f"seed={seed}"] for seed in ([] if bench.quick else [1, 2]))]
        ours = [bench.run(*_words(problem), *seed) for seed in seeds]
        limit = (3 if bench.quick else 30) * np.median([run.wall_seconds for run in ours])
        milp = bench.run(*_words(problem), "algorithm=milp", f"time_limit={np.ceil(limit):.0f}")
        yield [
            _title(problem),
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
            bench.run(*_words(COMPARED[1])),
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
    runs["bbha", 1] = [bench.run(*_words(COSTLY), limit)]
    for (method, count), group in runs.items():
        counts = pd.DataFrame(run.summary["search"] for run in group)
        yield [
            f"algorithm={method}",
            str(count),
            "; ".join(map(amount, counts["bee_plans"])),
            f"{counts['bee_solver_seconds'].sum() / counts['bee_seconds'].sum():.0%}",
        ]


SECTIONS = (optima, hard_cases, scaling, workers, ablation, methods, pypsa_rounding, against_milp)
