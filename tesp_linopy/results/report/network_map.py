"""The network drawn with its new circuits and storage."""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from markupsafe import Markup
from scipy import sparse
from scipy.sparse import csgraph

from tesp_linopy.results.report.charts import shortened, svg, tag
from tesp_linopy.results.wording import quantity
from tesp_linopy.study import Floats, Ints

_WIDTH, _MOST_HEIGHT, _MARGIN = 900, 900, 36
_MOST_LABELS = 120
_MOST_SMOOTHED = 700


def has_coordinates(solution: xr.Dataset) -> bool:
    places = np.column_stack([solution["x"], solution["y"]])
    return bool(np.isfinite(places).all() and np.ptp(places, axis=0).any())


def draw(
    solution: xr.Dataset, plan: pd.DataFrame, storage: pd.DataFrame, colours: dict[str, str]
) -> Markup:
    """`colours` are by stage, if there are any."""
    buses = pd.Index(solution["bus"].values)
    corridors, links = (_ends(solution, buses, prefix) for prefix in ("", "link_"))
    if has_coordinates(solution):
        places = np.column_stack([solution["x"], solution["y"]])
        if (np.abs(places) <= (180, 85)).all():  # degrees: keep east-west distances true
            places[:, 0] *= np.cos(np.radians(places[:, 1].mean()))
    else:
        places = _layout(buses.size, np.vstack([corridors, links]))
    span = np.ptp(places, axis=0).clip(1e-9)
    scale = min((_WIDTH - 2 * _MARGIN) / span[0], (_MOST_HEIGHT - 2 * _MARGIN) / span[1])
    height = span[1] * scale + 2 * _MARGIN
    at = (places - places.min(axis=0) - span / 2) * (scale, -scale) + (_WIDTH / 2, height / 2)
    crowded = buses.size > _MOST_LABELS

    def line(points: Floats, title: str, kind: str, width: float, **more: str) -> Markup:
        ends = dict(zip(("x1", "y1", "x2", "y2"), points.ravel().tolist(), strict=True))
        return tag("line", tag("title", title), **ends, class_=kind, stroke_width=width, **more)

    under = [
        line(at[ends], f"link {name}", "link", 1.5)
        for ends, name in zip(links, solution.get("link", xr.DataArray([])).values, strict=True)
    ]
    over, labels = [], []
    if corridors.size:
        peak = solution["loading"].max(("day", "snapshot")).values
        columns = (
            solution[key].values for key in ("corridor", "existing_circuits", "new_circuits")
        )
        for ends, name, existing, new, load in zip(corridors, *columns, peak, strict=True):
            title = f"{name}: {existing:g} existing, {new} new, loaded up to {load:.0%}"
            kind = "existing" if existing or new else "unbuilt"
            under.append(line(at[ends], title, kind, 0.9 if crowded else 1.4))
    pairs = np.sort([buses.get_indexer(plan[f"{end}_bus"]) for end in ("from", "to")], axis=0)
    for pair, rows in plan.groupby([*pairs], sort=False):
        points = at[list(pair)]
        along = points[1] - points[0]
        across = along[::-1] * (1, -1) / (np.hypot(*along) or 1)
        widths = (1.2 if crowded else 2.0) + rows["new_circuits"].to_numpy().clip(max=5)
        offsets = widths.cumsum() - (widths + widths.sum()) / 2
        for number, row in enumerate(rows.to_dict("records")):
            count, when = row["new_circuits"], f" in {row['stage']}" if colours else ""
            name = row.get("corridor", f"{row['from_bus']}-{row['to_bus']}")
            title = f"{name}: {count} new{when}"
            stroke, fill = (_coloured(key, row, colours) for key in ("stroke", "fill"))
            over.append(
                line(points + across * offsets[number], title, "new", widths[number], **stroke)
            )
            x, y = points[0] + along * (number + 1) / (len(rows) + 1)
            labels += [tag("text", f"+{count}", x=x, y=y + 4, class_="count", **fill)] * (
                not crowded
            )
    storage = storage.assign(total=storage.groupby("bus")["energy_mwh"].cumsum())
    for row in storage.to_dict("records")[::-1]:
        x, y = at[buses.get_loc(row["bus"])]
        share = float(np.sqrt(row["total"] / (storage["total"].max() or 1)))
        when = f" by {row['stage']}" if colours else ""
        title = tag("title", f"storage at {row['bus']}: {quantity(row['total'])} MWh{when}")
        radius, stroke = 4 + (9 if crowded else 15) * share, _coloured("stroke", row, colours)
        under.append(tag("circle", title, cx=x, cy=y, r=radius, class_="store", **stroke))
    sheds = solution["curtailed_mw"].any(("day", "snapshot")).values
    for name, (x, y), shed in zip(buses, at, sheds, strict=True):
        radius = 5.0 if shed else 1.6 if crowded else 3.2
        title = tag("title", f"bus {name}" + (": sheds load" if shed else ""))
        over.append(tag("circle", title, cx=x, cy=y, r=radius, class_="shed" if shed else "bus"))
        labels += [tag("text", shortened(name), x=x, y=y - 7, class_="name")] * (not crowded)
    return svg([*under, *over, *labels], height, "The network and the plan")


def _coloured(key: str, row: dict[str, Any], colours: dict[str, str]) -> dict[str, str]:
    return {"style": f"{key}:{colours[row['stage']]}"} if colours else {}


def _ends(solution: xr.Dataset, buses: pd.Index, prefix: str) -> Ints:
    if f"{prefix}from_bus" not in solution:
        return np.empty((0, 2), dtype=int)
    return np.column_stack(
        [buses.get_indexer(solution[f"{prefix}{end}_bus"].values) for end in ("from", "to")]
    )


def _layout(count: int, edges: Ints) -> Floats:
    """Places whose distances follow the hops between buses: by scaling, then by stress descent."""
    ends = tuple(edges.T.astype(np.int32))
    graph = sparse.csr_array((np.ones(len(edges)), ends), shape=(count, count))
    smooth = count <= _MOST_SMOOTHED
    pivots = np.arange(count) if smooth else np.linspace(0, count - 1, 50).astype(int)
    hops = csgraph.dijkstra(graph, False, pivots, unweighted=True)
    hops[np.isinf(hops)] = hops[np.isfinite(hops)].max() + 1
    squares = hops[:: max(1, len(hops) // 50)] ** 2
    centred = squares - squares.mean(axis=0) - squares.mean(axis=1, keepdims=True) + squares.mean()
    places = np.zeros((count, 2))
    places[:, :count] = np.linalg.svd(centred, full_matrices=False)[2][:2].T
    places = places * hops.max() / (np.ptp(places) or 1) + np.random.default_rng(0).normal(
        0, 0.05, places.shape
    )
    if smooth and count > 1:
        weight = np.where(hops > 0, hops.clip(1) ** -2.0, 0)
        points = places @ (1, 1j)
        for _ in range(min(300, 20_000 // count)):
            apart = points[:, None] - points
            wanted = points + hops * apart / np.abs(apart).clip(1e-9)
            points = (points + (weight * wanted).sum(axis=1) / weight.sum(axis=1)) / 2
        places = np.column_stack([points.real, points.imag])
    return places
