"""The published hybrid, beside its two parts."""

from matplotlib.figure import Figure

from benchmarks.measure import Bench, Rows, seconds
from benchmarks.problems import SUMMER, WINTER, known_cost, title_of, words_of
from tesp_linopy.results.sweep import plot_bands
from tesp_linopy.results.wording import amount, percent

_METHODS = {
    "bbha": [],
    "paper": ["algorithm=paper"],
    "paper, SCIP": ["algorithm=paper", "scout=scip"],
    "benders": ["algorithm=benders"],
    "bees": ["algorithm=bees"],
}


def methods(bench: Bench) -> Rows:
    """Each has ten minutes."""
    yield ["case", "method", "cost", "seconds to the optimum", "gap", "seconds"]
    problems, limit = ([WINTER], 8) if bench.quick else ([WINTER, SUMMER], 600)
    figure = Figure(figsize=(11, 3.6), layout="constrained")
    for index, problem in enumerate(problems):
        known, runs = known_cost(problem) + 1, {}
        for method, words in _METHODS.items():
            run = bench.run(*words_of(problem), *words, f"time_limit={limit}")
            runs[method] = run
            yield [
                title_of(problem),
                method,
                amount(run.cost),
                seconds(run.seconds_to(known)),
                "proven" if run.proven else percent(run.summary["gap"]),
                seconds(run.wall_seconds),
            ]
        traces = {method: [run.trace] for method, run in runs.items()}
        longest = min(limit, 1.3 * max(r.wall_seconds for m, r in runs.items() if m != "bees"))
        plot_bands(figure.add_subplot(1, 2, index + 1), traces, longest, title_of(problem))
    figure.savefig(bench.folder / "convergence.png", dpi=90)


SECTIONS = (methods,)
