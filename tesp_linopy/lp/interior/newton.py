"""The linear equations of one interior point step: sparse, with a dense border."""

import numpy as np
from scipy import linalg, sparse

from tesp_linopy.arrays import Floats
from tesp_linopy.lp.interior.cholesky import Cholesky, fill_reducing_order
from tesp_linopy.lp.interior.form import Form

DAMPING = 1e-8
"""The weight of the proximal terms. They shorten a step, and leave the optimum where it is."""


class Newton:
    """Solves H dx - A.T dy = f and A dx = g, where H = G.T diag(weights) G, with some damping.

    A holds the equations and G the limits. H is diagonal but for the linking columns, so a division
    eliminates the others. That leaves sparse equations in dy, and dense ones in those columns.
    """

    def __init__(self, form: Form) -> None:
        self._count = count = form.local_count
        self._order = fill_reducing_order(form.equations[:, :count])
        equations = form.equations[self._order]
        self._local, self._linking = equations[:, :count], equations[:, count:]
        self._limits, self._linking_limits = form.limits[:, :count], form.limits[:, count:]
        self._limits_by_column = self._limits.T.tocsr()
        self._cholesky = Cholesky(self._local, DAMPING)
        self.work = self._cholesky.entry_count * (100 + self._linking.shape[1])
        """About how many multiplications one `factorise` takes."""

    def factorise(self, weights: Floats, x: Floats) -> None:
        """Large values of `x` are damped less, or they would crawl."""
        own, linking = np.split(DAMPING / (1 + np.minimum(x**2, 1e8)), [self._count])
        weigh, by_column = sparse.diags_array(weights), self._limits_by_column
        self._inverse = 1 / (by_column.power(2) @ weights + own)
        # How far each local column follows a linking one, through the limits that they share.
        follows = sparse.diags_array(self._inverse) @ (by_column @ (weigh @ self._linking_limits))
        self._follows, self._border = follows, self._linking - self._local @ follows
        self._cholesky.factorise(self._inverse)
        # As a sum of squares, since the usual difference of two huge terms loses every digit.
        left = self._linking_limits - self._limits @ follows
        corner = (
            left.T @ (weigh @ left) + follows.T @ (sparse.diags_array(own) @ follows)
        ).toarray()
        corner += self._cholesky.gram(self._border)
        corner += np.diag(1e-13 * corner.diagonal() + linking)
        self._corner = linalg.lu_factor(corner, check_finite=False)

    def solve(self, f: Floats, g: Floats) -> tuple[Floats, Floats]:
        local = f[: self._count] * self._inverse
        g = g[self._order] - self._local @ local
        f = f[self._count :] - f[: self._count] @ self._follows
        f += self._cholesky.solve(g) @ self._border
        linking = linalg.lu_solve(self._corner, f, check_finite=False)
        ordered, dy = self._cholesky.solve(g - self._border @ linking), np.empty(g.size)
        dy[self._order] = ordered
        local += self._inverse * (ordered @ self._local) - self._follows @ linking
        return np.append(local, linking), dy
