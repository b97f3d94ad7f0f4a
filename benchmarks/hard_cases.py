"""Proofs that take long, beside the undecomposed MILP."""

import shutil

import pandas as pd

from benchmarks.measure import Bench, Rows, Run, seconds
from benchmarks.problems import COSTLY, DEAR, STATIC, known_cost, reaching, title_of, words_of
from tesp_linopy import bundled
from tesp_linopy.results.wording import amount, percent

_MILP_SECONDS = _OTHER_SECONDS = 120
_SCIGRID = "candidates=all", "candidates.cost_per_mw_km=0.08", "candidates.max_new=2"
_SCIGRID_COST = 4_781_587


def _figures(runs: list[Run]) -> list[str]:
    """The worst cost and gap, and every run's seconds."""
    gap = max(runs, key=lambda run: run.summary["gap"] or 0).summary["gap"]
    return [
        amount(max(run.cost for run in runs)),
        "proven" if all(run.proven for run in runs) else percent(gap),
        ", ".join(seconds(run.wall_seconds) for run in runs),
    ]


def hard_cases(bench: Bench) -> Rows:
    """A run that aims at a gap is interrupted once it has that, and the best known cost."""
    yield ["case", "cost", "gap", "seconds, by seed", "MB", "milp: cost", "gap", "seconds"]
    cases = [
        (title_of(problem), words_of(problem), known_cost(problem), aim)
        for problem, aim in ((("46bus", None, 2000), 0), (STATIC, 0), (DEAR, 0), (COSTLY, 0.03))
    ]
    if bench.scigrid:
        cases.append(("scigrid-de", [f"network={bench.scigrid}", *_SCIGRID], _SCIGRID_COST, 0.005))
    for title, words, known, aim in cases[: 1 if bench.quick else None]:
        seeds, goal = range(1 if aim or bench.quick else 3), reaching(known, aim) if aim else None
        ours = [bench.run(*words, f"seed={seed}", goal=goal) for seed in seeds]
        limit = f"time_limit={20 if bench.quick else _MILP_SECONDS}"
        milp = [bench.run(*words, "algorithm=milp", "seed=0", limit)]
        for seed in seeds[1:] if milp[0].proven else ():
            milp.append(bench.run(*words, "algorithm=milp", f"seed={seed}", limit))
        memory = f"{max(run.megabytes for run in ours):.0f}"
        yield [title, *_figures(ours), memory, *_figures(milp)]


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


SECTIONS = (hard_cases, other_cases)
