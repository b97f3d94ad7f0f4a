"""Set up .venv on first use, then run tesp_linopy in it: `python run.py KEY=VALUE ...`.

`python run.py --test [PYTEST ARGUMENTS]` runs the tests, and `--benchmark [--quick]` the benchmark.
"""

import hashlib
import os
import subprocess
import sys
import venv
from pathlib import Path

ROOT = Path(__file__).resolve().parent
VENV = ROOT / ".venv"
PYTHON = VENV / ("Scripts/python.exe" if os.name == "nt" else "bin/python")


def set_up(extras: str) -> None:
    """Installs again only when pyproject.toml has changed."""
    wanted = hashlib.sha256((ROOT / "pyproject.toml").read_bytes()).hexdigest() + str(ROOT)
    stamp = VENV / "installed"
    if stamp.exists() and stamp.read_text() in (wanted + extras, wanted + "[dev]"):
        return
    print(f"Installing into {VENV}. This takes a minute or two, once.", flush=True)
    if not stamp.exists():
        venv.create(VENV, with_pip=True, clear=True, symlinks=os.name != "nt")
    install = [str(PYTHON), "-m", "pip", "install", "--quiet", "--editable", f".{extras}"]
    if subprocess.call(install, cwd=ROOT):
        sys.exit("The installation failed; pip's messages are above.")
    stamp.write_text(wanted + extras)


def main(arguments: list[str]) -> None:
    if sys.version_info < (3, 11):  # noqa: UP036 - this script is what finds that out
        sys.exit("tesp_linopy needs Python 3.11 or newer.")
    tools = {
        "--test": ["pytest", "--numprocesses=2", "--dist=worksteal"],
        "--benchmark": ["benchmarks"],
    }
    if arguments and arguments[0] in tools:
        set_up("[dev]")
        os.chdir(ROOT)
        command = [str(PYTHON), "-m", *tools[arguments[0]], *arguments[1:]]
    else:
        set_up("[scip]" if "scout=scip" in arguments else "")
        command = [str(PYTHON), "-m", "tesp_linopy", *arguments]
    if os.name == "nt":
        sys.exit(subprocess.call(command))
    os.execv(PYTHON, command)  # so that signals reach the run itself


if __name__ == "__main__":
    main(sys.argv[1:])
