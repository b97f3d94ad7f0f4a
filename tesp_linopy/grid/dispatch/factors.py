"""The PTDF and LODF of a built network: its flows as linear functions of the injections."""

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from tesp_linopy.errors import SolverError
from tesp_linopy.study import Floats, Ints, Plan, Study, topology
from tesp_linopy.study.security import NO_CIRCUIT

_SPLIT_TOLERANCE = 1e-9  # an outage splits the network if a smaller share can take another path


def flows_are_determined(study: Study) -> bool:
    """Whether injections fix all flows. They do not if some loop has no reactance."""
    ideal = study.corridors["reactance"].values == 0
    joined = study.buses.sizes["bus"] - (topology.islands(study, ideal).max() + 1)
    return bool(ideal.sum() == joined)


class Ptdf:
    """Both of Kirchhoff's laws, factorised. The first bus of each island is its slack bus.

    The unknowns are each corridor's flow on one circuit, and the angles. A corridor without
    circuits carries nothing, and its flow is what a circuit would carry at those angles.
    """

    def __init__(self, study: Study, plan: Plan) -> None:
        corridors, buses = study.corridors.variables, study.buses.sizes["bus"]
        circuits = corridors["existing"].values + plan
        self.in_service = circuits > 0
        self.island = topology.islands(study, self.in_service)
        self._others = np.delete(np.arange(buses), np.unique(self.island, return_index=True)[1])
        start, end = corridors["from_bus"].values, corridors["to_bus"].values
        reactance, own = corridors["reactance"].values, np.arange(plan.size)
        self._angle_unit = float(np.abs(reactance).max(initial=0)) or 1.0
        drop = np.where(self.in_service | (reactance != 0), reactance / self._angle_unit, 1)
        angle, size = np.full(buses, -1), plan.size + self._others.size
        angle[self._others] = plan.size + np.arange(self._others.size)
        ones = np.ones(plan.size)
        row = np.concatenate([own, own, own, angle[start], angle[end]])
        column = np.concatenate([own, angle[start], angle[end], own, own])
        values, kept = np.concatenate([drop, -ones, ones, circuits, -circuits]), (row | column) >= 0
        try:
            laws = sparse.csc_array((values[kept], (row[kept], column[kept])), (size, size))
            self._laws = splu(laws)
        except RuntimeError:
            raise SolverError("the reactances cancel, so the flows are not determined") from None
        self._count, self._buses = plan.size, buses

    def flows(self, injection: Floats, shift: Floats) -> Floats:
        """The flows for these injections and phase shifts, by snapshot and corridor."""
        given = np.concatenate([-shift / self._angle_unit, injection[:, self._others]], axis=1)
        return self._laws.solve(given.T)[: self._count].T

    def shares(self, corridors: Ints) -> Floats:
        """The PTDF rows of these corridors: their flow per MW injected at each bus."""
        picked = np.zeros((self._laws.shape[0], corridors.size))
        picked[corridors, np.arange(corridors.size)] = 1
        shares = np.zeros((corridors.size, self._buses))
        shares[:, self._others] = self._laws.solve(picked, "T")[self._count :].T
        return shares


class Lodf:
    """After outage o of corridor c, a circuit of corridor l carries f_l + spread[o, l] * f_c.

    Losing circuits is like a transfer between their ends of what they would then carry. If nothing
    else joins the ends, the network splits: c must carry nothing, and then no other flow changes.
    """

    def __init__(self, study: Study, plan: Plan, intact: Ptdf) -> None:
        assert study.security is not None
        corridors, self.corridor = study.corridors.variables, study.security.corridor
        every, lost = np.arange(self.corridor.size), study.security.lost(plan)
        self._shares = intact.shares(np.arange(plan.size))
        start, end = (corridors[key].values[self.corridor] for key in ("from_bus", "to_bus"))
        transfer = (self._shares[:, start] - self._shares[:, end]).T
        elsewhere = 1 - lost * transfer[every, self.corridor]
        emptied = (corridors["existing"].values + plan)[self.corridor] - lost < NO_CIRCUIT
        self.splits = emptied & (np.abs(elsewhere) < _SPLIT_TOLERANCE)
        self.spread = transfer * (lost / np.where(self.splits, np.inf, elsewhere))[:, None]
        # By outage and corridor. All false for an outage that has no circuit to remove.
        self.in_service = intact.in_service & (lost > 0)[:, None]
        self.in_service[every, self.corridor] &= ~emptied

    def shares(self, outage: Ints, corridor: Ints) -> Floats:
        """The PTDF row of each corridor after its outage."""
        failed = self._shares[self.corridor[outage]]
        return self._shares[corridor] + self.spread[outage, corridor, None] * failed

    def flows(self, outage: Ints, intact: Floats) -> Floats:
        """The flows after each outage, from the matching row of intact flows."""
        failed = intact[np.arange(outage.size), self.corridor[outage], None]
        return intact + self.spread[outage] * failed

    def is_split(self, outage: Ints, corridor: Ints) -> np.ndarray:
        return self.splits[outage] & (corridor == self.corridor[outage])
