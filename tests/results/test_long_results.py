"""The files and the report of a study that lasts for weeks."""

import html
import re
from dataclasses import replace

import netCDF4
import numpy as np
import pandas as pd
import pypsa
import pytest
import xarray as xr
from conftest import ROOT, solve
from oracles.grids import random_grid

import tesp_linopy as tesp
from tesp_linopy.grid.prepare import prepare
from tesp_linopy.results import wording
from tesp_linopy.results.explanation import Explanation
from tesp_linopy.results.netcdf import write_netcdf
from tesp_linopy.results.pypsa_export import expanded_network
from tesp_linopy.results.report import charts
from tesp_linopy.results.report.balance import Balance
from tesp_linopy.results.report.durations import duration_curve
from tesp_linopy.results.report.page import render
from tesp_linopy.results.report.timeline import Timeline

HOURS = 5 * 168 + 30
PEAK, GALE = 2 * 168 + 42, slice(3 * 168, 4 * 168)
SUN = "<b>solar"
ADDED = "weight_hours unused_mw generator_is_free generator_carrier generator_sign".split()
ADDED += ["store_carrier", "store_sign"]


def network():
    """The town sheds load in one hour of week 3, and a gale fills the line to it in week 4."""
    rng, hour = np.random.default_rng(0), np.arange(HOURS)
    n = pypsa.Network()
    n.set_snapshots(pd.date_range("2021-03-01", periods=HOURS, freq="h"))
    n.snapshot_weightings["objective"] = np.where(hour < 168, 3.0, 1.0)

    def series(values):
        return pd.Series(values, n.snapshots)

    demand, wind = 100 + 20 * rng.random(HOURS), 0.2 * rng.random(HOURS)
    demand[PEAK], wind[PEAK], wind[GALE] = 400, 0, 1
    n.add("Bus", ["coast", "town", "farm"])
    n.add("Line", "shore", bus0="coast", bus1="town", x=0.1, s_nom=80)
    n.add("Link", "cable", bus0="farm", bus1="town", p_nom=50, efficiency=0.9)
    n.add("Load", "town", bus="town", p_set=series(demand))
    sun = np.sin((hour % 24 - 6) / 12 * np.pi).clip(min=0)
    for name, bus, carrier, size, cost, available in (
        ("wind", "coast", "wind", 200, 0.01, series(wind)),
        *((f"roof {i}", "farm", SUN, 2, 0, series(sun)) for i in range(10)),
        ("gas", "town", "gas", 150, 60, 1.0),
        ("reactor", "town", "nuclear", 10, 12, series(1.0 - (hour < 50))),
    ):
        plant = {"carrier": carrier, "p_nom": size, "marginal_cost": cost, "p_max_pu": available}
        n.add("Generator", name, bus=bus, **plant)
    battery = {"p_nom": 10, "max_hours": 4, "efficiency_store": 0.9, "carrier": "battery"}
    n.add("StorageUnit", "battery", bus="town", cyclic_state_of_charge=True, **battery)
    return n


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    folder = tmp_path_factory.mktemp("long")
    return folder, solve(tesp.load(network(), curtailment={"cost": 5000}), output=folder)


@pytest.fixture(scope="module")
def days(tmp_path_factory):
    """From tables: six days of 24 hours. The second has the highest demand, then the fourth."""
    folder, profile = tmp_path_factory.mktemp("days"), np.random.default_rng(1).random((6, 24)) / 2
    profile[1, 3], profile[3, 18] = 1.0, 0.9
    grid = replace(random_grid(6, days=2), days=profile, weights=(1, 3, 2, 1, 5, 1))
    return grid, solve(grid.load(folder), output=folder), folder


def page_of(result, solution):
    return render(
        result.summary, result.plan, result.storage, result.trace, solution, Explanation()
    )


def weeks_in(page):
    found = re.findall(r"<article>\s*<h3>(.*?)</h3>\s*<ul>(.*?)</ul>", page, re.S)
    return {title: re.findall("<li>(.*?)</li>", html.unescape(items)) for title, items in found}


def repeated(solution, count, step):
    longer = solution.isel(snapshot=np.arange(count) % HOURS)
    dates = pd.date_range("2021-01-01", periods=count, freq=step)
    hours = np.full(count, pd.Timedelta(step) / pd.Timedelta("1h"))
    longer = longer.assign(hours=("snapshot", hours), snapshot=dates.astype(str).to_numpy(str))
    return longer.drop_vars("weight_hours")


@pytest.mark.slow
def test_the_files_are_compressed_and_lose_nothing(run, tmp_path):
    folder, result = run
    tesp.open_result(folder).save(tmp_path / "again")
    for name, dataset, large in (
        ("solution.nc", result.solution, "dispatch_mw"),
        ("network.nc", result._network(), "generators_t_p"),
    ):
        dataset.drop_encoding().to_netcdf(tmp_path / name)
        for path in (folder / name, tmp_path / "again" / name):
            stored = xr.load_dataset(path)
            xr.testing.assert_identical(stored, xr.load_dataset(tmp_path / name))
            assert stored[large].values.tobytes() == dataset[large].values.tobytes()
            assert path.stat().st_size < 0.8 * (tmp_path / name).stat().st_size
            with netCDF4.Dataset(path) as file:
                compressed = {key for key, v in file.variables.items() if v.filters()["zlib"]}
            assert large in compressed and all(stored[key].ndim > 1 for key in compressed)
    n = pypsa.Network(folder / "network.nc")
    assert n.snapshots.equals(network().snapshots)
    assert (n.generators_t.p["gas"] == result.solution["dispatch_mw"].sel(generator="gas")[0]).all()
    pages = [(path / "report.html").read_text("utf-8") for path in (folder, tmp_path / "again")]
    assert pages[0] == pages[1]


@pytest.mark.parametrize("shape", [(70_000,), (3, 70_000), (2, 9000, 9), (400, 24, 7)])
def test_any_shape_and_number_comes_back_even_from_an_uncompressed_file(shape, tmp_path):
    values = np.random.default_rng(2).choice([np.nan, np.inf, -0.0, 1 / 3, 5e-324], shape)
    xr.Dataset({"values": (tuple("abc"[: len(shape)]), values)}).to_netcdf(tmp_path / "plain.nc")
    write_netcdf(xr.load_dataset(tmp_path / "plain.nc"), tmp_path / "small.nc")
    assert xr.load_dataset(tmp_path / "small.nc")["values"].values.tobytes() == values.tobytes()
    assert (tmp_path / "small.nc").stat().st_size < values.nbytes / 4


def test_tables_with_dates_give_pypsa_those_dates(tmp_path):
    case = replace(random_grid(6, days=1), weights=(1,)).load(tmp_path)
    study, solution = prepare(case._study), solve(case).solution
    dates = pd.date_range("2021-03-01", periods=study.snapshot_count, freq="h")
    names = dates.strftime("%Y-%m-%d %H:%M").to_numpy(object)
    study = replace(study, snapshots=study.snapshots.assign(name=("snapshot", names)))
    write_netcdf(expanded_network(study, solution, None), tmp_path / "network.nc")
    assert list(pypsa.Network(tmp_path / "network.nc").snapshots) == list(dates)


def test_wind_and_sun_are_free_and_a_reactor_with_an_outage_is_not(run):
    solution, n = run[1].solution, network()
    assert set(solution["generator_carrier"].values[solution["generator_is_free"]]) == {"wind", SUN}
    wind = solution.sel(generator="wind").squeeze("day")
    offered = 200 * n.generators_t.p_max_pu["wind"].to_numpy()
    assert (wind["unused_mw"] + wind["dispatch_mw"]).values == pytest.approx(offered, abs=1e-5)
    assert not solution["unused_mw"].sel(generator=["gas", "reactor"]).any()
    assert (solution["weight_hours"][0] == n.snapshot_weightings["objective"].to_numpy()).all()


def test_what_supply_has_over_demand_is_what_the_link_loses(run):
    solution = run[1].solution
    balance = Balance.of(solution)
    assert set(balance.generation) == {"wind", SUN, "gas", "nuclear"}
    assert list(balance.storage) == ["battery storage"]
    assert balance.lost == pytest.approx(0.1 * solution["link_flow_mw"].values.ravel(), abs=2e-3)


def test_each_week_is_chosen_for_what_happens_in_it(run):
    page = (run[0] / "report.html").read_text("utf-8")
    shed = wording.quantity(float(run[1].solution["curtailed_mw"].sum()))
    assert shed == "230"
    assert weeks_in(page) == {
        "15 Mar 2021 to 21 Mar 2021": [
            "Peak demand: 400 MW on 16 Mar 2021 at 18:00.",
            "Peak demand less free generation: 400 MW on 16 Mar 2021 at 18:00.",
            "Most load shed: 230 MWh.",
        ],
        "22 Mar 2021 to 28 Mar 2021": [
            "Most congested: 168 corridor-hours.",
            "Most free generation unused: 20,160 MWh.",
        ],
    }
    assert "1,206 hours in all" in page and "230 MWh in 1 h" in page
    assert f"coast \u2013 town (shore) is congested for {168 / 1206:.0%} of" in page
    assert "<b>solar" not in page and "&lt;b&gt;solar" in page
    assert page.count("<script") == 1  # the map's
    assert not re.search(r'<(script |img|link)|https?://|"(nan|inf)|[ ,]nan', page)


def test_a_result_without_carriers_or_weights_still_has_its_weeks(run):
    page = page_of(run[1], run[1].solution.drop_vars(ADDED))
    assert [len(reasons) for reasons in weeks_in(page).values()] == [2, 1]
    assert "870 hours in all" in page and "<title>generation</title>" in page


@pytest.mark.slow
def test_separate_days_count_by_their_weights(days):
    grid, result, folder = days
    page = (folder / "report.html").read_text("utf-8")
    demand = grid.days * grid.buses["demand_mw"].sum()
    hours = result.solution["weight_hours"]
    unweighted = result.solution.assign(weight_hours=hours.where(hours["day"] != "d1", 0))
    for shown, weights, day, hour in (
        (page, grid.weights, 1, 3),
        (page_of(result, unweighted), (1, 0, 2, 1, 5, 1), 3, 18),
    ):
        peak = wording.quantity(demand[day, hour])
        mean = wording.quantity(np.average(demand.mean(axis=1), weights=weights))
        assert f"Peak demand: {peak} MW at {hour:02}:00 on d{day}." in weeks_in(shown)[f"d{day}"]
        assert f"Demand peaks at {peak} MW, and averages {mean} MW." in shown
        assert "Chosen days" in shown
    assert Timeline.of(result.solution).periods == [slice(s, s + 24) for s in range(0, 144, 24)]


def test_a_duration_curve_gives_each_value_its_weight():
    curve = duration_curve("", np.array([1.0, 9, 5, 3]), np.array([6.0, 0, 1, 3]))
    assert curve.y.tolist() == [5, 5, 3, 3, 1, 1]
    assert curve.x == pytest.approx([0, 0.1, 0.1, 0.4, 0.4, 1])


def test_thinning_keeps_a_spike_of_one_snapshot():
    values = np.random.default_rng(3).random(100_000)
    values[[12_345, 77_777]] = 9, -9
    thin = charts.thinned(charts.Curve("", np.arange(1e5), values), 1e5)
    assert thin.x.size < 3000 and (np.diff(thin.x) > 0).all()
    assert thin.x[[thin.y.argmax(), thin.y.argmin()]].tolist() == [12_345, 77_777]


def test_a_daily_cycle_leaves_no_pattern_in_a_year(run):
    timeline = Timeline.of(repeated(run[1].solution, 8760, "1h"))
    at_noon = (np.arange(8760) % 24 == 12)[:, None]
    assert timeline.means(at_noon, timeline.whole) == pytest.approx(np.full((365, 1), 1 / 24))
    assert timeline.ticks(timeline.whole)[:3] == [(0, "Jan"), (744, "Feb"), (1416, "Mar")]


@pytest.mark.parametrize(
    ("count", "step", "snapshots", "heading"),
    [
        (168, "1h", 168, "The whole week"),
        (365, "24h", 28, "Chosen periods"),
        (2920, "3h", 56, "Chosen weeks"),
        (30_000, "5min", 2016, "Chosen weeks"),
        (87_600, "1h", 168, "Chosen weeks"),
    ],
)
def test_periods_are_whole_and_the_report_is_small(run, count, step, snapshots, heading):
    solution = repeated(run[1].solution, count, step)
    periods, page = Timeline.of(solution).periods, page_of(run[1], solution)
    assert {span.stop - span.start for span in periods} == {snapshots}
    assert (periods[0].start, periods[-1].stop) == (0, count)
    assert f"<h2>{heading}</h2>" in page and len(page) < 1_000_000


def test_a_week_that_is_weighted_as_a_year_is_still_a_week(run):
    week = repeated(run[1].solution, 168, "1h")
    timeline = Timeline.of(week.assign(hours=week["hours"] * 52))
    assert (timeline.hours.sum(), timeline.weights.sum()) == (168, 168 * 52)


def test_a_network_of_one_idle_bus_has_a_report(run):
    solution = run[1].solution.drop_dims(["corridor", "link", "generator", "store"]).isel(bus=[0])
    assert list(weeks_in(page_of(run[1], solution))) == ["1 Mar 2021 to 7 Mar 2021"]


def test_one_day_is_shown_whole_however_fine(run):
    old = tesp.open_result(ROOT / "tests" / "format_1")
    for page in (
        page_of(old, old.solution),
        page_of(run[1], repeated(run[1].solution, 1440, "1min")),
    ):
        assert "Duration curves" not in page and "The fullest corridors" in page


def test_a_warning_names_only_the_worst_of_many_days():
    each = [{"name": f"d{i}", "curtailed_mwh": i, "spilled_mwh": 0} for i in range(101)]
    (warning,) = wording.warnings({"search": {}, "days": each})
    assert warning.startswith("This plan sheds load: 100 MWh on d100, 99 MWh on d99")
    assert warning.endswith("95 MWh on d95, and no more than that on each of 94 other days.")
