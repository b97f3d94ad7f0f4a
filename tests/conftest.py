import gc
import os
import socket
import subprocess
import sys
import time
from pathlib import Path

import pytest

import tesp_linopy as tesp

os.environ["PYPSA_GENERAL__ALLOW_NETWORK_REQUESTS"] = "false"
ROOT = Path(__file__).resolve().parents[1]
SHARED = ROOT.parent / "shared" / "data"
needs_shared_data = pytest.mark.skipif(not SHARED.exists(), reason="needs other projects' files")
ENVIRONMENT = {**os.environ, "PYTHONPATH": str(ROOT)}


def pytest_addoption(parser):
    parser.addoption("--networks", type=int, default=5, help="for the property tests to draw")
    parser.addoption("--first-seed", type=int, default=75, help="of those networks")
    parser.addoption("--by-turns", action="store_true", help="two algorithms for each, not all")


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


_AS_LONG = {f"horizon.{name}": -1 for name in ("_SHORT_SNAPSHOTS", "_SMALL_SIZE", "_MOST_PEAKS")}
_AS_LONG["secure._FEW_PAIRS"] = 0
_WAYS = {
    "small": {},
    "large": {"pricing._SMALL_LP": 0, "pricing._PIECE_SNAPSHOTS": 2, "secure._FEW_PAIRS": 0},
    "long": _AS_LONG,
    "in_pieces": {
        **_AS_LONG,
        **{f"long_pricing._WHOLE_{name}": 0 for name in ("SNAPSHOTS", "SIZE")},
        **{f"pieces._{name}_SNAPSHOTS": 6 for name in ("TIED", "LOOSE")},
    },
}


def treat_as(way, patch):
    """Small cases are solved the way that others are."""
    for name, value in _WAYS[way].items():
        patch.setattr(f"tesp_linopy.solver.{name}", value)


@pytest.fixture
def by_pieces(monkeypatch):
    """Small cases are priced the way that large ones are."""
    monkeypatch.setattr("tesp_linopy.grid.pricing.days._SMALL_LP", 0)


@pytest.fixture
def as_long(monkeypatch):
    treat_as("long", monkeypatch)


@pytest.fixture(params=["whole", "in_pieces"])
def long_pricing(request, monkeypatch):
    """A long study's plans are priced by one LP, or by pieces of a few snapshots."""
    treat_as("long" if request.param == "whole" else request.param, monkeypatch)
    return request.param
