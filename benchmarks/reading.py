"""The benchmark's section on reading large tables."""

import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.measure import Bench, Rows

_LOAD = """
import resource, sys, time
from tesp_linopy import load
start = time.perf_counter()
load(sys.argv[1])
print(time.perf_counter() - start, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e3)
"""


def _write_chain(folder: Path, count: int) -> None:
    """Buses in a row, each with its own demand in every hour of a year."""
    folder.mkdir(exist_ok=True)
    buses = [f"bus {number}" for number in range(count)]
    pd.DataFrame({"bus": buses, "generation_mw": 100}).to_csv(folder / "buses.csv", index=False)
    circuit = {"existing": 1, "max_new": 1, "reactance_pu": 0.1, "limit_mw": 100, "cost": 1e6}
    corridors = pd.DataFrame({"from_bus": buses[:-1], "to_bus": buses[1:], **circuit})
    corridors.to_csv(folder / "corridors.csv", index=False)
    random = np.random.default_rng(0)
    with (folder / "demand.csv").open("w") as file:
        print("time", *buses, sep=",", file=file)
        for hour in pd.date_range("2030-01-01", periods=8760, freq="h"):
            print(hour, *random.uniform(0, 100, count).round(2).tolist(), sep=",", file=file)


def reading(bench: Bench) -> Rows:
    yield ["buses, by 8,760 hours", "MB on disk", "seconds", "MB"]
    for count in (50, 500) if bench.quick else (500, 5000):
        _write_chain(folder := bench.folder / f"chain_{count}", count)
        printed = subprocess.check_output([sys.executable, "-c", _LOAD, folder], text=True)
        seconds, megabytes = map(float, printed.split())
        size = (folder / "demand.csv").stat().st_size / 1e6
        yield [f"{count:,}", f"{size:.0f}", f"{seconds:.1f}", f"{megabytes:.0f}"]


SECTIONS = (reading,)
