"""Ridge fits against the columns written out, and against really leaving rows out."""

from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose

from causalcal.design.columns.standardized import Standardized
from causalcal.solvers.lasso.losses import FAMILIES
from causalcal.solvers.ridge.interacted import Interacted
from causalcal.solvers.ridge.left_out import moves_by_block
from causalcal.solvers.ridge.posterior import Observed, Prior, fit_ridge

N = 240


def simulated(family, width=4):
    """The columns, the same written out, and a response that follows the first two."""
    rng = np.random.default_rng(0)
    design = Standardized.of(rng.normal(size=(width, N)), np.full(N, 1 / N))
    f = design.columns(np.arange(width), slice(None))
    z = np.array([np.ones(N), rng.normal(size=N)])
    bases = [np.eye(width + 1), rng.normal(size=(width + 1, 2))]
    written = np.vstack([z[k] * (bases[k].T @ f) for k in (0, 1)])
    eta = (f[1] - f[2]) / 2
    draws = {
        "gaussian": rng.normal(eta),
        "binomial": 1.0 * (rng.logistic(eta) > 0),
        "poisson": 1.0 * rng.poisson(np.exp(eta)),
    }
    observed = Observed(FAMILIES[family], draws[family], rng.uniform(0.5, 1.5, N))
    return Interacted(design.work_on(np.arange(width)), z, bases), written, observed


def prior_of(count, variance, firmness=0.0):
    ones = np.ones(count)
    return Prior(
        variance * ones, np.arange(count), np.ones(count, int), firmness * ones
    )


@pytest.mark.parametrize("family", FAMILIES)
def test_the_mode_meets_its_equations(family):
    columns, written, observed = simulated(family)
    offset = np.linspace(-0.3, 0.3, N)
    fit = fit_ridge(columns, observed, offset, prior_of(7, 0.05), noise=2.0)
    assert_allclose(fit.eta, offset + fit.coefficients @ written, atol=1e-12)
    residuals = observed.values - observed.family.mean(fit.eta)
    assert_allclose(
        written @ (observed.weights * residuals), 40 * fit.coefficients, atol=1e-6
    )
    assert_allclose(
        columns.gram(observed.weights), written * observed.weights @ written.T
    )


def test_multipliers_that_go_by_group_give_the_same_gram_matrix():
    columns, _, observed = simulated("gaussian")
    members = np.eye(3)[:, np.arange(N) % 3]
    table = np.array([[1.0, 1.0, 1.0], [-0.5, 0.2, 2.0]])
    columns = replace(columns, multipliers=table @ members, groups=(table, members))
    written = np.array([columns.predictor(unit) for unit in np.eye(7)])
    assert_allclose(
        columns.gram(observed.weights), written * observed.weights @ written.T
    )
    assert_allclose(columns.total(observed.values), written @ observed.values)
    fit = fit_ridge(columns, observed, np.zeros(N), prior_of(7, 0.05), 1.0)
    plain = replace(fit, columns=replace(columns, groups=None))
    assert_allclose(*(moves_by_block(f, observed, None) for f in (fit, plain)))


@pytest.mark.parametrize("weights", [np.arange(N) % 3 / 2, np.arange(N) % 2 * 1.0])
def test_linear_rounds_from_sums_are_those_from_the_rows(weights):
    columns, _, observed = simulated("gaussian")
    by_rows = type(observed.family)()
    by_rows.quadratic = False
    fast, slow = (
        fit_ridge(columns, response, np.ones(N), prior_of(7, 0.01, 0.2), 5.0, 8, True)
        for family in (observed.family, by_rows)
        for response in [replace(observed, family=family, weights=weights)]
    )
    assert fast.noise == pytest.approx(slow.noise, rel=1e-10)
    assert_allclose(fast.prior.variances, slow.prior.variances, rtol=1e-8)
    assert_allclose(fast.eta, slow.eta, atol=1e-10)


@pytest.mark.parametrize("size", [1, 6])
@pytest.mark.parametrize(("family", "slack"), [("gaussian", 1e-9), ("poisson", 0.1)])
def test_the_moves_are_those_of_fitting_again(family, slack, size):
    columns, _, observed = simulated(family)
    units, prior = np.arange(N) // size, prior_of(7, 0.05)
    fit = fit_ridge(columns, observed, np.zeros(N), prior, 1.0)
    moves = moves_by_block(fit, observed, units if size > 1 else None)
    for unit in range(5):
        without = replace(observed, weights=observed.weights * (units != unit))
        change = fit_ridge(columns, without, np.zeros(N), prior, 1.0).coefficients
        exact = columns.working.predictor(columns.slopes(change - fit.coefficients))
        own = units == unit
        assert np.abs(moves - exact)[:, own].max() < slack * np.abs(exact[:, own]).max()


def test_the_evidence_frees_the_columns_that_matter_and_finds_the_noise():
    columns, _, observed = simulated("gaussian", width=40)
    observed = replace(observed, weights=np.ones(N))
    prior = prior_of(43, 0.01, firmness=0.2)
    fit = fit_ridge(columns, observed, np.zeros(N), prior, 5.0, 8, learn_noise=True)
    variances = fit.prior.variances
    assert variances[1:3].min() > 10 * np.median(variances[3:])
    assert_allclose(fit.coefficients[1:3], [0.5, -0.5], atol=0.15)
    assert fit.noise == pytest.approx(1, abs=0.2)
