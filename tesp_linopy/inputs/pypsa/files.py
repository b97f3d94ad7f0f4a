"""Opens a network that PyPSA saved."""

import re
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import pandas as pd
import xarray as xr

from tesp_linopy.errors import WARNING, InputError
from tesp_linopy.inputs.pypsa.folder import read_tables
from tesp_linopy.inputs.pypsa.support import listing, quiet_pypsa
from tesp_linopy.inputs.tables.reader import Reader
from tesp_linopy.inputs.tables.workbook import is_workbook

_FIRST_TO_APPLY_P_SET = (1, 2, 3)


def open_network(path: Path, named: list[str], reader: Reader) -> Any:
    """A .nc or .h5 file, a CSV folder or a workbook. `named` are files that are no part of it."""
    import pypsa

    try:
        with quiet_pypsa():
            if path.is_dir() or is_workbook(path):
                with TemporaryDirectory() as copy:
                    version = read_tables(path, Path(copy), n := pypsa.Network(), named, reader)
            else:
                n, version = pypsa.Network(path), _version_of(path)
    except InputError:
        raise
    except Exception as error:
        raise InputError(f"{path}: PyPSA cannot read this as a network: {error}") from None
    _warn_of_static_p_set(n, path, version, reader)
    return n


def _version_of(path: Path) -> str:
    """The version of the PyPSA that saved a file, which a network forgets once it is open."""
    if path.suffix.lower() == ".h5":
        return str(next(iter(pd.read_hdf(path, "network").get("pypsa_version", [])), ""))
    with xr.open_dataset(path, decode_cf=False) as file:
        return str(file.attrs.get("network_pypsa_version", ""))


def _warn_of_static_p_set(n: Any, path: Path, version: str, reader: Reader) -> None:
    """Older versions optimised without a static p_set, so their files hold such by accident."""
    numbers = tuple(map(int, re.findall(r"\d+", version)[:3]))
    if not numbers or numbers >= _FIRST_TO_APPLY_P_SET:
        return
    held = []
    for c in (n.c[kind] for kind in ("Generator", "Link", "StorageUnit", "Store")):
        is_set = c.static["p_set"].notna() & c.static["active"]
        if len(names := c.static.index[is_set].difference(c.dynamic["p_set"].columns, sort=False)):
            held.append(f"{c.name} {listing(names)}")
    if held:
        reader.notes.append(
            f"{WARNING}A static p_set fixes the output of {'; '.join(held)}, as in today's PyPSA. "
            f"PyPSA {version}, which saved {path.name}, did not apply it when optimising. "
            "Set p_set to NaN if the output is to be free."
        )
