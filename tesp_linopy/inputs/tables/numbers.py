"""Columns of cells as numbers. One of plain numbers is read whole, as a year has a million."""

import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from tesp_linopy.inputs.tables import text
from tesp_linopy.study import Floats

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

    @classmethod
    def of(cls, cells: Sequence[str]) -> "Cells":
        joined = "\n".join(cells)
        marks = joined.translate(_WITHOUT_DIGITS)
        mark = marks[:1]
        if mark not in ".," or marks.strip(mark) or joined.count("\n") != len(cells) - 1:
            return cls(cells, None)
        pointed = joined.replace(",", ".").split("\n") if mark == "," else cells
        try:
            plain = np.fromiter(map(float, pointed), float, len(cells))
        except ValueError:
            return cls(cells, None)
        return cls(cells, plain, mark, len(marks), len(_LIKE_THOUSANDS.findall(f"\n{joined}\n")))

    def read_with(self, mark: str) -> Floats | None:
        """None if the cells must be read one by one."""
        return self.plain if self.mark in ("", mark) else None


def decimal_mark(columns: Iterable[Cells], delimiter: str) -> str | None:
    """The mark that most of the numbers prove, or None if they could be read either way."""
    votes = {".": 0, ",": 0}
    doubtful = set()
    for column in columns:
        if column.plain is None:
            for cell in column.cells:
                if "." in cell or "," in cell:
                    readable = [mark for mark in votes if text.is_number(cell, mark)]
                    if len(readable) == 1:
                        votes[readable[0]] += 1
                    elif readable:
                        doubtful.add("." if "." in cell else ",")
        elif column.mark:
            votes[column.mark] += column.marked - column.doubtful
            if column.doubtful:
                doubtful.add(column.mark)
    if any(votes.values()):
        return max(votes, key=votes.__getitem__)
    # Beside commas as delimiters, a point is a decimal point.
    return None if doubtful - ({"."} if delimiter == "," else set()) else "."
