"""Tab completion. Hydra's own script for bash knows neither `python -m` nor run.py."""

import os
import re
import shlex
from contextlib import suppress

from hydra._internal.hydra import Hydra

from tesp_linopy.errors import InputError

_COMMAND = r"^(.*python[0-9.]* +(-m +tesp_linopy|[^ ]*run[.]py)|[^ ]*tesp_linopy) "
_BASH = f"""\
_tesp_linopy() {{
    local command='{_COMMAND}'
    [[ $COMP_LINE =~ $command ]] || return
    COMPREPLY=($(COMP_LINE=${{COMP_LINE:0:$COMP_POINT}} ${{BASH_REMATCH[1]}} -sc query=bash))
}}
COMP_WORDBREAKS=${{COMP_WORDBREAKS//=}}
complete -o nospace -o default -F _tesp_linopy tesp_linopy python python3"""
_OWN_SCRIPTS = {
    "install=bash": _BASH,
    "uninstall=bash": "complete -r tesp_linopy python python3; unset -f _tesp_linopy",
}


def typed() -> list[str]:
    """The arguments that are to be completed."""
    line = re.sub(_COMMAND, "", os.environ.get("COMP_LINE", ""))
    os.environ["COMP_LINE"] = f"tesp_linopy {line}"
    with suppress(ValueError):
        return shlex.split(line)
    return []


def complete(hydra: Hydra, primary: str, words: list[str]) -> None:
    if (script := _OWN_SCRIPTS.get(" ".join(words))) is not None:
        print(script)
        return
    try:
        with suppress(InputError):  # the line is unfinished, so it may be invalid
            hydra.shell_completion(primary, words)
    except ValueError as error:
        raise InputError(f"--shell-completion: {error}") from None
