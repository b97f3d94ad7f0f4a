"""Where the map's buses go, and from what zoom on each label has room."""

import numpy as np
import xarray as xr
from scipy import sparse
from scipy.sparse import csgraph

from tesp_linopy.study import Floats, Ints

ZOOMS = (1, 1.5, 2.25, 3.5, 5, 8, 12, 20, 32)
_MOST_SMOOTHED = 700


def has_coordinates(solution: xr.Dataset) -> bool:
    places = np.column_stack([solution["x"], solution["y"]])
    return bool(np.isfinite(places).all() and np.ptp(places, axis=0).any())


def places_of(solution: xr.Dataset, edges: Ints) -> Floats:
    if not has_coordinates(solution):
        return _layout(solution.sizes["bus"], edges)
    places = np.column_stack([solution["x"], solution["y"]])
    if (np.abs(places) <= (180, 85)).all():  # degrees: keep east-west distances true
        places[:, 0] *= np.cos(np.radians(places[:, 1].mean()))
    return places


def first_zooms(anchors: Floats, offsets: Floats, boxes: Floats, least: Floats) -> Floats:
    """The zoom, from its `least` on, at which each label first has room for its box.

    Earlier labels have priority. A box does not grow with the zoom.
    """
    first = np.full(len(anchors), np.inf)
    for zoom in ZOOMS:
        centres = anchors * zoom + offsets
        is_covered = np.zeros(len(anchors), dtype=bool)
        waiting = np.flatnonzero((first == np.inf) & (least <= zoom))
        (x, y), (width, height) = centres.T.copy(), boxes.T / 2
        for label in (*np.flatnonzero(first < zoom), *waiting):
            if first[label] < zoom or not is_covered[label]:
                first[label] = min(first[label], zoom)
                is_covered |= (np.abs(x - x[label]) < width + width[label]) & (
                    np.abs(y - y[label]) < height + height[label]
                )
    return first


def _layout(count: int, edges: Ints) -> Floats:
    """Places whose distances match the hops between buses: by multidimensional scaling, refined."""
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
