"""Where the files that ship with the package are."""

from pathlib import Path

_PACKAGE = Path(__file__).parent
# A wheel holds these folders inside the package; a clone has them beside it.
_ROOT = _PACKAGE if (_PACKAGE / "conf").is_dir() else _PACKAGE.parent
CONF = _ROOT / "conf"
NETWORKS = _ROOT / "networks"
PREFIX = "bundled:"


def locate(name: str) -> Path:
    """A user's path, or a bundled file if the name starts with `bundled:`."""
    if name.startswith(PREFIX):
        return NETWORKS / name.removeprefix(PREFIX)
    return Path(name).expanduser()


def presets(group: str, conf: Path = CONF) -> dict[str, Path]:
    return {path.stem: path for path in sorted((conf / group).glob("*.yaml"))}
