"""A built network's flows, as linear functions of what its buses feed in."""

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from tesp_linopy.errors import SolverError
from tesp_linopy.study import Floats, Ints, Plan, Study, topology


def flows_are_determined(study: Study) -> bool:
    """Around a loop with no reactance, power may circle at will."""
    ideal = study.corridors["reactance"].values == 0
    joined = study.buses.sizes["bus"] - (topology.islands(study, ideal).max() + 1)
    return bool(ideal.sum() == joined)


class Factors:
    """Both of Kirchhoff's laws, factorised. The first bus of each island takes up any surplus.

    The unknowns are each corridor's flow on one circuit, and the angles. A corridor without
    circuits carries nothing, and its flow is what a circuit would carry at those angles.
    """

    def __init__(self, study: Study, plan: Plan) -> None:
        corridors, buses = study.corridors, study.buses.sizes["bus"]
        circuits = corridors["existing"].values + plan
        self.in_service = circuits > 0
        self.island = topology.islands(study, self.in_service)
        self._others = np.setdiff1d(np.arange(buses), np.unique(self.island, return_index=True)[1])
        ends = np.append(corridors["from_bus"].values, corridors["to_bus"].values)
        entries = np.repeat([1.0, -1.0], plan.size), (np.tile(np.arange(plan.size), 2), ends)
        across = sparse.csr_array(entries, shape=(plan.size, buses))[:, self._others]
        reactance = corridors["reactance"].values
        self._angle_unit = float(np.abs(reactance).max(initial=0)) or 1.0
        drop = np.where(self.in_service | (reactance != 0), reactance / self._angle_unit, 1)
        laws = sparse.block_array(
            [[sparse.diags_array(drop), -across], [across.T * circuits, None]], format="csc"
        )
        try:
            self._laws = splu(laws)
        except RuntimeError:
            raise SolverError("the reactances cancel, so the flows are not determined") from None
        self._count, self._buses = plan.size, buses

    def flows(self, injection: Floats, shift: Floats) -> Floats:
        """By snapshot and corridor."""
        given = np.concatenate([-shift / self._angle_unit, injection[:, self._others]], axis=1)
        return self._laws.solve(given.T)[: self._count].T

    def shares(self, corridors: Ints) -> Floats:
        """The flow on these corridors for a MW fed in at each bus."""
        picked = np.zeros((self._laws.shape[0], corridors.size))
        picked[corridors, np.arange(corridors.size)] = 1
        shares = np.zeros((corridors.size, self._buses))
        shares[:, self._others] = self._laws.solve(picked, "T")[self._count :].T
        return shares
