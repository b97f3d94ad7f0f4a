"""Which of a folder's files are the network's tables."""

import re
from collections.abc import Iterable
from difflib import get_close_matches
from pathlib import Path

from tesp_linopy import bundled
from tesp_linopy.inputs.tables import schema
from tesp_linopy.inputs.tables.compression import SUFFIXES
from tesp_linopy.inputs.tables.reader import Reader, some

_NEEDED = (schema.BUSES.title, schema.CORRIDORS.title)
_SERIES = tuple(kind.title for kind in schema.SERIES)
_TITLES = tuple(kind.title for kind in schema.NETWORK)
_ONLY_PYPSA = ("network.csv", "snapshots.csv", "lines.csv", "loads.csv")
_ALSO_PYPSA = ("generators.csv", "links.csv")
_OWN_HEADER = re.compile(rb"(demand|generation|size)[ _]mw|running[ _]cost", re.I)
_LIKE_A_TABLE = re.compile(r"[^.~].*\.(csv(\.\w+)?|tsv|xlsx?|ods|parquet|gz|bz2|xz|zip)", re.I)


def _title(path: Path) -> str:
    """A file's name, whatever its case and compression."""
    if path.suffix.lower() in SUFFIXES:
        return path.stem.lower().removesuffix(".csv") + ".csv"
    return path.name.lower()


def is_pypsa_folder(folder: Path) -> bool:
    """Both have buses.csv, generators.csv and links.csv; ours must not pass for PyPSA's."""
    titles = {_title(path) for path in folder.iterdir()}
    if schema.CORRIDORS.title in titles:
        return False
    if any((folder / name).exists() for name in _ONLY_PYPSA):
        return True
    shared = [folder / name for name in _ALSO_PYPSA if (folder / name).is_file()]
    if not shared or titles.intersection(_SERIES):
        return False
    return not any(_has_own_header(path) for path in (*shared, folder / schema.BUSES.title))


def _has_own_header(path: Path) -> bool:
    if not path.is_file():
        return False
    with path.open("rb") as file:
        return bool(_OWN_HEADER.search(file.read(4000).replace(b"\0", b"")))


def find_tables(
    folder: Path, named: Iterable[str], reader: Reader
) -> tuple[dict[str, Path], list[Path]]:
    """The tables by title, and other files like them. Those `named` by a setting are neither."""
    taken = {bundled.locate(name).resolve() for name in named}
    found: dict[str, Path] = {}
    others = []
    for path in sorted(folder.iterdir(), key=lambda path: (path.suffix.lower() != ".csv", path)):
        title = _title(path)
        if title not in _NEEDED and path.resolve() in taken:
            continue
        if title in _TITLES and title not in found:
            found[title] = path
        elif title in _TITLES and title not in _NEEDED:
            reader.faults.append(
                f"{folder}: {found[title].name} and {path.name} are the same table; keep one"
            )
        elif _LIKE_A_TABLE.fullmatch(path.name):
            others.append(path)
    return {**{title: folder / title for title in _NEEDED}, **found}, others


def note_unread(others: list[Path], found: Iterable[str], reader: Reader) -> None:
    if not others:
        return
    absent = {title.removesuffix(".csv") for title in set(_TITLES).difference(found)}
    hints = [
        f" Should {path.name} be {near}.csv?"
        for path in others
        for near in get_close_matches(path.name.lower().partition(".")[0], absent, 1, 0.7)
    ]
    names = some(path.name for path in others)
    reader.notes.append(f"Files not read as part of the network: {names}.{''.join(hints)}")
