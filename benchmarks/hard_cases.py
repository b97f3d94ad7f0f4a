"""Proofs that take long, beside the undecomposed MILP; and studies that end with a gap."""

import shutil
from collections.abc import Iterator
from math import inf

import pandas as pd

from benchmarks.measure import Bench, Rows, Run, seconds
from benchmarks.problems import COSTLY, DEAR, STATIC, known_cost, reaching, title_of, words_of
from tesp_linopy import bundled
from tesp_linopy.results.wording import amount, percent

_MILP_SECONDS = _OTHER_SECONDS = 120
_SCIGRID = "candidates=all", "candidates.cost_per_mw_km=0.08", "candidates.max_new=2"


def _figures(runs: list[Run]) -> list[str]:
    """The worst cost and gap, and every run's seconds."""
    gap = max(runs, key=lambda run: run.summary["gap"] or 0).summary["gap"]
    return [
        amount(max(run.cost for run in runs)),
        "proven" if all(run.proven for run in runs) else percent(gap),
        ", ".join(seconds(run.wall_seconds) for run in runs),
    ]


def hard_cases(bench: Bench) -> Rows:
    yield ["case", "cost", "gap", "seconds, by seed", "MB", "milp: cost", "gap", "seconds"]
    for problem in (("46bus", None, 2000), STATIC, DEAR)[: 1 if bench.quick else None]:
        words, seeds = words_of(problem), range(1 if bench.quick else 3)
        ours = [bench.run(*words, f"seed={seed}") for seed in seeds]
        limit = f"time_limit={20 if bench.quick else _MILP_SECONDS}"
        milp = [bench.run(*words, "algorithm=milp", "seed=0", limit)]
        for seed in seeds[1:] if milp[0].proven else ():
            milp.append(bench.run(*words, "algorithm=milp", f"seed={seed}", limit))
        memory = f"{max(run.megabytes for run in ours):.0f}"
        yield [title_of(problem), *_figures(ours), memory, *_figures(milp)]


def _open_studies(bench: Bench) -> Iterator[tuple[str, list[str], float, float]]:
    """Each with its words, the gap that is aimed at, and the cost that it must reach too."""
    for path in bench.networks.rglob("nigeria_33.nc") if bench.networks else ():
        yield path.stem, [f"network={path}"], 0, inf
    for study, aim, cost in (
        ("rts stages=example", 0.04, inf),
        ("46bus security=corrective", 0.1, inf),
        ("93bus stages=example", 0.04, 462.3e6),
        ("93bus scenario=sgsc_winter storage.cost=200000", 0.01, known_cost(COSTLY)),
        ("rts storage=none security=corrective", 0.05, inf),
    ):
        yield study, f"+case={study}".split(), aim, cost
    if bench.scigrid:
        yield "scigrid-de", [f"network={bench.scigrid}", *_SCIGRID], 0.004, inf


def open_gaps(bench: Bench) -> Rows:
    """Each has ten minutes, and is interrupted once it has reached its aim."""
    yield ["study", "cost", "found, s", "gap", "seconds", "MB"]
    for title, words, aim, cost in list(_open_studies(bench))[: 2 if bench.quick else None]:
        run = bench.run(*words, *["time_limit=60"] * bench.quick, goal=reaching(cost, aim))
        found, *rest = _figures([run])
        yield [title, found, seconds(run.seconds_to(run.cost)), *rest, f"{run.megabytes:.0f}"]


def other_cases(bench: Bench) -> Rows:
    """Nothing was tuned on these."""
    yield ["case", "cost", "gap", "seconds", "MB"]
    problems = ("46bus", "sgsc_summer", 50_000), ("93bus", "long_peak", 50_000)
    cases = {title_of(problem): words_of(problem) for problem in problems}
    for name in ("46bus", "93bus"):
        for share in (95, 105):
            folder = bench.folder / f"{name}_{share}"
            shutil.copytree(bundled.NETWORKS / name, folder, dirs_exist_ok=True)
            buses = pd.read_csv(folder / "buses.csv")
            buses[["demand_mw", "generation_mw"]] *= share / 100
            buses.to_csv(folder / "buses.csv", index=False)
            cases[f"{name} at {share}%"] = [f"network={folder}"]
    for title, words in list(cases.items())[slice(2, 3) if bench.quick else slice(None)]:
        run = bench.run(*words, f"time_limit={_OTHER_SECONDS}")
        yield [title, *_figures([run]), f"{run.megabytes:.0f}"]


SECTIONS = (hard_cases, open_gaps, other_cases)
