"""Excel workbooks."""

import re
import zipfile
from datetime import datetime, time, timedelta

import openpyxl
import pytest
from conftest import solve
from openpyxl.styles import PatternFill
from openpyxl.utils.datetime import CALENDAR_MAC_1904, CALENDAR_WINDOWS_1900

import tesp_linopy as tesp
from tesp_linopy.inputs.tables import workbook, xlsx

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


def rewrite(path, *changes):
    with zipfile.ZipFile(path) as old:
        parts = {name: old.read(name) for name in old.namelist()}
    with zipfile.ZipFile(path, "w") as new:
        for name, content in parts.items():
            for pattern, replacement in changes:
                content = re.sub(pattern, replacement, content)
            new.writestr(name, content)
    return path


@pytest.fixture(params=["small", "large"])
def size(request, monkeypatch):
    """Large sheets are read by another library, and must give the same."""
    if request.param == "large":
        monkeypatch.setattr(xlsx, "LARGE_BYTES", 0)


def test_a_workbook_is_a_network(tmp_path, size):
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
def test_a_faulty_cell_is_named(cell, words, tmp_path, size):
    sheets = {**SHEETS, "Buses": [*SHEETS["Buses"][:-1], [2, cell, 0]]}
    with pytest.raises(tesp.InputError, match=words):
        tesp.load(save(tmp_path / "grid.xlsx", sheets))


def test_a_damaged_workbook_is_refused(tmp_path):
    path = save(tmp_path / "grid.xlsx", SHEETS)
    path.write_bytes(path.read_bytes()[:900])
    with pytest.raises(tesp.InputError, match="cannot be read as a workbook"):
        tesp.load(path)


@pytest.mark.parametrize("epoch", [CALENDAR_WINDOWS_1900, CALENDAR_MAC_1904])
def test_each_kind_of_cell_is_read_as_it_is_shown(epoch, tmp_path, size):
    cells = [
        (7, "000", "007"),
        (0.705, "0.0%", "70.5%"),
        (0.1 + 0.7, "0.00", "0.7999999999999999"),
        (12, '0" %"', "12"),
        (True, "General", "True"),
        ("1,5", "General", "1.5"),
        ("A & B", "General", "A & B"),
        (None, "0%", ""),
        (0, "h:mm", "00:00"),
        (0.5, "h:mm", "12:00"),
        (1, "h:mm", "24:00"),
        (timedelta(hours=30), "[h]:mm", "30:00"),
        (datetime(2030, 1, 2, 3), "yyyy-mm-dd hh:mm", "2030-01-02 03:00:00"),
    ]
    book = openpyxl.Workbook()
    book.epoch = epoch
    for column, (value, form, _) in enumerate(cells, 2):
        book.active.cell(3, column, value).number_format = form
    book.active["A5"] = "#DIV/0!"
    book.save(tmp_path / "cells.xlsx")
    lines = workbook.as_csv(tmp_path / "cells.xlsx" / "Sheet", None).splitlines()
    assert lines == ["", "", ",".join(["", *(shown for _, _, shown in cells)]), "", "#DIV/0!"]


@pytest.mark.parametrize(
    ("stored", "is_marked", "demand"), [(0, True, None), (0, False, 0), (180, True, 180)]
)
def test_a_formula_of_zero_counts_only_if_it_was_calculated(
    stored, is_marked, demand, tmp_path, size
):
    buses = [["=TODAY()"], ["bus", "load", "pmax", "sum"], [1, 5, 300, "=B3"], [2, "=90*2", 0]]
    changes = [(rb"<v ?/>|<v></v>", b"<v>%d</v>" % stored)]
    changes += [(b' fullCalcOnLoad="1"', b"")] * (not is_marked)
    path = rewrite(save(tmp_path / "grid.xlsx", {**SHEETS, "Buses": buses}), *changes)
    if demand is None:
        with pytest.raises(tesp.InputError, match=r"^\S+ row 4, column demand_mw: this formula"):
            tesp.load(path)
    else:
        assert list(tesp.load(path)._study.buses["demand_mw"]) == [5, demand]


def test_cells_far_from_the_table_do_not_make_it_larger(tmp_path, size):
    path = save(tmp_path / "grid.xlsx", SHEETS)
    book = openpyxl.load_workbook(path)
    for row in (*range(1, 30), 1_048_576):
        book["Buses"].cell(row, 16_384).fill = PatternFill("solid", fgColor="FFFF00")
    book["Buses"]["XFD1"] = "a remark beside the title"
    book.save(path)
    assert len(workbook.as_csv(path / "Buses", None)) < 100
    assert list(tesp.load(path)._study.buses["demand_mw"]) == [0, 180.5]
    book["Buses"]["XFD1048576"] = "lost"
    book.save(path)
    with pytest.raises(tesp.InputError, match=r"row 1048576, column 4: .* no header.*'lost'"):
        tesp.load(path)


def test_cells_need_not_say_where_they_are(tmp_path, size):
    rows = [["time", "factor"], ["00:00", 0.25], ["12:00", 0.5]]
    day = rewrite(save(tmp_path / "day.xlsx", {"day": rows}), (rb' r="[A-Z]*\d+"', b""))
    study = tesp.load("garver", scenario={"profile": day})._study
    assert list(study.buses["demand_mw"].sum("bus")) == [190, 380]


def test_a_sheet_of_storage_is_refused(tmp_path):
    path = save(tmp_path / "grid.xlsx", {**SHEETS, "Storage units": [["bus", "mwh"], [2, 50]]})
    with pytest.raises(tesp.InputError, match=r"Storage units: is not read.*\[extra_tables\]"):
        tesp.load(path)
