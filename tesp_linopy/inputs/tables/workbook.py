"""Excel workbooks. A sheet is named like a file in a folder, as in grid.xlsx/buses."""

import csv
import io
import re
import warnings
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from datetime import datetime, time, timedelta
from pathlib import Path
from typing import Any

from tesp_linopy.errors import InputError, suggestion
from tesp_linopy.inputs.tables import schema, text
from tesp_linopy.inputs.tables.headers import key_of

SUFFIXES = (".xlsx", ".xlsm")


def is_workbook(path: Path) -> bool:
    return path.suffix.lower() in SUFFIXES and path.is_file()


def sheets(path: Path) -> list[str]:
    """Those that hold anything."""
    with _opened(path) as book:
        return [
            sheet.title
            for sheet in book.worksheets
            if any(cell.value is not None for row in _rows(sheet) for cell in row)
        ]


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


def as_csv(path: Path, mark: str | None) -> str:
    """`mark` is the decimal one, for numbers that were entered as text."""
    with _opened(path.parent) as book, _opened(path.parent, formulas=True) as twin:
        if path.name not in book.sheetnames:
            near = suggestion(path.name, book.sheetnames)
            raise InputError(f"{path.parent}: has no sheet '{path.name}'.{near}")
        content, blanks = io.StringIO(), set[tuple[int, int]]()
        writer = csv.writer(content, lineterminator="\n")
        for row in _rows(book[path.name]):
            writer.writerow([_as_text(cell, path, mark) for cell in row])
            unset = (c for c in row if c.value is None and c.data_type == "n" and hasattr(c, "row"))
            blanks.update((cell.row, cell.column) for cell in unset)
        for row in _rows(twin[path.name]) if blanks else ():
            for cell in (c for c in row if c.data_type == "f" and (c.row, c.column) in blanks):
                raise InputError(
                    f"{path}, cell {cell.coordinate}: this formula was never calculated. "
                    "Open the workbook in a spreadsheet, and save it."
                )
        return content.getvalue()


def _rows(sheet: Any) -> Iterator[Any]:
    sheet.reset_dimensions()  # some programs write wrong ones, which would cut the table short
    return iter(sheet.iter_rows(min_row=1, min_col=1))


def _as_text(cell: Any, path: Path, mark: str | None) -> str:
    value = cell.value
    if value is None or isinstance(value, bool):
        return "" if value is None else str(value)
    if isinstance(value, int | float):
        if "%" in re.sub(r'"[^"]*"|\\.', "", cell.number_format):
            return f"{100 * value:.15g}%"
        padded = re.fullmatch("0+", cell.number_format) and isinstance(value, int)
        return f"{value:0{len(cell.number_format)}}" if padded else repr(value).removesuffix(".0")
    if isinstance(value, time):
        value = timedelta(
            hours=value.hour,
            minutes=value.minute,
            seconds=value.second,
            microseconds=value.microsecond,
        )
    elif isinstance(value, datetime) and value.year <= 1900:
        value -= datetime(1899, 12, 31)  # 24:00 is a time on the first day of Excel's calendar
    if isinstance(value, timedelta):
        minutes, seconds = divmod(round(value.total_seconds()), 60)
        return f"{minutes // 60:02}:{minutes % 60:02}" + f":{seconds:02}" * bool(seconds)
    if isinstance(value, datetime):
        return (value + timedelta(seconds=0.5)).isoformat(" ", "seconds")
    readings = [text.number(str(value).strip(), each) for each in ".,"]
    if None not in readings and readings[0] != readings[1]:
        if mark is None:
            raise InputError(f"{path}, cell {cell.coordinate}: {text.ambiguous(value)}")
        return repr(readings[mark == ","])
    return (
        repr(readings[1])
        if readings[0] is None and readings[1] is not None
        else str(value).replace("\n", " ")
    )


@contextmanager
def _opened(path: Path, formulas: bool = False) -> Iterator[Any]:
    import openpyxl

    try:
        with zipfile.ZipFile(path) as archive:
            if sum(member.file_size for member in archive.infolist()) > schema.MOST_TABLE_BYTES:
                limit = schema.MOST_TABLE_BYTES // 10**6
                raise InputError(f"{path}: unpacks to more than the limit of {limit} MB")
        with path.open("rb") as file, warnings.catch_warnings():
            warnings.simplefilter("ignore")  # of styles and extensions, which are not read
            yield openpyxl.load_workbook(file, read_only=True, data_only=not formulas)
    except InputError:
        raise
    except Exception as error:  # whatever zipfile, the XML parser or openpyxl make of damage
        raise InputError(f"{path}: cannot be read as a workbook: {error}") from None
