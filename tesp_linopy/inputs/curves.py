"""Convex piecewise linear cost curves, from points that were rounded in the input file."""

from dataclasses import dataclass
from decimal import Decimal

import numpy as np

from tesp_linopy.study import Floats

_MOST_ROUNDING = 1e-3
"""The largest error put down to rounding, as a share of the curve's range of cost.

The cap is needed because round numbers are mostly meant exactly.
"""
_NOISE = 1e-12


@dataclass(frozen=True)
class Curve:
    """constant + slope * p + sum of rise * max(0, p - at)."""

    constant: float
    slope: float
    at: Floats
    rise: Floats


def last_digit(values: Floats) -> float:
    """The value of the last decimal place used by any of these numbers: 0.01 for 1.25."""
    places = (Decimal(f"{value:.15g}").as_tuple().exponent for value in values)
    return 10.0 ** min(0, *(int(place) for place in places))


def convex_curve(power: Floats, cost: Floats, rounding: float) -> Curve | None:
    """The lower convex hull of points sorted by power. None if rounding cannot explain the rest."""
    kept = [0]
    for point in range(1, power.size):
        while len(kept) > 1:
            slopes = np.diff(cost[[*kept[-2:], point]]) / np.diff(power[[*kept[-2:], point]])
            if slopes[1] - slopes[0] > _NOISE * np.abs(slopes).max():
                break
            kept.pop()
        kept.append(point)
    missed = (cost - np.interp(power, power[kept], cost[kept])).max()
    if missed > min(rounding, _MOST_ROUNDING * np.ptp(cost)) + _NOISE * np.abs(cost).max():
        return None
    slopes = np.diff(cost[kept]) / np.diff(power[kept])
    return Curve(cost[0] - slopes[0] * power[0], slopes[0], power[kept[1:-1]], np.diff(slopes))
