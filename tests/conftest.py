import gc
import os
import socket
import subprocess
import sys
import time
from collections import Counter
from pathlib import Path

import pytest

import tesp_linopy as tesp
from tesp_linopy.grid import tuning
from tesp_linopy.grid.strategy import obstacle_to_long
from tesp_linopy.lp import branched
from tesp_linopy.results.prepared import PreparedCase

os.environ["PYPSA_GENERAL__ALLOW_NETWORK_REQUESTS"] = "false"
ROOT = Path(__file__).resolve().parents[1]
SHARED = ROOT.parent / "shared" / "data"
needs_shared_data = pytest.mark.skipif(not SHARED.exists(), reason="needs other projects' files")
ENVIRONMENT = {**os.environ, "PYTHONPATH": str(ROOT)}


def pytest_addoption(parser):
    parser.addoption("--slow", action="store_true", help="run the slow tests too")
    parser.addoption("--networks", type=int, default=5, help="for the property tests to draw")
    parser.addoption("--first-seed", type=int, default=75, help="of those networks")
    parser.addoption("--by-turns", action="store_true", help="two algorithms for each, not all")
    parser.addoption("--compiled", action="store_true", help="our own LP methods, at any size")


def pytest_configure(config):
    if config.getoption("--compiled"):
        branched.COMPILED_AFTER = tuning.INTERIOR_ROWS = 0
    if config.getoption("--slow") and not hasattr(config, "workerinput"):
        # Compile the tree's LP once, and not in several tests that each have a time limit.
        tesp.solve(tesp.load("46bus"), cluster="inline", gap=0.2, explain_seconds=0)


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(config, items):
    """Slow tests run only with --slow, or if the command line names them or their file."""
    cases = Counter()
    for item in items:
        if mark := item.get_closest_marker("slow_after"):
            cases[item.function] += 1
            if cases[item.function] > mark.args[0]:
                item.add_marker("slow")
    if config.getoption("--slow"):
        return
    named = {(config.invocation_params.dir / arg.split("::")[0]).resolve() for arg in config.args}
    slow = [i for i in items if i.get_closest_marker("slow") and i.path.resolve() not in named]
    config.hook.pytest_deselected(items=slow)
    items[:] = [item for item in items if item not in slow]


def pytest_collection_finish():
    """All that is imported by now stays, and looking through it for garbage is slow."""
    gc.freeze()
    gc.set_threshold(50_000)


def solve(case, **settings):
    """In this process, which spares small cases the start of a cluster."""
    return tesp.solve(case, **{"cluster": "inline", "time_limit": 200, **settings})


def wait_for(condition):
    deadline = time.monotonic() + 180
    while not (value := condition()):
        assert time.monotonic() < deadline, "it never happened"
        time.sleep(0.1)
    return value


def free_port():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


def command(*arguments):
    return [sys.executable, "-m", "tesp_linopy", *map(str, arguments)]


def run_command(*arguments, cwd):
    return subprocess.run(
        command(*arguments), cwd=cwd, env=ENVIRONMENT, capture_output=True, text=True, timeout=300
    )


@pytest.fixture
def cli(capsys, monkeypatch, tmp_path):
    """The command line, in this process: returns its exit status and all that it printed."""
    from tesp_linopy.__main__ import main

    monkeypatch.chdir(tmp_path)

    def call(*arguments):
        status = main([str(argument) for argument in arguments])
        printed = capsys.readouterr()
        return status, printed.out + printed.err

    return call


class Route:
    """Solves small cases with the pricing that larger ones get, and checks that it was used.

    A `drawn` case may be too short for two blocks, or have an obstacle to a long study's strategy.
    """

    def __init__(self, pricing, patch, drawn=False):
        self.pricing, self._is_drawn = pricing, drawn
        self.block_snapshots = {"days": 2, "weeks": 6}.get(pricing)
        if pricing != "whole":
            patch.setattr(tuning, "OUTAGES_WITHOUT_CHECK", 0)
        if pricing == "weeks" and not drawn:
            patch.setattr(tuning, "INTERIOR_ROWS", 0)
        if pricing == "days":  # so that plans that mostly shed are priced roughly too
            patch.setattr(tuning, "SMALL_SIZE", 0)

    def solve(self, case, **settings):
        return self._checked(solve, case, **settings)

    def evaluate(self, case, plan, **settings):
        return self._checked(tesp.evaluate, case, plan, **settings)

    def _checked(self, run, case, *more, **settings):
        pricing = self.pricing
        may_not_suit = self._is_drawn and pricing in ("sizing", "weeks")
        if may_not_suit and any(map(obstacle_to_long, PreparedCase(case).studies)):
            pricing = "whole"
        strategy = {"pricing": pricing, "block_snapshots": self.block_snapshots}
        result = run(case, *more, **settings, strategy={} if pricing == "whole" else strategy)
        is_one_block = any("gives one block" in note for note in result.summary["notes"])
        assert result.summary["strategy"]["pricing"] == pricing or (self._is_drawn and is_one_block)
        return result


@pytest.fixture
def route(request, monkeypatch):
    """For `parametrize("route", [...], indirect=True)`."""
    return Route(request.param, monkeypatch)
