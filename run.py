"""Set up .venv on first use, then run tesp_linopy in it: `python run.py KEY=VALUE ...`.

`python run.py --test [PYTEST ARGUMENTS]` runs the tests, and `--benchmark [--quick]` the benchmark.
`--test-lowest` runs the tests in .venv-lowest, on the lowest versions that pyproject.toml allows.
"""

import hashlib
import os
import subprocess
import sys
import venv
from pathlib import Path

ROOT = Path(__file__).resolve().parent


def lowest_versions() -> list[str]:
    import tomllib  # only once Python is known to have it

    project = tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))["project"]
    needs = [*project["dependencies"], *project["optional-dependencies"]["scip"]]
    return [need.split(",")[0].replace(">=", "==") for need in needs]


def set_up(extras: str, lowest: bool = False) -> Path:
    """Installs again only when pyproject.toml has changed. Returns the Python to run."""
    folder = ROOT / (".venv-lowest" if lowest else ".venv")
    python = folder / ("Scripts/python.exe" if os.name == "nt" else "bin/python")
    wanted = hashlib.sha256((ROOT / "pyproject.toml").read_bytes()).hexdigest() + str(ROOT)
    stamp = folder / "installed"
    if stamp.exists() and stamp.read_text() in (wanted + extras, wanted + "[dev]"):
        return python
    print(f"Installing into {folder}. This takes a minute or two, once.", flush=True)
    if not stamp.exists():
        venv.create(folder, with_pip=True, clear=True, symlinks=os.name != "nt")
    install = [str(python), "-m", "pip", "install", "--quiet", "--editable", f".{extras}"]
    if subprocess.call([*install, *(lowest_versions() if lowest else ())], cwd=ROOT):
        sys.exit("The installation failed; pip's messages are above.")
    stamp.write_text(wanted + extras)
    return python


def main(arguments: list[str]) -> None:
    if sys.version_info < (3, 11):  # noqa: UP036 - this script is what finds that out
        sys.exit("tesp_linopy needs Python 3.11 or newer.")
    tests = ["pytest", "--numprocesses=2", "--dist=worksteal"]
    tools = {"--test": tests, "--test-lowest": tests, "--benchmark": ["benchmarks"]}
    if arguments and arguments[0] in tools:
        python = set_up("[dev]", lowest=arguments[0] == "--test-lowest")
        os.chdir(ROOT)
        command = [str(python), "-m", *tools[arguments[0]], *arguments[1:]]
    else:
        python = set_up("[scip]" if "scout=scip" in arguments else "")
        command = [str(python), "-m", "tesp_linopy", *arguments]
    if os.name == "nt":
        sys.exit(subprocess.call(command))
    os.execv(python, command)  # so that signals reach the run itself


if __name__ == "__main__":
    main(sys.argv[1:])
