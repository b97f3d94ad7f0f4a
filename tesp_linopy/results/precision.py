"""How exactly a solution keeps its series, and how they are put together in little memory.

A small study keeps every digit. A year of a national grid would then take gigabytes, most of them
digits far below the accuracy of its data, which no compression can shorten.
"""

from collections.abc import Iterable, Iterator, Mapping

import numpy as np

from tesp_linopy.study import Floats, Study

MOST_EXACT_VALUES = 10_000_000
"""A study is large if it has more snapshots times components than this, over all its stages."""
_SPAN_VALUES = 2**19
_FLOW_STEP_MW, _LOADING_STEP = 2.0**-10, 2.0**-13
"""Powers of two, so that the last bits of a rounded value are zero. The flows at a bus must still
add up to within 0.01 MW, and twenty lines may meet there."""
_PRICE_BITS = 16
_ALWAYS_EXACT = ("curtailed_mw", "spilled_mw", "outage_price")
"""These are nearly all zeros, and summary.json and outages.csv take figures from them."""


def is_large(studies: Iterable[Study]) -> bool:
    return sum(study.snapshot_count * _components(study) for study in studies) > MOST_EXACT_VALUES


def spans(study: Study) -> Iterator[slice]:
    """The study's snapshots, in runs so short that arithmetic on one takes a few MB."""
    length = max(1, _SPAN_VALUES // _components(study))
    return (slice(start, start + length) for start in range(0, study.snapshot_count, length))


def _components(study: Study) -> int:
    tables = study.buses, study.corridors, study.generators, study.links, study.stores
    return sum(data.variables["name"].size for data in tables)


class SeriesCollector:
    """Joins spans of snapshots into whole `series`, by name. With `rounds`, it rounds them.

    A rounded series that is zero throughout is a read-only view of one zero.
    """

    def __init__(self, study: Study, rounds: bool) -> None:
        self._count, self._rounds = study.snapshot_count, rounds
        self._flow_step = _FLOW_STEP_MW * min(study.power_unit, 1.0)
        self.series: dict[str, Floats] = {}

    def add(self, span: slice, parts: Mapping[str, Floats]) -> None:
        for name, values in parts.items():
            shape = self._count, values.shape[1]
            kind = np.float32 if self._rounds and name not in _ALWAYS_EXACT else np.float64
            whole = self.series.setdefault(name, np.broadcast_to(np.zeros((), kind), shape))
            if self._rounds and not values.any():
                continue
            if not whole.flags.writeable:
                whole = self.series[name] = np.zeros(shape, kind)
            whole[span] = self._rounded(name, values) if self._rounds else values

    def _rounded(self, name: str, values: Floats) -> Floats:
        if name == "flow_mw":
            return _in_steps(values, self._flow_step)
        if name in ("loading", "outage_loading"):
            return _in_steps(values, _LOADING_STEP)
        if name == "price":
            fraction, exponent = np.frexp(values)
            return np.ldexp(_in_steps(fraction, 2.0**-_PRICE_BITS), exponent)
        return values


def _in_steps(values: Floats, step: float) -> Floats:
    return np.rint(values * (1 / step)) * step
