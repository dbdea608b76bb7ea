"""Solutions are checked against the optimality conditions, computed here afresh."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import linprog
from scipy.special import expit

from causalcal.design.columns import working
from causalcal.design.columns.products import Products
from causalcal.design.columns.standardized import Standardized
from causalcal.solvers.lasso import newton
from causalcal.solvers.lasso.fit import UnbalancedError, fit
from causalcal.solvers.lasso.losses import CALIBRATION, FAMILIES
from causalcal.solvers.lasso.problem import Problem
from causalcal.solvers.lasso.quadratic import SOLVERS
from causalcal.solvers.lasso.search import DEFAULT_GRID, Search, draw_folds

LOSSES = {"calibration": CALIBRATION, **FAMILIES}
SLOPES = {
    "calibration": lambda y, eta: 1 - y - y * np.exp(-eta),
    "gaussian": lambda y, eta: eta - y,
    "binomial": lambda y, eta: expit(eta) - y,
    "poisson": lambda y, eta: np.exp(eta) - y,
}


def draw(loss, seed, n=120, p=15, noise=1.0):
    rng = np.random.default_rng(seed)
    x = rng.normal(size=(p, n))
    x[1:4] = x[0] + noise * x[1:4]
    eta = 0.6 * x[0] - 0.4 * x[-1]
    y = {"gaussian": rng.normal(eta), "poisson": rng.poisson(np.exp(eta))}.get(
        loss, rng.random(n) < expit(eta)
    )
    weights = rng.dirichlet(np.full(n, 5))
    products = Products(np.vstack([np.ones(n), x]), np.zeros(p, int), np.arange(p) + 1)
    design = Standardized(products, *products.moments(weights))
    x = x - (x @ weights)[:, None]
    f = x / np.sqrt(x**2 @ weights)[:, None]
    omega = rng.uniform(0.3, 3, n)
    return Problem(design, LOSSES[loss], y.astype(float), omega, weights), f


def solve(problem, penalty, solver="lbfgsb", folds=None, patience=3):
    return fit(problem, penalty, Search(folds, DEFAULT_GRID, patience, solver))


def assert_optimal(problem, f, found):
    b = np.zeros(len(f))
    b[found.indices] = found.coefficients[1:]
    eta = found.coefficients[0] + b @ f
    slopes = SLOPES[problem.loss.name](problem.response, eta)
    slopes *= problem.weights * problem.omega
    gradient = f @ slopes
    assert found.converged
    assert abs(slopes.sum()) < 1e-9
    assert np.abs(gradient).max() < found.penalty + 1e-9
    assert np.abs(gradient + found.penalty * np.sign(b))[b != 0].max(initial=0) < 1e-9
    np.testing.assert_allclose(found.eta, eta, atol=1e-7)


def least_feasible_penalty(problem, f):
    """By linear programming: the best balance that any weights on the arm can reach."""
    arm = problem.response == 1
    mass = (problem.weights * problem.omega)[~arm]
    target, ones = f[:, ~arm] @ mass, np.ones((len(f), 1))
    return linprog(
        [0] * arm.sum() + [1],
        A_ub=np.block([[f[:, arm], -ones], [-f[:, arm], -ones]]),
        b_ub=np.r_[target, -target],
        A_eq=[[1] * arm.sum() + [0]],
        b_eq=[mass.sum()],
    ).fun


@pytest.mark.parametrize("loss", LOSSES)
@given(
    seed=st.integers(0, 10**6),
    p=st.sampled_from([5, 20, 200]),
    penalty=st.floats(0.01, 1),
    noise=st.sampled_from([1, 1e-2, 1e-4]),
)
def test_both_solvers_meet_the_conditions_and_agree(loss, seed, p, penalty, noise):
    problem, f = draw(loss, seed, p=p, noise=noise)
    if loss == "calibration":
        penalty += 1.05 * least_feasible_penalty(problem, f)
    one, other = (solve(problem, penalty, solver) for solver in SOLVERS)
    assert_optimal(problem, f, one)
    assert_optimal(problem, f, other)
    np.testing.assert_allclose(one.eta, other.eta, atol=1e-6)


@pytest.mark.parametrize("solver", SOLVERS)
@pytest.mark.parametrize("loss", LOSSES)
@pytest.mark.parametrize("noise", [1e-3, 1e-5, 1e-8, 0])
def test_nearly_and_exactly_collinear_columns(solver, loss, noise):
    problem, f = draw(loss, 3, n=300, p=8, noise=noise)
    for penalty in (0.02, 1e-3):
        assert_optimal(problem, f, solve(problem, penalty, solver))


@pytest.mark.parametrize("solver", SOLVERS)
@pytest.mark.parametrize("seed", range(8))
def test_a_calibration_without_solution_is_recognized_soon(solver, seed, monkeypatch):
    problem, f = draw("calibration", seed, p=150)
    least, steps = least_feasible_penalty(problem, f), []
    assert_optimal(problem, f, solve(problem, 1.02 * least, solver))
    inner = SOLVERS[solver]
    monkeypatch.setitem(SOLVERS, solver, lambda *a: steps.append(1) or inner(*a))
    with pytest.raises(UnbalancedError):
        solve(problem, 0.8 * least, solver)
    assert len(steps) < newton._MOST_STEPS / 4


@pytest.mark.parametrize("loss", LOSSES)
def test_the_search_starts_at_the_largest_useful_penalty(loss):
    problem, f = draw(loss, 0)
    folds = draw_folds(5, problem.response > 0, None, 0)
    found = solve(problem, "cv", folds=folds)
    assert_optimal(problem, f, found)
    largest = found.curve.penalty[0]
    assert len(solve(problem, largest).indices) == 0
    assert len(solve(problem, 0.999 * largest).indices) == 1


def test_the_search_stops_after_patience_points_without_improvement():
    problem, _ = draw("gaussian", 0)
    folds = draw_folds(5, problem.response > 0, None, 0)
    whole = solve(problem, "cv", folds=folds, patience=None).curve
    assert (len(whole.penalty), whole.ending) == (41, "grid")
    for patience in (2, 3, 7):
        curve = solve(problem, "cv", folds=folds, patience=patience).curve
        assert len(curve.penalty) == whole.mean_loss.argmin() + 1 + patience
        np.testing.assert_array_equal(
            curve.mean_loss, whole.mean_loss[: len(curve.penalty)]
        )


def test_a_working_set_too_large_to_keep_gives_the_same_fit(monkeypatch):
    problem, _ = draw("binomial", 0, n=3000)
    kept = solve(problem, 0.01)
    monkeypatch.setattr("causalcal.scale.threads._BLOCK_VALUES", 1)
    monkeypatch.setattr(working, "_KEPT_VALUES", 1024 * 12)
    monkeypatch.setattr(working, "_KEPT_FOR_A_ROW", 0)
    np.testing.assert_allclose(solve(problem, 0.01).eta, kept.eta, atol=1e-9)


@given(seed=st.integers(0, 1000), clustered=st.booleans())
def test_folds_share_out_each_stratum_and_keep_clusters_whole(seed, clustered):
    rng = np.random.default_rng(seed)
    unit = (
        np.repeat(np.arange(60), rng.integers(1, 4, 60)) if clustered else np.arange(99)
    )
    stratum = rng.random(len(unit)) < 0.3
    folds = draw_folds(5, stratum, unit if clustered else None, seed)
    assert len(set(zip(unit, folds, strict=True))) == unit.max() + 1
    for side in (stratum, ~stratum):
        counts = [len(set(unit[side & (folds == k)])) for k in range(5)]
        assert np.ptp(counts) <= 1
    assert (draw_folds(5, ~stratum, unit if clustered else None, seed) == folds).all()
