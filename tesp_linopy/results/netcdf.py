"""netCDF files, compressed without loss where that pays."""

from collections.abc import Iterator
from contextlib import closing
from itertools import product, repeat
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
_TILE_BYTES, _TILE_WIDTH = 2**17, 32


class _TimedWriter(ArrayWriter):
    """A writer that checks the clock before each variable, and before each part of a large one."""

    def __init__(self, clock: Clock) -> None:
        super().__init__()
        self._clock = clock

    def add(self, source: Any, target: Any, region: Any = None) -> None:
        if source.nbytes >= _LEAST_BYTES:
            # Each variable would otherwise hold on to 64 MB until the file is closed.
            target.get_array().set_var_chunk_cache(size=_CHUNK_BYTES)
        for part in _parts(source):
            if self._clock.remaining() <= 0:
                raise OutOfTime
            target[part] = source[part]


def _parts(values: np.ndarray) -> Iterator[Any]:
    """Indexes that cover an array, each with whole chunks. netCDF copies what it is given."""
    if values.ndim < 2 or values.nbytes < _LEAST_BYTES:
        yield ...
        return
    chunk = _chunk(values)[:-1]
    for start in product(*map(range, repeat(0), values.shape, chunk)):
        yield tuple(
            slice(at, min(at + size, end))
            for at, size, end in zip(start, chunk, values.shape, strict=False)
        )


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
    pays only for rounded series. Higher levels take far longer to save a few percent.
    """
    if variable.nbytes < _LEAST_BYTES:
        return {}
    shuffle, chunk = _is_rounded(variable.values), _chunk(variable.values)
    return {"zlib": True, "complevel": 1, "shuffle": shuffle, "chunksizes": chunk}


def _is_rounded(values: np.ndarray) -> bool:
    return bool(values.dtype == np.float32)


def _chunk(values: np.ndarray) -> tuple[int, ...]:
    """The chunk shape. It covers a stretch of time, so that a week can be read alone.

    That of a rounded series has few components, so that zlib finds the similar hour before.
    """
    most, widest = (
        (_TILE_BYTES, _TILE_WIDTH) if _is_rounded(values) else (_CHUNK_BYTES, _CHUNK_BYTES)
    )
    room, sizes = most // values.dtype.itemsize, list[int]()
    for size in reversed(values.shape):
        count = -(-size // (room if sizes else min(room, widest)))
        sizes.append(-(-size // count))
        room //= sizes[-1]
    return tuple(reversed(sizes))
