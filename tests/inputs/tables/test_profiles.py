"""Profiles as spreadsheets and market operators write them."""

import numpy as np
import pandas as pd
import pytest

import tesp_linopy as tesp

TOTAL_MW = 760


def load(folder, columns, key="profile", **scenario):
    pd.DataFrame(columns).to_csv(folder / "day.csv", index=False)
    return tesp.load("garver", scenario={key: folder / "day.csv", **scenario})


def factors(count):
    return (0.6 + 0.3 * np.sin(np.arange(count))).round(2)


def assert_read(case, count, hours):
    study = case._study
    assert study.buses["demand_mw"].sum("bus").values == pytest.approx(TOTAL_MW * factors(count))
    assert study.snapshots["hours"].values == pytest.approx(hours)


def dated(form, start="2030-01-07", count=72, step="h", zone=None):
    return list(pd.date_range(start, periods=count, freq=step, tz=zone).strftime(form))


TIMES = {
    "day first": {"time": dated("%d/%m/%Y %H:%M")},
    "month first": {"time": dated("%-m/%-d/%y %-I:%M %p")},
    "dots": {"Timestamp": dated("%d.%m.%Y %H:%M:%S")},
    "slashes": {"SETTLEMENTDATE": dated("%Y/%m/%d %H:%M:%S")},
    "named months": {"time": dated("%d-%b-%y %H:%M")},
    "apart": {"Date": dated("%m/%d/%Y"), "Time": dated("%H:%M")},
    "hour ending": {"Date": dated("%Y-%m-%d"), "Hour Ending": [*range(1, 25)] * 3},
    "24:00": {"time": [f"2030-01-0{d} {h:02}:00" for d in (7, 8, 9) for h in range(1, 25)]},
    "in parts": {"Year": 2030, "Month": 1, "Day": dated("%-d"), "Period": [*range(1, 25)] * 3},
    "hours from 0": {"hour": range(72)},
    "hours from 1": {"time": range(1, 73)},
    "serial": {"time": (47490 + np.arange(72) / 24).round(8)},
    "intervals": {
        "MTU": [
            f"{start} - {end}"
            for start, end in zip(
                *(dated("%d.%m.%Y %H:%M", f"2030-01-07 0{h}:00") for h in (0, 1)), strict=True
            )
        ]
    },
    "spring": {"time": dated("%Y-%m-%d %H:%M", "2030-03-30", zone="Europe/Paris")},
    "autumn": {"time": dated("%m/%d/%Y %H:%M", "2030-11-02", zone="America/Chicago")},
}


@pytest.mark.parametrize("form", TIMES)
def test_each_form_of_time_gives_the_same_hours(form, tmp_path):
    assert_read(load(tmp_path, {**TIMES[form], "factor": factors(72)}), 72, 1)


def test_settlement_periods_are_half_hours(tmp_path):
    periods = {"date": "31/01/2030", "settlement period": range(1, 49)}
    assert_read(load(tmp_path, {**periods, "factor": factors(48)}), 48, 0.5)


@pytest.mark.parametrize(
    ("times", "words"),
    [
        (range(1, 49), "1 to 48 may be hours or half hours"),
        (["01/01/2030", "02/01/2030"], r"day comes first \(24 h apart\) or the month comes first"),
        ([t for t in dated("%Y-%m-%d %H:%M") if t != "2030-01-08 02:00"], "03:00 .* is uneven"),
    ],
)
def test_times_are_never_guessed(times, words, tmp_path):
    with pytest.raises(tesp.InputError, match=words):
        load(tmp_path, {"time": times, "factor": 1})


@pytest.mark.parametrize(
    ("header", "scale", "unit"),
    [
        ("Demand (GW)", TOTAL_MW / 1e3, None),
        ("load_kw", TOTAL_MW * 1e3, None),
        ("Factor [%]", 100, None),
        ("winter", TOTAL_MW, "MW"),
        ("factor", 100, "percent"),
    ],
)
def test_a_unit_is_applied_and_said(header, scale, unit, tmp_path):
    case = load(tmp_path, {"hour": range(24), header: factors(24) * scale}, unit=unit)
    assert_read(case, 24, 1)
    assert f"read '{header}' as one day" in case.notes[-1] and "peaks at 684 MW" in case.notes[-1]


def test_only_demand_makes_a_day(tmp_path):
    columns = {"hour": range(1, 25), "time": dated("%H:%M", count=24), "demand": factors(24)}
    case = load(tmp_path, {**columns, "wind": 0.3, "solar": 0.1})
    assert_read(case, 24, 1)
    assert "day.csv: not read, as they are no demand: 'wind', 'solar'." in case.notes


def test_megawatts_do_not_pass_for_factors(tmp_path, cli):
    hours = {"time": ["00:00", "12:00"]}
    with pytest.raises(tesp.InputError, match=r"demand of 532,000 MW. If these are MW"):
        load(tmp_path, {**hours, "factor": [400, 700]})
    by_bus = {**hours, **{f"{bus} (MW)": [40, 70] for bus in range(1, 6)}}
    demand = load(tmp_path, by_bus, "bus_profiles")._study.buses["demand_mw"].values
    assert demand[:, :5] == pytest.approx(np.outer([40, 70], np.ones(5)))
    load(tmp_path, {key.removesuffix(" (MW)"): v for key, v in by_bus.items()}, "bus_profiles")
    _, printed = cli("+case=garver", "scenario.bus_profiles=day.csv", "cluster=inline")
    assert printed.count("as a factor, 70 gives a demand of") == 2  # at the start, and the end
