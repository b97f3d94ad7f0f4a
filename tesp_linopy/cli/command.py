"""What the command line does once its settings are composed: one run, or a sweep."""

import json
import signal
import sys
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

from tesp_linopy.cli import terminal
from tesp_linopy.errors import InputError, SolverError
from tesp_linopy.settings import Settings, check, defaults, with_default_storage

if TYPE_CHECKING:
    from tesp_linopy.results.result import Result

BAD_INPUT, FAILED, INTERRUPTED = 2, 1, 130


@dataclass(frozen=True)
class Job:
    settings: Settings
    output: Path


def job_of(values: dict[str, Any], output: Path, is_case: bool) -> Job:
    """`resume=` with no network takes the earlier run's case, for the groups left at defaults."""
    usual, case = defaults(), values.pop("case", {})
    if not isinstance(case, dict) or set(case) - {"network"}:
        raise InputError(
            "case: a case file holds only `network`, unless it starts with '# @package _global_'"
        )
    if case and values["network"] is not None:
        raise InputError("give either +case= or network=")
    values = {**values, **case}
    if values["network"] is None and values["resume"] is not None:
        from tesp_linopy.results import checkpoint

        earlier = json.loads(checkpoint.read(Path(values["resume"]).expanduser())[0].attrs["case"])
        values.update({key: value for key, value in earlier.items() if values[key] == usual[key]})
    settings = check(Settings, values)
    if settings.network is None:
        raise InputError("name a network: +case=93bus, or network=PATH. See --help.")
    return Job(with_default_storage(settings) if is_case else settings, output)


@contextmanager
def signals_caught() -> Iterator[threading.Event]:
    """Ctrl-C and SIGTERM only ask the run to stop, so they never cut a file short."""
    interrupt = threading.Event()
    signals = (signal.SIGINT, signal.SIGTERM)
    before = [signal.signal(number, lambda *_: interrupt.set()) for number in signals]
    try:
        yield interrupt
    finally:
        for number, handler in zip(signals, before, strict=True):
            signal.signal(number, handler)


def fail(error: BaseException) -> int:
    if isinstance(error, KeyboardInterrupt):
        print("Interrupted before any plan was priced.", file=sys.stderr)
        return INTERRUPTED
    print(f"error: {terminal.printable(str(error) or type(error).__name__)}", file=sys.stderr)
    return BAD_INPUT if isinstance(error, InputError) else FAILED


def single(job: Job, interrupt: threading.Event, started: float) -> int:
    try:
        _run(job.settings, job.output, interrupt, started)
    except (SolverError, OSError, MemoryError, KeyboardInterrupt) as error:
        return fail(error)
    return 0


def sweep(
    given: list[dict[str, str]], jobs: list[Job | InputError], interrupt: threading.Event
) -> int:
    """The table is rewritten after every run, so that nothing later can lose it."""
    sound = [job for job in jobs if isinstance(job, Job)]
    if not sound:
        raise InputError(
            *dict.fromkeys(f for job in jobs if isinstance(job, InputError) for f in job.faults)
        )
    from tesp_linopy.results.folder import require_writable
    from tesp_linopy.results.sweep import Sweep

    output, status = sound[0].output, 0
    require_writable(output)
    swept = [key for key in given[0] if len({each[key] for each in given}) > 1]
    runs = Sweep(output, swept)
    for number, (values, job) in enumerate(zip(given, jobs, strict=True)):
        if interrupt.is_set():
            break
        terminal.say(
            f"=== Run {number} ({number + 1} of {len(jobs)}): "
            + " ".join(f"{key}={values[key]}" for key in swept)
        )
        try:
            if isinstance(job, InputError):
                raise job
            runs.add(values, _run(job.settings, output / str(number), interrupt, time.monotonic()))
        except (Exception, KeyboardInterrupt) as error:
            status = max(status, fail(error))
            runs.add_failure(values, str(error) or type(error).__name__)
        terminal.say()
    runs.finish()
    terminal.table(*runs.overview(), "sweep.csv")
    terminal.say(f"Sweep written to {output}")
    return status


def _run(settings: Settings, output: Path, interrupt: threading.Event, started: float) -> "Result":
    from tesp_linopy.inputs.case import load_case
    from tesp_linopy.runner import Context, run

    case = load_case(settings.network, settings)
    terminal.introduce(case)
    with terminal.Progress() as watch:
        result = run(case, settings, Context(output, None, watch, interrupt, started))
    said = {*case.notes, *result.summary["incidents"]}
    terminal.show_notes([note for note in result.summary["notes"] if note not in said])
    terminal.conclude(result)
    terminal.say(f"Results written to {output}; open report.html there.")
    return result
