"""Corridors by their ends, since a name such as L100923 does not say where a line is."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    import xarray as xr

DASH = "\u2013"


def with_ends(row: Mapping[Any, Any], dash: str = DASH) -> str:
    """A row's `from_bus` and `to_bus`, and then its `corridor` if that says more."""
    start, end = row["from_bus"], row["to_bus"]
    name = row.get("corridor", usual := f"{start}-{end}")
    return f"{start} {dash} {end}" + f" ({name})" * bool(name != usual)


class CorridorNames(dict[str, str]):
    """Each corridor `with_ends`, by its name in the solution. An unknown name stays as it is."""

    def __init__(self, solution: "xr.Dataset", dash: str = DASH) -> None:
        keys = "corridor", "from_bus", "to_bus"
        if "corridor" in solution.dims:
            for row in zip(*(solution[key].values.tolist() for key in keys), strict=True):
                self[row[0]] = with_ends(dict(zip(keys, row, strict=True)), dash)
        self._stages = solution["stage"].values.tolist() if "stage" in solution.dims else []

    def __missing__(self, label: str) -> str:
        for ending in (f" in {stage}" for stage in self._stages):
            if (name := label.removesuffix(ending)) in self:
                return self[name] + ending
        return label
