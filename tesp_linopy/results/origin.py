"""The study that a checkpoint belongs to."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

from tesp_linopy.study import Study, fingerprint
from tesp_linopy.study.stages import Staged


@dataclass(frozen=True, eq=False)
class Origin:
    """A study, and the settings that it was loaded with."""

    study: Study | Staged
    settings: dict[str, Any]

    @cached_property
    def fingerprint(self) -> str:
        if isinstance(self.study, Staged):
            return fingerprint.rounded_stages(self.study)
        return fingerprint.rounded(self.study)
