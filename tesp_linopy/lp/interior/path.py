"""Mehrotra's predictor and corrector, with Gondzio's corrections towards the central path."""

from collections.abc import Iterator
from dataclasses import dataclass
from math import inf
from typing import NamedTuple

import numpy as np

from tesp_linopy import pace
from tesp_linopy.arrays import Floats, Ints
from tesp_linopy.clock import Clock, OutOfTime
from tesp_linopy.lp.interior.form import Form
from tesp_linopy.lp.interior.newton import DAMPING, Newton
from tesp_linopy.lp.matrices import Matrices

_MOST_STEPS, _CORRECTIONS = 200, 3
_PATIENCE = 20  # steps in which the error must fall by a tenth
_TO_BOUNDARY = 0.9  # the share of the way that a step goes
_FIRST_SLACK = 10.0


@dataclass(frozen=True, eq=False)
class Point:
    """An estimate of the optimum. Neither its values nor its duals need be feasible."""

    values: Floats
    duals: Floats
    error: float  # the larger of its relative duality gap and of what it misses its rows by


class _Move(NamedTuple):
    x: Floats
    y: Floats  # the duals of the equations
    slack: Floats  # of the limits
    z: Floats  # their duals


def central_path(model: Matrices, linking: Ints, clock: Clock) -> Iterator[Point]:
    """Ever better points, until they gain no more. On an LP with no optimum they stay poor."""
    form, errors = Form(model, linking), [inf] * _PATIENCE
    newton, at = Newton(form), _start(form)
    for _ in range(_MOST_STEPS):
        if clock.remaining() <= 0:
            raise OutOfTime
        with np.errstate(all="ignore"):
            at = _Step(form, newton, at).taken()
            missed = np.abs(form.equations @ at.x - form.sides).max(initial=0)
            missed = max(missed, (form.floors - form.limits @ at.x).max())
            cost, dual_cost = form.costs @ at.x, form.sides @ at.y + form.floors @ at.z
            gap = max(at.slack @ at.z, abs(cost - dual_cost)) / (abs(cost) + 1)
            error = float(max(gap, missed / 10))
        pace.spend(4e-10 * newton.work + 4e-7 * at.z.size)
        if not error < 0.9 * errors[-_PATIENCE] or not np.isfinite(at.y).all():
            return
        errors.append(error if error < 1 else inf)
        yield Point(form.values(at.x), form.duals(at.y, at.z), error)


def _start(form: Form) -> _Move:
    """Zero, and equal products of slack and dual. A dear column's bound takes its cost as dual."""
    slack, count = np.maximum(-form.floors, _FIRST_SLACK), form.local_count
    is_bound = np.diff(form.limits.indptr) == 1
    z = np.maximum(_FIRST_SLACK / slack, (form.limits @ form.costs) * is_bound)
    is_dear = is_bound & (form.limits[:, :count] @ form.costs[:count] > 0)
    slack = np.where(is_dear, _FIRST_SLACK / z, slack)
    return _Move(np.zeros(form.costs.size), np.zeros(form.sides.size), slack, z)


class _Step:
    """One step from a point. All its trial directions share one factor."""

    def __init__(self, form: Form, newton: Newton, at: _Move) -> None:
        self._limits, self._newton, self._at = form.limits, newton, at
        self._missed = form.sides - form.equations @ at.x
        self._missed_limits = form.floors - form.limits @ at.x + at.slack
        self._missed_costs = form.costs - at.y @ form.equations - at.z @ form.limits
        self._weights = 1 / (at.slack / at.z + DAMPING)
        newton.factorise(self._weights, at.x)

    def taken(self) -> _Move:
        at, products = self._at, self._at.slack * self._at.z
        move, primal, dual = self._direction(-products)
        reached = self._products(move, primal, dual).mean() / products.mean()
        aim = np.clip(reached**2, 1e-3, 0.5) * products.mean()
        change = aim - products - move.slack * move.z * min(1, 4 * primal * dual)
        move, primal, dual = self._direction(change)
        for _ in range(_CORRECTIONS):
            further = self._products(move, min(1, 1.5 * primal + 0.1), min(1, 1.5 * dual + 0.1))
            change = change + np.maximum(further.clip(aim / 10, 10 * aim) - further, -10 * aim)
            if sum((trial := self._direction(change))[1:]) < 1.01 * (primal + dual):
                break
            move, primal, dual = trial
        lengths = _TO_BOUNDARY * np.array([primal, dual, primal, dual])
        return _Move(*(now + t * step for now, t, step in zip(at, lengths, move, strict=True)))

    def _direction(self, change: Floats) -> tuple[_Move, float, float]:
        """The move that changes the products so, and how far primal and dual can follow it."""
        at = self._at
        push = self._weights * (change / at.z + self._missed_limits)
        x, y = self._newton.solve(push @ self._limits - self._missed_costs, self._missed)
        z = push - self._weights * (self._limits @ x)
        move = _Move(x, y, (change - at.slack * z) / at.z, z)
        return move, 1 / max(1, -(move.slack / at.slack).min()), 1 / max(1, -(z / at.z).min())

    def _products(self, move: _Move, primal: float, dual: float) -> Floats:
        return (self._at.slack + primal * move.slack) * (self._at.z + dual * move.z)
