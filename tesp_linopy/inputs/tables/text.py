"""Files, numbers and times as people save them."""

import codecs
import re
from pathlib import Path

from tesp_linopy.errors import InputError, suggestion
from tesp_linopy.inputs.tables.compression import unpacked
from tesp_linopy.inputs.tables.schema import MOST_TABLE_BYTES

UNCALCULATED = "#UNCALCULATED"
"""Stands for a workbook's formula whose stored value cannot be trusted."""
NEVER_CALCULATED = (
    "this formula was never calculated. Open the workbook in a spreadsheet, have it "
    "recalculated, and save it."
)
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def missing(path: Path) -> InputError:
    """The error for a path that is not there, with the nearest one that is."""
    gone = next(part for part in (path, *path.parents) if part.parent.exists())
    try:
        near = suggestion(gone.name, (entry.name for entry in gone.parent.iterdir()))
    except OSError:
        near = ""
    return InputError(f"{path}: there is no such file or folder.{near}")


def read_text(path: Path, encoding: str | None, notes: list[str]) -> str:
    try:
        if not path.exists():
            raise missing(path)
        if not path.is_file():
            raise InputError(f"{path}: is not a file")
        if path.stat().st_size > MOST_TABLE_BYTES:
            raise InputError(f"{path}: is larger than the limit of {MOST_TABLE_BYTES // 10**6} MB")
        raw = path.read_bytes()
    except OSError as error:
        raise InputError(f"{path}: cannot be read: {error.strerror}") from None
    raw = unpacked(raw, path, MOST_TABLE_BYTES + 1)
    if len(raw) > MOST_TABLE_BYTES:
        raise InputError(
            f"{path}: unpacks to more than the limit of {MOST_TABLE_BYTES // 10**6} MB"
        )
    if raw.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        raise InputError(f"{path}: is a workbook or an archive. Save it as CSV, or as .xlsx.")
    marked = next((name for mark, name in _MARKS if raw.startswith(mark)), None)
    if marked is None and raw[:200].count(0) > len(raw[:200]) // 3:
        marked = "utf-16-le" if raw[1:200:2].count(0) > raw[:200:2].count(0) else "utf-16-be"
    for attempt in [marked] if marked else ["utf-8", encoding or "cp1252"]:
        try:
            text = raw.decode(attempt)
        except LookupError:
            raise InputError(f"tables.encoding: there is no encoding '{attempt}'") from None
        except UnicodeError:
            continue
        if "\0" in text:
            break
        if attempt == "cp1252" and encoding is None:
            notes.append(
                f"{path.name} is not UTF-8, and was read as Windows-1252 (tables.encoding)."
            )
        return text.lstrip("\ufeff").rstrip("\x1a")
    raise InputError(
        f"{path}: is not text in a known encoding. Save it as UTF-8, or set tables.encoding."
    )


def _tidy(cell: str) -> str:
    cell = cell.replace("\u2212", "-")
    if re.fullmatch(r"[+-]?\d{1,3}([ '\u2019\xa0\u202f]\d{3})+([.,]\d*)?", cell):
        return re.sub(r"[ '\u2019\xa0\u202f]", "", cell)
    return cell


_NUMBER = {
    mark: re.compile(
        rf"[+-]?(([1-9]\d{{0,2}}([{other}]\d{{3}})+|\d+)([{mark}]\d*)?|[{mark}]\d+)([eE][+-]?\d+)?",
        re.ASCII,
    )
    for mark, other in (".,", ",.")
}


def number(cell: str, mark: str) -> float | None:
    """The number, with `mark` as its decimal mark and the other one between thousands."""
    cell = _tidy(cell)
    if not _NUMBER[mark].fullmatch(cell):
        return None
    return float(cell.replace("," if mark == "." else ".", "").replace(mark, "."))


def is_number(cell: str, mark: str) -> bool:
    return bool(_NUMBER[mark].fullmatch(_tidy(cell)))


_WITH_UNIT = re.compile(
    r"([+\-\u2212]?)([^\d\s.,+\-\u2212]*)\s*([+\-\u2212]?[\d.,](?:.*[\d.,])?)\s*(\D*)"
)


def parted(cell: str) -> tuple[str, str]:
    """Its digits, and any unit or currency that stands before or after them."""
    if cell[-1:].isdigit() and cell[0].isdigit():
        return cell, ""
    match = _WITH_UNIT.fullmatch(cell)
    return (match[1] + match[3], match[2] + match[4]) if match else (cell, "")


def is_ambiguous(cell: str) -> bool:
    point, comma = (number(parted(cell)[0], mark) for mark in ".,")
    return None not in (point, comma) and point != comma


def ambiguous(cell: str) -> str:
    point, comma = (number(parted(cell)[0], mark) for mark in ".,")
    return (
        f"'{cell}' is ambiguous: it may be {point:g} or {comma:g}. "
        "Set tables.decimal=point for the first, or tables.decimal=comma for the second."
    )
