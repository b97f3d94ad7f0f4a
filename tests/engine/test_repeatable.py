"""With `cluster=inline` and a limit on iterations, the same seed gives the same run."""

import json
import os
import random
import subprocess
import sys
import time

import pandas as pd
import pytest

import tesp_linopy as tesp
from tesp_linopy.lp.highs import Program

RUNS = {
    "a tree": ("46bus", {}, {"max_iterations": 2}),
    "segments": ("46bus", {"scenario": "long_peak"}, {"max_iterations": 1}),
    "outages": ("garver", {"security": "corrective"}, {"max_iterations": 3}),
    "stages": ("24bus", {"stages": "example"}, {"max_iterations": 1}),
    "paper": ("24bus", {}, {"max_iterations": 6, "algorithm": "paper"}),
    "scip": ("24bus", {}, {"max_iterations": 6, "algorithm": "paper", "scout": "scip"}),
    "bees": ("46bus", {}, {"max_iterations": 6, "algorithm": "bees"}),
}


def course(summary, trace):
    """All of a run but its seconds."""
    counts = {key: count for key, count in summary["search"].items() if "seconds" not in key}
    return summary["status"], counts, trace.drop(columns="seconds").to_csv()


def course_of(case, **settings):
    result = tesp.solve(case, cluster="inline", explain_seconds=0, **settings)
    return *course(result.summary, result.trace), result.plan.to_csv()


@pytest.mark.slow
@pytest.mark.parametrize("name", RUNS)
def test_a_machine_that_stutters_makes_the_same_run(name, monkeypatch):
    network, case_settings, settings = RUNS[name]
    first = course_of(tesp.load(network, **case_settings), **settings)
    assert first[0] in ("optimal", "iteration_limit")
    assert first[1]["bee_plans"]
    run = Program.run

    def stutter(*arguments):
        time.sleep(0.1 * (random.random() < 0.003))
        return run(*arguments)

    monkeypatch.setattr(Program, "run", stutter)
    assert course_of(tesp.load(network, **case_settings), **settings) == first


def test_another_seed_makes_another_run():
    case, settings = tesp.load("46bus"), RUNS["bees"][2]
    assert course_of(case, seed=1, **settings) != course_of(case, seed=2, **settings)


@pytest.mark.slow
def test_another_process_makes_the_same_run(tmp_path):
    def run(number):
        words = "+case=garver scenario=long_peak storage.cost=2 cluster=inline max_iterations=2"
        folder = tmp_path / number
        subprocess.run(
            [sys.executable, "-m", "tesp_linopy", *words.split(), f"hydra.run.dir={folder}"],
            env=os.environ | {"PYTHONHASHSEED": number},
            check=True,
        )
        summary = json.loads((folder / "summary.json").read_text())
        return course(summary, pd.read_csv(folder / "trace.csv"))

    assert run("1") == run("2")


def test_the_time_limit_stays_on_the_wall(monkeypatch):
    """However much work is counted, it neither ends the run nor outlasts the limit."""
    monkeypatch.setattr("tesp_linopy.engine.bees.bee.MOVE_SECONDS", 100.0)
    settings = {"cluster": "inline", "algorithm": "bees", "explain_seconds": 0}
    result = tesp.solve(tesp.load("garver"), max_iterations=3, time_limit=60, **settings)
    assert result.summary["status"] == "iteration_limit"
    result = tesp.solve(tesp.load("garver"), max_iterations=10**9, time_limit=1, **settings)
    assert result.summary["status"] == "time_limit"
