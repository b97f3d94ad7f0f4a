"""The sheets that PyPSA's `export_to_excel` writes, as the files of its CSV folder."""

import io
import json
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path

import pandas as pd

from tesp_linopy import bundled
from tesp_linopy.inputs.tables import workbook


def sheets_by_title(path: Path, named: Iterable[str]) -> dict[str, Path]:
    """By the name that each would have as a file. Those `named` by a setting are left out."""
    from pypsa.network.io import _get_safe_excel_sheet_name as unabridged

    taken, found = {bundled.locate(name).resolve() for name in named}, {}
    for sheet in workbook.sheets(path):
        if (path / sheet).resolve() not in taken:
            # PyPSA's function goes both ways, and Excel lets a name that is too long pass.
            title = max(sheet, unabridged(sheet), key=len).lower().replace(" ", "_")
            found[f"{title}.json" if title in ("meta", "crs") else f"{title}.csv"] = path / sheet
    return found


def copy_sheet(sheet: Path, file: Path) -> None:
    """Writes a sheet that PyPSA itself is to read, laid out as it is in a CSV folder."""
    content = workbook.as_csv(sheet, ".", keeps_text=True)
    if file.suffix == ".json":
        pairs = pd.read_csv(io.StringIO(content), dtype=str, keep_default_na=False)
        values = dict(zip(pairs["Key"], pairs["Value"], strict=True))
        for key, value in values.items():
            with suppress(ValueError):
                values[key] = json.loads(value)
        content = json.dumps(values)
    elif file.name.endswith("-pw.csv"):
        points = pd.read_csv(io.StringIO(content), index_col=["breakpoint", "attribute"])
        curves = points.rename_axis(columns="name").unstack("attribute", sort=False)
        content = curves.to_csv()
    file.write_text(content, "utf-8")
