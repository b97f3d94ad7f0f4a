"""The network drawn with its new circuits and storage."""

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


def draw(solution: xr.Dataset, storage: pd.DataFrame) -> Markup:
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

    def line(ends: Ints, title: str, kind: str, width: float) -> Markup:
        (x1, y1), (x2, y2) = at[ends]
        return tag(
            "line", tag("title", title), x1=x1, y1=y1, x2=x2, y2=y2, class_=kind, stroke_width=width
        )

    under = [
        line(ends, f"link {name}", "link", 1.5)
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
            if new:
                over.append(line(ends, title, "new", (1.2 if crowded else 2.0) + min(new, 5)))
                x, y = at[ends].mean(axis=0)
                labels += [tag("text", f"+{new}", x=x, y=y + 4, class_="count")] * (not crowded)
            else:
                under.append(
                    line(
                        ends, title, "existing" if existing else "unbuilt", 0.9 if crowded else 1.4
                    )
                )
    for bus, energy in zip(storage["bus"], storage["energy_mwh"], strict=True):
        x, y = at[buses.get_loc(bus)]
        radius = 4 + (9 if crowded else 15) * float(np.sqrt(energy / storage["energy_mwh"].max()))
        under.append(
            tag(
                "circle",
                tag("title", f"storage at {bus}: {quantity(energy)} MWh"),
                cx=x,
                cy=y,
                r=radius,
                class_="store",
            )
        )
    sheds = solution["curtailed_mw"].any(("day", "snapshot")).values
    for name, (x, y), shed in zip(buses, at, sheds, strict=True):
        radius = 5.0 if shed else 1.6 if crowded else 3.2
        title = tag("title", f"bus {name}" + (": sheds load" if shed else ""))
        over.append(tag("circle", title, cx=x, cy=y, r=radius, class_="shed" if shed else "bus"))
        labels += [tag("text", shortened(name), x=x, y=y - 7, class_="name")] * (not crowded)
    return svg([*under, *over, *labels], height, "The network and the plan")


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
