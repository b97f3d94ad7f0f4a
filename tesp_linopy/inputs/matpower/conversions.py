"""The statements that MATPOWER's own cases end with. Each is recognised by its form, never run."""

import re
from collections.abc import Callable, Iterator, Mapping
from math import inf
from pathlib import Path
from typing import Any

from tesp_linopy.errors import InputError

_NUMBER = r"(?:\d+\.?\d*|\.\d+)(?:[eE][+-]?\d+)?"
_NAME = r"[A-Za-z]\w*"
_IDLE = re.compile(
    r"function.*|end|endfunction|return|define_constants|\[[\w,~]+\]=idx_(bus|brch|gen|cost)"
)
_CONSTANT = re.compile(rf"({_NAME})=({_NUMBER})")
_BASE = re.compile(rf"({_NAME})=mpc\.(?:bus\(1,BASE_KV\)\*1(?:e3|000)|(baseMVA)\*1e6)")
_SCALING = re.compile(r"(mpc\.(bus|branch)\(:,\[?([A-Z_,]+)\]?\))=\1\.?([*/])(.+)")
_PER_UNIT = re.compile(rf"\(({_NAME})\^2/({_NAME})\)")
_REACTIVE = re.compile(rf"mpc\.bus\(:,QD\)=mpc\.bus\(:,PD\)\*(sin|tan)\(acos\({_NAME}\)\)")
_SCALABLE = {"bus": {"PD", "QD"}, "branch": {"BR_R", "BR_X"}}

Case = Mapping[str, Any]


def conversions(code: str, path: Path, notes: list[str]) -> Callable[[Case, float], None]:
    """What the statements do to the matrices, given the base in MVA. Any other is refused."""
    constants, bases, skipped = dict[str, float](), dict[str, str](), 0
    steps: list[tuple[str, str, float | None]] = []
    for line, written in _statements(code):
        text = re.sub(r"\s", "", re.sub(r"(?<=\w)\s+(?=\w)", ",", written))
        if skipped:
            if skipped == 1 and text.startswith("else"):
                raise _refusal(path, line, written)
            skipped += bool(re.match(r"(if|for|while|switch|try)\b", text)) - (text == "end")
        elif text.startswith("if,") and constants.get(text[3:]) == 0:
            skipped = 1  # an option that the file leaves off
        elif match := _CONSTANT.fullmatch(text):
            constants[match[1]] = float(match[2])
            bases.pop(match[1], None)
        elif match := _BASE.fullmatch(text):
            bases[match[1]] = "VA" if match[2] else "V"
            constants.pop(match[1], None)
        elif match := _SCALING.fullmatch(text):
            _, matrix, columns, sign, by = match.groups()
            number = float(by) if re.fullmatch(_NUMBER, by) else constants.get(by, 0)
            quotient = _PER_UNIT.fullmatch(by)
            in_ohms = (
                quotient and sign == "/" and [*map(bases.get, quotient.groups())] == ["V", "VA"]
            )
            if not {*columns.split(",")} <= _SCALABLE[matrix] or not (in_ohms or 0 < number < inf):
                raise _refusal(path, line, written)
            factor = None if in_ohms else number if sign == "*" else 1 / number
            steps += [(matrix, column.lower(), factor) for column in columns.split(",")]
        elif not (_IDLE.fullmatch(text) or _REACTIVE.fullmatch(text)):
            raise _refusal(path, line, written)

    def convert(case: Case, base_mva: float) -> None:
        for matrix, column, factor in steps:
            how = f"multiplied by {factor:g}" if factor else "converted from ohms"
            if factor is None:
                if not (kv := case["bus"]["base_kv"][:1].sum()) > 0:
                    raise InputError(f"{path}: the first bus has no baseKV to convert ohms with")
                factor = base_mva / kv**2
            case[matrix][column][:] *= factor
            if column in ("pd", "br_x"):
                notes.append(f"As the file says, mpc.{matrix}'s {column.upper()} is {how}.")

    return convert


def _statements(code: str) -> Iterator[tuple[int, str]]:
    """Each with the line on which it starts."""
    started, pending = 0, ""
    for number, line in enumerate(code.split("\n"), 1):
        started, (text, goes_on, _) = started or number, line.partition("...")
        pending += f" {text}"
        if not goes_on:
            yield from ((started, part.strip()) for part in pending.split(";") if part.strip())
            started, pending = 0, ""


def _refusal(path: Path, line: int, statement: str) -> InputError:
    return InputError(
        f"{path}, line {line}: '{statement[:60]}' is neither plain data nor one of MATPOWER's own "
        "conversions, and the file is never run. Save the case with MATPOWER's savecase."
    )
