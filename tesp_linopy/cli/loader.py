"""Hydra's loader, with faults by name, no need for plus signs, and presets above a case's keys."""

import copy
import re
from collections.abc import Sequence
from itertools import count
from pathlib import Path
from typing import Any

from hydra._internal.config_loader_impl import ConfigLoaderImpl
from hydra._internal.utils import create_config_search_path
from hydra.types import RunMode
from omegaconf import DictConfig, OmegaConf, open_dict

from tesp_linopy import bundled, settings
from tesp_linopy.cli import words
from tesp_linopy.cli.study_file import Primary
from tesp_linopy.errors import InputError, suggestion

FAULTS = "_faults_"
"""Where a sweep's config says why it could not be composed."""
_OPEN_KEYS = re.compile(r"(scenario\.(days|weights)|stages\.each)(\..*)?")
"""Below these, the user names the keys."""
_FOLDER_KEYS = ("hydra.run.dir", "hydra.sweep.dir")
_PLUGINS = {"joblib": "launcher", "submitit": "launcher", "optuna": "sweeper"}


class Loader(ConfigLoaderImpl):
    """`own` is searched before the bundled presets, and `more` after them."""

    def __init__(self, primary: Primary, own: Path | None, more: Path | None) -> None:
        self.primary = primary
        self._folders = [folder.resolve() for folder in (own, bundled.CONF, more) if folder]
        path = create_config_search_path(f"file://{self._folders[0].as_posix()}")
        schema = path.get_path().pop()
        for folder in self._folders[1:]:
            path.append("tesp_linopy", f"file://{folder.as_posix()}")
        path.get_path().append(schema)
        super().__init__(path)

    def presets(self, group: str) -> dict[str, Path]:
        found = [bundled.presets(group, folder) for folder in self._folders]
        return {name: next(f[name] for f in found if name in f) for own in found for name in own}

    def load_configuration(
        self,
        config_name: str | None,
        overrides: list[str],
        run_mode: RunMode,
        from_shell: bool = True,
        validate_sweep_overrides: bool = True,
    ) -> DictConfig:
        own = [word for word in overrides if not _is_hydras(word)]
        hydras, given = [word for word in overrides if _is_hydras(word)], words.by_name(own)
        self._refuse_unknown(given, run_mode, "hydra.searchpath" in words.by_name(hydras))
        try:
            if run_mode == RunMode.RUN:
                config = self._in_order(given, hydras)
            else:
                config = self._compose(given, hydras, run_mode)
            config.hydra.overrides.task = [
                self._word(name, value) for name, value in given.items() if name not in _FOLDER_KEYS
            ]
            _choose_folder(config, given, run_mode)
        except InputError:
            raise
        except Exception as error:  # Hydra, OmegaConf and YAML each have errors of their own
            raise uncomposed(error) from None
        return config

    def load_sweep_config(
        self, master_config: DictConfig, sweep_overrides: list[str]
    ) -> DictConfig:
        """A run that cannot be composed fails alone."""
        try:
            config = super().load_sweep_config(master_config, sweep_overrides)
        except InputError as error:
            config = copy.deepcopy(master_config)
            config.hydra.overrides.task = sweep_overrides
            with open_dict(config):
                config[FAULTS] = [fault.replace("${", "\\${") for fault in error.faults]
        config.hydra.sweep.dir = master_config.hydra.sweep.dir
        return config

    def _word(self, name: str, value: str) -> str:
        """With the plus signs that Hydra needs for what the primary config does not hold."""
        is_added = name not in (*settings.default_choices(), *self.primary.choices)
        is_known = name in settings.known_keys() and not _OPEN_KEYS.fullmatch(name)
        if is_known or name in _FOLDER_KEYS or not is_added:
            return f"{name}={value}"
        return f"++{name}={value}" if _OPEN_KEYS.fullmatch(name) else f"+{name}={value}"

    def _compose(
        self, given: dict[str, str], hydras: Sequence[str], run_mode: RunMode = RunMode.RUN
    ) -> DictConfig:
        listed = [*hydras, *(self._word(*each) for each in given.items())]
        return super().load_configuration(self.primary.name, listed, run_mode)

    def _refuse_unknown(self, given: dict[str, str], run_mode: RunMode, searches: bool) -> None:
        keys, faults = [*settings.known_keys(), *_FOLDER_KEYS], []
        for name, value in (self.primary.choices | given).items():
            if name in keys or _OPEN_KEYS.fullmatch(name) or (searches and "." not in name):
                continue
            if not (choices := self.presets(name) if re.fullmatch(r"[\w/-]+", name) else {}):
                groups = ["case", *settings.default_choices()]
                faults.append(f"{name}: there is no such key.{suggestion(name, [*keys, *groups])}")
            elif value not in choices and (
                run_mode == RunMode.RUN or not words.sweeps([f"a={value}"])
            ):
                near, listed = suggestion(value, choices), ", ".join(choices)
                faults.append(f"{name}: there is no '{value}'.{near} Choose from: {listed}.")
        if faults:
            raise InputError(*faults)

    def _preset(self, group: str, name: str) -> dict[str, Any]:
        path = self.presets(group).get(name)
        return settings.read_yaml(path) if path else {}

    def _in_order(self, given: dict[str, str], hydras: Sequence[str]) -> DictConfig:
        """Hydra puts the keys of a case or a study above every group, even one that is named."""
        named, usual = self.primary.choices | given, settings.default_choices()
        has_keys = "case" in named and not set(self._preset("case", named["case"])) <= {"network"}
        chosen = self._chosen_by(named["case"], hydras) if has_keys else {}
        if "storage" in chosen:
            if named.get("storage.kind") in bundled.presets("storage") and "storage" not in given:
                named["storage"] = named["storage.kind"]
            for key in ("storage", "storage.kind"):
                if settings.is_left_to_the_case("storage", named.get(key, "")):
                    del named[key]
        config = self._compose(named, hydras)
        for group in usual.keys() & named.keys():
            preset, name = self._preset(group, named[group]), named[group]
            forced = (
                settings.over_the_case(group, name, preset, chosen.get(group)) if has_keys else {}
            )
            kept = [*given, *self.primary.keys]
            if group in given and name != self.primary.choices.get(group):
                kept = list(given)
                forced |= {k: v for k, v in preset.items() if _has(self.primary.keys, group, k)}
            for key, value in forced.items():
                if key in config[group] and not _has(kept, group, key):
                    config[group][key] = value
        return config

    def _chosen_by(self, case: str, hydras: Sequence[str]) -> dict[str, str]:
        alone, usual = self._compose({"case": case}, hydras), settings.default_choices()
        chosen = {g: name for g in usual if (name := alone.hydra.runtime.choices[g]) != usual[g]}
        return chosen if alone.storage.kind == "auto" else {"storage": alone.storage.kind} | chosen


def _is_hydras(word: str) -> bool:
    (name,) = words.by_name([word])
    return name.startswith(("hydra.", "hydra/")) and name not in _FOLDER_KEYS


def _has(names: Sequence[str], group: str, key: str) -> bool:
    return any(f"{name}.".startswith(f"{group}.{key}.") for name in names)


def _choose_folder(config: DictConfig, given: dict[str, str], run_mode: RunMode) -> None:
    """A sweep takes hydra.run.dir if only that is given. Two runs may start in the same second."""
    kind = "run" if run_mode == RunMode.RUN else "sweep"
    source = "run" if "hydra.run.dir" in given and f"hydra.{kind}.dir" not in given else kind
    raw: Any = OmegaConf.to_container(config.hydra[source])
    folder = Path(str(config.hydra[source].dir)).expanduser()
    if "${now:" in str(raw["dir"]) and f"hydra.{source}.dir" not in given:
        names = (f"{folder.name}_{n}" if n > 1 else folder.name for n in count(1))
        folder = next(path for name in names if not (path := folder.with_name(name)).exists())
    config.hydra[kind].dir = str(folder).replace("${", "\\${")


def uncomposed(error: Exception) -> InputError:
    cause = (str(error) or str(error.__cause__)).split("\n\nConfig search path")[0].strip()
    for name, kind in _PLUGINS.items():
        if f"Could not find 'hydra/{kind}/{name}" in cause:
            return InputError(f"hydra/{kind}: this needs `pip install hydra-{name}-{kind}`")
    return InputError(f"the configuration cannot be composed: {cause}")
