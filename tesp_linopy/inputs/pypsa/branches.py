"""PyPSA's lines and transformers as corridors, and which of them may get whole circuits."""

from math import inf
from typing import Any

import numpy as np
import xarray as xr
from scipy import sparse
from scipy.sparse import csgraph

from tesp_linopy.inputs.pypsa.components import Components
from tesp_linopy.inputs.pypsa.support import listing
from tesp_linopy.inputs.tables.reader import Reader
from tesp_linopy.settings import MOST_NEW_CIRCUITS, Candidates
from tesp_linopy.study import Floats, join, table

_USUAL_MAX_NEW = 4
_ROUNDING = 1e-9


def read_corridors(n: Any, source: str, candidates: Candidates, reader: Reader) -> xr.Dataset:
    lines, transformers = (Components(n, kind, source, reader) for kind in ("Line", "Transformer"))
    alternating = _alternating_buses(n, lines, transformers)
    first, second = _branches(lines, alternating), _branches(transformers, alternating)
    if candidates.lines != "none":
        chosen = lines.flag("s_nom_extendable") | (candidates.lines == "all")
        if chosen.any():
            first = _with_circuits(first, lines, chosen, candidates, reader)
    first = _with_window(first, lines, (lines.static["carrier"] == "AC").to_numpy())
    second = _with_window(second, transformers, np.ones(transformers.names.size, dtype=bool))
    return join(
        "corridor",
        table("corridor", lines.names, **first),
        table("corridor", transformers.names, **second),
    )


def _alternating_buses(n: Any, *branches: Components) -> np.ndarray:
    """PyPSA weighs a sub-network by reactance if its first bus is AC, and else by resistance."""
    carrier = n.c["Bus"].static["carrier"].to_numpy()
    start, end = (np.concatenate([b.buses(port) for b in branches]) for port in ("bus0", "bus1"))
    known = (start >= 0) & (end >= 0)
    graph = sparse.coo_array((known[known], (start[known], end[known])), shape=(carrier.size,) * 2)
    island = csgraph.connected_components(graph, directed=False)[1]
    return (carrier[np.unique(island, return_index=True)[1]] == "AC")[island]


def _branches(c: Components, alternating: np.ndarray) -> dict[str, Any]:
    start, end = c.buses("bus0"), c.buses("bus1")
    c.refuse((start == end) & (start >= 0), "bus1", "goes from a bus to itself")
    reactance = np.where(alternating[start], c.optional("x_pu_eff"), c.optional("r_pu_eff"))
    cause = "gives no finite per-unit impedance; check x, r, num_parallel, s_nom and v_nom"
    c.refuse(~np.isfinite(reactance) & (start >= 0), "x", cause)
    max_pu = c.limit("s_max_pu")
    c.refuse(max_pu < 0, "s_max_pu", "is negative")
    return {
        "kind": c.kind,
        "from_bus": start,
        "to_bus": end,
        "reactance": reactance,
        "shift": np.radians(c["phase_shift"]) if c.kind == "Transformer" else 0.0,
        "rating_mw": c.limit("s_nom"),
        "max_pu": max_pu,
        **c.size("s_nom"),
    }


def _with_circuits(
    values: dict[str, Any],
    lines: Components,
    chosen: np.ndarray,
    candidates: Candidates,
    reader: Reader,
) -> dict[str, Any]:
    """A new circuit is a scaled copy of its line, so ratings and susceptances add alike."""
    rating, extendable = values["rating_mw"], lines.flag("s_nom_extendable")
    typed = (lines.static["type"] != "").to_numpy()
    # PyPSA reads num_parallel only where a line has a type.
    parallel = np.where(typed, lines["num_parallel"], 1)
    module = lines["s_nom_mod"]
    unsized = candidates.circuit_mw or _type_rating(lines)
    circuit = np.where(module > 0, module, np.where(rating > 0, rating / parallel, unsized))
    sized = np.isfinite(circuit) & (circuit > 0)
    lines.refuse(
        chosen & ~sized,
        "s_nom",
        "there is no circuit to copy. Set s_nom_mod or candidates.circuit_mw; "
        "or candidates=none, to size lines continuously as PyPSA does",
    )
    cause = "is zero, so a parallel circuit's share of the flow is unknown"
    lines.refuse(chosen & (values["reactance"] == 0), "x", cause)
    chosen = chosen & sized
    circuit = np.where(chosen, circuit, 1)
    existing = np.where(chosen, rating / circuit, 1)

    ceiling = np.where(extendable, values["size_max"], lines.limit("s_nom_max"))
    room = np.floor((ceiling - np.where(chosen, rating, 0)) / circuit + _ROUNDING)
    least = np.ceil(
        (np.where(chosen & extendable, values["size_min"] - rating, 0)) / circuit - _ROUNDING
    )
    least = least.clip(min=0)
    if candidates.max_new is not None:
        room = np.minimum(room, candidates.max_new)
    elif (uncapped := chosen & np.isinf(room)).any():
        room = np.where(uncapped, np.maximum(least, _USUAL_MAX_NEW), room)
        reader.notes.append(
            f"Lines with no s_nom_max get at most {_USUAL_MAX_NEW} new circuits "
            "(candidates.max_new)."
        )
    cause = "no whole number of circuits lies between it and s_nom_max or candidates.max_new"
    lines.refuse(chosen & extendable & (least > room), "s_nom_min", cause)
    cause = f"allows more than {MOST_NEW_CIRCUITS} new circuits; set candidates.max_new"
    lines.refuse(chosen & (room > MOST_NEW_CIRCUITS), "s_nom_max", cause)

    per_mw = _cost_per_mw(lines, chosen, candidates, reader)
    # A line with no capacity keeps its impedance for the first circuit.
    in_line = np.where(chosen & (rating == 0), parallel, existing)
    return {
        **values,
        "existing": existing,
        "reactance": values["reactance"] * in_line,
        "rating_mw": np.where(chosen, circuit, rating),
        "min_new": least,
        "max_new": np.where(chosen, room.clip(0, MOST_NEW_CIRCUITS), 0),
        "circuit_cost": np.where(chosen, per_mw * circuit, 0),
        "size_min": np.where(chosen, circuit, values["size_min"]),
        "size_max": np.where(chosen, circuit, values["size_max"]),
        "size_cost": np.where(chosen, 0, values["size_cost"]),
    }


def _cost_per_mw(
    lines: Components, chosen: np.ndarray, candidates: Candidates, reader: Reader
) -> Floats:
    if candidates.cost_per_mw_km is None:
        cost = lines.capital_cost(chosen)
        lines.refuse(cost < 0, "capital_cost", "is negative")
        if candidates.lines == "all":
            lines.refuse(
                chosen & (cost == 0), "capital_cost", "is zero; set candidates.cost_per_mw_km"
            )
    else:
        cost = candidates.cost_per_mw_km * lines["length"]
        cause = "is not above zero, so candidates.cost_per_mw_km gives no cost"
        lines.refuse(chosen & (lines["length"] <= 0), "length", cause)
    if (free := chosen & (cost == 0)).any():
        reader.notes.append(f"New circuits cost nothing on the lines {listing(lines.names[free])}.")
    return cost


def _type_rating(lines: Components) -> Floats:
    current_ka = lines.static["type"].map(lines.n.c["LineType"].static["i_nom"]).to_numpy(float)
    return np.sqrt(3) * current_ka * lines.optional("v_nom")


def _with_window(values: dict[str, Any], c: Components, has_angle: np.ndarray) -> dict[str, Any]:
    """|angle across| <= v_ang_max, as limits on the flow."""
    angle = np.where(has_angle, np.radians(c.limit("v_ang_max")), inf)
    limited = np.isfinite(angle) & (values["reactance"] != 0)
    reactance = np.where(limited, values["reactance"], 1)
    ends = [
        (side * np.where(limited, angle, inf) - values["shift"]) / reactance for side in (-1, 1)
    ]
    return {**values, "flow_min_mw": np.minimum(*ends), "flow_max_mw": np.maximum(*ends)}
