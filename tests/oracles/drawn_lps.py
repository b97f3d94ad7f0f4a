"""Random sparse LPs that have an optimum, and that optimum by SciPy."""

from math import inf

import numpy as np
from scipy import optimize, sparse

from tesp_linopy.lp.matrices import Matrices


def drawn_lp(seed, height=30, width=50):
    """An LP with every kind of bound and row, and a point that is feasible for it."""
    random = np.random.default_rng(seed)
    matrix = random.normal(size=(height, width)) * (random.random((height, width)) < 0.12)
    matrix = sparse.csr_array(matrix * 10 ** random.uniform(-1, 1, width))
    inside = random.normal(size=width)

    def around(values, exact):
        room = random.exponential(size=(2, values.size)) * (random.random(values.size) > exact)
        room[(random.random(room.shape) < 0.25) & (room > 0)] = inf
        return values - room[0], values + room[1]

    def duals(lower, upper):
        own = random.normal(size=lower.size) * (random.random(lower.size) < 0.6)
        return own * np.isfinite(np.where(own > 0, lower, upper))

    columns, rows = around(inside, 0.05), around(matrix @ inside, 0.4)
    costs = duals(*rows) @ matrix + duals(*columns)  # so its dual is feasible too
    return Matrices(costs, *columns, np.arange(0), matrix, *rows, {}, {}), inside


def optimum_of(model, lower, upper, rows=(), sides=()):
    matrix = sparse.vstack([model.matrix, *rows])
    ends = np.append(model.row_lower, sides), np.append(model.row_upper, [inf] * len(sides))
    found = optimize.milp(model.costs, bounds=(lower, upper), constraints=(matrix, *ends))
    assert found.status in (0, 2)
    return inf if found.status else found.fun
