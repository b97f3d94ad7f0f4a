"""The command line. This is the only module that knows Hydra."""

import argparse
import gc
import os
import re
import sys
import time
import warnings
from contextlib import suppress
from itertools import count
from pathlib import Path
from typing import Any, NoReturn

STARTED = time.monotonic()

_MAIN_KEYS = """\
main keys (all of them: --cfg job):
  network=PATH            a folder with buses.csv and corridors.csv, a PyPSA .nc
                          file or CSV folder, or a MATPOWER .m file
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
  python -m tesp_linopy network=grid.nc storage=battery
  python -m tesp_linopy +case=garver algorithm=evaluate plan=plan.csv
"""
_GROUPS = ("case", "scenario", "storage", "candidates", "algorithm", "bees", "cluster")
_MOST_RUNS = 10_000
_PATH_KEYS = re.compile(r"(network|plan|resume|.*\.(file|profile|bus_profiles|dir))$")


def main(arguments: list[str] | None = None) -> int:
    from tesp_linopy import command
    from tesp_linopy.errors import InputError

    with command.signals_caught() as interrupt:
        parser = argparse.ArgumentParser(
            prog="python -m tesp_linopy",
            usage="%(prog)s [-m] [--config-dir DIR] KEY=VALUE ...",
            description="Plan circuits and storage at least cost, with a proven bound.",
            add_help=False,
            formatter_class=argparse.RawDescriptionHelpFormatter,
        )
        parser.add_argument("overrides", nargs="*", help=argparse.SUPPRESS)
        parser.add_argument("-h", "--help", action="store_true", help="show this")
        parser.add_argument(
            "-m", "--multirun", action="store_true", help="run every combination of KEY=A,B"
        )
        parser.add_argument(
            "-cd",
            "--config-dir",
            type=Path,
            metavar="DIR",
            help="a folder with your own case/, scenario/, ...",
        )
        parser.add_argument(
            "-c", "--cfg", choices=["job"], help="print the settings, and do not run"
        )
        options = parser.parse_intermixed_args(arguments)
        if options.help:
            choices = _choices(options.config_dir)
            listed = (
                f"  {'+' * (group == 'case') + group + '=':<12}{', '.join(choices[group])}"
                for group in _GROUPS
            )
            parser.epilog = "\n".join(["choices:", *listed, "", _MAIN_KEYS])
            parser.print_help()
            return 0
        try:
            return _dispatch(options, interrupt)
        except InputError as error:
            return command.fail(error)


def _dispatch(options: argparse.Namespace, interrupt: Any) -> int:
    from omegaconf import OmegaConf

    from tesp_linopy import command
    from tesp_linopy.errors import InputError

    if options.config_dir and not options.config_dir.is_dir():
        raise InputError(f"--config-dir: there is no folder {options.config_dir}")
    jobs = _expand(options.overrides, options.multirun)
    if not options.multirun:
        job = _compose(jobs[0], options.config_dir, sweep=False)
        if options.cfg:
            print(OmegaConf.to_yaml(job.settings.model_dump(mode="json")), end="")
            return 0
        return command.single(job, interrupt, STARTED)
    if options.cfg:
        raise InputError("--cfg shows one run: leave out -m")
    composed: list[command.Job | InputError] = []
    for overrides in jobs:
        try:
            composed.append(_compose(overrides, options.config_dir, sweep=True))
        except InputError as error:
            composed.append(error)
    given = [
        {key.lstrip("+"): value.strip("'") for key, _, value in (o.partition("=") for o in job)}
        for job in jobs
    ]
    return command.sweep(given, composed, interrupt)


def _choices(config_dir: Path | None) -> dict[str, list[str]]:
    from tesp_linopy import bundled

    folders = [bundled.CONF, *([config_dir] if config_dir else [])]
    return {
        group: [name for conf in folders for name in bundled.presets(group, conf)]
        for group in _GROUPS
    }


def _expand(words: list[str], multirun: bool) -> list[list[str]]:
    """The overrides of each run."""
    from itertools import product
    from math import prod

    from hydra.core.override_parser.overrides_parser import OverridesParser
    from hydra.errors import HydraException

    from tesp_linopy.errors import InputError

    parser, axes = OverridesParser.create(), []
    for word in words:
        key, equals, value = word.partition("=")
        if not equals:
            raise InputError(
                f"'{word}' is not KEY=VALUE. For a file, write network={word}. See --help."
            )
        name = key.lstrip("+")
        if name in _GROUPS:  # only `case` has no default, so only it needs Hydra's plus
            key = "+case" if name == "case" else name
        if _PATH_KEYS.match(key) and value != "null" and value[:1] not in "'\"":
            # Hydra's grammar takes few of the characters that paths have, unless they are quoted.
            paths = value.split(",") if multirun else [value]
            value = ",".join(
                "'" + re.sub(r"(\\+$|')", lambda m: "".join("\\" + c for c in m[0]), path) + "'"
                for path in paths
            )
        try:
            override = parser.parse_override(f"{key}={value}")
        except HydraException as error:
            raise InputError(
                f"{word}: {str(error).splitlines()[0]}. Put such a value in quotes."
            ) from None
        if not override.is_sweep_override():
            axes.append([f"{key}={value}"])
        elif not multirun:
            raise InputError(
                f"{word}: several values need -m for a sweep, or [brackets] for a list"
            )
        elif not override.is_discrete_sweep():
            raise InputError(f"{word}: a sweep needs a list or a range of values")
        elif "glob(" in value:
            raise InputError(f"{word}: list the choices, as in scenario=long_peak,short_peak")
        else:
            axes.append(
                [
                    f"{key}={choice}"
                    for choice, _ in zip(
                        override.sweep_string_iterator(), range(_MOST_RUNS + 1), strict=False
                    )
                ]
            )
    if not 0 < prod(map(len, axes)) <= _MOST_RUNS:
        raise InputError(f"a sweep must have between 1 and {_MOST_RUNS:,} runs")
    return [list(overrides) for overrides in product(*axes)]


def _compose(overrides: list[str], config_dir: Path | None, sweep: bool) -> Any:
    from hydra import compose, initialize_config_dir
    from omegaconf import OmegaConf

    from tesp_linopy import bundled, command, settings
    from tesp_linopy.errors import InputError, suggestion

    choices, keys, faults, accepted = _choices(config_dir), settings.known_keys(), [], []
    given = {}
    for override in overrides:
        key, _, value = override.partition("=")
        name = key.lstrip("+~")
        given[name] = value
        if name in choices:
            if value not in choices[name]:
                faults.append(
                    f"{name}: there is no '{value}'.{suggestion(value, choices[name])} "
                    f"Choose from: {', '.join(choices[name])}."
                )
        elif name.startswith(("scenario.days.", "scenario.weights.")) or name in (
            "scenario.days",
            "scenario.weights",
        ):
            override = f"++{name}={value}"
        elif name not in (
            *keys,
            "hydra.run.dir",
            "hydra.sweep.dir",
            "curtailment",
            "generation",
            "tables",
        ):
            faults.append(
                f"{name}: there is no such key."
                f"{suggestion(name, [*keys, *choices, 'hydra.run.dir'])}"
            )
        accepted.append(override)
    if faults:
        raise InputError(*faults)
    if config_dir:
        accepted.append(f"hydra.searchpath=['file://{config_dir.resolve().as_posix()}']")
    try:
        with initialize_config_dir(str(bundled.CONF.resolve()), version_base="1.3"):
            config = compose("config", accepted, return_hydra_config=True)
            by_sweep = sweep and ("hydra.sweep.dir" in given or "hydra.run.dir" not in given)
            output = Path(
                str(config.hydra.sweep.dir if by_sweep else config.hydra.run.dir)
            ).expanduser()
            own = OmegaConf.masked_copy(config, [str(key) for key in config if key != "hydra"])
            values: Any = OmegaConf.to_container(own, resolve=True)
    except Exception as error:  # Hydra, OmegaConf and YAML each have errors of their own
        raise InputError(f"the configuration cannot be composed: {str(error).strip()}") from None
    if not given.keys() & {"hydra.run.dir", "hydra.sweep.dir"}:
        names = (f"{output.name}_{n}" if n > 1 else output.name for n in count(1))
        output = next(path for name in names if not (path := output.with_name(name)).exists())
    return command.job_of(values, output, is_case="case" in given)


def _run_and_exit() -> NoReturn:
    warnings.simplefilter("ignore")
    gc.set_threshold(100_000)  # the collector otherwise takes a fifth of the time spent importing
    for stream in (sys.stdout, sys.stderr):
        stream.reconfigure(errors="backslashreplace")  # type: ignore[union-attr]
    status = main()
    with suppress(OSError):
        sys.stdout.flush()
    os._exit(status)  # all is written; a solve that was left behind must not hold the exit up


if __name__ == "__main__":
    _run_and_exit()
