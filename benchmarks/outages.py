"""The benchmark's section on outages."""

from benchmarks.measure import Bench, Rows, seconds
from tesp_linopy.results.wording import amount, percent

_YEAR = "security=preventive security.rating=1.2 security.skip_radial=true"
_MILP_SECONDS = 300
_STUDIES = (
    *(
        (f"{case} security=corrective security.rating={rating}", 30)
        for case in ("garver", "garver_redispatch")
        for rating in (1, 1.2)
    ),
    ("24bus security=corrective", 300),
    (f"rts storage=none {_YEAR}", 600),
    (f"rts {_YEAR}", 180),
)


def _is_near(cost: float, gap: float) -> bool:
    return gap <= 0.05


def outages(bench: Bench) -> Rows:
    yield ["study", "algorithm", "cost", "reached, s", "gap", "seconds", "MB"]
    for title, limit in _STUDIES[: 1 if bench.quick else None]:
        for algorithm in ("bbha", "milp")[: 1 if title.startswith("rts") else 2]:
            limit = min(limit, _MILP_SECONDS) if algorithm == "milp" else limit
            words = f"+case={title} algorithm={algorithm} time_limit={limit}".split()
            run = bench.run(*words, goal=_is_near if title.startswith("rts") else None)
            yield [
                title.replace("security=", "").replace("security.", ""),
                algorithm,
                amount(run.cost),
                seconds(run.seconds_to(run.cost)),
                percent(run.summary["gap"]),
                seconds(run.wall_seconds),
                f"{run.megabytes:.0f}",
            ]


SECTIONS = (outages,)
