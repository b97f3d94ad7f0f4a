"""The benchmark's sections on grids of hundreds and thousands of buses."""

import json
from collections.abc import Iterator
from itertools import product

import numpy as np

from benchmarks.audit import audit
from benchmarks.long_studies import BATTERIES, SHEDDING
from benchmarks.measure import Bench, Rows, Run, seconds
from benchmarks.national_grids import TEXAS, WEEK, from_matpower, with_series
from tesp_linopy.results.wording import amount, percent

OUTAGES = ("security=preventive", "security.rating=1.2", "security.skip_radial=true")
_HEADER = "study", "cost", "gap", "circuits at, s", "aim", "reached, s", "seconds", "MB"


def _row(title: str, run: Run, aim: float) -> list[str]:
    return [
        title,
        amount(run.cost),
        percent(run.summary["gap"]),
        seconds(run.seconds_to(0.999 * run.trace["upper_bound"].replace(np.inf, np.nan).max())),
        f"{100 * aim:g}%",
        seconds(run.seconds_to_gap(aim)),
        seconds(run.wall_seconds),
        f"{run.megabytes:.0f}",
    ]


def texas_words(bench: Bench) -> list[str]:
    if bench.quick:
        week = with_series(bench.folder / "texas_week", WEEK)
        return ["+case=texas", f"network={week}", "time_limit=30"]
    return ["+case=texas"]


def texas(bench: Bench) -> Rows:
    """With the errors that `audit` finds in its results."""
    yield [*_HEADER, "audited cost", "flow error, MW", "overload, MW", "imbalance, MW"]
    run = bench.run(*texas_words(bench))
    if not (record := run.folder / "audit.json").exists():
        network = bench.folder / "texas_week" if bench.quick else TEXAS
        record.write_text(json.dumps(audit(network, run.folder, shedding_cost=10_000)))
    cost, *errors = json.loads(record.read_text())
    yield [*_row("texas", run, 0.035), amount(cost), *(f"{error:.3f}" for error in errors)]


def texas_features(bench: Bench) -> Rows:
    yield list(_HEADER)
    for title, words, aim in (
        ("outages", OUTAGES, 0.1),
        ("batteries", BATTERIES, 0.06),
        ("three stages", ("stages=example",), 0.1),
    ):
        yield _row(f"texas with {title}", bench.run(*texas_words(bench), *words), aim)


def _other_grids(bench: Bench) -> Iterator[tuple[str, list[str], float]]:
    cases = sorted(bench.networks.rglob("pglib_opf_case*.m")) if bench.networks else []
    large = [case for case in cases if case.stem.split("_")[2] in ("case500", "case1354")]
    spans = [("week", WEEK, 60, 0.02), ("year", np.s_[:], 600, 0.05)][: 1 if bench.quick else None]
    for (span, hours, limit, aim), case in product(spans, large):
        title = f"{case.stem.split('_')[2]} {span}"
        folder = from_matpower(case, bench.folder / title.replace(" ", "_"), hours)
        limits = f"time_limit={limit}", f"gap={0.4 * aim:g}"
        yield title, [f"network={folder}", "storage=none", SHEDDING, *limits], aim


def other_grids(bench: Bench) -> Rows:
    yield list(_HEADER)
    for title, words, aim in _other_grids(bench):
        yield _row(title, bench.run(*words), aim)


SECTIONS = (texas, texas_features, other_grids)
