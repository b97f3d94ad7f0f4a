"""What storage does over a day."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from markupsafe import Markup

from tesp_linopy.results.report import charts
from tesp_linopy.results.report.timeline import Timeline, over_time

_NOISE_MW = 1e-3
_MOST_ROWS = 20
_LONGEST_HOURS = 12


@dataclass(frozen=True)
class StorageDay:
    chart: Markup
    is_mean: bool
    stores: list[dict[str, Any]]


def storage_day(solution: xr.Dataset, timeline: Timeline) -> StorageDay | None:
    """Storage output by snapshot or, for a long study, its mean by time of day."""
    if "store" not in solution.dims or timeline.hours.size == 1:
        return None
    output = over_time(solution["discharge_mw"]) - over_time(solution["charge_mw"])
    output = output * solution.get("store_sign", xr.DataArray(1)).values
    moved, names = np.abs(output).sum(axis=0), solution["store"].values
    used = np.argsort(-moved, kind="stable")[: int((moved > _NOISE_MW).sum())]
    if not used.size:
        return None
    days = timeline.hours.sum() / 24
    stores = [
        {
            "name": names[store],
            "most_in": -output[:, store].min(),
            "most_out": output[:, store].max(),
            "when": timeline.when(int(output[:, store].argmax())),
            "daily_mwh": timeline.hours @ output[:, store].clip(min=0) / days,
        }
        for store in used[:_MOST_ROWS]
    ]
    span, is_mean = timeline.whole, timeline.is_long and timeline.hours.max() <= _LONGEST_HOURS
    edges, ticks = timeline.column_edges(span), timeline.ticks(span)
    if is_mean:
        starts = timeline.edges(span)[:-1]
        if timeline.dates is not None:
            starts = starts + timeline.dates[0].hour + timeline.dates[0].minute / 60
        means = pd.DataFrame(output).groupby(np.floor(starts + 1e-6) % 24).mean()
        output, edges = means.to_numpy(), np.append(means.index, 24)
        ticks = [(hour, f"{hour:02}:00") for hour in range(0, 24, 3)]
    else:
        output = timeline.means(output, span)
    shown = used[: len(charts.COLOURS) - (used.size > len(charts.COLOURS))]
    series = {str(names[store]): output[:, store] for store in shown}
    if (rest := used[shown.size :]).size:
        series[f"the other {rest.size} together"] = output[:, rest].sum(axis=1)
    layers = [
        charts.Layer(name, colour, values)
        for (name, values), colour in zip(series.items(), charts.COLOURS, strict=False)
    ]
    piles = np.array(list(series.values()))
    extent = piles.clip(max=0).sum(axis=0).min(), piles.clip(min=0).sum(axis=0).max()
    frame = charts.Frame(edges[-1], extent, height=280)
    chart = frame.draw(
        [], ticks, "", "MW given; below zero, taken", areas=frame.stack(layers, edges)
    )
    return StorageDay(chart, is_mean, stores)
