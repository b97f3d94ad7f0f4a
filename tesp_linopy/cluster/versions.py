"""Whether another process has this same package."""

from collections.abc import Callable
from functools import cache


def signer() -> Callable[[], str]:
    """A function that hashes the package. It is pickled by value, to run where that is missing."""

    def sign() -> str:
        import hashlib
        import importlib
        from pathlib import Path

        try:
            package = importlib.import_module("tesp_linopy")
        except ImportError:
            return ""
        digest = hashlib.sha256()
        for folder in map(Path, package.__path__):
            for path in sorted(folder.rglob("*.py"), key=Path.as_posix):
                digest.update(path.read_bytes().replace(b"\r\n", b"\n"))
        return digest.hexdigest()

    return sign


@cache
def signature() -> str:
    """The hash of the source files, since different code may have the same version number."""
    return signer()()


def mismatch(who: str, found: str) -> str:
    fault = "has another version of tesp_linopy" if found else "does not have tesp_linopy"
    return f"{who} {fault}. Install the same one there as here, and restart it."
