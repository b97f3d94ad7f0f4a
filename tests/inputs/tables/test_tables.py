"""Tables as people save them, and what is said of faulty ones."""

import numpy as np
import pandas as pd
import pytest
from conftest import solve
from oracles.table_forms import FORMS

import tesp_linopy as tesp
from tesp_linopy.inputs.tables import schema

TABLES = {
    "buses.csv": "bus,demand_mw,generation_mw\n007,0,400.5\nNA,80.25,0\nBogotá,120.5,0\n",
    "corridors.csv": (
        "from_bus,to_bus,existing,max_new,reactance_pu,limit_mw,cost\n"
        "007,NA,1,2,0.4,100,40000\nNA,Bogotá,0,2,0.25,100.5,1250000\n"
    ),
    "day.csv": "time,factor\n00:00,0.5\n08:00,1\n16:00,0.75\n",
    "new.csv": "from_bus,to_bus,max_new,reactance_pu,limit_mw,cost\n007,Bogotá,2,0.3,90,30000.5\n",
    "plan.csv": "from_bus,to_bus,new_circuits\nBogotá,007,2\nNA,007,1\n",
}


def load(folder, form=str, edits=(), **settings):
    folder.mkdir(exist_ok=True)
    for name, text in TABLES.items():
        for file, old, new in edits:
            if file == name:
                assert old in text
                text = text.replace(old, new)
        content = form(text)
        (folder / name).write_bytes(content if isinstance(content, bytes) else content.encode())
    files = {
        "scenario": {"profile": folder / "day.csv"},
        "candidates": {"file": folder / "new.csv"},
    }
    return tesp.load(folder, **files, **settings)


@pytest.mark.parametrize("form", FORMS)
def test_each_form_gives_the_same_result(form, tmp_path):
    case = load(tmp_path / "saved", FORMS[form])
    assert case._study.fingerprint() == load(tmp_path / "plain")._study.fingerprint()
    result = tesp.evaluate(case, tmp_path / "saved" / "plan.csv")
    assert list(result.solution["bus"].values) == ["007", "NA", "Bogotá"]
    assert result.total_cost == pytest.approx(100001)


def test_what_is_assumed_or_left_unread_is_said(tmp_path):
    assert "Windows-1252" in load(tmp_path, FORMS["code page"]).notes[0]
    assert "'remark'" in load(tmp_path, FORMS["extra columns"]).notes[0]
    case = load(
        tmp_path,
        lambda t: t.replace("Bogotá", "Łódź").encode("cp1250"),
        tables={"encoding": "cp1250"},
    )
    assert case._study.buses["name"].values[2] == "Łódź"


def test_an_ambiguous_number_is_read_as_the_table_beside_it_proves_or_refused(tmp_path):
    edits = [
        ("buses.csv", "400.5", "1.400"),
        ("buses.csv", "80.25", "80"),
        ("buses.csv", "120.5", "120"),
    ]
    case = load(tmp_path, FORMS["decimal commas"], edits)
    assert case._study.generators["size_max"].values == [1.4]
    edits += [("corridors.csv", old, "1") for old in ("0.4", "0.25", "100.5")]
    with pytest.raises(tesp.InputError, match=r"'1,400' is ambiguous: it may be 1400 or 1.4"):
        load(tmp_path, FORMS["decimal commas"], edits)
    case = load(tmp_path, FORMS["decimal commas"], edits, tables={"decimal": "comma"})
    assert case._study.generators["size_max"].values == [1.4]


def test_all_faults_come_in_one_message(tmp_path):
    edits = [
        ("buses.csv", "NA,80.25,0", "NA,-80.25\nNA,1,x"),
        ("corridors.csv", "007,NA,1,2,0.4", "007,007,1.5,2,0"),
        ("corridors.csv", "NA,Bogotá", "NA,Bogota"),
        ("day.csv", "16:00,0.75", "16:00,1\n17:00,1\n08:00,nan"),
        ("new.csv", "007,", "7,"),
    ]
    with pytest.raises(tesp.InputError) as refusal:
        load(tmp_path, edits=edits)
    for words in (
        "buses.csv, row 3, column demand_mw: -80.25 is negative",
        "buses.csv, row 3, column generation_mw: the row ends before this column",
        "buses.csv, row 4, column generation_mw: 'x' is not a number",
        "buses.csv, row 4, column bus: 'NA' is already in row 3",
        "corridors.csv, row 2, column to_bus: the corridor goes from bus '007' to itself",
        "corridors.csv, row 2, column existing: 1.5 is not a whole number",
        "corridors.csv, row 2, column reactance_pu: 0 is zero",
        "corridors.csv, row 3, column to_bus: there is no bus 'Bogota'. Did you mean 'Bogotá'?",
        "day.csv, row 5, column time: 17:00 after 16:00 is uneven",
        "day.csv, row 6, column time: 08:00 repeats the time of row 3",
        "day.csv, row 6, column factor: 'nan' is not a number",
        "new.csv, row 2, column from_bus: there is no bus '7'. Did you mean '007'?",
    ):
        assert words in str(refusal.value)


@pytest.mark.parametrize(
    ("edit", "words"),
    [
        (("buses.csv", "demand_mw", "demnd_mw"), "Should 'demnd_mw' be 'demand_mw'"),
        (("buses.csv", TABLES["buses.csv"], "\n"), "is empty"),
        (("buses.csv", TABLES["buses.csv"], "PK\x03\x04"), "Save it as CSV"),
        (("buses.csv", "demand_mw", "demand (MWh)"), "'MWh' is no unit of this column"),
        (("buses.csv", "demand_mw", "wanted"), "The headers are: 'bus', 'wanted'"),
        (("corridors.csv", "reactance_pu", "x (ohm)"), "ohms are not read"),
        (("corridors.csv", ",40000", ","), "column cost: is needed where circuits may be added"),
        (("corridors.csv", ",40000", ",£4\n007,NA,0,1,1,1,€4"), "must be in one currency"),
        (("buses.csv", "80.25", "80,25"), "Decimal commas need semicolons"),
        (("buses.csv", "80.25", '"80,25"'), "another decimal mark"),
        (("buses.csv", "120.5,0\n", "120.5,0\nTotal,200.75,400.5\n"), "sum of the other rows"),
        (("buses.csv", "NA,", '"NA,'), "quotation mark is never closed"),
        (("buses.csv", "_mw\n", "_mw,Bus\n"), "there twice"),
        (("corridors.csv", "1,2,0.4", "1,1e9,0.4"), "above the limit of 100"),
        (("day.csv", "08:00", "8h"), "'8h' is not a time"),
        (("day.csv", "0.75\n", "0.75\n24:00,0.5\n"), "24:00 repeats"),
        (("day.csv", TABLES["day.csv"], "time\n00:00\n"), "no column of factors"),
        (("plan.csv", "007,2", "007,3"), "above this corridor's max_new of 2"),
        (("plan.csv", "NA,007", "007,Bogotá"), "already in row 2"),
        (("plan.csv", "NA,007", "NA,NA"), "no corridor between"),
    ],
)
def test_a_fault_is_named(edit, words, tmp_path):
    with pytest.raises(tesp.InputError, match=f"{edit[0]}.*{words}"):
        tesp.evaluate(load(tmp_path, edits=[edit]), tmp_path / "plan.csv")


@pytest.mark.parametrize(
    "limit",
    ["reader.MOST_TABLE_ROWS", "text.MOST_TABLE_BYTES", "schema.MOST_BUSES", "schema.MOST_CELLS"],
)
def test_size_limits(limit, tmp_path, monkeypatch):
    monkeypatch.setattr(f"tesp_linopy.inputs.tables.{limit}", 2)
    with pytest.raises(tesp.InputError, match="the limit of"):
        load(tmp_path)


@pytest.mark.slow
def test_damaged_tables_load_or_are_refused_but_never_crash(tmp_path):
    random, refused = np.random.default_rng(0), 0
    for _ in range(150):
        name = random.choice(list(TABLES)[:4])
        text = TABLES[name]
        start = random.integers(len(text))
        junk = random.choice(["", ",", "\n", '"', "-", ";", "\0", "1e999", "٣", ":", " "])
        try:
            load(
                tmp_path,
                edits=[(name, text, text[:start] + junk + text[start + random.integers(12) :])],
            )
        except tesp.InputError:
            refused += 1
    assert 75 < refused < 150


def test_names_stay_text_and_the_plan_reads_back(tmp_path):
    case = load(
        tmp_path, lambda text: text.replace("NA", "=1+1").replace("007", "@<b>"), storage="ideal"
    )
    result = solve(case, output=tmp_path / "run")
    for name in ("plan.csv", "storage.csv"):
        cells = pd.read_csv(tmp_path / "run" / name, dtype=str).to_numpy().ravel()
        assert not any(cell.startswith(("=", "@")) for cell in cells)
    assert "'@<b>" in (tmp_path / "run" / "plan.csv").read_text("utf-8")
    assert tesp.evaluate(case, tmp_path / "run" / "plan.csv").total_cost == pytest.approx(
        result.total_cost
    )
    assert tesp.open_result(tmp_path / "run").plan.equals(result.plan)


@pytest.mark.parametrize("table", schema.ALL, ids=lambda table: table.title)
def test_the_docs_show_the_schema(table, request):
    assert table.markdown() in (request.config.rootpath / "docs" / "tables.md").read_text("utf-8")
