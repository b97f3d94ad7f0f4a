"""Rules on what is built."""

import numpy as np
import xarray as xr

from tesp_linopy.lp.layout import Layout
from tesp_linopy.model.algebra import Builder, Sum
from tesp_linopy.model.scope import Scope, rows
from tesp_linopy.study import Floats
from tesp_linopy.study.rules import Rules, rates_of
from tesp_linopy.study.sizes import SIZES, chosen_sizes


@rows(Scope.DESIGN)
def plan_rules(b: Builder, rules: Rules, layout: Layout) -> None:
    """counted @ n + opened @ y_1 >= least, where y_1 says that a corridor gets any circuit."""
    left = _circuits(b, layout, rules.counted)
    if layout.owner.size:
        first = rules.opened[:, layout.owner] * (layout.number == 1)
        left += b.variables["built"] * xr.Variable(("rule", "circuit"), first)
    given = rules.counted @ layout.fixed + rules.opened @ (layout.fixed > 0)
    is_open = (rules.counted != 0) | (rules.opened != 0) & (layout.fixed == 0)
    # A row that needs a y_1 which the layout lacks is left out, and the caller must enforce it.
    is_held = ~rules.opened[:, (layout.exact == 0) & (layout.most > 0)].any(axis=1)
    if (varies := is_held & is_open[:, layout.most > layout.fixed].any(axis=1)).any():
        right, where = (xr.Variable("rule", side) for side in (rules.least - given, varies))
        b.constrain("plan_rule", ("rule",), left, ">=", right, where)


@rows(Scope.DESIGN)
def sized_rules(b: Builder, grid: Builder, rules: Rules, layout: Layout) -> None:
    """sum of rate * size + sum of rate * n is within a bound."""
    circuits, variables = rules.circuits[rules.sized], {**b.variables, **grid.variables}
    left = _circuits(grid, layout, circuits)
    for name, (kind, _) in SIZES.items():
        rates = rates_of(b.study, name)[rules.sized][:, chosen_sizes(b.study, name)]
        if rates.any():
            dims = ("rule", *getattr(b.study, kind)["name"].dims)
            left += variables[name] * xr.Variable(dims, rates)
    right = xr.Variable("rule", rules.bounds - circuits @ layout.fixed)
    b.constrain("rule", ("rule",), left, xr.Variable("rule", rules.senses.astype(str)), right)
    b.only_for("rule", rules.sized, "rule")


def _circuits(b: Builder, layout: Layout, rates: Floats) -> Sum:
    """The sum of rate * circuits for each rule, over the circuits that are not fixed."""
    total = Sum()
    for name, dim, corridor in (
        ("built", "circuit", layout.owner),
        ("extra", "relaxed", layout.relaxed),
    ):
        if np.size(corridor):
            total += b.variables[name] * xr.Variable(("rule", dim), rates[:, corridor])
    return total
