"""A sweep, under any of Hydra's launchers and sweepers."""

import json
import logging
import tempfile
import time
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext, suppress
from dataclasses import dataclass
from math import inf
from pathlib import Path

from hydra._internal.callbacks import Callbacks
from hydra.core.hydra_config import HydraConfig
from hydra.core.plugins import Plugins
from hydra.core.utils import configure_log
from hydra.types import HydraContext
from omegaconf import DictConfig

from tesp_linopy.cli import command, terminal, words
from tesp_linopy.cli.interrupt import Interrupt
from tesp_linopy.cli.loader import Loader
from tesp_linopy.errors import InputError
from tesp_linopy.results import sweep
from tesp_linopy.results.folder import replacing, require_writable


class _Stopped(BaseException):
    """Ends a sweep. It is no `Exception`, since Hydra would catch that and go on."""


@dataclass(frozen=True)
class _Task:
    """Does one run of a sweep, in any process. It saves a record and rewrites sweep.csv."""

    folder: Path
    records: Path
    swept: list[str]
    interrupt: Interrupt

    def __call__(self, config: DictConfig) -> float:
        hydra, interrupt, score = HydraConfig.get(), self.interrupt, inf
        given = words.by_name(hydra.overrides.task)
        values = {name: value.strip("'") for name, value in given.items()}
        title, number = str(Path(hydra.sweep.dir, str(hydra.sweep.subdir))), hydra.job.num
        if interrupt.is_set():
            with suppress(OSError):
                Path(hydra.runtime.output_dir).rmdir()
            if interrupt.is_copy:
                return score
            raise _Stopped
        terminal.say(f"=== Run {number}: " + " ".join(f"{k}={values.get(k)}" for k in self.swept))
        with interrupt.on_signals() if interrupt.is_copy else nullcontext():
            try:
                with warnings.catch_warnings(action="ignore"):
                    result = command.run(config, title, interrupt, time.monotonic())
                record, status = sweep.record_of(result), 0
                score = sweep.score_of(result, config.score)
            except (Exception, KeyboardInterrupt) as error:
                record, status = sweep.record_of_failure(error), command.fail(error)
                with suppress(OSError):
                    Path(hydra.runtime.output_dir).rmdir()
            record |= {"run": number, "settings": values, "exit_status": status}
            with replacing(self.records / f"{number}.json") as draft:
                draft.write_text(json.dumps(record), encoding="utf-8")
            self.so_far().write_table()
        terminal.say()
        return score

    def so_far(self) -> sweep.Sweep:
        found = (json.loads(path.read_text("utf-8")) for path in self.records.glob("[0-9]*.json"))
        return sweep.Sweep(self.folder, self.swept, sorted(found, key=lambda own: own["run"]))


def multirun(loader: Loader, config: DictConfig, interrupt: Interrupt) -> int:
    arguments = list(config.hydra.overrides.task)
    params = (config.hydra.sweeper.get("params") or {}).items()
    listed = words.by_name([*(f"{name}={value}" for name, value in params), *arguments])
    swept = words.sweeps(f"{name}={value}" for name, value in listed.items())
    if config.hydra.runtime.choices["hydra/sweeper"] == "basic":
        words.require_listed(swept)
    require_writable(folder := Path(config.hydra.sweep.dir))
    callbacks, status = Callbacks(config), 0
    with tempfile.TemporaryDirectory(prefix=".runs-", dir=folder.absolute()) as name:
        interrupt.flag = Path(name, "stop")
        task = _Task(folder.absolute(), Path(name), list(words.by_name(swept)), interrupt)
        try:
            with _logging(config), suppress(_Stopped):
                callbacks.on_multirun_start(config=config, config_name=loader.primary.name)
                sweeper = Plugins.instance().instantiate_sweeper(
                    hydra_context=HydraContext(loader, callbacks), task_function=task, config=config
                )
                sweeper.sweep(arguments)
                callbacks.on_multirun_end(config=config, config_name=loader.primary.name)
        except InputError:
            raise
        except Exception as error:  # of a launcher or a sweeper; the runs that ended are kept
            status = command.fail(RuntimeError(f"the sweep ended early: {error}"))
        runs = task.so_far()
    if runs.records:
        runs.finish()
        terminal.table(*runs.overview(), "sweep.csv")
        terminal.say(f"Sweep written to {folder}")
    return max([status, *(record["exit_status"] for record in runs.records)])


@contextmanager
def _logging(config: DictConfig) -> Iterator[None]:
    root = logging.getLogger()
    before = root.level, list(root.handlers)
    configure_log(config.hydra.hydra_logging, config.hydra.verbose)
    try:
        yield
    finally:
        root.level, root.handlers = before
