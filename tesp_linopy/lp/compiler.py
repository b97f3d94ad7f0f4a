"""Numba, for the few inner loops that arrays cannot express. Import it only where one is run.

The first run after an installation compiles them, which takes about ten seconds.
"""

from collections.abc import Callable
from typing import Any, TypeVar, cast

from numba import njit

Function = TypeVar("Function", bound=Callable[..., Any])


def compiled(function: Function, **more: Any) -> Function:
    """The function as machine code, which lets other threads run and may reorder its sums."""
    options: Any = {"nogil": True, "error_model": "numpy", "fastmath": {"reassoc", "contract"}}
    try:
        return cast(Function, njit(cache=True, **options, **more)(function))
    except RuntimeError:  # no folder can be written to keep it in
        return cast(Function, njit(**options, **more)(function))


def compiled_in_place(function: Function) -> Function:
    """The same for one that makes no array. It counts no references, which would outweigh it."""
    return compiled(function, _nrt=False)
