"""The one place that reads a CSV table, and checks it against its schema."""

import csv
import io
import re
import unicodedata
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field
from difflib import get_close_matches
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np

from tesp_linopy import bundled
from tesp_linopy.errors import InputError, suggestion
from tesp_linopy.inputs.tables import text
from tesp_linopy.inputs.tables.numbers import Cells, decimal_mark
from tesp_linopy.inputs.tables.schema import MOST_TABLE_ROWS, Column, Schema
from tesp_linopy.settings import Tables
from tesp_linopy.study import Floats

_DELIMITERS = ",;\t|"
_MOST_TITLE_ROWS = 50
MOST_SUGGESTIONS = 100
_MOST_FAULTS_IN_A_SERIES = 5
_MOST_NAMES = 8
_ANSWERS = {"yes": 1.0, "true": 1.0, "1": 1.0, "no": 0.0, "false": 0.0, "0": 0.0}


@dataclass
class Table:
    """Cells that are missing or at fault are None, or NaN in the user's own columns."""

    path: Path | str
    rows: list[int]
    """Each record's row in the file, from 1."""
    faults: list[str]
    columns: dict[str, list[Any]] = field(default_factory=dict)
    others: dict[str, Floats] = field(default_factory=dict)
    _at_fault: set[tuple[int, str]] = field(default_factory=set)

    def fault(self, record: int, column: str, cause: str) -> None:
        if column in self.columns:
            self._at_fault.add((record, column))
        self.faults.append(f"{self.path}, row {self.rows[record]}, column {column}: {cause}")

    def need(self, record: int, column: str, cause: str) -> None:
        """A cell must not be empty. One that could not be read has its fault already."""
        if (record, column) not in self._at_fault:
            self.fault(record, column, f"is needed {cause}")

    @contextmanager
    def first_faults(self, column: str) -> Iterator[None]:
        """One mistake all down a long column must not crowd out the other faults."""
        kept = len(self.faults) + _MOST_FAULTS_IN_A_SERIES
        yield
        if (more := len(self.faults) - kept) > 1:
            self.faults[kept:] = [f"{self.path}, column {column}: {more:,} more rows are at fault"]

    def numbers(self, column: str, default: float = np.nan) -> np.ndarray:
        return np.array([default if v is None else v for v in self.columns[column]], dtype=float)

    def positions(self, column: str, buses: Mapping[str, int]) -> np.ndarray:
        """The buses that a column names; -1 where it names none."""
        for record, name in enumerate(self.columns[column]):
            if name is not None and name not in buses:
                near = near_bus(name, buses) if len(self.faults) < MOST_SUGGESTIONS else ""
                self.fault(record, column, f"there is no bus '{name}'.{near}")
        return np.array([buses.get(name, -1) for name in self.columns[column]], dtype=int)

    def ends(self, buses: Mapping[str, int], what: str) -> tuple[np.ndarray, np.ndarray]:
        start, end = self.positions("from_bus", buses), self.positions("to_bus", buses)
        for record in np.flatnonzero((start == end) & (start >= 0)).tolist():
            bus = self.columns["to_bus"][record]
            self.fault(record, "to_bus", f"the {what} goes from bus '{bus}' to itself")
        return start, end

    def refuse_repeats(self, column: str) -> None:
        first: dict[str, int] = {}
        for record, name in enumerate(self.columns[column]):
            if name is not None and first.setdefault(name, record) != record:
                self.fault(record, column, f"'{name}' is already in row {self.rows[first[name]]}")


def some(names: Iterable[str]) -> str:
    """The first few, for a note."""
    quoted = [f"'{name}'" for name in names]
    more = len(quoted) - _MOST_NAMES
    return ", ".join(quoted[:_MOST_NAMES]) + (f" and {more} more" if more > 0 else "")


def near_bus(name: str, buses: Mapping[str, object]) -> str:
    padded = [bus for bus in buses if bus.lstrip("0") == name.lstrip("0")]
    return f" Did you mean '{padded[0]}'?" if padded else suggestion(name, buses)


def clean_name(name: str) -> str:
    return unicodedata.normalize("NFC", name).replace("\u200b", "").replace("\xa0", " ").strip()


def bus_positions(names: Any) -> dict[str, int]:
    return {clean_name(name): i for i, name in enumerate(names) if name is not None}


@dataclass
class Reader:
    """Reads tables, and collects their faults so that all are reported together."""

    options: Tables
    faults: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)

    @contextmanager
    def collecting(self) -> Iterator[None]:
        try:
            yield
        except InputError as error:
            self.faults.extend(error.faults)

    def raise_faults(self) -> None:
        if self.faults:
            raise InputError(*dict.fromkeys(self.faults))

    def read(self, name: str | Path, schema: Schema) -> Table | None:
        """None if the file is no such table at all."""
        path = bundled.locate(name) if isinstance(name, str) else name
        with self.collecting():
            return self.parse(text.read_text(path, self.options.encoding, self.notes), path, schema)
        return None

    def parse(self, content: str, path: Path | str, schema: Schema) -> Table:
        delimiter, header_row = _find_header(content, path, schema)
        records = _records(content, delimiter, path, skip=header_row - 1)
        header = next(records)[1]
        body = list(islice(records, MOST_TABLE_ROWS + 1))
        if len(body) > MOST_TABLE_ROWS:
            raise InputError(f"{path}: has more than the limit of {MOST_TABLE_ROWS:,} rows")
        if not body and not schema.may_be_empty:
            raise InputError(f"{path}: has no rows below its header")
        table = Table(path, [row for row, _ in body], self.faults)
        while not header[-1] and header[0]:
            header.pop()
        for record, (_, cells) in enumerate(body):
            if any(cells[len(header) :]):
                hint = " Decimal commas need semicolons between cells." * (delimiter == ",")
                table.fault(record, str(len(header) + 1), f"this cell has no header.{hint}")
            cells.extend([""] * (len(header) - len(cells)))

        wanted = self._match(header, header_row, path, schema)
        down = list(zip(*(cells for _, cells in body), strict=False)) or [()] * len(header)
        numeric = {header[p]: Cells.of(down[p]) for p, column in wanted.items() if column.numeric}
        mark = self._decimal_mark(table, numeric, delimiter)
        table.columns = {column.name: [None] * len(body) for column in schema.columns}
        for place, column in wanted.items():
            needed = column.required or schema.others is not None
            if column is schema.others:
                label = header[place]
                with table.first_faults(label):
                    values = _numbers(table, label, numeric[label], column, mark, needed)
                table.others[label] = np.asarray(values, dtype=float)
            elif column.numeric:
                values = _numbers(table, column.name, numeric[header[place]], column, mark, needed)
                table.columns[column.name] = values if isinstance(values, list) else values.tolist()
            else:
                table.columns[column.name] = [
                    _value(table, record, column.name, cell, column, mark, needed)
                    for record, cell in enumerate(down[place])
                ]
        return table

    def _match(
        self, header: list[str], row: int, path: Path | str, schema: Schema
    ) -> dict[int, Column]:
        known = schema.headers()
        keys = [_key(cell) for cell in header]
        given = {known[key].name for key in keys if key in known}
        absent = [column.name for column in schema.columns if column.name not in given]
        # A table that has all its declared columns has no need of the user's own.
        others = None if len(schema.columns) > 1 and not absent else schema.others
        wanted, seen, unread = {}, dict[str, str](), []
        for place, (cell, key) in enumerate(zip(header, keys, strict=True)):
            column = known.get(key, others if cell else None)
            where = f"{path}, row {row}, column {cell}"
            if column is None:
                if key in schema.refused:
                    self.faults.append(f"{where}: is not read; {schema.refused[key]}")
                elif schema.strict and (near := get_close_matches(key, absent, 1, 0.8)):
                    self.faults.append(
                        f"{where}: there is no such column. Should it be '{near[0]}'?"
                    )
                else:
                    unread.append(f"'{cell}'" if cell else f"{place + 1} (no header)")
            elif (label := column.name if key in known else cell) in seen:
                also = "" if _key(seen[label]) == key else f", also as '{seen[label]}'"
                raise InputError(f"{where}: this header is there twice{also}")
            else:
                seen[label] = cell
                wanted[place] = column
        if unread:
            self.notes.append(f"{Path(path).name}: columns not read: {', '.join(unread)}.")
        return wanted

    def _decimal_mark(self, table: Table, columns: dict[str, Cells], delimiter: str) -> str:
        if self.options.decimal and not str(table.path).startswith(str(bundled.NETWORKS)):
            return "." if self.options.decimal == "point" else ","
        mark = decimal_mark(columns.values(), delimiter)
        if mark is not None:
            return mark
        record, label, cell = next(
            (record, label, cell)
            for label, column in columns.items()
            for record, cell in enumerate(column.cells)
            if text.number(cell, ".") != text.number(cell, ",")
        )
        table.fault(
            record,
            label,
            f"'{cell}' is ambiguous: it may hold decimals or thousands. "
            "Set tables.decimal=point or tables.decimal=comma.",
        )
        return "."


def _key(header: str) -> str:
    return re.sub(r"[\W_]+", "_", header.casefold()).strip("_")


def _records(
    content: str, delimiter: str, path: Path | str, skip: int = 0
) -> Iterator[tuple[int, list[str]]]:
    """The rows that are not empty, each with its number."""
    lines = islice(io.StringIO(content, newline=None), skip, None)
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
    row = skip + 1
    try:
        for cells in reader:
            clean = str.strip if "".join(cells).isascii() else clean_name
            if any(cells := list(map(clean, cells))):
                if "\n" in "".join(cells) and _unclosed(content, row):
                    raise InputError(f"{path}, row {row}: a quotation mark is never closed")
                yield row, cells
            row = skip + reader.line_num + 1
    except csv.Error as error:
        raise InputError(f"{path}, row {row}: cannot be read as CSV: {error}") from None


def _unclosed(content: str, row: int) -> bool:
    rest = islice(io.StringIO(content, newline=None), row - 1, None)
    return sum(line.count('"') for line in rest) % 2 == 1


def _find_header(content: str, path: Path | str, schema: Schema) -> tuple[str, int]:
    """The delimiter, and the row that names the most columns. A title may stand above it."""
    if not content.strip():
        raise InputError(f"{path}: is empty")
    required = [column.name for column in schema.columns if column.required]
    known = {key: column.name for key, column in schema.headers().items()}

    def meant(cell: str) -> str | None:
        return known.get(_key(cell))

    best: tuple[tuple[int, bool], str, int, list[str]] = ((-1, False), ",", 1, [])
    for row, line in enumerate(islice(io.StringIO(content, newline=None), _MOST_TITLE_ROWS), 1):
        for delimiter in _DELIMITERS:
            for _, cells in _records(line, delimiter, path):
                score = len(set(required) & set(map(meant, cells))), sum(map(bool, cells)) > 1
                if score > best[0]:
                    best = (score, delimiter, row, cells)
    _, delimiter, row, cells = best
    keys = set(map(meant, cells))
    faults = []
    for name in required:
        if name not in keys:
            near = [
                cell for cell in cells if meant(cell) not in required and suggestion(cell, [name])
            ]
            hint = f" Should '{near[0]}' be '{name}'?" if near else ""
            faults.append(f"{path}, row {row}, column {name}: the header has no such column.{hint}")
    if faults:
        raise InputError(*faults)
    return delimiter, row


def _numbers(
    table: Table, label: str, cells: Cells, column: Column, mark: str, needed: bool
) -> Floats | list[float | None]:
    values = cells.read_with(mark)
    if values is not None and _allowed(values, column):
        return values
    return [
        _value(table, record, label, cell, column, mark, needed)
        for record, cell in enumerate(cells.cells)
    ]


def _allowed(values: Floats, column: Column) -> bool:
    allowed = np.abs(values) <= column.most
    if column.least is not None:
        allowed &= values > column.least if column.above_least else values >= column.least
    if column.kind == "whole number":
        allowed &= values == np.rint(values)
    return bool(allowed.all())


def _value(
    table: Table, record: int, label: str, cell: str, column: Column, mark: str, needed: bool
) -> Any:
    if not cell:
        if needed:
            table.fault(record, label, f"the {column.kind} is missing")
        return None
    if column.kind == "yes or no":
        if cell.lower() not in _ANSWERS:
            table.fault(record, label, f"'{cell[:40]}' is neither yes nor no")
        return _ANSWERS.get(cell.lower())
    if not column.numeric:
        return cell
    value, least = text.number(cell, mark), column.least
    if value is None:
        cause = f"'{cell[:40]}' is not a number"
        if text.number(cell, "," if mark == "." else ".") is not None:
            cause = f"'{cell}' has another decimal mark than the '{mark}' of the other numbers"
    elif column.kind == "whole number" and not value.is_integer():
        cause = f"{cell} is not a whole number"
    elif least is not None and (value < least or (value == least and column.above_least)):
        cause = f"{cell} is {'negative' if value < 0 else 'zero'}; it must be {column.bounds}"
    elif abs(value) > column.most:
        cause = f"{cell[:40]} is above the limit of {column.most:g}"
    else:
        return value
    table.fault(record, label, cause)
    return None
