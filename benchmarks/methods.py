"""The published hybrid, beside its two parts."""

from matplotlib.figure import Figure

from benchmarks.measure import Bench, Rows, outcome
from benchmarks.problems import SUMMER, WINTER, known_cost, title_of, words_of
from tesp_linopy.results.sweep import plot_bands

_METHODS = {
    "bbha": [],
    "paper": ["algorithm=paper"],
    "paper, SCIP": ["algorithm=paper", "scout=scip"],
    "benders": ["algorithm=benders"],
    "bees": ["algorithm=bees"],
}
_AS_PUBLISHED = ["algorithm.loose_cuts=false", "algorithm.leaving_sites=false"]
_SCENARIOS, _PAPER_SECONDS = ("short_peak", "long_peak", "sgsc_summer", "sgsc_winter"), 40


def methods(bench: Bench) -> Rows:
    """Each has ten minutes."""
    yield ["case", "method", "cost", "seconds to the optimum", "gap", "seconds"]
    problems, limit = ([WINTER], 8) if bench.quick else ([WINTER, SUMMER], 600)
    figure = Figure(figsize=(11, 3.6), layout="constrained")
    for index, problem in enumerate(problems):
        runs = {}
        for method, words in _METHODS.items():
            runs[method] = bench.run(*words_of(problem), *words, f"time_limit={limit}")
            yield [title_of(problem), method, *outcome(runs[method], known_cost(problem))]
        traces = {method: [run.trace] for method, run in runs.items()}
        longest = min(limit, 1.3 * max(r.wall_seconds for m, r in runs.items() if m != "bees"))
        plot_bands(figure.add_subplot(1, 2, index + 1), traces, longest, title_of(problem))
    figure.savefig(bench.folder / "convergence.png", dpi=90)


def paper(bench: Bench) -> Rows:
    """The method as published, and with our two changes. Both have SCIP's single tree."""
    yield ["case", "form", "cost", "optimum found, s", "gap", "seconds"]
    forms = {"as published": _AS_PUBLISHED, "with both changes": []}
    for scenario in _SCENARIOS[: 1 if bench.quick else None]:
        problem, limit = ("46bus", scenario, 2000), 8 if bench.quick else _PAPER_SECONDS
        for form, off in forms.items():
            words = *words_of(problem), *_METHODS["paper, SCIP"], *off, f"time_limit={limit}"
            yield [title_of(problem), form, *outcome(bench.run(*words), known_cost(problem))]


SECTIONS = (methods, paper)
