"""The limits on emissions, energy and capacity that raise the plan's cost."""

import xarray as xr

from tesp_linopy.results.constraints import Constraint, stored_constraints


def binding(solution: xr.Dataset) -> list[Constraint]:
    """The limits that have a price: global constraints first, and then by price."""
    rows = [row for row in stored_constraints(solution) if abs(row.price) > 0]
    return sorted(rows, key=lambda r: (not r.name.startswith("GlobalConstraint"), -abs(r.price)))
