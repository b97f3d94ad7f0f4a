"""The region LP's model, and rows that enforce the voltage law on circuits fixed by branching."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from tesp_linopy.lp.branched import RowBlock
from tesp_linopy.lp.layout import Layout
from tesp_linopy.lp.matrices import Matrices
from tesp_linopy.model.equations import build, matrices
from tesp_linopy.model.network import flow_window
from tesp_linopy.model.outages import at_outage_rating, circuits_left
from tesp_linopy.study import Floats, Ints, Study


@dataclass(frozen=True, eq=False)
class CorridorRows:
    """One corridor's columns and limits. Arrays are by network: intact, and then after outages."""

    fewest: int
    extra: int  # the column that counts its new circuits beyond the fewest
    flow: Ints
    forth: Ints
    back: Ints
    circuits: Floats  # in service, by count of new ones and then by network
    lower: Floats
    upper: Floats

    def moved(self, by: int) -> "CorridorRows":
        places = {key: getattr(self, key) + by for key in ("extra", "flow", "forth", "back")}
        return replace(self, **places)

    def voltage_law_rows(self, count: int, key: Any) -> RowBlock:
        """L (n - k) <= g - k f <= U (n - k), as two rows that are each at least k.

        Of the n circuits that carry g together, branching has fixed k, so each of those carries f.
        The others carry the rest, within their limits L and U. After an outage, one of the k may be
        gone. A row is divided by its limit; where that is zero, its right side is zero and not k.
        """
        fixed = self.circuits[count] - self.circuits[self.fewest]
        limits, one = self.limits(), np.ones(fixed.size)
        sign = np.array([[1], [-1]]) / np.where(limits > 0, limits, self.widest())
        values = np.stack([-sign, sign, sign * fixed, limits > 0], axis=-1)
        places = np.stack([self.forth, self.back, self.flow, one * self.extra], axis=-1)
        columns, least = np.tile(places.astype(np.int64).ravel(), 2), count - self.fewest
        sides = np.where(limits > 0, float(least), 0.0).ravel()
        return RowBlock(np.full(sides.size, 4), columns, values.ravel(), sides, key)

    def limits(self) -> Floats:
        """The flow limits of one circuit, forward and backward."""
        return np.array([self.upper, -self.lower]).clip(min=0)

    def widest(self) -> float:
        return float(self.limits().max()) or 1.0


def region_model(study: Study, outages: Ints) -> tuple[Matrices, dict[int, CorridorRows]]:
    """The model with all optional circuits relaxed, and the columns of each corridor with any."""
    layout = Layout(study.min_new, study.min_new, study.max_new)
    model = matrices(build(study, layout, outages=outages))
    every, counts = np.ones(study.max_new.size, dtype=bool), study.max_new.max(initial=0) + 1
    plans = np.arange(counts)[:, None] * every
    in_service = study.corridors["existing"].values + plans
    circuits = in_service[:, None].repeat(study.networked.size, axis=1)
    window, kinds = np.array(flow_window(study, every))[:, study.networked], [""]
    if outages.size:
        after = np.array(flow_window(at_outage_rating(study), every))
        window = np.append(window, after[:, study.networked[outages[:, 0]]], axis=1)
        left = [circuits_left(study, plan, outages[:, 1]) for plan in plans]
        circuits, kinds = np.append(circuits, left, axis=1), ["", "outage_"]
    if not layout.relaxed.size:
        return model, {}
    flow, forth, back = (
        np.concatenate([model.columns[kind + name] for kind in kinds])
        for name in ("flow", "extra_forth", "extra_back")
    )
    return model, {
        c: CorridorRows(
            int(study.min_new[c]),
            int(model.columns["extra"][place]),
            flow[:, c],
            forth[:, place],
            back[:, place],
            circuits[..., c],
            window[0, :, c],
            window[1, :, c],
        )
        for place, c in enumerate(layout.relaxed.tolist())
    }
