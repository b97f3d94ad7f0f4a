"""Opens a network that PyPSA saved."""

from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from tesp_linopy.errors import InputError
from tesp_linopy.inputs.pypsa.folder import read_csv_folder
from tesp_linopy.inputs.pypsa.support import quiet_pypsa
from tesp_linopy.inputs.tables.reader import Reader


def open_network(path: Path, named: list[str], reader: Reader) -> Any:
    import pypsa

    try:
        with quiet_pypsa():
            if not path.is_dir():
                return pypsa.Network(path)
            with TemporaryDirectory() as copy:
                read_csv_folder(path, Path(copy), n := pypsa.Network(), named, reader)
            return n
    except InputError:
        raise
    except Exception as error:
        raise InputError(f"{path}: PyPSA cannot read this as a network: {error}") from None
