"""A Newton step over hundreds of variables, where conjugate gradients are tried."""

from unittest import mock

import numpy as np
import pytest
from scipy.sparse import linalg

from causalcal.lasso import quadratic

TOLERANCE = 1e-8


def step_on(rows, solver):
    """Check the step's optimality, and count the iterative solves and the factors."""
    rng = np.random.default_rng(0)
    x = rng.normal(size=(rows, 800))
    hessian, gradient = x.T @ x / rows, rng.normal(size=800)
    lower = np.where(np.arange(800) < 100, -0.1, -np.inf)
    with (
        mock.patch.object(linalg, "cg", wraps=linalg.cg) as iterative,
        mock.patch.object(quadratic, "dposv", wraps=quadratic.dposv) as factor,
    ):
        step = quadratic.SOLVERS[solver](hessian, gradient, lower, TOLERANCE)
    assert (step >= lower).all()
    assert (step == lower).any()
    free = step > lower
    assert np.abs(gradient + hessian @ step)[free].max() < 1e-3
    return iterative.call_count, factor.call_count


@pytest.mark.parametrize("solver", quadratic.SOLVERS)
def test_nearly_orthogonal_columns_need_no_factor(solver):
    iterative, factors = step_on(8000, solver)
    assert iterative > 0
    assert factors == 0


def test_conjugate_gradients_fail_only_once_in_a_descent():
    iterative, factors = step_on(850, "lbfgsb")
    assert iterative == 1
    assert factors > 1
