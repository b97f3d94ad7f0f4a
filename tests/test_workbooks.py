"""Excel workbooks."""

from datetime import datetime, time

import openpyxl
import pytest
from conftest import solve

import tesp_linopy as tesp

SHEETS = {
    "Buses": [["Our grid"], [], ["Node", "Load (MW)", "Pmax"], [1, None, 300], [2, 180.5, None]],
    "Lines": [
        ["From", "To", "Circuits", "Max new", "X (pu)", "Rating", "Capex (k$)"],
        [1, "2", 1, 3, 0.2, 100, 5],
    ],
    "Read me": [["made in 2030"]],
}


def save(path, sheets, percent=()):
    book = openpyxl.Workbook()
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
        for cell in percent:
            sheet[cell].number_format = "0%"
    book.save(path)
    return path


def test_a_workbook_is_a_network(tmp_path):
    case = tesp.load(save(tmp_path / "grid.xlsx", SHEETS))
    assert solve(case).total_cost == pytest.approx(5000)
    assert "Sheets not read as part of the network: 'Read me'." in case.notes


@pytest.mark.parametrize(
    "times", [(time(0), time(12)), (datetime(2030, 1, 2), datetime(2030, 1, 2, 11, 59, 59, 999000))]
)
def test_any_table_can_be_a_sheet(times, tmp_path):
    rows = [["Time", "Demand"], [times[0], 0.25], [times[1], 0.5]]
    day = save(tmp_path / "day.xlsx", {"notes": [["x"]], "winter": rows}, ["B2", "B3"])
    with pytest.raises(tesp.InputError, match=r"has the sheets notes, winter\. Name one"):
        tesp.load("garver", scenario={"profile": day})
    study = tesp.load("garver", scenario={"profile": day / "winter"})._study
    assert list(study.buses["demand_mw"].sum("bus")) == [190, 380]
    assert list(study.snapshots["hours"]) == [12, 12]


@pytest.mark.parametrize(
    ("cell", "words"),
    [
        ("=90*2", "Buses, cell B5: this formula was never calculated"),
        ("1.200", "Buses, cell B5: '1.200' is ambiguous"),
        ("#REF!", r"Buses, row 5, column demand_mw: '#REF!' is not a number"),
    ],
)
def test_a_faulty_cell_is_named(cell, words, tmp_path):
    sheets = {**SHEETS, "Buses": [*SHEETS["Buses"][:-1], [2, cell, 0]]}
    with pytest.raises(tesp.InputError, match=words):
        tesp.load(save(tmp_path / "grid.xlsx", sheets))


def test_a_damaged_workbook_is_refused(tmp_path):
    path = save(tmp_path / "grid.xlsx", SHEETS)
    path.write_bytes(path.read_bytes()[:900])
    with pytest.raises(tesp.InputError, match="cannot be read as a workbook"):
        tesp.load(path)
