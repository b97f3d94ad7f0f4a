"""A whole study in one file, over the defaults."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from hydra.core.config_store import ConfigStore

from tesp_linopy import bundled, settings
from tesp_linopy.errors import InputError, suggestion

_DEFAULTS, _STUDY = "_defaults_", "_study_"


@dataclass(frozen=True)
class Primary:
    """The config that Hydra starts from."""

    name: str = "config"
    choices: dict[str, str] = field(default_factory=dict)
    """The presets that a study file chooses."""
    keys: tuple[str, ...] = ()
    """The keys that a study file sets."""


def find(name: str, folders: list[Path]) -> Path:
    paths = [folder / f"{name}{suffix}" for folder in folders for suffix in (".yaml", "", ".yml")]
    if (path := next((path for path in paths if path.is_file()), None)) is None:
        near = suggestion(name, (own.stem for folder in folders for own in folder.glob("*.yaml")))
        raise InputError(f"--config-name: there is no {paths[0]}.{near}")
    return path


def _group_of(entry: Any) -> str:
    return str(next(iter(entry), "")).lstrip("/") if isinstance(entry, dict) else ""


def register(path: Path) -> Primary:
    """Register a study file with Hydra, on top of the default config.

    The file need not list `config` in its defaults, and may name a preset as `scenario: long_peak`.
    """
    try:
        values = settings.read_yaml(path)
    except Exception as error:  # OmegaConf and YAML each have errors of their own
        raise InputError(f"{path}: {' '.join(str(error).split())}") from None
    if not isinstance(values, dict) or not isinstance(values.get("defaults", []), list):
        raise InputError(f"{path}: must hold keys, and `defaults` must be a list")
    usual, ours = settings.default_choices(), ("config", "/config", "config.yaml")
    named = [group for group in ("case", *usual) if isinstance(values.get(group), str)]
    listed = [entry for entry in values.pop("defaults", []) if entry not in ours]
    entries: list[Any] = [*({group: values.pop(group)} for group in named), *listed]
    # A case may override a group, so that group must come before the case.
    head = entries.index("_self_") if "_self_" in entries else len(entries)
    entries[:head] = sorted(entries[:head], key=lambda entry: _group_of(entry) not in usual)
    chosen = {
        key: name for entry in entries if isinstance(entry, dict) for key, name in entry.items()
    }
    own = set(map(_group_of, entries))
    first = [_DEFAULTS, *({group: name} for group, name in usual.items() if group not in own)]
    base = settings.read_yaml(bundled.CONF / "config.yaml")
    del base["defaults"]
    store, last = ConfigStore.instance(), ["_self_"] * ("_self_" not in entries)
    store.store(_DEFAULTS, base)
    store.store(_STUDY, {"defaults": [*first, *entries, *last], **values})
    choices = {key.removeprefix("override ").lstrip("/"): name for key, name in chosen.items()}
    choices = {group: str(name) for group, name in choices.items() if name and "/" not in group}
    return Primary(_STUDY, choices, tuple(settings.flatten(values)))
