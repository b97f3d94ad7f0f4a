"""A pool of cuts that ranks plans."""

from collections import deque

import numpy as np
from scipy import sparse

from tesp_linopy.solver.cut import Cut
from tesp_linopy.study import Floats, Plan, Study

_MOST_CUTS = 4000
_MOST_NUMBERS = 5_000_000


class CutPool:
    """Holds the latest cuts; dropping old ones weakens estimates, and never falsifies them."""

    def __init__(self, study: Study) -> None:
        self._study = study
        shape = (study.max_new.size, study.max_new.max(initial=0) + 1)
        room = int(np.clip(_MOST_NUMBERS // max(1, shape[0] * shape[1]), 20, _MOST_CUTS))
        self.cuts: deque[Cut] = deque(maxlen=room)
        self.added = 0
        self._base = np.zeros(room)
        self._change = np.zeros((*shape, room))

    def add(self, cut: Cut) -> None:
        place = self.added % self._base.size
        self._base[place], self._change[:, :, place] = cut.base, cut.change
        self.cuts.append(cut)
        self.added += 1

    def since(self, count: int) -> list[Cut]:
        """Those that came after the first `count`."""
        fresh = min(self.added - count, len(self.cuts))
        return [self.cuts[-back] for back in range(fresh, 0, -1)]

    def estimates(self, plans: list[Plan], site: Plan) -> Floats:
        """Line cost plus the highest cut: a lower bound on each plan. Quick near the site."""
        table = np.array(plans)
        lines = table @ self._study.circuit_cost
        if not self.cuts:
            return lines - np.inf
        which, corridor = np.nonzero(table != site)
        counts = self._change.shape[1]
        moves, move = np.unique(corridor * counts + table[which, corridor], return_inverse=True)
        moved, change = moves // counts, self._change[:, :, : len(self.cuts)]
        effects = change[moved, moves % counts] - change[moved, site[moved]]
        made = sparse.csr_array((np.ones(move.size), (which, move)), (len(plans), moves.size))
        return lines + (made @ effects + self._values(site)).max(axis=1)

    def highest(self, plan: Plan) -> Cut:
        place = int(self._values(plan).argmax())
        return self.cuts[(place - self.added) % len(self.cuts)]

    def _values(self, plan: Plan) -> Floats:
        held = len(self.cuts)
        return self._base[:held] + self._change[np.arange(plan.size), plan, :held].sum(axis=0)
