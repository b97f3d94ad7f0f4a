"""The one place that reads a CSV table, and checks it against its schema."""

import csv
import io
import re
import unicodedata
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np

from tesp_linopy import bundled
from tesp_linopy.errors import InputError, suggestion
from tesp_linopy.inputs.tables import text
from tesp_linopy.inputs.tables.schema import MOST_TABLE_ROWS, Column, Schema
from tesp_linopy.settings import Tables

_DELIMITERS = ",;\t|"
_MOST_TITLE_ROWS = 50
_MOST_SUGGESTIONS = 100


@dataclass
class Table:
    """Cells that are missing or at fault are None."""

    path: Path | str
    rows: list[int]
    """Each record's row in the file, from 1."""
    faults: list[str]
    columns: dict[str, list[Any]] = field(default_factory=dict)
    others: dict[str, list[Any]] = field(default_factory=dict)

    def fault(self, record: int, column: str, cause: str) -> None:
        self.faults.append(f"{self.path}, row {self.rows[record]}, column {column}: {cause}")

    def numbers(self, column: str, default: float = np.nan) -> np.ndarray:
        return np.array([default if v is None else v for v in self.columns[column]], dtype=float)

    def positions(self, column: str, buses: Mapping[str, int]) -> np.ndarray:
        """The buses that a column names; -1 where it names none."""
        for record, name in enumerate(self.columns[column]):
            if name is not None and name not in buses:
                near = near_bus(name, buses) if len(self.faults) < _MOST_SUGGESTIONS else ""
                self.fault(record, column, f"there is no bus '{name}'.{near}")
        return np.array([buses.get(name, -1) for name in self.columns[column]], dtype=int)

    def refuse_repeats(self, column: str) -> None:
        first: dict[str, int] = {}
        for record, name in enumerate(self.columns[column]):
            if name is not None and first.setdefault(name, record) != record:
                self.fault(record, column, f"'{name}' is already in row {self.rows[first[name]]}")


def near_bus(name: str, buses: Mapping[str, int]) -> str:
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
        cells_of = {place: [cells[place] for _, cells in body] for place in wanted}
        numeric = {header[p]: cells_of[p] for p, column in wanted.items() if column.numeric}
        mark = self._decimal_mark(table, numeric, delimiter)
        table.columns = {column.name: [None] * len(body) for column in schema.columns}
        for place, column in wanted.items():
            own = column is schema.others
            label = header[place] if own else column.name
            needed = column.required or schema.others is not None
            (table.others if own else table.columns)[label] = [
                _value(table, record, label, cell, column, mark, needed)
                for record, cell in enumerate(cells_of[place])
            ]
        return table

    def _match(
        self, header: list[str], row: int, path: Path | str, schema: Schema
    ) -> dict[int, Column]:
        known = {column.name: column for column in schema.columns}
        keys = [_key(cell) for cell in header]
        # A table that has all its declared columns has no need of the user's own.
        others = None if len(known) > 1 and set(known) <= set(keys) else schema.others
        wanted, seen, unread = {}, set(), []
        for place, (cell, key) in enumerate(zip(header, keys, strict=True)):
            column = known.get(key, others if cell else None)
            if column is None:
                unread.append(f"'{cell}'" if cell else f"{place + 1} (no header)")
            elif (label := key if key in known else cell) in seen:
                raise InputError(f"{path}, row {row}, column {cell}: this header is there twice")
            else:
                seen.add(label)
                wanted[place] = column
        if unread:
            self.notes.append(f"{Path(path).name}: columns not read: {', '.join(unread)}.")
        return wanted

    def _decimal_mark(self, table: Table, columns: dict[str, list[str]], delimiter: str) -> str:
        if self.options.decimal and not str(table.path).startswith(str(bundled.NETWORKS)):
            return "." if self.options.decimal == "point" else ","
        mark = text.decimal_mark((cell for cells in columns.values() for cell in cells), delimiter)
        if mark is not None:
            return mark
        record, label, cell = next(
            (record, label, cell)
            for label, cells in columns.items()
            for record, cell in enumerate(cells)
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
            if any(cells := [clean_name(cell) for cell in cells]):
                if sum(cell.count("\n") for cell in cells) and _unclosed(content, row):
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
    best: tuple[tuple[int, bool], str, int, list[str]] = ((-1, False), ",", 1, [])
    for row, line in enumerate(islice(io.StringIO(content, newline=None), _MOST_TITLE_ROWS), 1):
        for delimiter in _DELIMITERS:
            for _, cells in _records(line, delimiter, path):
                score = len(set(required) & set(map(_key, cells))), sum(map(bool, cells)) > 1
                if score > best[0]:
                    best = (score, delimiter, row, cells)
    _, delimiter, row, cells = best
    keys = {_key(cell) for cell in cells}
    faults = []
    for name in required:
        if name not in keys:
            near = [
                cell for cell in cells if _key(cell) not in required and suggestion(cell, [name])
            ]
            hint = f" Should '{near[0]}' be '{name}'?" if near else ""
            faults.append(f"{path}, row {row}, column {name}: the header has no such column.{hint}")
    if faults:
        raise InputError(*faults)
    return delimiter, row


def _value(
    table: Table, record: int, label: str, cell: str, column: Column, mark: str, needed: bool
) -> Any:
    if not cell:
        if needed:
            table.fault(record, label, f"the {column.kind} is missing")
        return None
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
