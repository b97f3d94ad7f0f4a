"""The benchmark's sections on weeks and years."""

import shutil
from collections.abc import Iterator
from math import inf

import pandas as pd

from benchmarks.measure import Bench, Rows, seconds
from tesp_linopy import bundled
from tesp_linopy.results.wording import amount, percent

SHEDDING = "curtailment.cost=10000"
BATTERIES = ("storage=battery", "storage.cost=10000", "storage.power_cost=15000")


def _studies(bench: Bench) -> Iterator[tuple[str, list[str], int, float]]:
    """Each with its time limit, and the gap that is aimed at."""
    yield "rts", ["+case=rts"], 600, 0.01
    if bench.networks is None:
        yield "rts storage=none", ["+case=rts", "storage=none"], 600, 0.015
        return
    for title, words, limit, aim in (
        ("rts_year", [SHEDDING], 600, 0.015),
        ("rts_week with batteries", [SHEDDING, *BATTERIES], 300, 0.01),
        ("france_50", [], 300, 0.03),
        ("france_80 candidates=none", ["candidates=none"], 600, 1e-4),
    ):
        for path in bench.networks.rglob(f"{title.split()[0]}.nc"):
            yield title, [f"network={path}", *words], limit, aim


def long_studies(bench: Bench) -> Rows:
    yield [
        *("study", "first plan, s", "cost", "reached, s", "gap", "aim", "reached, s"),
        *("seconds", "MB"),
    ]
    for title, words, limit, aim in _studies(bench):
        run = bench.run(*words, f"time_limit={20 if bench.quick else limit}")
        yield [
            title,
            seconds(run.seconds_to(inf)),
            amount(run.cost),
            seconds(run.seconds_to(run.cost)),
            percent(run.summary["gap"]),
            f"{100 * aim:g}%",
            seconds(run.seconds_to_gap(aim)),
            seconds(run.wall_seconds),
            f"{run.megabytes:.0f}",
        ]


def time_limits(bench: Bench) -> Rows:
    yield ["study", "cost", "gap", "seconds", "MB"]
    for title, words, *_ in _studies(bench):
        run = bench.run(*words, "time_limit=20")
        gap = percent(run.summary["gap"])
        yield [title, amount(run.cost), gap, seconds(run.wall_seconds), f"{run.megabytes:.0f}"]


def pricing_a_year(bench: Bench) -> Rows:
    yield ["hours", "seconds", "MB"]
    plan = bench.folder / "rts_plan.csv"
    plan.write_text("from_bus,to_bus,new_circuits\n116,117,1\n303,309,2\n317,318,2\n318,223,1\n")
    for hours in (878, 8784):
        folder = bench.folder / f"rts_{hours}"
        shutil.copytree(bundled.NETWORKS / "rts", folder, dirs_exist_ok=True)
        for path in folder.glob("*.csv.*"):
            pd.read_csv(path, dtype=str, nrows=hours).to_csv(path, index=False)
        run = bench.run(f"network={folder}", SHEDDING, "algorithm=evaluate", f"plan={plan}")
        yield [f"{hours:,}", seconds(run.wall_seconds), f"{run.megabytes:.0f}"]


SECTIONS = (long_studies, time_limits, pricing_a_year)
