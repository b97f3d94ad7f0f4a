"""The network drawn with its new circuits and storage. map.js zooms it, and shows its titles."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr
from markupsafe import Markup

from tesp_linopy.results.report import charts, placing, prices
from tesp_linopy.results.report.charts import shortened, svg, tag
from tesp_linopy.results.report.corridors import congestion
from tesp_linopy.results.report.timeline import Timeline, over_time
from tesp_linopy.results.wording import quantity, rounded
from tesp_linopy.study import Floats, Ints

_WIDTH, _MOST_HEIGHT, _MARGIN = 900, 860, 36
_MOST_UNCROWDED_BUSES = 120
_MOST_LABELS = 2000


class _Label(NamedTuple):
    text: str
    place: Floats
    lift: float
    attributes: dict[str, str]


class NetworkMap:
    """The map as SVG. `colours` has one for each stage, and is empty without stages."""

    def __init__(self, solution: xr.Dataset, colours: dict[str, str]) -> None:
        self._solution, self._colours = solution, colours
        self._buses = buses = pd.Index(solution["bus"].values)
        self._corridors, self._links = (_ends(solution, buses, prefix) for prefix in ("", "link_"))
        places = placing.places_of(solution, np.vstack([self._corridors, self._links]))
        span, tallest = np.ptp(places, axis=0).clip(1e-9), min(_MOST_HEIGHT, 400 + 5 * buses.size)
        scale = min((_WIDTH - 2 * _MARGIN) / span[0], (tallest - 2 * _MARGIN) / span[1])
        self._height = height = max(span[1] * scale + 2 * _MARGIN, 160)
        centred = places - places.min(axis=0) - span / 2
        self._at = centred * (scale, -scale) + (_WIDTH / 2, height / 2)
        self._is_crowded = buses.size > _MOST_UNCROWDED_BUSES
        self._labels: list[_Label] = []

    def draw(self, plan: pd.DataFrame, storage: pd.DataFrame) -> Markup:
        names = self._solution.get("link", xr.DataArray([])).values
        links = [
            _hovered(f"link {name}", self._at[ends], _line(self._at[ends], "link", 1.5))
            for ends, name in zip(self._links, names, strict=True)
        ]
        new = self._new(plan)
        parts = [
            *self._stores(storage),
            *links,
            *self._lines(),
            *new,
            *self._bus_dots(plan, storage),
        ]
        return svg([*parts, *self._texts()], self._height, "The network and the plan")

    def _lines(self) -> list[Markup]:
        solution = self._solution
        if not self._corridors.size:
            return []
        peak = over_time(solution["loading"]).max(axis=0)
        held = np.average(congestion(solution), axis=0, weights=Timeline.of(solution).weights)
        keys = "corridor", "existing_circuits", "new_circuits", "rating_mw"
        parts = []
        for ends, load, share, name, existing, new, rating in zip(
            self._corridors, peak, held, *(solution[key].values for key in keys), strict=True
        ):
            points, title = self._at[ends], f"{name}: not built"
            if existing or new:
                title = f"{name}: {existing:g} existing, {new} new"
                title += f"\n{quantity(rating)} MW, loaded up to {load:.0%}" * bool(rating < np.inf)
            title += f"\ncongested {charts.share(share)} of the time" * bool(share)
            kind = "existing" if existing or new else "unbuilt"
            shapes = [_line(points, "congested", 5 if self._is_crowded else 9)] * bool(share)
            shapes.append(_line(points, kind, 0.9 if self._is_crowded else 1.4))
            parts.append(_hovered(title, points, *shapes))
        return parts

    def _new(self, plan: pd.DataFrame) -> list[Markup]:
        """Lines for new circuits. Without stages, they use the tooltip of the corridor below."""
        ends = [self._buses.get_indexer(plan[f"{end}_bus"]) for end in ("from", "to")]
        parts = []
        for pair, rows in plan.groupby([*np.sort(ends, axis=0)], sort=False):
            points = self._at[list(pair)]
            along = points[1] - points[0]
            across = along[::-1] * (1, -1) / (np.hypot(*along) or 1)
            widths = (1.2 if self._is_crowded else 2) + rows["new_circuits"].to_numpy().clip(max=4)
            offsets = widths.cumsum() - (widths + widths.sum()) / 2
            for number, row in enumerate(rows.to_dict("records")):
                shifted, count = points + across * offsets[number], row["new_circuits"]
                line = _line(shifted, "new", widths[number], **self._coloured("stroke", row))
                if self._colours:
                    name = row.get("corridor", f"{row['from_bus']}-{row['to_bus']}")
                    line = _hovered(f"{name}: {count} new in {row['stage']}", shifted, line)
                parts.append(line)
                place = points[0] + along * (number + 1) / (len(rows) + 1)
                style = {"class_": "count", **self._coloured("fill", row)}
                self._labels.append(_Label(f"+{count}", place, -4, style))
        return parts

    def _stores(self, storage: pd.DataFrame) -> list[Markup]:
        storage, parts = storage.assign(total=storage.groupby("bus")["energy_mwh"].cumsum()), []
        for row in storage.to_dict("records")[::-1]:
            share = float(np.sqrt(row["total"] / (storage["total"].max() or 1)))
            when = f" by {row['stage']}" if self._colours else ""
            title = tag("title", f"storage at {row['bus']}: {quantity(row['total'])} MWh{when}")
            radius = 5 + 8 * share if self._is_crowded else 8 + 13 * share
            dot = tag("circle", title, r=radius, class_="store", **self._coloured("stroke", row))
            parts.append(_pinned(self._at[self._buses.get_loc(row["bus"])], dot))
        return parts

    def _bus_dots(self, plan: pd.DataFrame, storage: pd.DataFrame) -> list[Markup]:
        solution, parts = self._solution, []
        sheds, peak = (over_time(solution[f"{key}_mw"]).max(0) for key in ("curtailed", "demand"))
        price = prices.mean_prices(solution)
        fills = charts.shades(prices.ranks(price), charts.AMBER)
        for bus, name in enumerate(self._buses):
            title = f"bus {name}\npeak demand {quantity(peak[bus])} MW"
            title += f"\nmean price {rounded(price[bus])}" + "\nsheds load" * bool(sheds[bus])
            radius = (2.2 if self._is_crowded else 4.5) + 2 * bool(sheds[bus])
            kind = "shed" if sheds[bus] else "bus"
            dot = tag("circle", tag("title", title), r=radius, class_=kind, fill=fills[bus])
            parts.append(_pinned(self._at[bus], dot))
        matters = self._buses.isin([*plan["from_bus"], *plan["to_bus"], *storage["bus"]])
        for bus in np.lexsort((-peak, ~(matters | (sheds > 0)))):
            label = shortened(self._buses[bus]), self._at[bus], 5 if self._is_crowded else 8
            self._labels.append(_Label(*label, {"class_": "name"}))
        return parts

    def _texts(self) -> list[Markup]:
        labels = self._labels[:_MOST_LABELS]
        zooms = placing.first_zooms(
            np.array([label.place for label in labels]),
            np.array([(0, -label.lift) for label in labels]),
            np.array([(6.5 * len(label.text) + 3, 12) for label in labels]),
            2.6 if self._is_crowded else 1,
        )
        parts = []
        for (text, place, lift, attributes), zoom in zip(labels, zooms, strict=True):
            if zoom < np.inf:
                when = {"data_zoom": f"{zoom:g}", "visibility": "hidden"} if zoom > 1 else {}
                parts.append(_pinned(place, tag("text", text, y=-lift, **attributes, **when)))
        return parts

    def _coloured(self, key: str, row: dict[str, Any]) -> dict[str, str]:
        return {"style": f"{key}:{self._colours[row['stage']]}"} if self._colours else {}


def _line(points: Floats, kind: str, width: float, **more: str) -> Markup:
    ends = {key: f"{at:.2f}" for key, at in zip(("x1", "y1", "x2", "y2"), points.flat, strict=True)}
    return tag("line", **ends, class_=kind, stroke_width=float(width), **more)


def _hovered(title: str, points: Floats, *shapes: Markup) -> Markup:
    return tag("g", [tag("title", title), *shapes, _line(points, "reach", 8)])


def _pinned(place: Floats, shape: Markup) -> Markup:
    """A shape at a place on the map, which keeps its size under any zoom."""
    return tag("g", shape, transform=f"translate({place[0]:.2f} {place[1]:.2f})", class_="pin")


def _ends(solution: xr.Dataset, buses: pd.Index, prefix: str) -> Ints:
    if f"{prefix}from_bus" not in solution:
        return np.empty((0, 2), dtype=int)
    return np.column_stack(
        [buses.get_indexer(solution[f"{prefix}{end}_bus"].values) for end in ("from", "to")]
    )
