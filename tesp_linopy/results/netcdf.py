"""netCDF files, compressed without loss where that pays."""

from contextlib import closing
from numbers import Real
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from xarray.backends.common import ArrayWriter
from xarray.backends.netCDF4_ import NETCDF4_PYTHON_LOCK

from tesp_linopy.clock import Clock, OutOfTime

_LEAST_BYTES = 2**16
"""A smaller variable saves too little to pay for its index of chunks, and for the time."""
_CHUNK_BYTES = 2**19


class _TimedWriter(ArrayWriter):
    """A writer that checks the clock before each variable."""

    def __init__(self, clock: Clock) -> None:
        super().__init__()
        self._clock = clock

    def add(self, *arguments: Any, **keywords: Any) -> None:
        if self._clock.remaining() <= 0:
            raise OutOfTime
        super().add(*arguments, **keywords)


def write_netcdf(dataset: xr.Dataset, path: Path, clock: Clock | None = None) -> None:
    """Write a dataset, with numbers as they are in memory and not as their source encoded them.

    If `clock` runs out, this raises `OutOfTime` and leaves the file unfinished.
    """
    mixed = {name: v for name, v in dataset.data_vars.items() if v.dtype == object}
    dataset = dataset.assign({name: _of_one_type(v.variable) for name, v in mixed.items()})
    encoding = {
        name: _encoding(variable)
        for name, variable in dataset.variables.items()
        if variable.dtype.kind in "fiubM"
    }
    # `to_netcdf` would import Dask's scheduler, only to choose this lock.
    store = xr.backends.NetCDF4DataStore.open(str(path), "w", lock=NETCDF4_PYTHON_LOCK)
    with closing(store):
        dataset.dump_to_store(store, writer=_TimedWriter(clock or Clock()), encoding=encoding)


def _of_one_type(variable: xr.Variable) -> xr.Variable:
    """The variable as all numbers or all text. A user's column may mix, say, True and NaN."""
    cells = pd.Series(variable.values.ravel(), dtype=object)
    if cells.size and all(isinstance(cell, Real | np.bool_) for cell in cells):
        values = np.array(cells.tolist())
    else:
        values = cells.fillna("").map(str).to_numpy(object)
    return variable.copy(data=values.reshape(variable.shape))


def _encoding(variable: xr.Variable) -> dict[str, Any]:
    """A variable's compression: zlib, the one filter that every netCDF reader has.

    A dispatch repeats exact values, such as zeros and limits. Shuffling their bytes hides that, and
    higher levels take far longer to save a few percent.
    """
    if variable.nbytes < _LEAST_BYTES:
        return {}
    return {"zlib": True, "complevel": 1, "shuffle": False, "chunksizes": _chunk(variable)}


def _chunk(variable: xr.Variable) -> tuple[int, ...]:
    """The chunk shape: all components for a stretch of time, so that a week can be read alone."""
    room, sizes = _CHUNK_BYTES // variable.dtype.itemsize, []
    for size in reversed(variable.shape):
        count = -(-size // room)
        sizes.append(-(-size // count))
        room //= sizes[-1]
    return tuple(reversed(sizes))
