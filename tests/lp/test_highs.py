"""What HiGHS is handed, and what is done when it fails."""

import numpy as np
import pytest
from scipy import sparse

import tesp_linopy as tesp
from tesp_linopy.clock import Clock
from tesp_linopy.grid.dispatch.cycles import CycleLP
from tesp_linopy.grid.prepare import prepare
from tesp_linopy.lp.highs import Program, Status
from tesp_linopy.lp.matrices import Matrices


@pytest.fixture(scope="module")
def garver():
    return tesp.load("garver")


def test_a_failed_lp_is_tried_again_from_cold(garver, monkeypatch):
    study = prepare(garver._study)
    lp, run = CycleLP(study, Clock()), Program.run
    lp.solve(study.max_new)
    monkeypatch.setattr(
        Program, "run", lambda self: Status.kUnknown if self.highs.getBasis().valid else run(self)
    )
    assert lp.solve(study.min_new) == pytest.approx(545e7)


@pytest.mark.parametrize("factor", [1e-14, 1e17])
def test_a_row_means_the_same_at_any_scale(factor):
    """Minimise x + 3 y with x + y >= 10 and x <= 4."""
    row = sparse.csr_array([[factor, factor]])
    ends = np.array([10 * factor]), np.array([np.inf])
    bounds = np.zeros(2), np.array([4, np.inf])
    program = Program(
        Matrices(np.array([1.0, 3]), *bounds, np.empty(0), row, *ends, {}, {}), 1, Clock()
    )
    assert program.solve_lp() and program.objective() == pytest.approx(22)
    assert program.row_duals(program.highs.getSolution()) * factor == pytest.approx([3])
