"""Columns of cells as numbers. One of plain numbers is read whole, as a year has a million."""

import re
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from itertools import islice
from typing import Any

import numpy as np

from tesp_linopy.inputs.tables import text
from tesp_linopy.inputs.tables.layout import lines_of
from tesp_linopy.inputs.tables.names import clean_name
from tesp_linopy.study import Floats

_WIDE, _SAMPLE = 4, 24
_WITHOUT_DIGITS = str.maketrans("", "", "0123456789+-eE\n")
_LIKE_THOUSANDS = re.compile(r"\n[+-]?[1-9]\d{0,2}[.,]\d{3}(?:[eE][+-]?\d+)?(?=\n)")


@dataclass(frozen=True)
class Cells:
    """A column that should hold numbers."""

    cells: Sequence[str]
    plain: Floats | None
    """Its numbers, if each cell is one, with no mark in it but `mark`, taken as the decimal one."""
    mark: str = ""
    marked: int = 0
    """How many of those have the mark."""
    doubtful: int = 0
    """How many of those could hold thousands."""
    in_percent: bool = False
    """Whether each of those numbers has a percent sign after it."""

    @classmethod
    def of(cls, cells: Sequence[str]) -> "Cells":
        joined = "\n".join(cells)
        if in_percent := 0 < len(cells) == f"{joined}\n".count("%\n") == joined.count("%"):
            joined = joined.replace("%", "")
        marks = joined.translate(_WITHOUT_DIGITS)
        mark = marks[:1]
        if mark not in ".," or marks.strip(mark) or joined.count("\n") != len(cells) - 1:
            return cls(cells, None)
        pointed = joined.replace(",", ".").split("\n") if mark == "," or in_percent else cells
        try:
            plain = np.fromiter(map(float, pointed), float, len(cells))
        except ValueError:
            return cls(cells, None)
        doubtful = len(_LIKE_THOUSANDS.findall(f"\n{joined}\n"))
        return cls(cells, plain, mark, len(marks), doubtful, in_percent)

    def read_with(self, mark: str) -> Floats | None:
        """None if the cells must be read one by one."""
        return self.plain if self.mark in ("", mark) else None


def decimal_mark(columns: Iterable[Cells], delimiter: str) -> tuple[str | None, bool]:
    """The mark, or None if the numbers could be read either way; and whether most prove it."""
    votes = {".": 0, ",": 0}
    doubtful = set()
    for column in columns:
        if column.plain is None:
            for cell in column.cells:
                if "." in cell or "," in cell:
                    readable = [
                        mark for mark in votes if text.is_number(text.parted(cell)[0], mark)
                    ]
                    if len(readable) == 1:
                        votes[readable[0]] += 1
                    elif readable:
                        doubtful.add("." if "." in cell else ",")
        elif column.mark:
            votes[column.mark] += column.marked - column.doubtful
            if column.doubtful:
                doubtful.add(column.mark)
    if any(votes.values()):
        return max(votes, key=votes.__getitem__), True
    # Beside commas as delimiters, a point is a decimal point.
    return None if doubtful - ({"."} if delimiter == "," else set()) else ".", False


@dataclass(frozen=True)
class Block:
    rows: list[int]
    columns: dict[int, Cells]


class _Written(Sequence[str]):
    """A column's numbers as cells again, should one of them be at fault."""

    def __init__(self, values: Floats, mark: str) -> None:
        self._values, self._mark = values, mark

    def __len__(self) -> int:
        return self._values.size

    def __getitem__(self, record: Any) -> Any:
        return repr(float(self._values[record])).removesuffix(".0").replace(".", self._mark)


def plain_block(
    content: str, first_row: int, delimiter: str, mark: str | None, width: int, own: list[int]
) -> Block | None:
    """A wide table at once, if it is tidy: a few columns of text, and then only plain numbers.

    Any other is read cell by cell, which gives the same numbers, or says what is wrong.
    """
    if len(own) < _WIDE or own != list(range(own[0], width)):
        return None
    lines = list(islice(lines_of(content), first_row - 1, None))
    while lines and not lines[-1].strip(f"{delimiter} \r\n"):
        lines.pop()
    if any(line.count(delimiter) != width - 1 for line in lines):
        return None
    sample = Cells.of(
        [c for line in lines[:_SAMPLE] for c in line.strip().split(delimiter)[own[0] :]]
    )
    found, is_proven = decimal_mark([sample], delimiter)
    mark = mark or (found if is_proven or delimiter == "," else None)
    texts: list[list[str]] = []
    foreign = {*"nN.,"} - {mark, delimiter}  # of nan and inf, and any mark that is in doubt

    def numbers() -> Iterator[str]:
        for line in lines:
            *cells, rest = line.split(delimiter, own[0])
            texts.append([clean_name(cell.strip().strip('"')) for cell in cells])
            if any(letter in rest for letter in foreign):
                raise ValueError
            yield rest.replace(",", ".") if mark == "," else rest

    try:
        if mark == delimiter:
            return None
        values = np.loadtxt(numbers(), delimiter=delimiter, comments=None, ndmin=2)
    except ValueError:
        return None
    if len(values) < len(lines):
        return None
    columns = {place: Cells(cells, None) for place, cells in enumerate(zip(*texts, strict=True))}
    for place, column in zip(own, values.T, strict=True):
        columns[place] = Cells(_Written(column, mark or "."), column, mark or "", int(is_proven))
    return Block(list(range(first_row, first_row + len(lines))), columns)
