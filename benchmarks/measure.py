"""Run the command line as a user would, and measure the whole process."""

import json
import subprocess
import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pandas as pd
import psutil

from tesp_linopy.results.wording import amount, percent

Rows = Iterator[list[str]]
Goal = Callable[[float, float], bool]
"""Given the best cost and the gap so far: whether the run has shown what was asked."""


def seconds(value: float | None) -> str:
    return "-" if value is None else f"{value:.1f}"


@dataclass(frozen=True)
class Run:
    wall_seconds: float
    megabytes: float
    """The peak of all its processes' resident memory together."""
    summary: dict[str, Any]
    trace: pd.DataFrame
    folder: Path

    @property
    def cost(self) -> float:
        return float(self.summary["total_cost"])

    @property
    def proven(self) -> bool:
        return bool(self.summary["status"] == "optimal")

    @property
    def seconds_to_proof(self) -> float | None:
        return self.wall_seconds if self.proven else None

    def seconds_to_gap(self, gap: float) -> float | None:
        upper, lower = self.trace["upper_bound"], self.trace["lower_bound"]
        reached = self.trace[upper - lower <= gap * upper.abs()]
        return float(reached["seconds"].iloc[0]) if len(reached) else None

    def seconds_to(self, cost: float) -> float | None:
        reached = self.trace[self.trace["upper_bound"] <= cost * (1 + 1e-7)]
        return float(reached["seconds"].iloc[0]) if len(reached) else None


def outcome(run: Run, optimum: float) -> list[str]:
    """Its cost, the seconds to the optimum, its gap, and its seconds in all."""
    gap = "proven" if run.proven else percent(run.summary["gap"])
    return [amount(run.cost), seconds(run.seconds_to(optimum + 1)), gap, seconds(run.wall_seconds)]


@dataclass(frozen=True)
class Bench:
    """Runs that are already in `folder` are not made again, so a benchmark can be continued."""

    folder: Path
    quick: bool
    scigrid: Path | None
    networks: Path | None

    def run(self, *overrides: str, goal: Goal | None = None) -> Run:
        name = "_".join(Path(word).name if "/" in word else word for word in overrides)
        output = self.folder / "runs" / name.replace("=", "-").replace("+", "")
        record = output / "measured.json"
        if not record.exists():
            print(" ".join(overrides), flush=True)
            record.write_text(json.dumps(_measure([*overrides, f"hydra.run.dir={output}"], goal)))
        summary = json.loads((output / "summary.json").read_text())
        return Run(
            **json.loads(record.read_text()),
            summary=summary,
            trace=pd.read_csv(output / "trace.csv"),
            folder=output,
        )


def _measure(overrides: list[str], goal: Goal | None) -> dict[str, float]:
    start, peak = time.monotonic(), 0
    process = psutil.Popen(
        [sys.executable, "-m", "tesp_linopy", *overrides], stdout=subprocess.PIPE, text=True
    )
    reader = threading.Thread(target=_follow, args=(process, goal))
    reader.start()
    while reader.is_alive():
        with suppress(psutil.Error):
            peak = max(peak, sum(p.memory_info().rss for p in (process, *process.children())))
        reader.join(0.25)
    if process.wait():
        raise RuntimeError(f"the run failed: {' '.join(overrides)}")
    return {"wall_seconds": time.monotonic() - start, "megabytes": peak / 1e6}


def _follow(process: Any, goal: Goal | None) -> None:
    """Reads the progress lines, and interrupts the run once it has met its goal."""
    for line in process.stdout:
        with suppress(ValueError):
            _, cost, _, gap = (float(word.replace(",", "").strip("%")) for word in line.split()[:4])
            if goal is not None and goal(cost, gap / 100):
                process.terminate()
