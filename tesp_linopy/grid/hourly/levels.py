"""The cheapest way for one store through its snapshots, exactly, by dynamic programming.

The cost of reaching each level is convex and piecewise linear, so it is kept as a list of pieces
in the order of their slopes. A snapshot adds its own pieces. Those that fall below the least level
must be used, and those above the greatest cannot be. What is left at the end of a day is used as
far as its last level needs, or pays.
"""

from math import inf

import numpy as np

from tesp_linopy.lp.compiler import compiled
from tesp_linopy.study import Floats, Ints

_ROUNDING = 1e-9


@compiled
def cheapest_levels(
    slopes: Floats,
    lengths: Floats,
    change: Floats,
    retention: Floats,
    lower: Floats,
    upper: Floats,
    days: Ints,
    seams: Floats,
    used: Floats,
    levels: Floats,
    outcome: Floats,
) -> None:
    """level_t = retention_t * level_t-1 + change_t + what is used of its pieces, at their slopes.

    `days` are their first snapshots, and then the end. `seams` are by day: the least and the most
    first level, the same of the last, and a price that the first costs and the last earns.
    `used`, `levels` and `outcome` are filled in; the last with each day's cost and first level.
    """
    count, width = slopes.shape
    room = count * width + 1  # the last place of `taken` is for a day's first level
    slope, length, scale, taken = np.zeros(room), np.zeros(room), np.zeros(room), np.zeros(room)
    owner = np.zeros(room, dtype=np.int64)
    for day in range(days.size - 1):
        first, last, least, cost = 0, 1, seams[day, 0], 0.0
        # A piece's `scale` is the share of it that standing losses have left.
        slope[first], length[first] = seams[day, 4], seams[day, 1] - least
        scale[first], owner[first], taken[-1], total = 1.0, count * width, 0.0, length[first]
        for t in range(days[day], days[day + 1] + 1):
            is_end = t == days[day + 1]
            low, high = (seams[day, 2], seams[day, 3]) if is_end else (lower[t], upper[t])
            if not is_end:
                for at in range(first, last if retention[t] != 1 else first):
                    slope[at], length[at] = slope[at] / retention[t], length[at] * retention[t]
                    scale[at] *= retention[t]
                least, total = least * retention[t] + change[t], total * retention[t]
            for piece in range(0 if is_end else width):
                if lengths[t, piece] > 0:
                    at, own = last, slopes[t, piece]
                    while at > first and slope[at - 1] > own:
                        slope[at], length[at] = slope[at - 1], length[at - 1]
                        scale[at], owner[at] = scale[at - 1], owner[at - 1]
                        at -= 1
                    slope[at], length[at] = own, lengths[t, piece]
                    scale[at], owner[at] = 1.0, t * width + piece
                    last, total = last + 1, total + lengths[t, piece]
            slack = _ROUNDING * (abs(low) + abs(high) + abs(least))
            if least > high + slack or least + total < low - slack:
                cost = inf
                break
            while last > first and least + total > high:
                cut = min(length[last - 1], least + total - high)
                length[last - 1], total = length[last - 1] - cut, total - cut
                if length[last - 1] > 0:
                    break
                last -= 1
            while last > first and (least < low or (is_end and slope[first] < seams[day, 4])):
                pays = is_end and slope[first] < seams[day, 4]
                cut = length[first] if pays else min(length[first], low - least)
                length[first], total, least = length[first] - cut, total - cut, least + cut
                taken[owner[first]] += cut / scale[first]
                cost += cut * slope[first]
                if length[first] > 0:
                    break
                first += 1
        level = seams[day, 0] + taken[-1]
        outcome[day, 0], outcome[day, 1] = cost + seams[day, 4] * (seams[day, 0] - least), level
        for t in range(days[day], days[day + 1]):
            level = level * retention[t] + change[t]
            for piece in range(width):
                used[t, piece] = min(taken[t * width + piece], lengths[t, piece])
                level += used[t, piece]
            levels[t] = min(max(level, lower[t]), upper[t])
