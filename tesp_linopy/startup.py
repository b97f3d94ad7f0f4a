"""A quicker start, for processes that are the product's own."""

import gc
import sys
from contextlib import suppress


def spare_collections() -> None:
    """Importing the solver stack makes many objects, and no garbage."""
    gc.set_threshold(100_000)


def spare_dask_arrays() -> None:
    """xarray would import them, and much of SciPy with them, only to see that none is used."""
    if "dask.array" not in sys.modules:
        sys.modules["dask.array"] = None  # type: ignore[assignment]
        try:
            with suppress(ImportError):
                from xarray.namedarray.pycompat import array_type

                array_type("dask")
        finally:
            del sys.modules["dask.array"]
