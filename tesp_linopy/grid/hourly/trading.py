"""One store that trades at its bus: the schedule that earns most, and a bound on what any can earn.

It follows `model.storage`, for the stores that `obstacles` lets through.
"""

import hashlib
from dataclasses import dataclass
from functools import cached_property
from math import inf
from typing import Any, NamedTuple
from weakref import WeakKeyDictionary

import numpy as np

from tesp_linopy import pace
from tesp_linopy.grid.hourly.schedules import SERIES, Schedule
from tesp_linopy.study import Floats, Study

_LONG_DAY = 2000  # snapshots; what a battery can gain at the seam of such a day hardly matters
_SECONDS_PER_PIECE = 3e-8  # what it counts for in a repeatable run


@dataclass(frozen=True, eq=False)
class Market:
    """What a store is paid per MWh, and what it pays, by snapshot and band of its power."""

    selling: Floats
    buying: Floats
    edges: Floats  # the power at which each band begins; the last has no end

    @classmethod
    def at(cls, prices: Floats) -> "Market":
        return cls(prices[:, None], prices[:, None], np.zeros(1))

    def revenue(self, output: Floats) -> Floats:
        """By snapshot, per hour."""
        sold, bought = (self.bands((way * output).clip(min=0)) for way in (1, -1))
        return (sold * self.selling - bought * self.buying).sum(axis=1)

    def bands(self, power: Floats) -> Floats:
        return (power[:, None] - self.edges).clip(0, np.diff(self.edges, append=inf))


class Trader:
    """It is optional if it is a candidate, and else has fixed sizes."""

    def __init__(self, study: Study, store: int) -> None:
        self._own = {
            str(key): own.values[..., store] for key, own in study.stores.variables.items()
        }
        self.hours, self.weight = (study.snapshots.variables[k].values for k in ("hours", "weight"))
        self.days, self.bus = np.append(study.day_starts, study.snapshot_count), int(self["bus"])
        self.is_optional = bool(self["energy_min"] < self["energy_max"])

    def __getitem__(self, key: str) -> Floats:
        return self._own[key]

    @cached_property
    def likeness(self) -> bytes:
        """It is equal for stores that differ only in their bus."""
        kept = (np.asarray(own) for key, own in self._own.items() if key != "bus")
        return hashlib.sha256(b"".join(v.tobytes() for v in kept if v.dtype.kind in "fib")).digest()

    @cached_property
    def most_pu(self) -> float:
        return float(max(self["charge_max_pu"].max(), self["discharge_max_pu"].max()))

    @cached_property
    def durations(self) -> tuple[float, float]:
        """The least and the most hours of energy that a candidate can use."""
        shortest, longest = float(self["hours_min"]), float(self["hours_max"])
        if np.isinf(self["power_min"]):
            shortest, longest = 0.0, inf
        if not self["power_cost"] and not shortest:  # more power than fills it at once is of no use
            shares = np.append(self["charge_max_pu"], self["discharge_max_pu"])
            slowest = shares[shares > 0].min(initial=1) * self.hours.min()
            span = self["level_max_pu"].max() * max(1, self["retention"].max())
            shortest = min(float(slowest / max(span, 1e-9)), longest)
        return shortest, longest

    @cached_property
    def largest(self) -> tuple[float, float]:
        """The most energy and power that it may have."""
        energy, power = float(self["energy_max"]), float(self["power_max"])
        if self.is_optional and self["hours_min"] > 0:
            power = min(power, energy / float(self["hours_min"]))
        return min(energy, power * self.durations[1]) if self.is_optional else energy, power

    def within_limits(self, energy: float, power: float) -> tuple[float, float]:
        """A candidate's sizes, scaled down to what it may have."""
        share = min(1.0, self.largest[0] / energy, self.largest[1] / power)
        return share * energy, inf if np.isinf(self["power_min"]) else share * power

    def rate(self, schedule: Schedule) -> float:
        """The power that it has, or that it uses where it has no limit."""
        return schedule.power if schedule.power < inf else float(np.abs(schedule.output).max())

    def capital(self, energy: float, power: float) -> float:
        pairs = (float(self["energy_cost"]), energy), (float(self["power_cost"]), power)
        return sum(cost * size for cost, size in pairs if cost)

    def profit(self, market: Market, schedule: Schedule) -> float:
        return float(self.weight @ market.revenue(schedule.output)) - schedule.cost

    def schedule(self, market: Market, energy: float, power: float) -> Schedule | None:
        """A feasible schedule for these sizes, at or near the best. None if none is found."""
        program = _Program(self, market, energy, power)
        path = program.cycled() if self["cyclic"] else program.opened()
        if not np.isfinite(path.costs).all():
            return None
        return self.costed(energy, power, np.array([path.levels, *program.powers(path.used)]))

    def costed(self, energy: float, power: float, series: Floats) -> Schedule:
        running = sum(self[f"{key}_cost"] * series[SERIES.index(key)] for key in SERIES[1:])
        cost = self.capital(energy, power) + float(self.weight @ running)
        return Schedule(energy, power, series, cost)

    def most_earned(self, prices: Floats, energy: float, power: float) -> float:
        """No schedule for these sizes earns more at these prices, less its running costs."""
        program = _Program(self, Market.at(prices), energy, power)
        return program.earned(program.opened())

    def tangent(self, prices: Floats, hours: float) -> tuple[float, float]:
        """(a, b) such that a MW with any h hours of energy earns at most a + b * h.

        Earnings are concave in h. So a chord through two close points lies above them elsewhere,
        and between the two they are at most as high as at the second.
        """
        market, step = Market.at(prices), 1e-4 * hours
        near, far = (_Program(self, market, own, 1.0) for own in (hours, hours + step))
        low = near.earned(path := near.opened())
        high = max(low, far.earned(far.opened(path.seam_prices)))
        return high - (high - low) / step * hours, (high - low) / step


def traders(study: Study) -> list[Trader]:
    """One for each store."""
    if study not in _KNOWN:
        _KNOWN[study] = [Trader(study, store) for store in range(study.stores.sizes["store"])]
    return _KNOWN[study]


_KNOWN = WeakKeyDictionary[Study, list[Trader]]()


class _Path(NamedTuple):
    used: Floats  # by snapshot and piece
    levels: Floats
    costs: Floats  # by day, as the next two are
    first_levels: Floats
    seam_prices: Floats


class _Program:
    """A store's problem in the form of `levels`. It starts out discharging and overflowing fully.

    The pieces of a snapshot are then: to discharge less, to charge, and to overflow less.
    """

    def __init__(self, trader: Trader, market: Market, energy: float, power: float) -> None:
        self._trader, hours, weight = trader, trader.hours, trader.weight
        ones = np.ones(hours.size)
        self._lower, self._upper = (
            trader[f"level_{end}_pu"] * energy * ones for end in ("min", "max")
        )
        self._retention, overflow = trader["retention"] * ones, trader["overflow_max_mw"] * ones
        given = hours * trader["inflow_mw"] + self._retention * trader["initial_mwh"]
        # A store with no power rating has no losses, and moves at most its whole range.
        reach = np.abs([self._lower, self._upper]).max() * (1 + self._retention) + np.abs(given)
        out, into = (
            market.bands(
                trader[key] * power * ones if power < inf else (trader[key] > 0) * reach / hours
            )
            for key in ("discharge_max_pu", "charge_max_pu")
        )
        self._sizes = np.hstack([out, into, overflow[:, None]])  # the MW of each piece
        counts = out.shape[1], out.shape[1], 1
        kept = [hours / trader["discharge_efficiency"], hours * trader["charge_efficiency"], hours]
        self._stored = np.repeat(np.transpose(kept), counts, axis=1)  # the MWh that a MW puts in
        rates = [
            -trader["discharge_cost"] * ones,
            trader["charge_cost"] * ones,
            -trader["overflow_cost"] * ones,
        ]
        paid = np.hstack([market.selling, market.buying, 0 * ones[:, None]])
        paid = weight[:, None] * (paid + np.repeat(np.transpose(rates), counts, axis=1))
        self._slopes, self._lengths = paid / self._stored, self._sizes * self._stored
        is_undone = np.repeat([1.0, 0.0, 1.0], counts)
        self._change = given - self._lengths @ is_undone
        self._earned = float(((paid * self._sizes) @ is_undone).sum())
        self._is_quick = trader.is_optional and np.diff(trader.days).min() >= _LONG_DAY

    def earned(self, path: _Path) -> float:
        return self._earned - float(path.costs.sum())

    def powers(self, used: Floats) -> tuple[Floats, Floats, Floats]:
        """Its charge, discharge and overflow. With no losses, the first two are netted."""
        trader, bands, power = self._trader, used.shape[1] // 2, used / self._stored
        left = (self._sizes - power).clip(min=0)
        charge, discharge = power[:, bands:-1].sum(axis=1), left[:, :bands].sum(axis=1)
        is_lossless = (trader["charge_efficiency"] == 1) & (trader["discharge_efficiency"] == 1)
        both = np.minimum(charge, discharge) * is_lossless
        return charge - both, discharge - both, left[:, -1]

    def opened(self, seam_prices: Floats | None = None) -> _Path:
        """The best path if a cyclic store may buy its first level and sell its last, at one price.

        That relaxes the cycle, whatever the price. The best price makes the two levels equal.
        """
        days, last = self._trader.days, self._trader.days[1:] - 1
        lower, upper, none = self._lower[last], self._upper[last], np.zeros(last.size)
        if not self._trader["cyclic"]:
            return self._solve(none, none, lower, upper, none)
        if seam_prices is None and self._is_quick:
            seam_prices = self._slopes[last, 0]
        if seam_prices is not None:
            return self._solve(lower, upper, lower, upper, seam_prices)
        ranked, (low, high) = np.unique(self._slopes), np.zeros((2, last.size), dtype=int)
        high += ranked.size - 1
        while (low < high).any():
            path = self._solve(lower, upper, lower, upper, ranked[middle := (low + high) // 2])
            is_short = path.levels[days[1:] - 1] < path.first_levels
            low, high = (
                np.where(is_short, np.minimum(middle + 1, high), low),
                np.where(is_short, high, middle),
            )
        return self._solve(lower, upper, lower, upper, ranked[low])

    def cycled(self) -> _Path:
        """A path on which each day ends at its first level: the best of a few likely levels."""
        path, last = self.opened(), self._trader.days[1:] - 1
        ends = path.levels[last], path.first_levels
        guesses = np.array([*ends, sum(ends) / 2, self._lower[last], self._upper[last]])
        best = guesses[0]
        if not self._is_quick:
            costs = [self._solve(own, own, own, own, 0 * own).costs for own in guesses]
            best = guesses[np.argmin(costs, axis=0), np.arange(last.size)]
        return self._solve(best, best, best, best, 0 * best)

    def _solve(self, *seams: Floats) -> _Path:
        from tesp_linopy.grid.hourly.levels import cheapest_levels  # it imports Numba

        used, levels = np.zeros(self._slopes.shape), np.zeros(len(self._slopes))
        outcome = np.zeros((seams[0].size, 2))
        given = self._slopes, self._lengths, self._change, self._retention, self._lower, self._upper
        arrays: list[Any] = [*map(np.ascontiguousarray, given), self._trader.days]
        cheapest_levels(*arrays, *[np.column_stack(seams), used, levels, outcome])
        pace.spend(_SECONDS_PER_PIECE * used.size)
        return _Path(used, levels, outcome[:, 0], outcome[:, 1], seams[-1])
