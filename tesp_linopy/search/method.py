"""Which parts of the hybrid each algorithm uses."""

from dataclasses import dataclass

from tesp_linopy.search.board import SMALLEST_GAP
from tesp_linopy.settings import SearchSettings


@dataclass(frozen=True)
class Method:
    has_scout: bool
    has_bees: bool
    segments: bool
    network_master: bool
    screening: bool
    aiming: bool
    ngh: int
    gap: float

    @classmethod
    def of(cls, settings: SearchSettings) -> "Method":
        algorithm = settings.algorithm
        tuned = algorithm.name == "bbha"
        return cls(
            has_scout=algorithm.name not in ("bees", "evaluate"),
            has_bees=algorithm.name in ("bbha", "paper", "bees"),
            segments=tuned and algorithm.segments,
            network_master=tuned and algorithm.network_master,
            screening=tuned and algorithm.screening,
            aiming=tuned and algorithm.aiming,
            ngh=settings.bees.ngh,
            gap=max(settings.gap, SMALLEST_GAP),
        )
