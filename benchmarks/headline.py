"""One study for each strategy, over three seeds. A change to the search must not slow any."""

from benchmarks.measure import Bench, Rows, Run, seconds
from tesp_linopy.results.wording import amount, percent

STUDIES = (
    ("93bus scenario=sgsc_winter", None),
    ("46bus", None),
    ("93bus", None),
    ("93bus scenario=sgsc_winter storage.cost=50000", None),
    ("24bus security=corrective", None),
    ("46bus stages=example", None),
    ("rts storage=none", 0.01),
    ("rts", 0.01),
)
"""Each with the gap at which it is interrupted, or None if it runs to a proof."""


def measure(bench: Bench, study: str, aim: float | None, seed: int) -> tuple[Run, float | None]:
    """The run, and its seconds: of the whole process for a proof, and else until the aim."""
    goal = None if aim is None else lambda cost, gap: gap < aim
    run = bench.run(*f"+case={study} seed={seed}".split(), goal=goal)
    return run, run.seconds_to_proof if aim is None else run.seconds_to_gap(aim)


def headline(bench: Bench) -> Rows:
    yield ["study", "cost", "gap", "seconds, by seed", "MB"]
    for study, aim in STUDIES[: 2 if bench.quick else None]:
        seeds = range(1 if bench.quick else 3)
        runs, times = zip(*(measure(bench, study, aim, seed) for seed in seeds), strict=True)
        yield [
            study,
            amount(max(run.cost for run in runs)),
            "proven" if aim is None else percent(aim),
            ", ".join(map(seconds, times)),
            f"{max(run.megabytes for run in runs):.0f}",
        ]


SECTIONS = (headline,)
