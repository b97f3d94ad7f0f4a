"""A table's column of times."""

from pathlib import Path

import numpy as np

from tesp_linopy.inputs.tables import text
from tesp_linopy.inputs.tables.reader import Table

DAY = 86_400


def duration(rows: Table) -> float:
    """The seconds that the table covers. Its times must rise in even steps."""
    cells = [cell or "" for cell in rows.columns["time"]]
    dates = {cell.partition(" ")[0] for cell in cells}
    if len(cells) > 1 and len(dates) == 1 and ":" not in dates.pop():
        cells = [cell.partition(" ")[2] or cell for cell in cells]  # one date, however written
    by_clock = sum(text.clock_seconds(cell) is not None for cell in cells) * 2 >= len(cells)
    seconds = [(text.clock_seconds if by_clock else text.dated_seconds)(cell) for cell in cells]
    for record, (cell, value) in enumerate(zip(cells, seconds, strict=True)):
        if cell and value is None:
            rows.fault(record, "time", f"'{cell}' is not a time like 13:30 or 2030-01-31 13:30")
    if None in seconds or len(seconds) == 1:
        return DAY
    moments = np.array(seconds, dtype=float)
    steps = np.diff(moments)
    if by_clock and moments.max() <= DAY:  # a day may start at any hour
        moments, steps = moments % DAY, steps % DAY
    step = float(np.sort(steps)[(steps.size - 1) // 2]) or float(steps.max())
    first: dict[float, int] = {}
    for record, moment in enumerate(moments.tolist()):
        if (earlier := first.setdefault(moment, record)) != record:
            rows.fault(
                record, "time", f"{cells[record]} repeats the time of row {rows.rows[earlier]}"
            )
        elif record and (steps[record - 1] < 0 or abs(steps[record - 1] - step) > 1):
            cause = f"{cells[record]} after {cells[record - 1]} is uneven"
            rows.fault(record, "time", f"{cause}: times must rise by {abs(step) / 60:g} minutes")
    return float(np.rint(steps.mean() * moments.size))


def refuse_other_times(rows: Table, first: Table) -> None:
    """Two tables must have the same times, however each writes them."""
    own, wanted = rows.columns["time"], first.columns["time"]
    other = Path(first.path).name
    for record, (cell, expected) in enumerate(zip(own, wanted, strict=False)):
        if cell != expected and _moment(cell) != _moment(expected):
            cause = f"{cell} is not the {expected} of {other}, row {first.rows[record]}"
            rows.fault(record, "time", f"{cause}: all series must have the same times")
            return
    if len(own) != len(wanted):
        cause = f"the times end at {own[-1]}, and those of {other} at {wanted[-1]}"
        rows.fault(len(own) - 1, "time", f"{cause}: all series must have the same times")


def _moment(cell: str) -> float | str:
    readings = (text.clock_seconds(cell), text.dated_seconds(cell))
    return next((seconds for seconds in readings if seconds is not None), cell)
