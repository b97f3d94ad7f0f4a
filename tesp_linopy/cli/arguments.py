"""The words of the command line. This is the only module that knows Hydra."""

import argparse
import re
import threading
import time
from itertools import count, islice, product
from math import prod
from pathlib import Path
from typing import Any

from hydra import compose, initialize_config_dir
from hydra.core.override_parser.overrides_parser import OverridesParser
from hydra.errors import HydraException
from omegaconf import DictConfig, OmegaConf

from tesp_linopy import bundled, settings
from tesp_linopy.cli import command
from tesp_linopy.errors import InputError, suggestion

_MAIN_KEYS = """\
main keys (all of them: --cfg job):
  network=PATH            a folder or workbook of tables (buses, corridors, ...), a
                          PyPSA .nc file or CSV folder, or a MATPOWER .m file
  scenario.profile=FILE   your own demand profile
  storage.cost=2000       per MWh of storage
  curtailment.cost=1e7    per MWh shed
  time_limit=600          seconds
  gap=1e-4                the relative gap that counts as proof
  cluster.workers=N       local Dask workers; or cluster.address=tcp://HOST:PORT
  resume=DIR              carry on from an earlier run
  hydra.run.dir=DIR       the output folder; default: under outputs/

examples:
  python -m tesp_linopy +case=93bus scenario=sgsc_winter
  python -m tesp_linopy -m +case=46bus,93bus scenario=long_peak storage.cost=2000,50000
  python -m tesp_linopy +case=rts storage.cost=20000
  python -m tesp_linopy +case=24bus security=corrective
  python -m tesp_linopy +case=46bus stages=example
  python -m tesp_linopy network=grid.nc storage=battery
  python -m tesp_linopy +case=garver algorithm=evaluate plan=plan.csv
"""
_GROUPS = (
    "case",
    "scenario",
    "storage",
    "candidates",
    "security",
    "stages",
    "algorithm",
    "bees",
    "cluster",
)
_MOST_RUNS = 10_000
_PATH_KEYS = re.compile(
    r"network|plan|resume|.*\.(file|profile|bus_profiles|rules|outages|skip|earliest|dir)|stages\.each\..*\.buses"
)
_OPEN_KEYS = re.compile(r"(scenario\.(days|weights)|stages\.each)(\..*)?")
"""Below these, the user names the keys."""
_FOLDER_KEYS = ("hydra.run.dir", "hydra.sweep.dir")


def main(arguments: list[str] | None = None, started: float | None = None) -> int:
    parser = _parser()
    options = parser.parse_intermixed_args(arguments)
    if options.help:
        choices = _choices(options.config_dir)
        listed = (f"  {_as_key(group) + '=':<12}{', '.join(choices[group])}" for group in _GROUPS)
        parser.epilog = "\n".join(["choices:", *listed, "", _MAIN_KEYS])
        parser.print_help()
        return 0
    with command.signals_caught() as interrupt:
        try:
            return _dispatch(options, interrupt, started or time.monotonic())
        except InputError as error:
            return command.fail(error)


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="python -m tesp_linopy",
        usage="%(prog)s [-m] [--config-dir DIR] KEY=VALUE ...",
        description="Plan circuits and storage at least cost, with a proven bound.",
        add_help=False,
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    add = parser.add_argument
    add("overrides", nargs="*", help=argparse.SUPPRESS)
    add("-h", "--help", action="store_true", help="show this")
    add("-m", "--multirun", action="store_true", help="run every combination of KEY=A,B")
    add(
        "-cd", "--config-dir", type=Path, metavar="DIR", help="holds your own case/, scenario/, ..."
    )
    add("-c", "--cfg", choices=["job"], help="print the settings, and do not run")
    return parser


def _dispatch(options: argparse.Namespace, interrupt: threading.Event, started: float) -> int:
    if options.config_dir and not options.config_dir.is_dir():
        raise InputError(f"--config-dir: there is no folder {options.config_dir}")
    axes = [_expand(word, options.multirun) for word in options.overrides]
    if not 0 < prod(map(len, axes)) <= _MOST_RUNS:
        raise InputError(f"a sweep must have between 1 and {_MOST_RUNS:,} runs")
    runs = [dict(overrides) for overrides in product(*axes)]
    if not options.multirun:
        job = _compose(runs[0], options.config_dir, sweep=False)
        if options.cfg:
            print(OmegaConf.to_yaml(job.settings.model_dump(mode="json")), end="")
            return 0
        return command.single(job, interrupt, started)
    if options.cfg:
        raise InputError("--cfg shows one run: leave out -m")
    jobs: list[command.Job | InputError] = []
    for overrides in runs:
        try:
            jobs.append(_compose(overrides, options.config_dir, sweep=True))
        except InputError as error:
            jobs.append(error)
    given = [{name: value.strip("'") for name, value in overrides.items()} for overrides in runs]
    return command.sweep(given, jobs, interrupt)


def _choices(config_dir: Path | None) -> dict[str, list[str]]:
    folders = [bundled.CONF, *([config_dir] if config_dir else [])]
    return {
        group: [name for conf in folders for name in bundled.presets(group, conf)]
        for group in _GROUPS
    }


def _as_key(name: str) -> str:
    """With the plus signs that Hydra needs for what config.yaml does not hold."""
    return "+case" if name == "case" else f"++{name}" if _OPEN_KEYS.fullmatch(name) else name


def _quoted(path: str) -> str:
    """Hydra's grammar takes few of the characters that paths have, unless they are quoted."""
    escaped = re.sub(r"\\*'|\\+$", lambda found: "".join(f"\\{c}" for c in found[0]), path)
    return f"'{escaped}'"


def _expand(word: str, multirun: bool) -> list[tuple[str, str]]:
    """The key with each of its values."""
    key, equals, value = word.partition("=")
    if not equals:
        raise InputError(
            f"'{word}' is not KEY=VALUE. For a file, write network={word}. See --help."
        )
    name = key.lstrip("+")
    if _PATH_KEYS.fullmatch(name) and value != "null" and value[:1] not in "'\"":
        value = ",".join(map(_quoted, value.split(",") if multirun else [value]))
    try:
        override = OverridesParser.create().parse_override(f"{name}={value}")
    except HydraException as error:
        cause = str(error).splitlines()[0]
        raise InputError(f"{word}: {cause}. Put such a value in quotes.") from None
    if not override.is_sweep_override():
        return [(name, value)]
    if not multirun:
        raise InputError(f"{word}: several values need -m for a sweep, or [brackets] for a list")
    if not override.is_discrete_sweep() or "glob(" in value:
        raise InputError(f"{word}: a sweep needs a list or a range of values")
    return [(name, each) for each in islice(override.sweep_string_iterator(), _MOST_RUNS + 1)]


def _refuse_unknown(overrides: dict[str, str], config_dir: Path | None) -> None:
    choices, keys, faults = _choices(config_dir), [*settings.known_keys(), *_FOLDER_KEYS], []
    for name, value in overrides.items():
        if name in choices and value not in choices[name]:
            near, listed = suggestion(value, choices[name]), ", ".join(choices[name])
            faults.append(f"{name}: there is no '{value}'.{near} Choose from: {listed}.")
        elif name not in (*keys, *choices) and not _OPEN_KEYS.fullmatch(name):
            faults.append(f"{name}: there is no such key.{suggestion(name, [*keys, *choices])}")
    if faults:
        raise InputError(*faults)


def _hydra(overrides: dict[str, str], config_dir: Path | None) -> DictConfig:
    words = [f"{_as_key(name)}={value}" for name, value in overrides.items()]
    if config_dir:
        words.append(f"hydra.searchpath=[{_quoted(f'file://{config_dir.resolve().as_posix()}')}]")
    return compose("config", words, return_hydra_config=True)


def _preset(group: str, name: str, config_dir: Path | None) -> dict[str, Any]:
    own = bundled.presets(group, config_dir) if config_dir else {}
    return settings.read_yaml({**own, **bundled.presets(group)}[name])


def _with_case(overrides: dict[str, str], config_dir: Path | None) -> DictConfig:
    """Hydra puts a case's keys above every group, even one that the command line names."""
    case = overrides.get("case")
    if case is None or set(_preset("case", case, config_dir)) <= {"network"}:
        return _hydra(overrides, config_dir)
    alone, usual = _hydra({"case": case}, config_dir), settings.default_choices()
    chosen = {g: name for g in usual if (name := alone.hydra.runtime.choices[g]) != usual[g]}
    if alone.storage.kind != "auto":
        chosen.setdefault("storage", alone.storage.kind)

    overrides = dict(overrides)
    if "storage" in chosen:
        if overrides.get("storage.kind") in bundled.presets("storage"):
            overrides.setdefault("storage", overrides["storage.kind"])
        for key in ("storage", "storage.kind"):
            if settings.is_left_to_the_case("storage", overrides.get(key, "")):
                del overrides[key]
    config = _hydra(overrides, config_dir)
    for group in usual.keys() & overrides.keys():
        preset = _preset(group, overrides[group], config_dir)
        forced = settings.over_the_case(group, overrides[group], preset, chosen.get(group))
        for key, value in forced.items():
            given = any(f"{name}.".startswith(f"{group}.{key}.") for name in overrides)
            if key in config[group] and not given:
                config[group][key] = value
    return config


def _compose(overrides: dict[str, str], config_dir: Path | None, sweep: bool) -> command.Job:
    _refuse_unknown(overrides, config_dir)
    by_sweep = sweep and ("hydra.sweep.dir" in overrides or "hydra.run.dir" not in overrides)
    try:
        with initialize_config_dir(str(bundled.CONF.resolve()), version_base="1.3"):
            config = _with_case(overrides, config_dir)
            output = Path(str(config.hydra["sweep" if by_sweep else "run"].dir)).expanduser()
            own = OmegaConf.masked_copy(config, [str(key) for key in config if key != "hydra"])
            values: Any = OmegaConf.to_container(own, resolve=True)
    except Exception as error:  # Hydra, OmegaConf and YAML each have errors of their own
        raise InputError(f"the configuration cannot be composed: {str(error).strip()}") from None
    if not overrides.keys() & _FOLDER_KEYS:  # two runs may start in the same second
        names = (f"{output.name}_{n}" if n > 1 else output.name for n in count(1))
        output = next(path for name in names if not (path := output.with_name(name)).exists())
    return command.job_of(values, output, is_case="case" in overrides)
