"""Cutset rows: what an area must import has to fit its corridors after the worst outage.

A region's LP builds a tenth of a circuit where a tenth will do, and that tenth never fails. These
rows make it pay for whole ones, and for a spare. They hold for all outages, active or not.

Take a set of buses. After any outage it imports at least its demand, less all that its plant could
give, less what it sheds (s). Let R be what the region's fixed circuits then lack, after the outage
that takes most, M, from them. Further circuits m_c carry up to F_c each. If the strongest of them
that can fail, b, is stronger than M, its outage is the worse one. So, with F_b = M otherwise,

    sum F_c m_c - F_b + M + s >= R.

Let g be any function that rises and is subadditive, with g(s) <= s. Applying it circuit by circuit,
sum g(F_c) m_c + s >= g(R) + g(F_b) - g(M). No built circuit that can fail is stronger than b, so

    sum g(F_c) m_c / (g(R) + max(0, g(F_c) - g(M))) + s / g(R) >= 1,

where the maximum is left out for circuits that cannot fail. Here g is the mixed-integer rounding
function for a divisor d, capped at g(R). Any set and any divisor give a valid row.
"""

from math import inf
from typing import NamedTuple

import numpy as np
from scipy import sparse

from tesp_linopy.grid import tuning
from tesp_linopy.lp.branched import RowBlock
from tesp_linopy.lp.compiler import compiled, compiled_in_place
from tesp_linopy.lp.matrices import Matrices
from tesp_linopy.model.network import flow_window
from tesp_linopy.model.outages import at_outage_rating
from tesp_linopy.study import Floats, Ints, Plan, Study

_FLOWS = "flow", "extra_forth", "extra_back", "upgrade_flow"
_SAFETY = 1e-9  # of a deficit, which is taken off it for rounding


class _Cuts(NamedTuple):
    """Each cut's corridors are those from starts[i] to starts[i + 1]."""

    deficits: Floats
    starts: Ints
    corridors: Ints
    limits: Floats  # of one circuit, into the set


class Cutsets:
    """Sets of buses that are short of power in some network. `model` is the regions' model."""

    def __init__(self, study: Study, model: Matrices, extra: Ints) -> None:
        """`extra` has each corridor's column of further circuits, or -1."""
        security, corridors = study.security, study.corridors
        assert security is not None
        self._extra, self._fewest = extra, study.min_new
        self._shed = model.columns["curtailed"][study.networked]
        self._existing, self._lost = corridors["existing"].values * 1.0, np.zeros(extra.size)
        np.maximum.at(self._lost, security.corridor, security.existing)
        self._new_fails = np.isin(np.arange(extra.size), security.corridor[security.existing == 0])
        self._least_mw = tuning.CUTSET_LEAST * study.peak_mw

        start, end = corridors["from_bus"].values, corridors["to_bus"].values
        back, forth = flow_window(at_outage_rating(study), np.ones(extra.size, dtype=bool))
        limits = np.array([forth, -back])[:, study.networked].clip(min=0)
        limits[..., np.append(study.upgrades.holders, study.upgrades.corridors)] = inf
        limits = limits.clip(max=1e9 * study.peak_mw)
        sets = _connected_sets(start, end, limits.mean(axis=(0, 1)) * self._existing, study)
        deficits = sets @ _least_imports(model).clip(min=-1e9 * study.peak_mw).T
        networks, deficits = deficits.argmax(axis=1), deficits.max(axis=1) * (1 - _SAFETY)
        sets, networks, deficits = (own[deficits > 0] for own in (sets, networks, deficits))

        crosses = sets[:, start] != sets[:, end]
        into = np.where(sets[:, end], limits[0, networks], limits[1, networks]) * crosses
        standing = into @ self._existing - (into * self._lost).max(axis=1, initial=0)
        short = np.flatnonzero(deficits > standing + self._least_mw)
        kept = short[np.argsort(crosses[short].sum(axis=1), kind="stable")[: tuning.CUTSETS]]
        self._sets, self._networks, own = sets[kept], networks[kept], sparse.csr_array(into[kept])
        self._cuts = _Cuts(deficits[kept], own.indptr, own.indices, own.data)

    def broken_by(self, least: Plan, most: Plan, wanted: Floats) -> list[RowBlock]:
        """The rows that these further circuits break most. They hold for plans from `least` up."""
        cuts, rows = self._cuts, []
        lost = np.maximum(self._lost, self._new_fails & (least > 0))
        region = self._existing + least, lost, self._new_fails, most > least, wanted
        depths, weights, lacks = _separate(cuts, *region, self._least_mw)
        for cut in np.argsort(-depths, kind="stable")[: tuning.NEW_CUTSETS].tolist():
            if depths[cut] > 0:
                own = np.s_[cuts.starts[cut] : cuts.starts[cut + 1]]
                is_open = self._extra[cuts.corridors[own]] >= 0
                corridors, rates = cuts.corridors[own][is_open], weights[own][is_open]
                shed = self._shed[self._networks[cut], self._sets[cut]]
                columns = np.append(self._extra[corridors], shed)
                entries = np.append(rates, np.full(shed.size, 1 / lacks[cut]))
                side = 1 + float(rates @ (least - self._fewest)[corridors])
                rows.append(RowBlock.of_a_cut(columns, entries, side))
        return rows


def _least_imports(model: Matrices) -> Floats:
    """By network and bus: its demand, less the most that all but corridors and shedding feed in."""
    rows = model.rows["balance"]
    entries = model.matrix[rows.ravel()].tocoo()
    ends = np.where(entries.data > 0, model.upper[entries.col], model.lower[entries.col])
    ends[np.isin(entries.col, model.positions(*_FLOWS, "curtailed"))] = 0
    most = np.bincount(entries.row, entries.data * ends, rows.size).reshape(rows.shape)
    return np.asarray(model.row_lower[rows] - most)


def _connected_sets(start: Ints, end: Ints, strength: Floats, study: Study) -> np.ndarray:
    """Sets that grow from random buses, mostly along strong corridors; and their complements."""
    count, random = study.buses.sizes["bus"], np.random.default_rng(0)
    walks, steps = max(1, tuning.CUTSET_NUMBERS // count**2), min(count, tuning.CUTSET_BUSES)
    walks, ties = min(walks, 2**steps), np.zeros((count, count))
    ties[start, end] = strength.clip(max=study.peak_mw) + study.peak_mw / 100
    ties, inside, found = ties + ties.T, np.zeros((walks, count), dtype=bool), set[bytes]()
    pull, joining = np.zeros((walks, count)), random.integers(count, size=walks)
    for _ in range(max(1, 2 * steps // 3)):
        inside[np.arange(walks), joining], pull = True, pull + ties[joining]
        found.update(map(bytes, inside))
        joining = (pull * ~inside * random.exponential(size=pull.shape)).argmax(axis=1)
    sets = np.frombuffer(b"".join(sorted(found)), bool).reshape(-1, count)
    return np.vstack([sets, ~sets])


@compiled_in_place
def _rounded(amount: float, divisor: float, rest: float) -> float:
    whole = np.floor(amount / divisor)
    return float(whole * rest + min(rest, amount - whole * divisor))


@compiled
def _separate(
    cuts: _Cuts,
    standing: Floats,
    lost: Floats,
    new_fails: np.ndarray,
    may_grow: np.ndarray,
    wanted: Floats,
    least_mw: float,
) -> tuple[Floats, Floats, Floats]:
    """For each cut's most broken row: its distance, if it is broken; its weights; and g(R).

    The divisors tried are R, and the limits of the circuits that are wanted.
    """
    deficits, starts, corridors, limits = cuts
    depths, lacks = np.zeros(deficits.size), np.zeros(deficits.size)
    weights, trial = np.empty(limits.size), np.empty(standing.size)
    for cut in range(deficits.size):
        first, last, lack, worst = starts[cut], starts[cut + 1], deficits[cut], 0.0
        for at in range(first, last):
            lack -= limits[at] * standing[corridors[at]]
            worst = max(worst, limits[at] * lost[corridors[at]])
        lack += worst
        for tried in range(first - 1, last if lack > least_mw else first - 1):
            divisor = lack if tried < first else limits[tried]
            if tried >= first and (wanted[corridors[tried]] < 1e-6 or divisor >= lack):
                continue
            rest = lack - (np.ceil(lack / divisor) - 1) * divisor
            if rest < least_mw:
                continue
            need = _rounded(lack, divisor, rest)
            spared, met, length = min(need, _rounded(worst, divisor, rest)), 0.0, 1e-9
            for at in range(first, last):
                own, corridor = min(need, _rounded(limits[at], divisor, rest)), corridors[at]
                weight = own / (need + max(own - spared, 0.0) * new_fails[corridor])
                trial[at - first], met = weight, met + weight * wanted[corridor]
                length += weight**2 * may_grow[corridor]
            if met < 1 - tuning.CUTSET_BREACH and (1 - met) / length**0.5 > depths[cut]:
                depths[cut], lacks[cut] = (1 - met) / length**0.5, need
                for at in range(first, last):
                    weights[at] = trial[at - first]
    return depths, weights, lacks
