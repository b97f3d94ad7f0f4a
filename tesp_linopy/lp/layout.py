"""How a MILP encodes a plan's counts as integer variables."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from tesp_linopy.arrays import Ints, Plan


@dataclass(frozen=True)
class Layout:
    """For each choice, three counts that say how its units are modelled.

    Units up to `fixed` are built. Each further one up to `exact` is a binary of the variable
    `built`. The rest, up to `most`, are relaxed: one integer of the variable `extra` counts them,
    and the model may leave out some of their constraints.
    """

    fixed: Plan
    exact: Plan
    most: Plan

    @classmethod
    def of(cls, least: Plan, most: Plan | None = None) -> "Layout":
        """The layout with a binary for each unit of this range, or that of one fixed plan."""
        most = least if most is None else most
        return cls(least, most, most)

    @cached_property
    def owner(self) -> Ints:
        """The choice that each binary belongs to."""
        return np.repeat(np.arange(self.fixed.size), self.exact - self.fixed)

    @cached_property
    def number(self) -> Ints:
        """Which unit of its choice each binary stands for, counted from 1."""
        owner = self.owner
        return self.fixed[owner] + 1 + np.arange(owner.size) - owner.searchsorted(owner)

    @cached_property
    def relaxed(self) -> Ints:
        """The choices that have relaxed units."""
        return np.flatnonzero(self.most > self.exact)
