"""Which weeks of a long study are worth a look, and why."""

from collections.abc import Iterator

import numpy as np

from tesp_linopy.results.report.balance import Balance
from tesp_linopy.results.report.corridors import Corridors
from tesp_linopy.results.report.timeline import Timeline
from tesp_linopy.results.wording import energy, quantity
from tesp_linopy.study import Floats

_NOISE = 1e-3


def chosen_weeks(
    timeline: Timeline, balance: Balance, corridors: Corridors
) -> list[tuple[slice, list[str]]]:
    """The weeks to show, in order, each with its reasons. Snapshots of zero weight give none."""
    reasons: dict[int, list[str]] = {}
    for period, reason in _reasons(timeline, balance, corridors):
        reasons.setdefault(period, []).append(reason)
    return [(timeline.periods[period], reasons[period]) for period in sorted(reasons)]


def _reasons(
    timeline: Timeline, balance: Balance, corridors: Corridors
) -> Iterator[tuple[int, str]]:
    periods, counts = timeline.periods, timeline.weights > 0

    def peak(what: str, power: Floats) -> tuple[int, str]:
        step = int(np.where(counts, power, -np.inf).argmax())
        period = next(index for index, span in enumerate(periods) if step < span.stop)
        return period, f"{what}: {quantity(power[step])} MW {timeline.when(step)}."

    yield peak("Peak demand", balance.demand)
    if balance.free is not None:
        yield peak("Peak demand less free generation", balance.demand - balance.free)
    for what, rate, text in (
        (
            "congested",
            corridors.congested.sum(axis=1),
            lambda hours: f"{quantity(hours)} corridor-hours",
        ),
        ("load shed", balance.shed, energy),
        ("surplus spilled", balance.spilled, energy),
        ("free generation unused", balance.unused, energy),
    ):
        if rate is not None:
            amounts = rate * timeline.hours * counts
            totals = np.array([amounts[span].sum() for span in periods])
            if totals.max() > _NOISE:
                label = f"Most {what}" if len(periods) > 1 else what.capitalize()
                yield int(totals.argmax()), f"{label}: {text(totals.max())}."
