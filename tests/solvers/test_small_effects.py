"""The fit of many small effects, against the same formulas on dense matrices. All simulated."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import sparse
from scipy.optimize import minimize_scalar
from scipy.special import expit

import causalcal as cc
from causalcal.solvers.lasso.losses import FAMILIES
from causalcal.solvers.ridge.posterior import Observed
from causalcal.solvers.ridge.small_effects import SmallEffects, gram_at, remainder
from causalcal.solvers.ridge.strong_columns import strong_columns

ROWS, FEW = 300, np.arange(2)


def drawn(p, family="gaussian", size=1.0, store=np.asarray):
    """The columns, the same as a matrix, and the response."""
    rng = np.random.default_rng(0)
    x = rng.normal(size=(ROWS, p)) * (rng.random((ROWS, p)) < 0.3)
    standardized = (x - x.mean(axis=0)) / x.std(axis=0)
    eta = standardized[:, 0] + size * standardized @ rng.normal(size=p) / np.sqrt(p)
    y = (
        rng.normal(eta)
        if family == "gaussian"
        else 1.0 * (rng.random(ROWS) < expit(eta))
    )
    columns = cc.LassoGLM(y, store(x))._data.columns
    return columns, standardized, Observed(FAMILIES[family], y, np.ones(ROWS))


def of_the_many(columns, observed):
    many = np.arange(len(FEW), columns.n_columns)
    return remainder(*gram_at(columns, FEW, many, observed), observed)


def beside_the_few(x):
    """A basis of the contrasts that the intercept and the few columns leave."""
    few = np.column_stack([np.ones(ROWS), x[:, FEW]])
    return np.linalg.svd(few)[0][:, few.shape[1] :]


@pytest.mark.parametrize("p", [60, 400])
def test_the_variances_maximize_the_restricted_likelihood(p):
    columns, x, observed = drawn(p)
    basis = beside_the_few(x)
    many, y = basis.T @ x[:, 2:], basis.T @ observed.values

    def fit(log_ratio):
        covariance = np.eye(len(y)) + np.exp(log_ratio) * many @ many.T
        noise = y @ np.linalg.solve(covariance, y) / len(y)
        return len(y) * np.log(noise) + np.linalg.slogdet(covariance)[1], noise

    best = minimize_scalar(lambda value: fit(value)[0], bounds=(-12, 0))
    found = of_the_many(columns, observed).component
    assert_allclose(
        [found.ridge, found.noise], [np.exp(-best.x), fit(best.x)[1]], rtol=1e-3
    )
    assert found.z**2 == pytest.approx(fit(-40)[0] - best.fun, rel=1e-4)


@pytest.mark.parametrize("store", [np.asarray, sparse.csr_array])
@pytest.mark.parametrize("most_stored", [2000, 10], ids=["decomposed", "Lanczos"])
def test_closing_is_the_step_to_the_weaker_ridge(store, most_stored, monkeypatch):
    monkeypatch.setattr("causalcal.solvers.ridge.spectrum.MOST_STORED", most_stored)
    columns, x, observed = drawn(100, store=store)
    rest, weak = of_the_many(columns, observed), 3.0
    basis = beside_the_few(x)
    many, y = basis @ (basis.T @ x[:, 2:]), observed.values

    def slopes(ridge):
        return np.linalg.solve(many.T @ many + ridge * np.eye(98), many.T @ y)

    assert_allclose(rest.fit.slopes, slopes(rest.component.ridge), atol=1e-5)
    pull = np.random.default_rng(1).normal(size=ROWS) / ROWS
    closing, gaps = SmallEffects(rest, weak, 1.0).close(pull), pull @ x[:, 2:]
    assert closing.shift == pytest.approx(
        gaps @ (slopes(weak) - rest.fit.slopes), abs=1e-6
    )
    assert closing.weights @ y == pytest.approx(gaps @ slopes(weak), abs=1e-6)
    left = (gaps - closing.weights @ x[:, 2:]) * np.sqrt(rest.component.noise / weak)
    assert_allclose(closing.bias, left, atol=1e-6)


@pytest.mark.parametrize("family", ["gaussian", "binomial"])
def test_lanczos_finds_about_the_same_variance(family, monkeypatch):
    columns, _, observed = drawn(150, family, size=1.5)
    exact = of_the_many(columns, observed).component
    monkeypatch.setattr("causalcal.solvers.ridge.spectrum.MOST_STORED", 10)
    rough = of_the_many(columns, observed).component
    assert exact.z > 3
    assert rough.ridge == pytest.approx(exact.ridge, rel=0.2)


def test_a_column_is_strong_only_beyond_chance():
    columns, _, observed = drawn(200, size=0)
    found = strong_columns(columns, FEW[:0], np.arange(200), observed)
    assert list(found) == [0]
