"""report.html: one file, with no script and nothing to fetch."""

from importlib.resources import files
from typing import Any

import jinja2
import numpy as np
import pandas as pd
import xarray as xr
from markupsafe import Markup

from tesp_linopy.results import wording
from tesp_linopy.results.report import charts, durations, network_map, stages
from tesp_linopy.results.report.balance import Balance
from tesp_linopy.results.report.charts import Curve, Frame
from tesp_linopy.results.report.corridors import Corridors, corridor_names
from tesp_linopy.results.report.levels import largest_levels, level_strips
from tesp_linopy.results.report.timeline import Timeline, over_time
from tesp_linopy.results.report.weeks import weeks
from tesp_linopy.results.security import outage_table
from tesp_linopy.results.solution import at_stage
from tesp_linopy.settings import flatten

_MOST_LOADED = 25


def render(
    summary: dict[str, Any],
    plan: pd.DataFrame,
    storage: pd.DataFrame,
    trace: pd.DataFrame,
    solution: xr.Dataset,
) -> str:
    environment = jinja2.Environment(
        autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True, lstrip_blocks=True
    )
    environment.filters.update(
        amount=wording.amount, percent=wording.percent, quantity=wording.quantity
    )
    template = environment.from_string(
        files(__package__).joinpath("report.html").read_text("utf-8")
    )
    colours, timed = dict[str, str](), None
    loaded = outage_table(solution).sort_values("worst_loading", ascending=False)[:_MOST_LOADED]
    if "stage" in solution.dims:
        colours = stages.colours_of(solution["stage"].values.tolist())
        timed, solution = stages.timeline(plan, storage, colours), at_stage(solution, -1)
    return template.render(
        colours=colours,
        timed=timed,
        summary=summary,
        wording=wording,
        plan=plan.to_dict("records"),
        storage=wording.largest_first(storage).to_dict("records"),
        network=network_map.draw(solution, plan, storage, colours),
        geographic=network_map.has_coordinates(solution),
        **_operation(solution),
        loaded=loaded,
        bounds=_bounds(trace, summary),
        sizes=solution.sizes,
        settings={
            key: value
            for key, value in flatten(summary["settings"]).items()
            if value not in (None, [])
        },
    )


def _operation(solution: xr.Dataset) -> dict[str, Any]:
    """A short study is shown snapshot by snapshot, and a long one in summary and by its weeks."""
    timeline = Timeline.of(solution)
    if not timeline.is_long:
        return {"long": None, "levels": _levels(solution), "loading": _loading(solution)}
    balance, corridors = Balance.of(solution), Corridors.of(solution)
    whole, weights = timeline.whole, timeline.weights
    shown = corridors.ranked(whole, weights)[:_MOST_LOADED]
    return {
        "long": {
            "hours": weights.sum(),
            "period": timeline.period_name,
            "is_one_period": len(timeline.periods) == 1,
            "durations": durations.figures(solution, timeline, balance, corridors),
            "weeks": weeks(solution, timeline, balance, corridors),
        },
        "levels": level_strips(solution, timeline),
        "loading": corridors.chart(shown, timeline, whole, weights) if shown.size else None,
    }


def _time_ticks(solution: xr.Dataset) -> charts.Ticks:
    days, times = solution["day"].values, solution["snapshot"].values
    if days.size > 1:
        chosen = range(0, days.size, 1 + days.size // 9)
        return [(day * times.size, charts.shortened(days[day], 12) + " →") for day in chosen]
    one_date = len({time[:11] for time in times}) == 1 and len(times[0]) > 16
    labels = [time[11:16] if one_date else time[:16] for time in times]
    return [
        (step, labels[step])
        for step in range(0, times.size, -(-times.size // (8 if len(labels[0]) < 9 else 6)))
    ]


def _levels(solution: xr.Dataset) -> Markup | None:
    series, count = largest_levels(solution), solution.sizes["day"] * solution.sizes["snapshot"]
    if not series or count == 1:
        return None
    ends = np.arange(1.0, count + 1)
    curves = [charts.thinned(Curve(name, ends, values), count) for name, values in series.items()]
    extent = min(0.0, solution["level_mwh"].values.min()), max(curve.y.max() for curve in curves)
    return Frame(count, extent).draw(curves, _time_ticks(solution), "", "MWh stored")


def _loading(solution: xr.Dataset) -> Markup | None:
    if "corridor" not in solution.dims:
        return None
    loading = over_time(solution["loading"])
    order = np.lexsort((-loading.mean(axis=0), -loading.max(axis=0).round(3)))[:_MOST_LOADED]
    order = order[loading.max(axis=0)[order] > 0]
    every = corridor_names(solution)
    names = [every[c] for c in order]
    return charts.heat_map(names, loading[:, order], _time_ticks(solution)) if names else None


def _bounds(trace: pd.DataFrame, summary: dict[str, Any]) -> Markup:
    end, cost, curves = summary["seconds"], summary["total_cost"], []
    for key, label in (("upper_bound", "best plan's cost"), ("lower_bound", "lower bound")):
        known = trace.dropna(subset=key)
        if len(known):
            times = np.append(known["seconds"].to_numpy().repeat(2)[1:], end)
            curves.append(Curve(label, times, known[key].to_numpy().repeat(2)))
    # Early plans shed load and cost thousands of times more; they would flatten all else.
    values = np.concatenate([curve.y for curve in curves])
    extent = max(values.min(), cost - abs(cost) / 2), min(values.max(), cost + abs(cost))
    if np.ptp(extent) < 1e-4 * abs(cost):
        extent = cost, cost
    return Frame(end, extent).draw(curves, charts.round_ticks(0, end), "seconds", "cost")
