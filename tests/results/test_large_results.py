"""Small studies, written as large ones are: in spans of snapshots, and rounded."""

import numpy as np
import pypsa
import pytest
import xarray as xr
from oracles.grids import random_grid
from oracles.secure_grids import secure_grid
from oracles.staged_grids import staged_grid

import tesp_linopy as tesp
from tesp_linopy.results import precision
from tesp_linopy.results.netcdf import write_netcdf

GRIDS = {
    "days": lambda: random_grid(6, days=2),
    "outages": lambda: secure_grid(0),
    "stages": lambda: staged_grid(3),
}
MOST_ERROR = {
    "flow_mw": {"atol": 0.0005},
    "loading": {"atol": 7e-5},
    "outage_loading": {"atol": 7e-5},
    "price": {"rtol": 1.6e-5},
    **{name: {} for name in ("curtailed_mw", "spilled_mw", "outage_price")},
}


@pytest.fixture(scope="module", params=GRIDS)
def runs(request, tmp_path_factory):
    """One plan's results: whole; one snapshot at a time; and also rounded, from its files."""
    folder = tmp_path_factory.mktemp(request.param)
    grid = GRIDS[request.param]()
    case, corridors = grid.load(folder), getattr(grid, "grid", grid).corridors
    plan = corridors[corridors["max_new"] > 0][["from_bus", "to_bus"]][:2].assign(new_circuits=1)
    if request.param == "stages":
        plan = plan.assign(stage=[2035, 2040])

    def evaluate(**settings):
        return tesp.evaluate(case, plan, cluster="inline", explain_seconds=0, **settings)

    whole = evaluate()
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(precision, "_SPAN_VALUES", 1)
        in_spans = evaluate()
        patch.setattr(precision, "MOST_EXACT_VALUES", 0)
        evaluate(output=folder / "run")
    return whole, in_spans, tesp.open_result(folder / "run"), folder / "run"


def test_spans_change_nothing(runs):
    whole, in_spans, *_ = runs
    xr.testing.assert_identical(in_spans.solution, whole.solution)
    assert in_spans.summary["cost_details"] == pytest.approx(whole.summary["cost_details"])


def test_rounding_stays_within_what_the_docs_say(runs):
    whole, _, rounded, _ = runs
    assert set(rounded.solution) == set(whole.solution)
    assert rounded.solution["flow_mw"].dtype == np.float32 != whole.solution["flow_mw"].dtype
    for name, exact in whole.solution.items():
        if exact.dtype.kind == "f" and {"day", "snapshot"} < set(exact.dims):
            allowed = {"rtol": 0, "atol": 0} | MOST_ERROR.get(name, {"rtol": 6e-8})
            np.testing.assert_allclose(rounded.solution[name], exact, **allowed, err_msg=name)
        else:
            xr.testing.assert_identical(rounded.solution[name], exact)
    assert rounded.summary["security"] == whole.summary["security"]
    assert rounded.outages.equals(whole.outages)


def test_pypsa_reads_the_same_network_from_rounded_series(runs):
    exact, rounded = runs[0].to_pypsa(), pypsa.Network(runs[3] / "network.nc")
    assert rounded.snapshots.equals(exact.snapshots)
    for kind, keys in (
        ("Line", ["p0", "p1"]),
        ("Generator", ["p", "p_max_pu"]),
        ("Load", ["p_set", "p"]),
        ("Bus", ["marginal_price", "v_ang"]),
        ("StorageUnit", ["p", "state_of_charge"]),
        ("Store", ["p", "e"]),
    ):
        assert rounded.c[kind].static.index.equals(exact.c[kind].static.index)
        for key in keys:
            expected = exact.c[kind].dynamic[key]
            found = rounded.c[kind].dynamic[key][expected.columns]
            np.testing.assert_allclose(found, expected, rtol=2e-5, atol=0.0005, err_msg=key)


def test_a_series_of_zeros_takes_no_memory_and_is_written_whole(tmp_path):
    study = random_grid(6, days=2).load(tmp_path)._study
    collector, count = precision.SeriesCollector(study, rounds=True), study.snapshot_count
    for step in range(count):
        late = np.full((1, 9000), step == count - 1, dtype=float)
        collector.add(slice(step, step + 1), {"never": 0 * late, "late": late})
    assert collector.series["never"].strides == (0, 0)
    series = {name: (("snapshot", "store"), values) for name, values in collector.series.items()}
    write_netcdf(xr.Dataset(series), tmp_path / "series.nc")
    stored = xr.load_dataset(tmp_path / "series.nc")
    assert (stored["never"] == 0).all()
    assert stored["late"].sum("store").values.tolist() == [0] * (count - 1) + [9000]
