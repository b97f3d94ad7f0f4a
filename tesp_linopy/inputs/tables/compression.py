"""Compressed tables. A small file may unpack to any size, so no more is read than is asked for."""

import bz2
import gzip
import io
import lzma
import re
import zipfile
import zlib
from pathlib import Path

from tesp_linopy.errors import InputError

SUFFIXES = (".gz", ".bz2", ".xz", ".zip")
_DAMAGE = (OSError, EOFError, ValueError, zlib.error, lzma.LZMAError, zipfile.BadZipFile)


def unpacked(raw: bytes, path: Path, most: int) -> bytes:
    """The first `most` bytes of what the file holds. One that is not compressed stays as it is."""
    try:
        if raw.startswith(b"\x1f\x8b"):
            return gzip.GzipFile(fileobj=io.BytesIO(raw)).read(most)
        if re.match(rb"BZh[1-9]1AY&SY", raw):
            return bz2.BZ2File(io.BytesIO(raw)).read(most)
        if raw.startswith(b"\xfd7zXZ\0"):
            return lzma.LZMAFile(io.BytesIO(raw)).read(most)
        # A workbook is a zip archive too, so here the name decides.
        if raw.startswith(b"PK") and path.suffix.lower() == ".zip":
            return _only_member(raw, most)
    except (*_DAMAGE, RuntimeError) as error:  # the last is zipfile's, for a password
        raise InputError(f"{path}: cannot be unpacked: {error}") from None
    return raw


def _only_member(raw: bytes, most: int) -> bytes:
    with zipfile.ZipFile(io.BytesIO(raw)) as archive:
        members = [
            member
            for member in archive.infolist()
            if not (member.is_dir() or member.filename.startswith("__MACOSX/"))
        ]
        if len(members) != 1:
            raise ValueError(f"it holds {len(members)} files, and must hold one")
        # zipfile unpacks the other methods without regard to how much is asked for.
        if members[0].compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
            raise ValueError("it is not packed by zip's usual method, deflate")
        with archive.open(members[0]) as member:
            return member.read(most)
