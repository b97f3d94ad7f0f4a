"""The rows that a batch of snapshots' LPs holds so far, as arrays."""

from dataclasses import dataclass

import numpy as np

from tesp_linopy.study import Floats, Ints


@dataclass(frozen=True, eq=False)
class Rows:
    """least <= of_offers @ offers + of_parts @ parts - offset <= most. All are first by row.

    The last five are then by snapshot, or have one column for all snapshots.
    """

    keys: Ints
    weights: Floats  # by bus
    of_offers: Floats
    of_parts: Floats  # of a blend
    offset: Floats  # from demand and phase shifts
    lower: Floats  # the limits of the plan itself
    upper: Floats
    least: Floats  # and those in the blend
    most: Floats

    def joined(self, other: "Rows", wanted: Ints) -> "Rows":
        """With the wanted ones of the other rows, in the order of their keys."""
        kept = np.append(np.arange(self.keys.size), self.keys.size + wanted)
        kept = kept[np.argsort(np.append(self.keys, other.keys)[kept])]
        pairs = zip(vars(self).values(), vars(other).values(), strict=True)
        return Rows(*(np.concatenate(pair)[kept] for pair in pairs))

    def excess(self, values: Floats, parts: Floats) -> Floats:
        """By snapshot and row: by how much it is broken."""
        used = np.flatnonzero(values.any(axis=0))
        sums = self.of_offers[:, used] @ values[:, used].T + self.of_parts @ parts.T - self.offset
        return np.maximum(sums - self.most, self.least - sums).T
