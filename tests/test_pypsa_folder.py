"""A PyPSA CSV folder, as it is after a spreadsheet or a hand has been at it."""

import pypsa
import pytest
from pypsa_examples import rich_network

import tesp_linopy as tesp

pytestmark = pytest.mark.filterwarnings("ignore::FutureWarning", "ignore::DeprecationWarning")
FILES = {
    "buses.csv": "name,v_nom\n007,220.5\nNA,220.5\n",
    "lines.csv": "name,bus0,bus1,x,s_nom,s_nom_extendable\n"
    "a,007,NA,9.5,50,True\nb,007,NA,8,9,False\n",
    "generators.csv": "name,bus,p_nom,marginal_cost\nwind,007,400,10.5\ngas,NA,400,100\n",
    "loads.csv": "name,bus\nhomes,NA\n",
    "snapshots.csv": ",snapshot,objective,stores,generators\n0,0,2.5,1,1\n1,1,1,1,1\n",
    "loads-p_set.csv": ",homes\n0,170.5\n1,80\n",
}


def load(folder, change=str, **files):
    folder.mkdir(exist_ok=True)
    for name, text in (FILES | files).items():
        (folder / name).write_text(change(text), "utf-8")
    return tesp.load(folder)


FORMS = {
    "semicolons": lambda t: t.replace(",", ";").replace(".", ","),
    "tabs and a mark": lambda t: "\ufeff" + t.replace(",", "\t"),
    "yes and no": lambda t: t.replace("True", "yes").replace("False", "No"),
    "empty rows": lambda t: t.replace("\n", ",,\n,,,\n"),
    "headers": lambda t: t.replace("marginal_cost", "Marginal Cost").replace("name", "Name"),
    "currency": lambda t: t.replace(",10.5", ",€10.5").replace("400,100", "400,100 €"),
    "a series' name": lambda t: t.replace(",homes", ",Homes"),
}


@pytest.mark.parametrize("form", FORMS)
def test_each_form_gives_the_same_study(form, tmp_path):
    study = load(tmp_path / "saved", FORMS[form])._study
    assert study.fingerprint() == load(tmp_path / "plain")._study.fingerprint()
    assert list(study.buses["name"]) == ["007", "NA"] and list(study.max_new) == [4, 0]
    assert list(study.buses["demand_mw"][:, 1]) == [170.5, 80]


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ("marginal_cost", "marginal_cots", "generators.csv, header.*Should it be 'marginal_cost'"),
        ("\nb,", "\na,", "lines.csv, row 3, column name: 'a' is already in row 2"),
        ("9.5", "", "lines.csv, row 2, column x: is needed"),
        ("True", "maybe", "row 2, column s_nom_extendable: 'maybe' is neither yes nor no"),
        (",homes", ",houses", "loads-p_set.csv, header, column houses: loads.csv has no such"),
        (
            ",generators",
            ",gen",
            "snapshots.csv, header: has other weightings, but not 'generators'",
        ),
        ("1,80\n", "", "loads-p_set.csv: has 1 rows, and snapshots.csv has 2"),
        ("1,80", "1,", "loads-p_set.csv, row 3, column homes: is needed in every snapshot"),
    ],
)
def test_a_fault_is_named(old, new, words, tmp_path):
    with pytest.raises(tesp.InputError, match=words):
        load(tmp_path, lambda text: text.replace(old, new))


def test_no_file_is_passed_over_in_silence(tmp_path):
    case = load(tmp_path, **{"todo.txt": "x"})
    assert "Files not read as part of the network: 'todo.txt'." in case.notes
    with pytest.raises(tesp.InputError, match=r"Should it be storage_units\.csv"):
        load(tmp_path, **{"storage_unit.csv": "name,bus\nlake,NA\n"})


def test_what_pypsa_exports_is_read_as_pypsa_reads_it(tmp_path):
    rich_network(0).export_to_csv_folder(tmp_path)
    ours, theirs = (tesp.load(n, candidates="none") for n in (tmp_path, pypsa.Network(tmp_path)))
    assert ours._study.fingerprint() == theirs._study.fingerprint()
