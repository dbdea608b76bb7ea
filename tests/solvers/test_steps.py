"""A Newton step over hundreds of variables, where factors are spared or kept."""

from unittest import mock

import numpy as np
import pytest
from scipy import optimize
from scipy.sparse import linalg

from causalcal.solvers.lasso import quadratic
from causalcal.solvers.lasso import quadratic as faces

TOLERANCE = 1e-8


def step_on(rows, solver):
    """Check the step's optimality, and count the iterative solves and the factors."""
    rng = np.random.default_rng(0)
    x = rng.normal(size=(rows, 800))
    hessian, gradient = x.T @ x / rows, rng.normal(size=800)
    lower = np.where(np.arange(800) < 100, -0.1, -np.inf)
    with (
        mock.patch.object(linalg, "cg", wraps=linalg.cg) as iterative,
        mock.patch.object(faces, "dpotrf", wraps=faces.dpotrf) as factor,
    ):
        step = quadratic.SOLVERS[solver](
            faces.Quadratic(hessian), gradient, lower, TOLERANCE
        )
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
    assert factors == 1


@pytest.mark.parametrize("twins", [False, True])
def test_a_kept_factor_solves_other_faces_as_a_new_one_would(twins):
    rng = np.random.default_rng(1)
    x = rng.normal(size=(500, 200))
    if twins:
        x[:, 1] = x[:, 0]
    hessian, target = x.T @ x / 500, x.T @ rng.normal(size=500) / 500
    kept, signs = faces.Quadratic(hessian), rng.choice([-1.0, 1.0], 200)
    kept.signs, signed = signs, hessian * signs * signs[:, None]
    with mock.patch.object(faces, "dpotrf", wraps=faces.dpotrf) as factor:
        for held in ([190, 191], [0, 5, 190], [7], []):
            free = ~np.isin(np.arange(200), held)
            step = kept.solve(free, signs * target, TOLERANCE)
            assert not step[~free].any()
            assert np.abs(signed @ step - signs * target)[free].max() <= TOLERANCE
    assert factor.call_count == 1 or twins


def test_scipy_sorts_out_a_face_that_is_in_doubt():
    rng = np.random.default_rng(2)
    x = rng.normal(size=(200, 60)) + rng.normal(size=(200, 1))
    hessian, gradient, lower = x.T @ x / 200, -rng.random(60), np.zeros(60)
    with mock.patch.object(optimize, "minimize", wraps=optimize.minimize) as scipys:
        step = quadratic.lbfgsb(faces.Quadratic(hessian), gradient, lower, TOLERANCE)
    assert scipys.call_args.kwargs["method"] == "L-BFGS-B"
    assert 0 < np.count_nonzero(step) < 50
    assert np.abs(gradient + hessian @ step)[step > 0].max() < TOLERANCE
