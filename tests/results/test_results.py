"""Saved results, the guards on bounds, and what happens when something fails."""

import asyncio
import json
import shutil

import numpy as np
import pytest
import xarray as xr
from conftest import ROOT, solve
from oracles.pypsa_examples import triangle
from tesp_linopy.search.bees.segment_bee import SegmentForager
from tesp_linopy.search.scouts import branching

import tesp_linopy as tesp
from tesp_linopy.clock import Clock
from tesp_linopy.engine.bees.bee import Flight
from tesp_linopy.engine.board import Board
from tesp_linopy.engine.method import Method
from tesp_linopy.grid.dispatch.cycles import CycleLP
from tesp_linopy.grid.prepare import prepare
from tesp_linopy.grid.pricing.days import Pricer
from tesp_linopy.lp.highs import Program, Status


@pytest.fixture(scope="module")
def garver():
    return tesp.load("garver")


@pytest.fixture(scope="module")
def result(garver):
    return solve(garver)


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir() if path.is_file()}


def test_a_saved_result_opens_whole(result, tmp_path):
    result.save(tmp_path / "first")
    tesp.open_result(tmp_path / "first").save(tmp_path / "second")
    opened = tesp.open_result(tmp_path / "second")
    assert opened.summary == result.summary
    assert all(
        getattr(opened, name).equals(getattr(result, name))
        for name in ("plan", "storage", "trace", "solution")
    )
    assert all("units" in variable.attrs for variable in opened.solution.values())
    assert opened.to_pypsa().lines.s_nom["2-6"] == 400


def test_a_folder_of_format_1_opens_and_resumes():
    folder = ROOT / "tests" / "format_1"
    stored = tesp.open_result(folder)
    assert stored.total_cost == pytest.approx(112_217, abs=1)
    assert len(stored.to_pypsa().stores) == len(stored.storage)
    resumed = solve(tesp.load("garver", scenario="sgsc_winter", storage={"cost": 2}), resume=folder)
    assert resumed.status == "optimal" and "region_solves" not in resumed.summary["search"]


def test_an_old_checkpoint_that_may_be_wrong_gives_only_its_plan(tmp_path):
    n = triangle(s_nom_extendable=True, capital_cost=2)
    n.add("Store", "tank", bus="c", e_nom=50, e_min_pu=0.2, e_initial=10)
    first = solve(case := tesp.load(n))
    old = first._checkpoint.assign_attrs(lower_bound=2 * first.total_cost)
    del old.attrs["proofs"]
    old.to_netcdf(tmp_path / "checkpoint.nc")
    again = solve(case, resume=tmp_path)
    assert again.status == "optimal" and again.total_cost == pytest.approx(first.total_cost)
    assert "worked out anew" in again.summary["incidents"][0]


def test_a_later_format_and_a_damaged_checkpoint_are_refused(garver, result, tmp_path):
    result.save(tmp_path)
    (tmp_path / "summary.json").write_text(json.dumps({**result.summary, "format_version": 99}))
    with pytest.raises(tesp.InputError, match="format version 99"):
        tesp.open_result(tmp_path)
    (tmp_path / "checkpoint.nc").write_bytes((tmp_path / "checkpoint.nc").read_bytes()[:3000])
    with pytest.raises(tesp.InputError, match="is damaged"):
        solve(garver, resume=tmp_path)


def test_an_earlier_run_is_never_half_overwritten(result, tmp_path, monkeypatch):
    result.save(tmp_path)
    before, other = contents(tmp_path), tesp.load("garver_redispatch")
    with monkeypatch.context() as patch:
        patch.setattr(
            "tesp_linopy.results.result.render", lambda *_: shutil.copy("/no/such/file", ".")
        )
        with pytest.raises(OSError, match="No such file"):
            solve(other, output=tmp_path)
    assert before.items() <= contents(tmp_path).items()
    solve(other, output=tmp_path)
    assert contents(tmp_path / "earlier" / "1") == before
    assert contents(tmp_path).keys() == before.keys()
    assert tesp.open_result(tmp_path).total_cost == pytest.approx(110_000)


def test_a_bound_above_a_plan_is_an_error(garver):
    study = prepare(garver._study)
    priced = Pricer(study, Clock()).price(study.max_new)
    late, early = Board(study, 1e-4, 0), Board(study, 1e-4, 0)
    late.add_priced(priced, "test")
    with pytest.raises(tesp.SolverError, match="above a plan's cost"):
        late.raise_bound(priced.cost + 1, "test")
    early.raise_bound(priced.cost + 1, "test")
    with pytest.raises(tesp.SolverError, match="above a plan's cost"):
        early.add_priced(priced, "test")


def test_a_failed_lp_is_tried_again_from_cold(garver, monkeypatch):
    study = prepare(garver._study)
    lp, run = CycleLP(study, Clock()), Program.run
    lp.solve(study.max_new)
    monkeypatch.setattr(
        Program, "run", lambda self: Status.kUnknown if self.highs.getBasis().valid else run(self)
    )
    assert lp.solve(study.min_new) == pytest.approx(545e7)


def test_an_lp_that_keeps_failing_gives_no_cut(garver, monkeypatch):
    monkeypatch.setattr(Program, "run", lambda self: Status.kSolveError)
    study = prepare(garver._study)
    method = Method(True, True, True, True, True, True, ngh=8, gap=1e-4)
    harvest = SegmentForager(study, method, 0, 0, Clock()).fly(Flight(study.max_new, 1, lead=True))
    assert harvest.counts["failed_lps"] == 1
    assert not (harvest.cuts or harvest.priced or harvest.screened)


def test_the_shortest_time_limit_still_gives_a_plan_and_a_valid_bound():
    result = solve(tesp.load("46bus"), time_limit=1e-3)
    assert result.status == "time_limit"
    assert result.lower_bound <= 154_420_000 < result.total_cost


def test_it_works_inside_an_event_loop_as_in_a_notebook(garver):
    async def cell():
        return tesp.solve(garver, algorithm="bees", max_iterations=1, cluster={"workers": 1})

    assert np.isfinite(asyncio.run(cell()).total_cost)


def test_a_setting_in_the_wrong_place_is_named(garver):
    with pytest.raises(tesp.InputError, match=r"storage: this is a setting of load\(\)"):
        tesp.solve(garver, storage="none")
    with pytest.raises(tesp.InputError, match="Did you mean 'time_limit'"):
        tesp.solve(garver, timelimit=1)


def test_a_proof_goes_on_from_its_open_regions(tmp_path, monkeypatch):
    def turn(scout):
        taken(scout)
        if len(scout.state.frontier.progress().regions) > 5 and scout.board.best:
            scout.clock.halt.set()

    case, taken = tesp.load("garver", security="preventive"), branching.BranchingScout.turn
    with monkeypatch.context() as patch:
        patch.setattr(branching, "TUNING", branching.Tuning(turn_seconds=0))
        patch.setattr(branching.BranchingScout, "turn", turn)
        first = solve(case, output=tmp_path)
    saved, seen = xr.load_dataset(tmp_path / "checkpoint.nc"), []
    assert first.status == "time_limit" and saved.sizes["region"] > 5
    monkeypatch.setattr(
        branching.BranchingScout,
        "turn",
        lambda scout: (seen.append(scout.state.frontier.bound), taken(scout)),
    )
    resumed = solve(case, resume=tmp_path)
    assert resumed.status == "optimal" and resumed.total_cost == pytest.approx(298_000)
    assert min(seen) == saved["region_bound"].min()
