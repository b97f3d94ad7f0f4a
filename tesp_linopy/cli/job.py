"""One run's settings, from the config that Hydra composed."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

from omegaconf import DictConfig, OmegaConf

from tesp_linopy import stored_settings
from tesp_linopy.cli import words
from tesp_linopy.cli.loader import FAULTS, uncomposed
from tesp_linopy.errors import InputError
from tesp_linopy.settings import Settings, check, flatten, is_left_to_the_case, with_default_storage


@dataclass(frozen=True)
class Job:
    settings: Settings
    config: dict[str, Any]
    """All settings, with `${...}` unresolved. Used as a study file, it repeats the run."""

    @classmethod
    def of(cls, config: DictConfig, hydra: DictConfig) -> "Job":
        if FAULTS in config:
            raise InputError(*config[FAULTS])
        own = OmegaConf.masked_copy(config, [str(key) for key in config if key != "hydra"])
        raw: Any = OmegaConf.to_container(own)
        try:
            values: Any = OmegaConf.to_container(own, resolve=True)
        except Exception as error:
            raise uncomposed(error) from None
        settings = _settings_of(values, words.by_name(hydra.overrides.task))
        if "case" in raw or hydra.runtime.choices.get("case"):
            settings = with_default_storage(settings)
        shown = OmegaConf.create(settings.model_dump(mode="json"))
        for key, value in flatten(raw).items():
            if "${" in str(value):
                OmegaConf.update(shown, key.removeprefix("case."), value, merge=False)
        return cls(settings, OmegaConf.to_container(shown))  # type: ignore[arg-type]

    def files(self, hydra: DictConfig) -> dict[str, str]:
        """The text of each file in the run's .hydra/ folder, by file name."""
        parts = {
            "config": self.config,
            "hydra": {"hydra": OmegaConf.to_container(hydra, enum_to_str=True)},
            "overrides": hydra.overrides.task,
        }
        return {f"{name}.yaml": OmegaConf.to_yaml(part) for name, part in parts.items()}


def _settings_of(values: dict[str, Any], given: dict[str, str]) -> Settings:
    case = values.pop("case", {})
    if not isinstance(case, dict) or set(case) - {"network"}:
        raise InputError(
            "case: a case file holds only `network`, unless it starts with '# @package _global_'"
        )
    if case and values["network"] is not None:
        raise InputError("give either +case= or network=")
    values = {**values, **case}
    if values["network"] is None and values["resume"] is not None:
        return _resumed(values, given)
    return check(Settings, values)


def _resumed(values: dict[str, Any], given: dict[str, str]) -> Settings:
    """The settings for `resume=` with no network: the earlier run's case, under the given keys."""
    from tesp_linopy.results import checkpoint, origin

    path = Path(str(values["resume"])).expanduser()
    stored = origin.stored_settings(checkpoint.read(path)[0])
    if stored["network"] is None:
        raise InputError(
            f"resume: the run in {path} was given a pypsa.Network in Python, and no file. "
            "Name the network with network=PATH, and give that run's settings again."
        )
    named = {key for key, value in given.items() if not is_left_to_the_case(key, value)}
    named.discard("network")
    try:
        return check(Settings, stored_settings.resumed(values, stored, named))
    except InputError:
        # A given key may exclude a stored one, as stages.file does stages.each.
        groups = {key.partition(".")[0] for key in named}
        return check(Settings, stored_settings.resumed(values, stored, groups))
