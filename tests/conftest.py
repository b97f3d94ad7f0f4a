import os
import subprocess
import sys
from pathlib import Path

import pytest

import tesp_linopy as tesp

ROOT = Path(__file__).resolve().parents[1]
SHARED = ROOT.parent / "shared" / "data"
needs_shared_data = pytest.mark.skipif(not SHARED.exists(), reason="needs other projects' files")
ENVIRONMENT = {**os.environ, "PYTHONPATH": str(ROOT)}


def solve(case, **settings):
    """In this process, which spares small cases the start of a cluster."""
    return tesp.solve(case, **{"cluster": "inline", "time_limit": 200, **settings})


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


@pytest.fixture
def by_pieces(monkeypatch):
    """Small cases are priced the way that large ones are."""
    monkeypatch.setattr("tesp_linopy.solver.pricing._SMALL_LP", 0)


@pytest.fixture
def as_long(monkeypatch):
    """Small cases are solved the way that long ones are."""
    for name in ("_SHORT_SNAPSHOTS", "_SMALL_SIZE", "_MOST_PEAKS"):
        monkeypatch.setattr(f"tesp_linopy.solver.horizon.{name}", -1)


@pytest.fixture(params=["whole", "in_pieces"])
def long_pricing(request, as_long, monkeypatch):
    """And their plans are priced by one LP, or by pieces of a few snapshots."""
    if request.param == "in_pieces":
        for name in ("_WHOLE_SNAPSHOTS", "_WHOLE_SIZE"):
            monkeypatch.setattr(f"tesp_linopy.solver.long_pricing.{name}", 0)
        for name in ("_TIED_SNAPSHOTS", "_LOOSE_SNAPSHOTS"):
            monkeypatch.setattr(f"tesp_linopy.solver.pieces.{name}", 6)
    return request.param
