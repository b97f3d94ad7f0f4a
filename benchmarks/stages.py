"""The benchmark's sections on stages."""

from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.measure import Bench, Rows, Run, seconds
from tesp_linopy import bundled
from tesp_linopy.results.wording import amount, percent

_EXAMPLE = pd.read_csv(bundled.NETWORKS / "stages" / "example.csv")
_ENDS = ["from_bus", "to_bus"]
_MILP_SECONDS, _STEP_SECONDS = 150, 30


def _variant(bench: Bench, case: str, name: str, factor: float = 1, **counts: pd.Series) -> Path:
    folder = bench.folder / f"{case}_{name}"
    folder.mkdir(exist_ok=True)
    buses = pd.read_csv(bundled.NETWORKS / case / "buses.csv")
    buses[["demand_mw", "generation_mw"]] *= factor
    buses.to_csv(folder / "buses.csv", index=False)
    _corridors(case).assign(**counts).to_csv(folder / "corridors.csv")
    return folder


def _corridors(case: str) -> pd.DataFrame:
    return pd.read_csv(bundled.NETWORKS / case / "corridors.csv", index_col=_ENDS)


def _circuits(run: Run, case: str) -> pd.Series:
    plan = pd.read_csv(run.folder / "plan.csv", index_col=_ENDS)
    return plan["new_circuits"].reindex(_corridors(case).index, fill_value=0)


def _in_turn(bench: Bench, case: str) -> float:
    """Each stage is planned on what the ones before it have built."""
    given, cost = _corridors(case), 0.0
    built = 0 * given["existing"]
    for stage in _EXAMPLE.itertuples():
        counts = {"existing": given["existing"] + built, "max_new": given["max_new"] - built}
        folder = _variant(bench, case, str(stage.stage), stage.demand_factor, **counts)
        run = bench.run(f"network={folder}", f"time_limit={_STEP_SECONDS}")
        built, cost = built + _circuits(run, case), cost + stage.build_weight * run.cost
    return cost


def _last_first(bench: Bench, case: str) -> float:
    """The last stage is planned alone, and then its circuits are timed."""
    last = bench.run(f"+case={case}", f"time_limit={_STEP_SECONDS}")
    folder = _variant(bench, case, "timed", max_new=_circuits(last, case))
    return bench.run(f"network={folder}", "stages=example", f"time_limit={_STEP_SECONDS}").cost


def stages(bench: Bench) -> Rows:
    yield ["case", "planned by", "cost", "reached, s", "gap", "seconds", "MB"]
    for case, limit in [("garver", 20)] if bench.quick else [("46bus", 300), ("93bus", 600)]:
        for algorithm, most in (("bbha", limit), ("milp", min(limit, _MILP_SECONDS))):
            words = f"+case={case} stages=example algorithm={algorithm} time_limit={most}"
            run = bench.run(*words.split())
            yield [
                *(case, algorithm, amount(run.cost), seconds(run.seconds_to(run.cost))),
                *(percent(run.summary["gap"]), seconds(run.wall_seconds), f"{run.megabytes:.0f}"),
            ]
        yield [case, "each stage in turn", amount(_in_turn(bench, case)), *[""] * 4]
        yield [case, "the last stage, then timed", amount(_last_first(bench, case)), *[""] * 4]


def pricing_stages(bench: Bench) -> Rows:
    yield ["stages", "seconds", "MB"]
    plan = bench.folder / "staged_plan.csv"
    rows = "20,23,1", "20,21,2", "42,43,1", "46,6,1", "5,6,2"
    plan.write_text("stage,from_bus,to_bus,new_circuits\n" + "".join(f"1,{r}\n" for r in rows))
    for count in (2, 4 if bench.quick else 20):
        number, growth = np.arange(count), np.linspace(0.7, 1, count)
        table = {"stage": number + 1, "build_weight": 0.95**number, "demand_factor": growth}
        pd.DataFrame(table).to_csv(path := bench.folder / f"stages{count}.csv", index=False)
        words = "+case=46bus", "scenario=sgsc_winter", "algorithm=evaluate", f"plan={plan}"
        run = bench.run(*words, f"stages.file={path}")
        yield [str(count), seconds(run.wall_seconds), f"{run.megabytes:.0f}"]


SECTIONS = (stages, pricing_stages)
