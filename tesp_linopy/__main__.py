"""`python -m tesp_linopy`."""

import os
import sys
import time
import warnings
from contextlib import suppress
from typing import NoReturn

from tesp_linopy import startup


def main(arguments: list[str] | None = None, started: float | None = None) -> int:
    try:
        from tesp_linopy.cli.arguments import main
    except KeyboardInterrupt:  # our own handler is not installed yet
        print("Interrupted before any plan was priced.", file=sys.stderr)
        return 130
    return main(arguments, started)


def run_and_exit() -> NoReturn:
    startup.spare_collections()
    warnings.simplefilter("ignore")
    # The cores are shared out by process, and idle threads of linear algebra would spin on them.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    for stream in (sys.stdout, sys.stderr):
        stream.reconfigure(errors="backslashreplace")  # type: ignore[union-attr]
    status = main(started=time.monotonic() - time.process_time())
    if "joblib" in sys.modules:
        sys.exit(status)  # which ends its processes
    with suppress(OSError):
        sys.stdout.flush()
    os._exit(status)  # all is written; a solve that was left behind must not hold the exit up


if __name__ == "__main__":
    run_and_exit()
