"""Ways to start faster. They affect the whole process, so are only for processes that we own."""

import gc
import sys
from contextlib import suppress


def spare_collections() -> None:
    """Collect garbage less often: importing the solvers makes many objects, and no garbage."""
    gc.set_threshold(100_000)


def spare_dask_arrays() -> None:
    """Keep xarray from importing dask.array, and much of SciPy, for a mere type check."""
    if "dask.array" not in sys.modules:
        sys.modules["dask.array"] = None  # type: ignore[assignment]
        try:
            with suppress(ImportError):
                from xarray.namedarray.pycompat import array_type

                array_type("dask")
        finally:
            del sys.modules["dask.array"]
