"""A plan as a table."""

import re
from collections import defaultdict

import numpy as np
import pandas as pd

from tesp_linopy.inputs.tables import schema
from tesp_linopy.inputs.tables.reader import Reader, Table, bus_positions, clean_name
from tesp_linopy.study import Plan, Study

_FORMULA = re.compile(r"'*\s*[=+\-@]")


def as_text(name: str) -> str:
    """A name that a spreadsheet will not run as a formula."""
    return f"'{name}" if _FORMULA.match(name) else name


def from_text(cell: str) -> str:
    return cell[1:] if cell.startswith("'") and _FORMULA.match(cell) else cell


def read_plan(source: str | pd.DataFrame, study: Study, reader: Reader) -> Plan:
    if isinstance(source, pd.DataFrame):
        rows: Table | None = reader.parse(source.to_csv(index=False), "plan", schema.PLAN)
    else:
        rows = reader.read(source, schema.PLAN)
    plan = np.zeros_like(study.max_new)
    if rows is not None:
        for column in ("from_bus", "to_bus", "corridor") if isinstance(source, str) else ():
            rows.columns[column] = [cell and from_text(cell) for cell in rows.columns[column]]
        _fill(plan, rows, study)
        names = study.corridors["name"].values
        reader.faults += [
            f"{rows.path}: corridor '{names[c]}' must get at least {study.min_new[c]} new circuits"
            for c in np.flatnonzero(plan < study.min_new)
        ]
    reader.raise_faults()
    return plan


def _fill(plan: Plan, rows: Table, study: Study) -> None:
    corridors, buses = study.corridors, bus_positions(study.buses["name"].values)
    names = [clean_name(name) for name in corridors["name"].values]
    between = defaultdict(list)
    for corridor, ends in enumerate(
        zip(corridors["from_bus"].values, corridors["to_bus"].values, strict=True)
    ):
        between[frozenset(ends)].append(corridor)
    seen: dict[int, int] = {}
    listed = zip(rows.positions("from_bus", buses), rows.positions("to_bus", buses), strict=True)
    for record, ends in enumerate(listed):
        name, count = rows.columns["corridor"][record], rows.columns["new_circuits"][record]
        if -1 in ends or count is None:
            continue
        found = [c for c in between[frozenset(ends)] if name in (None, names[c])]
        found = [c for c in found if study.max_new[c] > 0] or found[:1]
        if not found:
            called = f" called '{name}'" if name else ""
            rows.fault(record, "to_bus", f"there is no corridor{called} between these buses")
        elif len(found) > 1:
            choices = ", ".join(f"'{names[c]}'" for c in found)
            rows.fault(
                record, "corridor", f"several corridors join these buses; name one of {choices}"
            )
        elif seen.setdefault(found[0], record) != record:
            rows.fault(
                record, "to_bus", f"this corridor is already in row {rows.rows[seen[found[0]]]}"
            )
        elif count > (most := study.max_new[found[0]]):
            rows.fault(
                record, "new_circuits", f"{count:g} is above this corridor's max_new of {most}"
            )
        else:
            plan[found[0]] = count
