"""The matrices in a MATPOWER file. It is parsed, and never run."""

import math
import re
from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from tesp_linopy.errors import InputError
from tesp_linopy.inputs.matpower.conversions import conversions
from tesp_linopy.inputs.tables.reader import Reader
from tesp_linopy.inputs.tables.text import read_text
from tesp_linopy.study import Floats, Ints

_BRANCH = "f_bus t_bus br_r br_x br_b rate_a rate_b rate_c tap shift br_status".split()
_COST = "model startup shutdown ncost".split()
_COLUMNS = {
    "bus": "bus_i type pd qd gs".split(),
    "gen": "bus pg qg qmax qmin vg mbase status pmax pmin".split(),
    "branch": _BRANCH,
    "ne_branch": [*_BRANCH, "angmin", "angmax", "construction_cost"],
    "dcline": "f_bus t_bus status pf pt qf qt vf vt pmin pmax".split()
    + "qminf qmaxf qmint qmaxt loss0 loss1".split(),
    "gencost": _COST,
    "dclinecost": _COST,
}
_OPTIONAL = {"branch": ["angmin", "angmax"], "bus": "bs area vm va base_kv".split()}
_DESCRIPTIVE = {*"version baseMVA areas gentype genfuel".split()}
_TEXT = r"""'[^'\n]*'|"[^"\n]*\""""
_ASSIGNMENT = re.compile(
    rf"""(?:^|(?<=;))[ \t]*mpc\.([\w.]+)\s*=\s*
    (?:[\[{{]((?:[^\[\]{{}}'"]++|{_TEXT})*+)[\]}}]|{_TEXT}|([\d.eE+*/-]+))[ \t]*(?:;|$)""",
    re.M | re.X,
)
_CELL = re.compile(rf"{_TEXT}|[;\n]|[^\s,;]+")
_QUOTIENT = re.compile(r"([^/*]+)([/*])(sqrt)?\(?([^/*()]+)\)?")


@dataclass
class Matrix:
    path: Path
    name: str
    columns: list[str]
    values: Floats
    rows: Ints
    """Each row's number in the matrix, from 1."""
    faults: list[str]

    def __getitem__(self, column: str) -> Floats:
        return self.values[:, self.columns.index(column)]

    def only(self, kept: np.ndarray) -> "Matrix":
        return replace(self, values=self.values[kept], rows=self.rows[kept])

    def refuse(self, where: np.ndarray, column: str, cause: str) -> None:
        place = f"{self.path}, mpc.{self.name}"
        self.faults += [f"{place}, row {row}, column {column}: {cause}" for row in self.rows[where]]

    def buses(self, column: str, position: Mapping[float, int]) -> Ints:
        return np.array([position[bus] for bus in self[column]], dtype=int)


def parse(path: Path, reader: Reader) -> tuple[float, dict[str, Matrix], list[str]]:
    """The base in MVA, the matrices that are read, and the names of the others."""
    raw = re.sub(r"\r\n?", "\n", read_text(path, reader.options.encoding, reader.notes))
    raw = re.sub(r"(?ms)^\s*%\{\s*$.*?^\s*%\}\s*$", lambda block: "\n" * block[0].count("\n"), raw)
    code = re.sub(rf"({_TEXT})|[%#].*", lambda match: match[1] or "", raw)
    given = {match[1]: match for match in _ASSIGNMENT.finditer(code)}
    statements = _ASSIGNMENT.sub(lambda match: "\n" * match[0].count("\n"), code)
    convert = conversions(statements, path, reader.notes)
    if absent := [name for name in ("baseMVA", "bus", "gen", "branch") if name not in given]:
        raise InputError(*(f"{path}: mpc.{name} is missing" for name in absent))
    base_mva = _number((given["baseMVA"][3] or given["baseMVA"][2] or "").strip())
    if not 0 < base_mva < math.inf:
        raise InputError(f"{path}: mpc.baseMVA must be a number above zero")

    case, faults = {}, list[str]()
    for name, columns in _COLUMNS.items():
        if name == "ne_branch" and (
            named := re.search(r"%column_names%(.*)\s*mpc\.ne_branch", raw)
        ):
            columns = named[1].split()
        rows = _rows((given[name][2] or "") if name in given else "")
        values = _values(f"{path}, mpc.{name}", name, columns, rows, faults)
        columns = [*columns, *_OPTIONAL.get(name, ())]
        case[name] = Matrix(path, name, columns, values, np.arange(len(rows)) + 1, reader.faults)
    if faults:
        raise InputError(*faults)
    convert(case, base_mva)
    others = [
        name
        for name, match in given.items()
        if name not in {*_COLUMNS, *_DESCRIPTIVE} and not name.endswith("_name")
        if (match[2] or "").strip()
    ]
    return base_mva, case, others


def _rows(body: str) -> list[list[str]]:
    rows: list[list[str]] = [[]]
    for cell in _CELL.findall(re.sub(r"\.\.\..*\n", " ", body)):
        if cell in ";\n":
            rows.append([])
        else:
            rows[-1].append(cell)
    return [row for row in rows if row]


def _number(cell: str) -> float:
    """NaN if it is none. Some cases write 50/3, or 135/sqrt(3)."""
    try:
        if "/" not in cell and "*" not in cell:
            return float(cell)
        if match := _QUOTIENT.fullmatch(cell):
            second = math.sqrt(float(match[4])) if match[3] else float(match[4])
            return float(match[1]) / second if match[2] == "/" else float(match[1]) * second
    except (ValueError, ZeroDivisionError):
        pass
    return math.nan


def _values(
    place: str, name: str, needed: list[str], rows: list[list[str]], faults: list[str]
) -> Floats:
    faults += [f"{place}: there is no column {key}" for key in _COLUMNS[name] if key not in needed]
    columns = [*needed, *_OPTIONAL.get(name, ())]
    values = np.zeros((len(rows), max([len(columns), *map(len, rows)])))
    usual = Counter(map(len, rows)).most_common(1)[0][0] if rows else 0
    for number, row in enumerate(rows):
        if len(row) < len(needed) or (len(row) != usual and needed is not _COST):
            wanted = max(len(needed), usual)
            faults.append(f"{place}, row {number + 1}: has {len(row)} values, not {wanted}")
        values[number, : len(row)] = [_number(cell) for cell in row]
    for number, index in np.argwhere(~np.isfinite(values)).tolist():
        column = columns[index] if index < len(columns) else str(index + 1)
        cell = rows[number][index]
        is_label = name == "ne_branch" and column not in _COLUMNS[name] and cell[0] in "'\""
        may_be_endless = index >= len(columns) or column.startswith(("q", "rate", "ang", "pm"))
        if not is_label and not (may_be_endless and np.isinf(values[number, index])):
            faults.append(f"{place}, row {number + 1}, column {column}: '{cell}' is not a number")
    return values
