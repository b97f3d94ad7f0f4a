"""A PyPSA CSV folder or workbook, checked as our own tables are. PyPSA gets a clean copy."""

import re
import shutil
from collections.abc import Callable, Iterable, Sequence
from difflib import get_close_matches
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from tesp_linopy.errors import WARNING, InputError, suggestion
from tesp_linopy.inputs.pypsa.workbook import copy_sheet, sheets_by_title
from tesp_linopy.inputs.tables.files import refuse_parts_of_a_network, title_of, visible_files
from tesp_linopy.inputs.tables.headers import key_of
from tesp_linopy.inputs.tables.names import some
from tesp_linopy.inputs.tables.reader import Reader
from tesp_linopy.inputs.tables.schema import Column, Schema
from tesp_linopy.inputs.tables.table import Table
from tesp_linopy.inputs.tables.workbook import is_workbook

_AS_THEY_ARE = ("network.csv", "meta.json", "crs.json", "investment_periods.csv", "shapes.csv")
_PORTS = ("bus", "bus0", "bus1")
_SIZES = ("p_nom", "e_nom", "s_nom")
_WEIGHTS = ("objective", "stores", "generators", "weightings")
_LIKE = 0.86


def read_tables(source: Path, copy: Path, n: Any, named: Iterable[str], reader: Reader) -> str:
    """Fills the empty network `n`, by way of the folder `copy`.

    Returns the version of the PyPSA that wrote the tables, or "" if they do not say.
    """
    is_book, unread = is_workbook(source), list[Path]()
    files = sheets_by_title(source, named) if is_book else _files_by_title(source, named, reader)
    for title in [title for title in files if title in _AS_THEY_ARE or title.endswith("-pw.csv")]:
        (copy_sheet if is_book else shutil.copyfile)(files.pop(title), copy / title)
    kinds = {n.c[kind].list_name: n.c[kind] for kind in n.all_components}
    version = _version_in(copy / "network.csv")
    attributes = {key for c in kinds.values() for key in c.defaults.index}
    clean = _Cleaner(reader, copy, attributes, is_exported=bool(version))
    if "snapshots.csv" in files:
        with reader.collecting():
            clean.snapshots(files["snapshots.csv"])
    for title, path in sorted(files.items(), key=lambda item: "-" in item[0]):
        kind, _, attribute = title.removesuffix(".csv").partition("-")
        with reader.collecting():
            if title.endswith(".csv") and kind in kinds and attribute:
                if not clean.series(path, kinds[kind], attribute):
                    unread.append(path)
            elif title.endswith(".csv") and kind in kinds:
                clean.static(path, kinds[kind])
            elif title != "snapshots.csv":
                absent = [name for name in (*kinds, "snapshots") if f"{name}.csv" not in files]
                if title.endswith(".csv") and (near := get_close_matches(kind, absent, 1, _LIKE)):
                    fault = f"{path}: PyPSA has no such table. Should it be {near[0]}.csv?"
                    reader.refuse_unless_ignored("extra_tables", fault)
                else:
                    refuse_parts_of_a_network([path], reader)
                unread.append(path)
    if unread:
        what, names = "Sheets" if is_book else "Files", some(path.name for path in unread)
        reader.notes.append(f"{what} not read as part of the network: {names}.")
    reader.raise_faults()
    _import(n, copy, clean.frames)
    return version


def _files_by_title(folder: Path, named: Iterable[str], reader: Reader) -> dict[str, Path]:
    files: dict[str, Path] = {}
    for path in visible_files(folder, named):
        title = re.sub(r"\s", "_", title_of(path))
        if files.setdefault(title, path) != path:
            reader.faults.append(
                f"{folder}: {files[title].name} and {path.name} are the same table"
            )
    return files


def _version_in(path: Path) -> str:
    if not path.exists():
        return ""
    return str(next(iter(pd.read_csv(path, dtype=str).fillna("").get("pypsa_version", [])), ""))


def _import(n: Any, copy: Path, frames: dict[str, pd.DataFrame]) -> None:
    """PyPSA reads its own small files. It gets the tables as frames, so that names stay text."""
    from pypsa.network.io import _ImporterCSV

    class Importer(_ImporterCSV):
        def get_static(self, list_name: str) -> Any:
            return frames[list_name] if list_name in frames else super().get_static(list_name)

        def get_series(self, list_name: str) -> Any:
            own = (key.partition("-") for key in frames)
            return [(a, frames[f"{k}-{a}"]) for k, _, a in own if k == list_name and a]

    n._import_from_importer(Importer(copy, encoding=None, quotechar='"'), basename=copy.name)


class _Cleaner:
    def __init__(self, reader: Reader, copy: Path, attributes: set[str], is_exported: bool) -> None:
        """`attributes` are those of all components; `is_exported` says that PyPSA wrote these."""
        self._reader, self._copy = reader, copy
        self._attributes, self._is_exported = attributes, is_exported
        self.frames: dict[str, pd.DataFrame] = {}
        self._times: list[str] | None = ["now"]
        """None if they cannot be read."""

    def _read(self, path: Path, schema_for: Callable[[list[str]], Schema], known: Any) -> Table:
        return self._reader.read_by_header(path, schema_for, known)

    def snapshots(self, path: Path) -> None:
        self._times = None
        weights = {key: Column(key, "number", "") for key in _WEIGHTS}
        labels = {key: Column(key, "name", "") for key in ("snapshot", "period", "timestep")}
        rows = self._read(path, partial(self._schema, path, weights | labels), weights | labels)
        frame = pd.DataFrame(rows.columns)
        if 0 < len(absent := [key for key in _WEIGHTS[:3] if key not in frame]) < 3:
            raise InputError(f"{path}, header: has other weightings, but not {some(absent)}")
        rows.refuse_repeats("snapshot" if "snapshot" in frame else frame.columns[0])
        if frame.columns[0] in labels | weights:
            frame.insert(0, "", range(len(frame)))
        frame.to_csv(self._copy / "snapshots.csv", index=False)
        self._times = rows.columns.get("snapshot", rows.columns[next(iter(rows.columns))])

    def static(self, path: Path, c: Any) -> None:
        defaults = c.defaults[c.defaults["static"]]
        columns = {key: _column(key, kind) for key, kind in defaults["typ"].items()}
        if c.name == "GlobalConstraint":  # with no bus, it holds for the whole system
            columns["bus"] = Column("bus", "name", "", required=False)
        if c.name == "Carrier":  # PyPSA-Eur lists the carrier "", which is PyPSA's default
            columns["name"] = Column("name", "name", "", required=False)
        inputs = [key for key in defaults.index if defaults.at[key, "status"].startswith("Input")]
        schema_for = partial(self._schema, path, columns, inputs=inputs)
        self.frames[c.list_name] = pd.DataFrame()
        rows = self._read(path, schema_for, columns)
        index = "name" if "name" in rows.columns else next(iter(rows.columns))
        rows.refuse_repeats(index)
        frame = pd.DataFrame({key: _typed(rows, columns.get(key), key) for key in rows.columns})
        for key in frame.columns.intersection(inputs).drop("name", errors="ignore"):
            self._blanks(rows, frame, key, defaults.at[key, "default"])
        for key in frame.columns.intersection(defaults.index[defaults["typ"] == bool]):  # noqa: E721
            frame[key] = frame[key].fillna(float(defaults.at[key, "default"])).astype(bool)
        names = pd.Index([name or "" for name in rows.columns[index]], dtype=object, name="name")
        self.frames[c.list_name] = frame.drop(columns=index).set_axis(names)

    def series(self, path: Path, c: Any, attribute: str) -> bool:
        """False if it is nothing that PyPSA knows, or takes as input."""
        varying = c.defaults.index[c.defaults["varying"]]
        if attribute not in varying and not re.fullmatch(r"(efficiency|rate)\d+", attribute):
            near = get_close_matches(attribute, varying, 1, _LIKE)
            is_slip = near and not attribute.startswith(("mu_", "p2"))
            if attribute in c.defaults.index or (is_slip and not self._is_own(attribute, near[0])):
                fault = f"{path}: a {c.name} has no series '{attribute}'."
                self._reader.refuse_unless_ignored(
                    "extra_tables", fault + suggestion(attribute, near)
                )
            return False
        if attribute in varying and c.defaults.at[attribute, "status"] == "Output":
            return False
        if c.list_name not in self.frames:
            raise InputError(f"{path}: the folder has no {c.list_name}.csv")
        names = self.frames[c.list_name].index
        if self._times is None or not len(names):
            return True
        value = Column("", "number", "", least=None, most=np.inf, required=False, blank="unset")

        def schema_for(header: list[str]) -> Schema:
            header[0] = "(snapshot)"
            return Schema(path.name, (Column(header[0], "name", ""),), value, exact=True)

        rows = self._read(path, schema_for, {key_of(name) for name in names})
        self._check_times(rows)
        owners = [self._owner(rows, label, names, c.list_name) for label in rows.others]
        if len({*owners}) < len(owners):
            raise InputError(f"{path}, header: two columns are for the same {c.name}")
        frame = pd.DataFrame(rows.others).set_axis(pd.Index(owners, dtype=object), axis=1)
        if attribute in varying and pd.notna(c.defaults.at[attribute, "default"]):
            for label, values in rows.others.items():
                with rows.first_faults(label):
                    for record in np.flatnonzero(np.isnan(values)).tolist():
                        rows.need(record, label, "in every snapshot")
        self.frames[f"{c.list_name}-{attribute}"] = frame
        return True

    def _check_times(self, rows: Table) -> None:
        """PyPSA goes by position, whatever the first column says."""
        own, times = rows.columns["(snapshot)"], self._times or []
        if len(own) != len(times):
            where = "the folder has no snapshots.csv" if times == ["now"] else "snapshots.csv has"
            count = "" if times == ["now"] else f" {len(times)}"
            raise InputError(f"{rows.path}: has {len(own)} rows, and {where}{count}")
        positions = [str(step) for step in range(len(own))]
        for expected in () if self._is_exported and own == positions else (times, positions):
            if own != expected and sorted(map(str, own)) == sorted(map(str, expected)):
                raise InputError(f"{rows.path}: its rows are not in the order of snapshots.csv")

    def _owner(self, rows: Table, label: str, names: pd.Index, kind: str) -> str:
        if label in names:
            return label
        alike = [name for name in names if name and name.casefold() == label.casefold()]
        if len(alike) == 1:
            self._reader.notes.append(f"{Path(rows.path).name}: '{label}' is read as '{alike[0]}'.")
            return str(alike[0])
        near = suggestion(label, filter(None, names)) if len(rows.faults) < 100 else ""
        rows.faults.append(
            f"{rows.path}, header, column {label}: {kind}.csv has no such name.{near}"
        )
        return label

    def _schema(
        self, path: Path, known: dict[str, Column], header: list[str], inputs: Sequence[str] = ()
    ) -> Schema:
        """Changes the header to PyPSA's own spelling. The user's own columns stay, as text."""
        by_key = {key_of(name): name for name in known}
        respelt = [by_key.get(key_of(cell), cell) for cell in header]
        if self._is_exported:
            self._reader.notes.extend(
                f"{WARNING}{path.name}: '{old}' is read as '{new}', which PyPSA would not do. "
                "Rename it if it is a column of your own."
                for old, new in zip(header, respelt, strict=True)
                if new not in header and new in inputs and new != "name"
            )
        header[:] = [
            old if new in header else new for old, new in zip(header, respelt, strict=True)
        ]
        own = [cell for cell in header[1:] if cell and cell not in known]
        absent = [name for name in inputs or known if name not in header]
        for cell in (cell for cell in own if not re.fullmatch(r"[a-z_]+\d+", cell)):
            stem = key_of(re.sub(r"[(\[].*", "", cell))
            if not (near := get_close_matches(stem, absent, 1, _LIKE)):
                continue
            if self._is_own(stem, near[0]):
                self._reader.notes.append(
                    f"{WARNING}{path.name}: PyPSA does not read the column '{cell}' there, "
                    f"and nor is it read here. If '{near[0]}' is meant, rename it."
                )
            else:
                fault = f"PyPSA has no such column. Should it be '{near[0]}'?"
                place = f"{path}, header, column {cell}"
                self._reader.refuse_unless_ignored("extra_columns", f"{place}: {fault}")
        if unread := [
            c for c in own if not re.fullmatch(r"[a-z]+\d+|reversed|nom_m.*|.*_emissions", c)
        ]:
            self._reader.notes.append(f"{path.name}: columns not read: {some(unread)}.")
        header[0] = header[0] or "(first)"
        columns = [known.get(cell) or _own_column(cell, place) for place, cell in enumerate(header)]
        return Schema(path.name, tuple(c for c in columns if c.name), may_be_empty=True, exact=True)

    def _is_own(self, name: str, near: str) -> bool:
        """Whether a name that is much like PyPSA's `near` is another program's, and no slip.

        In tables that PyPSA wrote, such a name is an attribute of another component, or has
        whole words more or fewer than `near`.
        """
        words, theirs = set(name.split("_")), set(near.split("_"))
        return self._is_exported and (name in self._attributes or words > theirs or words < theirs)

    def _blanks(self, rows: Table, frame: pd.DataFrame, key: str, default: Any) -> None:
        """PyPSA takes its default for a blank. For a few that is more likely a slip."""
        blank = frame[key].isna().to_numpy()
        if key in _PORTS or not blank.any() or pd.isna(default) or isinstance(default, str):
            return
        needed = np.full(blank.size, key == "v_nom" and "bus0" not in frame)
        if key in _SIZES or (key == "x" and "bus0" in frame):
            needed[:] = frame.get("type", pd.Series(index=frame.index)).fillna("") == ""
            if key in _SIZES:
                needed &= frame.get(f"{key}_extendable", pd.Series(0, frame.index)).to_numpy() != 1
        for record in np.flatnonzero(blank & needed).tolist():
            rows.need(record, key, f"here; write {default:g} if that is meant")
        if (blank & ~needed).any():
            name = Path(rows.path).name
            self._reader.notes.append(f"{name}: a blank {key} is PyPSA's default, {default}.")


def _column(key: str, kind: type) -> Column:
    if kind is bool:
        return Column(key, "yes or no", "", required=False)
    if kind in (float, int):
        unit = "money" if key.endswith("_cost") else ""
        return Column(key, "number", "", unit, least=None, most=np.inf, required=False)
    return Column(key, "name", "", required=key in ("name", *_PORTS))


def _own_column(key: str, place: int) -> Column:
    if re.fullmatch(r"(efficiency|rate|delay)\d+|nom_m(in|ax)_.*|.*_emissions", key):
        return _column(key, float)
    return Column(key, "name", "", required=place == 0)


def _typed(rows: Table, column: Column | None, key: str) -> Any:
    """A column of the user's own is numbers if all of it is."""
    values = pd.Series(rows.columns[key], dtype=object)
    if column is not None:
        return values if column.kind == "name" else values.astype(float)
    numbers = pd.to_numeric(values, errors="coerce")
    is_text = re.fullmatch(r"bus\d+", key) or (numbers.isna() & values.notna()).any()
    return values.fillna("") if is_text else numbers
