"""netCDF files, compressed without loss where that pays."""

from pathlib import Path
from typing import Any

import xarray as xr

_LEAST_BYTES = 2**16
"""A smaller variable saves too little to pay for its index of chunks, and for the time."""
_CHUNK_BYTES = 2**19


def write_netcdf(dataset: xr.Dataset, path: Path) -> None:
    """Numbers are stored as they are in memory, whatever file or library they came from."""
    encoding = {
        name: _encoding(variable)
        for name, variable in dataset.variables.items()
        if variable.dtype.kind in "fiubM"
    }
    dataset.to_netcdf(path, engine="netcdf4", encoding=encoding)


def _encoding(variable: xr.Variable) -> dict[str, Any]:
    """zlib is the one filter that every netCDF reader has.

    A dispatch repeats whole numbers, such as zeros and limits. Shuffling their bytes hides that,
    and higher levels take far longer to save a few percent.
    """
    if variable.nbytes < _LEAST_BYTES:
        return {}
    return {"zlib": True, "complevel": 1, "shuffle": False, "chunksizes": _chunk(variable)}


def _chunk(variable: xr.Variable) -> tuple[int, ...]:
    """All components for a stretch of time, so that a week is read without the rest of its year."""
    room, sizes = _CHUNK_BYTES // variable.dtype.itemsize, []
    for size in reversed(variable.shape):
        pieces = -(-size // room)
        sizes.append(-(-size // pieces))
        room //= sizes[-1]
    return tuple(reversed(sizes))
