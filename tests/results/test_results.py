"""Saved results: what opens, what resumes, and what is never overwritten."""

import json
import shutil

import pytest
from conftest import ROOT, solve
from oracles.pypsa_examples import triangle

import tesp_linopy as tesp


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
