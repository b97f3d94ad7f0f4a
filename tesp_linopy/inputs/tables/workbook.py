"""Excel workbooks. A sheet is named like a file in a folder, as in grid.xlsx/buses."""

import csv
import io
import warnings
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from datetime import datetime, time, timedelta
from pathlib import Path
from typing import TYPE_CHECKING, Any

from tesp_linopy.errors import InputError, suggestion
from tesp_linopy.inputs.tables import schema, text
from tesp_linopy.inputs.tables.headers import key_of

if TYPE_CHECKING:
    from tesp_linopy.inputs.tables.xlsx import Book

SUFFIXES = (".xlsx", ".xlsm")


def is_workbook(path: Path) -> bool:
    return path.suffix.lower() in SUFFIXES and path.is_file()


def sheets(path: Path) -> list[str]:
    """Those that hold anything."""
    with _opened(path) as book:
        return [name for name in book.parts if book.holds_anything(name)]


def sheet_for(path: Path, title: str, notes: list[str]) -> Path:
    """A workbook's only sheet, or the one that is named for the table."""
    names, wanted = sheets(path), key_of(title.removesuffix(".csv").rpartition(".")[2])
    found = names if len(names) == 1 else [name for name in names if key_of(name) == wanted]
    if not names:
        raise InputError(f"{path}: is empty")
    if not found:
        raise InputError(
            f"{path}: has the sheets {', '.join(names)}. Name one, as in {path.name}/{names[0]}"
        )
    if len(names) > 1:
        notes.append(f"{path.name}: of its {len(names)} sheets, '{found[0]}' is read as {title}.")
    return path / found[0]


def as_csv(path: Path, mark: str | None, keeps_text: bool = False) -> str:
    """A sheet as CSV. Numbers that were entered as text have the decimal mark `mark`.

    With `keeps_text` they stay as they were entered, as they may be names.
    """
    with _opened(path.parent) as book:
        if path.name not in book.parts:
            near = suggestion(path.name, book.parts)
            raise InputError(f"{path.parent}: has no sheet '{path.name}'.{near}")
        rows = book.rows(path)

    def as_text(value: Any, row: int, column: int) -> str:
        if not isinstance(value, str):
            return _written(value)
        if keeps_text or value.endswith("%") or not ("." in value or "," in value):
            return value.replace("\n", " ")
        if mark is None and text.is_ambiguous(value.strip()) and not text.parted(value.strip())[1]:
            from openpyxl.utils import get_column_letter

            place = f"{get_column_letter(column + 1)}{row}"
            raise InputError(f"{path}, cell {place}: {text.ambiguous(value.strip())}")
        return _with_point(value, mark)

    # The empty columns before cells that lie far to the right are left out.
    width = max((len(row.near) for row in rows), default=0)
    far = sorted({column for row in rows for column in row.far if column >= width})
    places = {column: place for place, column in enumerate(far, width)}
    content, written = io.StringIO(), 0
    writer = csv.writer(content, lineterminator="\n")
    for row in rows:
        cells = [
            repr(value).removesuffix(".0")
            if type(value) is float
            else as_text(value, row.number, c)
            for c, value in enumerate(row.near)
        ]
        for column, value in row.far.items():
            place = places.get(column, column)
            cells.extend([""] * (place + 1 - len(cells)))
            cells[place] = as_text(value, row.number, column)
        while cells and not cells[-1]:
            cells.pop()
        content.write("\n" * (row.number - written - 1))
        writer.writerow(cells)
        written = row.number
    return content.getvalue()


def _with_point(cell: str, mark: str | None) -> str:
    """Text that is a number with a decimal comma gets a point, as the sheet's numbers have."""
    point, comma = (text.number(cell.strip(), each) for each in ".,")
    if comma is None or point == comma:
        return cell.replace("\n", " ")
    return repr(comma if point is None or mark == "," else point)


def _written(value: Any) -> str:
    """A value that is no text, as a CSV file would have it."""
    if isinstance(value, time):
        value = timedelta(
            hours=value.hour,
            minutes=value.minute,
            seconds=value.second,
            microseconds=value.microsecond,
        )
    if isinstance(value, timedelta):
        minutes, seconds = divmod(round(value.total_seconds()), 60)
        return f"{minutes // 60:02}:{minutes % 60:02}" + f":{seconds:02}" * bool(seconds)
    if isinstance(value, datetime):
        return (value + timedelta(seconds=0.5)).isoformat(" ", "seconds")
    return str(value).removesuffix(".0")


@contextmanager
def _opened(path: Path) -> Iterator["Book"]:
    from tesp_linopy.inputs.tables.xlsx import Book  # openpyxl is slow to import

    try:
        with zipfile.ZipFile(path) as archive:
            if sum(member.file_size for member in archive.infolist()) > schema.MOST_TABLE_BYTES:
                limit = schema.MOST_TABLE_BYTES // 10**6
                raise InputError(f"{path}: unpacks to more than the limit of {limit} MB")
        with path.open("rb") as file, warnings.catch_warnings():
            warnings.simplefilter("ignore")  # of styles and extensions, which are not read
            yield Book(file)
    except InputError:
        raise
    except Exception as error:  # whatever zipfile, openpyxl or calamine make of damage
        raise InputError(f"{path}: cannot be read as a workbook: {error}") from None
