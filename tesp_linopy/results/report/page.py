"""report.html: one file, with nothing to fetch. It may run no script but the map's."""

import hashlib
from base64 import b64encode
from importlib.resources import files
from typing import Any

import jinja2
import numpy as np
import pandas as pd
import xarray as xr
from markupsafe import Markup

from tesp_linopy.results import wording
from tesp_linopy.results.benefits import NEAR
from tesp_linopy.results.explanation import Explanation
from tesp_linopy.results.report import charts, durations, limits, prices, stages
from tesp_linopy.results.report.balance import Balance
from tesp_linopy.results.report.charts import Curve, Frame
from tesp_linopy.results.report.corridors import Corridors
from tesp_linopy.results.report.levels import level_curves, level_strips
from tesp_linopy.results.report.network_map import NetworkMap
from tesp_linopy.results.report.placing import has_coordinates
from tesp_linopy.results.report.storage_day import storage_day
from tesp_linopy.results.report.story import story
from tesp_linopy.results.report.timeline import Timeline
from tesp_linopy.results.report.weeks import weeks
from tesp_linopy.results.security import outage_table
from tesp_linopy.results.solution import at_stage
from tesp_linopy.settings import flatten

_MOST_LOADED = 25


def _read(name: str) -> str:
    return files(__package__).joinpath(name).read_text("utf-8")


def render(
    summary: dict[str, Any],
    plan: pd.DataFrame,
    storage: pd.DataFrame,
    trace: pd.DataFrame,
    solution: xr.Dataset,
    why: Explanation,
) -> str:
    environment = jinja2.Environment(
        loader=jinja2.FunctionLoader(_read),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    for name in ("amount", "percent", "quantity", "rounded"):
        environment.filters[name] = getattr(wording, name)
    colours, timed, script = dict[str, str](), None, _read("map.js")
    loaded = outage_table(solution).sort_values("worst_loading", ascending=False)[:_MOST_LOADED]
    if "stage" in solution.dims:
        colours = stages.colours_of(solution["stage"].values.tolist())
        timed, solution = stages.timeline(plan, storage, colours), at_stage(solution, -1)
    return environment.get_template("report.html").render(
        style=Markup(_read("report.css")),
        script=Markup(script),
        script_hash=b64encode(hashlib.sha256(script.encode()).digest()).decode(),
        colours=colours,
        timed=timed,
        summary=summary,
        wording=wording,
        story=story(summary, plan, storage, why.comparison),
        benefits=why.benefits.sort_values("benefit", ascending=False).to_dict("records"),
        comparison=why.comparison,
        left_out=why.notes,
        near=NEAR,
        prices=prices.by_bus(solution, why.comparison),
        limits=limits.binding(solution),
        plan=plan.to_dict("records"),
        storage=wording.largest_first(storage).to_dict("records"),
        network=NetworkMap(solution, colours).draw(plan, storage),
        geographic=has_coordinates(solution),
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
    timeline, corridors, long = Timeline.of(solution), Corridors.of(solution), None
    whole, weights = timeline.whole, timeline.weights
    if timeline.is_long:
        balance = Balance.of(solution)
        long = {
            "hours": weights.sum(),
            "period": timeline.period_name,
            "is_one_period": len(timeline.periods) == 1,
            "durations": durations.figures(solution, timeline, balance, corridors),
            "weeks": weeks(solution, timeline, balance, corridors),
        }
    shown = corridors.ranked(whole, weights)[:_MOST_LOADED]
    return {
        "long": long,
        "levels": (level_strips if long else level_curves)(solution, timeline),
        "day": storage_day(solution, timeline),
        "price_strips": prices.strips(solution, timeline),
        "loading": corridors.chart(shown, timeline, whole, weights) if shown.size else None,
        "congested": [corridors.names[c] for c in shown if corridors.congested[:, c].any()],
        "congested_count": int(corridors.congested.any(axis=0).sum()),
    }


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
