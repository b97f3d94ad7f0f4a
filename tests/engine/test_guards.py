"""The guards on bounds, what a failed LP leaves behind, and a tree that is resumed."""

import pytest
import xarray as xr
from conftest import solve

import tesp_linopy as tesp
from tesp_linopy.clock import Clock
from tesp_linopy.engine import tuning
from tesp_linopy.engine.bees.bee import Bee, Flight
from tesp_linopy.engine.board import Board
from tesp_linopy.engine.method import Method
from tesp_linopy.engine.scouts.tree import TreeScout
from tesp_linopy.grid.prepare import plan_space, prepare
from tesp_linopy.grid.pricing.days import DayPricer
from tesp_linopy.lp.highs import Program, Status
from tesp_linopy.results.prepared import PreparedCase


@pytest.fixture(scope="module")
def garver():
    return tesp.load("garver")


def test_a_bound_above_a_plan_is_an_error(garver):
    study = prepare(garver._study)
    priced = DayPricer(study, Clock()).price(study.max_new)
    late, early = (Board(plan_space(study), 1e-4, 0) for _ in range(2))
    late.add_priced(priced, "test")
    with pytest.raises(tesp.SolverError, match="above a plan's cost"):
        late.raise_bound(priced.cost + 1, "test")
    early.raise_bound(priced.cost + 1, "test")
    with pytest.raises(tesp.SolverError, match="above a plan's cost"):
        early.add_priced(priced, "test")


def test_an_lp_that_keeps_failing_gives_no_cut(garver, monkeypatch):
    monkeypatch.setattr(Program, "run", lambda self: Status.kSolveError)
    problem = PreparedCase(garver).problem
    harvest = Bee(problem, Method(), 0, Clock()).fly(
        Flight(problem.space.most, 1, is_suggestion=True)
    )
    assert harvest.counts["failed_lps"] == 1
    assert not (harvest.cuts or harvest.priced or harvest.screened)


def test_a_proof_goes_on_from_its_open_regions(tmp_path, monkeypatch):
    def turn(scout):
        taken(scout)
        if len(scout.board.frontier.progress()[0]) > 5 and scout.board.best:
            scout.clock.halt.set()

    case, taken = tesp.load("garver", security="preventive"), TreeScout.turn
    with monkeypatch.context() as patch:
        patch.setattr(tuning, "TICK_SECONDS", 0.001)
        patch.setattr(TreeScout, "turn", turn)
        first = solve(case, output=tmp_path)
    saved, seen = xr.load_dataset(tmp_path / "checkpoint.nc"), []
    assert first.status == "time_limit" and saved.sizes["region"] > 5
    monkeypatch.setattr(
        TreeScout,
        "turn",
        lambda scout: (seen.append(scout.board.frontier.bound), taken(scout)),
    )
    resumed = solve(case, resume=tmp_path)
    assert resumed.status == "optimal" and resumed.total_cost == pytest.approx(298_000)
    assert min(seen) == saved["region_bound"].min()
