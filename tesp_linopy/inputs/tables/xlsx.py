"""The cells of an .xlsx file's sheets.

openpyxl sees all of a cell, but is slow. Calamine is fast, but shows no formats, formulas or
errors, and takes memory for the whole rectangle around the cells. So calamine reads the ordinary
rows of a large sheet, and openpyxl reads all other rows.
"""

import io
import re
import zipfile
from collections.abc import Iterator
from dataclasses import dataclass
from datetime import datetime, timedelta
from functools import cached_property
from pathlib import Path
from statistics import median_low
from typing import IO, Any

from openpyxl.reader.excel import ExcelReader
from openpyxl.styles.numbers import BUILTIN_FORMATS, BUILTIN_FORMATS_MAX_SIZE
from openpyxl.styles.stylesheet import apply_stylesheet
from openpyxl.utils import column_index_from_string, get_column_letter
from openpyxl.utils.datetime import from_excel
from openpyxl.worksheet._reader import FORMULA_TAG, WorkSheetParser
from python_calamine import CalamineWorkbook

from tesp_linopy.errors import InputError
from tesp_linopy.inputs.tables.text import NEVER_CALCULATED, UNCALCULATED

LARGE_BYTES = 200_000
"""A sheet with more XML than this is worth handing to calamine."""
_FAR = 50
_CHUNK_BYTES = 1 << 20
_CONTENT = re.compile(rb"<(?:\w+:)?[vt](?: [^>]*)?(?<!/)>[^<]")
_PLACE = re.compile(rb'<c r="([A-Z]+)(\d+)"')
_FORMULA_IN_DOUBT = re.compile(rb"<f\b[^>]*(?:/>|(?<!/)>[^<]*</f>)(?!\s*<v>(?!0(?:\.0*)?<)[^<])")
_FORMULA_WITHOUT_VALUE = re.compile(rb"<f\b[^>]*(?:/>|(?<!/)>[^<]*</f>)(?!\s*<v>[^<])")
_NOT_CALCULATED = re.compile(rb"""fullCalcOnLoad=["'](?:1|true)|calcOnSave=["'](?:0|false)""")


@dataclass(frozen=True)
class Row:
    number: int
    """From 1."""
    near: list[Any]
    """The values from column A on; an empty cell is ""."""
    far: dict[int, Any]
    """Values that lie far to the right of those, by column from 0."""


class Book:
    """Values are text, numbers, booleans, datetimes, or times of day as `time` or `timedelta`.

    A number that is shown in percent or with leading zeros comes as that text.
    """

    def __init__(self, file: IO[bytes]) -> None:
        self._reader = reader = ExcelReader(file, read_only=True, data_only=True, keep_links=False)
        reader.read_manifest()
        reader.read_workbook()
        self._archive, self._book = reader.archive, reader.wb
        self.parts: dict[str, str] = {
            sheet.name: link.target
            for sheet, link in reader.parser.find_sheets()
            if link.target in reader.valid_files and "chartsheet" not in link.Type
        }
        """Each sheet's file in the archive."""
        # A program that cannot calculate stores 0 for each formula, and sets such a flag.
        settings = self._archive.read(reader.parser.workbook_part_name)
        self._doubts_zeros = bool(_NOT_CALCULATED.search(settings))

    def holds_anything(self, sheet: str) -> bool:
        with self._archive.open(self.parts[sheet]) as part:
            tail = b""
            while chunk := part.read(_CHUNK_BYTES):
                if _CONTENT.search(tail + chunk):
                    return True
                tail = chunk[-100:]
        return False

    def rows(self, path: Path) -> list[Row]:
        """The rows of the sheet `path.name` that hold anything, in order."""
        xml = self._archive.read(self.parts[path.name])
        head, opening, rest = xml.partition(b"<sheetData>")
        body, closing, _ = rest.rpartition(b"</sheetData>")
        is_usual = closing and body.count(b"<c ") == body.count(b'<c r="') and b"<c>" not in body
        if len(xml) < LARGE_BYTES or not is_usual or 0 in self._formats:
            return list(self._by_openpyxl(xml, path))
        ordinary, others = self._sorted_rows(body.split(b"</row>")[:-1])
        del xml, rest, body

        def sheet_of(rows: Any) -> bytes:
            return b"</row>".join([*rows, b""]).join([head + opening, closing + b"</worksheet>"])

        rows = list(self._by_openpyxl(sheet_of(others), path))
        if ordinary:
            rows += self._by_calamine(sheet_of(ordinary.values()), path.name, ordinary)
        return sorted(rows, key=lambda row: row.number)

    def _sorted_rows(self, rows: list[bytes]) -> tuple[dict[int, bytes], list[bytes]]:
        """The XML of the ordinary rows by number, and of the others. Empty rows are left out."""
        filled = []
        for row in rows:
            end = row.rfind(b"</c>")
            if end >= 0 and (last := _PLACE.match(row, row.rfind(b'<c r="', 0, end))):
                filled.append((int(last[2]), column_index_from_string(last[1].decode()), row))
        if not filled:
            return {}, []
        width = 2 * median_low(row.count(b"</c>") for _, _, row in filled) + _FAR
        doubt = _FORMULA_IN_DOUBT if self._doubts_zeros else _FORMULA_WITHOUT_VALUE
        ordinary, others = {}, []
        for number, column, row in filled:
            is_stray = column > width or number > 2 * len(filled) + _FAR
            if is_stray or b't="e"' in row or b't="d"' in row or doubt.search(row):
                others.append(row)
            else:
                ordinary[number] = row
        return ordinary, others

    def _by_calamine(self, xml: bytes, sheet: str, rows: dict[int, bytes]) -> Iterator[Row]:
        """Calamine gets a copy with no styles, so that it leaves all numbers as they are."""
        copy, sheets = io.BytesIO(), set(self.parts.values())
        with zipfile.ZipFile(copy, "w") as archive:
            archive.writestr(self.parts[sheet], xml)
            for name in self._archive.namelist():
                if name not in sheets and re.search(r"workbook|strings|\.rels$", name, re.I):
                    archive.writestr(name, self._archive.read(name))
        copy.seek(0)
        cells = CalamineWorkbook.from_filelike(copy).get_sheet_by_name(sheet)
        styles = b"|".join(b"%d" % style for style in self._formats)
        styled = re.compile(rb'<c r="([A-Z]+)\d+"[^>]*? s="(%s)"' % styles)
        for number, values in enumerate(cells.to_python(skip_empty_area=False), 1):
            if number not in rows:
                continue
            for letters, style in styled.findall(rows[number]) if styles else ():
                if (column := column_index_from_string(letters.decode()) - 1) < len(values):
                    values[column] = self._shown(values[column], int(style))
            yield Row(number, values, {})

    def _by_openpyxl(self, xml: bytes, path: Path) -> Iterator[Row]:
        for number, cells in _Parser(io.BytesIO(xml), self._strings, data_only=True).parse():
            row = Row(number, [], {})
            for cell in cells:
                value, column = cell["value"], cell["column"] - 1
                if cell["is_formula"] and cell["data_type"] == "n":
                    if value is None:
                        place = f"{get_column_letter(column + 1)}{number}"
                        raise InputError(f"{path}, cell {place}: {NEVER_CALCULATED}")
                    if value == 0 and self._doubts_zeros:
                        value = UNCALCULATED
                if value is None or value == "":
                    continue
                value = self._shown(value, cell["style_id"] or 0)
                if column > len(row.near) + _FAR:
                    row.far[column] = value
                else:
                    row.near.extend([""] * (column + 1 - len(row.near)))
                    row.near[column] = value
            if row.near or row.far:
                yield row

    def _shown(self, value: Any, style: int) -> Any:
        form = self._formats.get(style)
        if form is None or type(value) not in (int, float):
            return value
        if form == "%":
            return f"{100 * value:.15g}%"
        if form.startswith("0"):
            return f"{int(value):0{len(form)}}" if value == int(value) else value
        epoch = self._book.epoch
        try:
            moment = from_excel(value, epoch, timedelta=form == "duration")
        except (OverflowError, ValueError):
            return "#VALUE!"
        # 24:00 is stored as a moment in the first year of the calendar, which is 1900 or 1904.
        if isinstance(moment, datetime) and moment.year <= max(epoch.year, 1900):
            return timedelta(days=value)
        return moment

    @cached_property
    def _strings(self) -> Any:
        self._reader.read_strings()
        return self._reader.shared_strings

    @cached_property
    def _formats(self) -> dict[int, str]:
        """By style, the formats that change a number: "date", "duration", "%", or some zeros."""
        book, formats = self._book, {}
        apply_stylesheet(self._archive, book)
        for style, parts in enumerate(book._cell_styles):
            own = parts.numFmtId - BUILTIN_FORMATS_MAX_SIZE
            code = (
                book._number_formats[own] if own >= 0 else BUILTIN_FORMATS.get(parts.numFmtId, "")
            )
            if style in book._date_formats:
                formats[style] = "duration" if style in book._timedelta_formats else "date"
            elif "%" in re.sub(r'"[^"]*"|\\.', "", code):
                formats[style] = "%"
            elif re.fullmatch("00+", code):
                formats[style] = code
        return formats


class _Parser(WorkSheetParser):
    """Gives the stored value of a formula, and also says that it is one."""

    def parse_cell(self, element: Any) -> dict[str, Any]:
        return {**super().parse_cell(element), "is_formula": element.find(FORMULA_TAG) is not None}
