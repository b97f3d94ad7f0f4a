"""Parts of a large grid: those in which bees work side by side, and that around a change."""

import numpy as np
from scipy.sparse import csgraph

from tesp_linopy.study import Ints, Study, topology


def bus_order(study: Study) -> Ints:
    """The buses from one end of the grid to the other, so that neighbours stay close together."""
    return csgraph.reverse_cuthill_mckee(topology.graph(study, np.ones(study.max_new.size, bool)))


def area_of(study: Study, number: int, count: int) -> np.ndarray:
    """By corridor: whether it lies in this one of so many bands across the grid.

    The bands have as many candidates each. Changes in different bands seldom affect each other.
    """
    place = np.argsort(bus_order(study))[study.corridors["from_bus"].values]
    candidates = np.flatnonzero(study.max_new > study.min_new)
    bands = np.array_split(candidates[np.argsort(place[candidates], kind="stable")], count)
    return np.isin(np.arange(place.size), bands[number])


def outages_near(study: Study, corridors: Ints, count: int) -> Ints:
    """The outages with the fewest steps to these corridors: `count` for one, and more for more."""
    assert study.security is not None
    ends = np.array([study.corridors.variables[key].values for key in ("from_bus", "to_bus")])
    graph = topology.graph(study, np.ones(study.max_new.size, dtype=bool))
    if not corridors.size:
        return corridors
    steps = csgraph.dijkstra(graph, False, ends[:, corridors].ravel(), min_only=True)
    distance = steps[ends[:, study.security.corridor]].sum(axis=0)
    return np.sort(np.argsort(distance, kind="stable")[: int(count * corridors.size**0.5)])
