"""The errors that a user of the package may want to catch."""

from collections.abc import Iterable
from difflib import get_close_matches

WARNING = "WARNING: "
"""The prefix of a note that is shown again beside the result."""
_MOST_FAULTS_SHOWN = 100


class InputError(ValueError):
    """Bad input. The message lists every fault found, each with its place and cause."""

    def __init__(self, *faults: str) -> None:
        super().__init__(*faults)
        self.faults = faults

    def __str__(self) -> str:
        if len(self.faults) == 1:
            return self.faults[0]
        lines = [f"  - {fault}" for fault in self.faults[:_MOST_FAULTS_SHOWN]]
        if len(self.faults) > _MOST_FAULTS_SHOWN:
            lines.append(f"  ... and {len(self.faults) - _MOST_FAULTS_SHOWN} more")
        return "\n".join([f"{len(self.faults)} faults:", *lines])


class SolverError(RuntimeError):
    """The solver failed, or gave answers that contradict each other."""


def suggestion(word: str, known: Iterable[str]) -> str:
    """A sentence that offers the nearest known word, or nothing if none is near."""
    by_lower_case = {name.lower(): name for name in known}
    near = get_close_matches(word.lower(), by_lower_case, n=1)
    return f" Did you mean '{by_lower_case[near[0]]}'?" if near else ""
