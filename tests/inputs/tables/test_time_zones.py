"""Series in different time zones, and years with no leap day."""

import numpy as np
import pandas as pd
import pytest
from conftest import solve

import tesp_linopy as tesp

FORM = "%Y-%m-%d %H:%M"


def times(zone, start="2030-01-15", named=False, count=48, step="h"):
    """The same moments, as the clocks of that zone show them."""
    moments = pd.date_range(start, periods=count, freq=step, tz="UTC").tz_convert(zone)
    return list(moments.strftime(FORM + " %Z" * named))


def load(folder, demand, sun):
    """Each table is a header and its times. Gas gives 50 MW at 10 if the rows are in step."""
    (folder / "buses.csv").write_text("bus\ntown\n")
    (folder / "corridors.csv").write_text("from,to,existing,max_new,x,rating,cost\n")
    (folder / "generators.csv").write_text(
        "generator,bus,size_mw,running_cost\nsun,town,100,0\ngas,town,300,10\n"
    )
    shines = np.arange(len(demand[1])) % 24 < 8
    pd.DataFrame({demand[0]: demand[1], "town": 50 + 100 * shines}).to_csv(
        folder / "demand.csv", index=False
    )
    pd.DataFrame({sun[0]: sun[1], "sun": 1 * shines}).to_csv(
        folder / "availability.csv", index=False
    )
    return tesp.load(folder)


UTC, SPRING, AUTUMN = times("UTC"), "2030-03-30", "2030-11-02"
SAME_MOMENTS = {
    "names": (
        ("time", times("Australia/Brisbane", named=True)),
        ("time", times("UTC", named=True)),
    ),
    "headers": (("Time [CET]", times("Europe/Paris")), ("time_utc", UTC)),
    "IANA": (("time (Asia/Kolkata)", times("Asia/Kolkata")), ("utc_timestamp", UTC)),
    "offset": (("time (UTC-5)", times("America/Lima")), ("time", [f"{t}Z" for t in UTC])),
    "one unknown name": (("time (IST)", UTC), ("time", [f"{t} IST" for t in UTC])),
    "one name only": (("time (CET)", UTC), ("time", UTC)),
    "spring": (
        ("time", times("Europe/Paris", SPRING, named=True)),
        ("time (GMT)", times("UTC", SPRING)),
    ),
    "autumn": (
        ("time", times("America/Chicago", AUTUMN, named=True)),
        ("time (US/Pacific)", times("America/Los_Angeles", AUTUMN)),
    ),
    "a pair in the header": (
        ("MTU (CET/CEST)", times("Europe/Paris", SPRING)),
        ("time", times("Europe/London", SPRING, named=True)),
    ),
    "a pair beside no name": (
        ("time", times("Europe/Paris", SPRING, named=True)),
        ("time", times("Europe/Paris", SPRING)),
    ),
    "two zones in a table": (
        ("time", times("UTC", named=True)[:9] + times("Asia/Tokyo", named=True)[9:]),
        ("time (UTC)", UTC),
    ),
}


@pytest.mark.parametrize("form", SAME_MOMENTS)
def test_the_same_moments_agree_in_any_zones(form, tmp_path):
    study = load(tmp_path, *SAME_MOMENTS[form])._study
    assert list(study.snapshots["hours"]) == [1] * 48
    sun = 100 * study.generators["max_pu"].values[:, 0]
    assert list(study.buses["demand_mw"].values[:, 0] - sun) == [50] * 48


@pytest.mark.parametrize(
    ("header", "name", "words"),
    [
        ("time", " AEST", r"00:00 \(UTC\) is not the 2030-01-15 00:00 AEST"),
        ("time", " Europe/Berlin", "is not the .* Europe/Berlin"),
        ("time", " UTC+10", r"is not the .* UTC\+10"),
        ("Time (est)", "", r"is not the .* \(EST\)"),
        ("time (+05:30)", "", "is not the"),
        ("time (Sydney time)", "", "is not the .*Australia/Sydney"),
        ("time", " CST", "in UTC, and those of demand.csv in CST. It is not certain"),
        ("time (XYST)", "", "in XYST. It is not certain"),
        ("local_time", "", "in local time. It is not certain"),
    ],
)
def test_the_same_clock_time_in_two_zones_is_refused(header, name, words, tmp_path):
    with pytest.raises(tesp.InputError, match=words):
        load(tmp_path, (header, [t + name for t in UTC]), ("time (UTC)", UTC))


def test_zones_count_within_a_table(tmp_path):
    jumps = [f"{t} {'UTC' if row < 9 else 'JST'}" for row, t in enumerate(UTC)]
    for header, cells in (("time", jumps), ("time (UTC)", times("Europe/Paris", SPRING))):
        with pytest.raises(tesp.InputError, match=r"uneven|repeats"):
            load(tmp_path, (header, cells), (header, cells))


def test_days_may_follow_the_clock_into_summer(tmp_path):
    days = list(pd.date_range("2030-03-29", periods=5, tz="Europe/Paris").strftime(f"{FORM} %Z"))
    assert (
        list(load(tmp_path, ("time", days), ("time", days))._study.snapshots["hours"]) == [24] * 5
    )


def test_a_days_two_profiles_must_start_together(tmp_path):
    files = {"profile": tmp_path / "all.csv", "bus_profiles": tmp_path / "own.csv"}
    files["profile"].write_text("time (UTC),factor\n00:00,1\n12:00,0.5\n")
    files["bus_profiles"].write_text("time (AEST),2\n10:00,0\n22:00,1\n")
    demand = tesp.load("garver", scenario=files)._study.buses["demand_mw"]
    assert list(demand.sum("bus")) == [520, 500]
    files["bus_profiles"].write_text("time (AEST),2\n00:00,0\n12:00,1\n")
    with pytest.raises(tesp.InputError, match="both must start at the same moment"):
        tesp.load("garver", scenario=files)


def without(day, cells):
    return "time", [cell for cell in cells if not cell.startswith(day)]


@pytest.mark.parametrize(("zone", "hours"), [("UTC", 1), ("UTC", 24), ("Europe/Paris", 1)])
def test_a_leap_day_may_be_left_out(zone, hours, tmp_path):
    cells = without("2040-02-29", times(zone, "2040-02-27", count=720 // hours, step=f"{hours}h"))
    case = load(tmp_path, cells, cells)
    assert solve(case).total_cost == pytest.approx(29 * 24 * 50 * 10)
    assert any("29 February is left out" in note for note in case.notes)


@pytest.mark.parametrize("day", ["2040-02-28", "2040-03-01", "2040-02-29 1"])
def test_no_other_day_may_be_left_out(day, tmp_path):
    cells = without(day, times("UTC", "2040-02-27", count=120))
    with pytest.raises(tesp.InputError, match="is uneven"):
        load(tmp_path, cells, cells)
