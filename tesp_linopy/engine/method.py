"""Which parts of the hybrid a search uses, and when it stops."""

from dataclasses import dataclass

SMALLEST_GAP = 1e-6
"""The solver's tolerances allow no tighter proof."""


@dataclass(frozen=True)
class Method:
    """The defaults are those of `algorithm=bbha`."""

    scouts: tuple[str, ...] = ("tree", "master", "cuts")
    """By name. Each takes over if the one before it fails."""
    has_bees: bool = True
    merges: bool = True
    """Whether relaxations start coarse. Otherwise they are exact from the start."""
    screening: bool = True
    """Whether bees try a plan on cuts and on a relaxation before they price it."""
    aiming: bool = True
    """Whether bees use the problem's own moves, beside random ones."""
    flies: bool = True
    """Whether workers search for plans. Otherwise they only bound regions of the tree."""
    loose_cuts: bool = True
    """Whether a scout on cuts alone tries the problem's `loose_cuts` before it prices a plan."""
    leaving_sites: bool = True
    """Whether a site that is not elite gives way to others after a few visits."""
    ne: int = 1
    nb: int = 2
    nre: int = 10
    nrb: int = 5
    ngh: int = 8
    """As in the paper: elite and best sites, bees for each of them, and a random move's reach."""
    seed: int = 0
    gap: float = 1e-4
    max_iterations: int | None = None
    workers: int | None = None
    """Local Dask workers; by default one for each spare core."""
    address: str | None = None
    """Of a running Dask scheduler, to use in their place."""

    @property
    def only_prices(self) -> bool:
        """Whether there is no search at all, and the first plan is only priced."""
        return not (self.scouts or self.has_bees)
