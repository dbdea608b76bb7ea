import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from scipy import stats

from causalcal import InputError
from causalcal.datasets import _kang_schafer, make_paper_design
from causalcal.datasets.paper import SCENARIOS, draw_sample

DESIGNS = [(scenario, number) for scenario in SCENARIOS for number in (1, 2)]


def appendix_moments():
    """The means and standard deviations as the paper's first appendix gives them."""
    a, cdf = 2.5, stats.norm.cdf
    c, truncated = 2 * cdf(a) - 1, stats.truncnorm(-a, a)
    b = truncated.std()
    m4, m6 = truncated.moment(4) / b**4, truncated.moment(6) / b**6
    first = [
        np.exp(1 / (8 * b**2)) * (cdf(a - 0.5 / b) - cdf(-a - 0.5 / b)) / c,
        10,
        3 / 25**2 * 0.6 + 0.6**3,
        2 + 20**2,
    ]
    second = [
        np.exp(1 / (2 * b**2)) * (cdf(a - 1 / b) - cdf(-a - 1 / b)) / c,
        100 + 0.54257865**2,
        m6**2 / 25**6 + 15 * m4**2 / 25**4 * 0.6**2 + 15 / 25**2 * 0.6**4 + 0.6**6,
        2 * m4 + 6 + 6 * 2 * 20**2 + 20**4,
    ]
    return np.array(first), np.sqrt(second - np.square(first))


def test_regressors_are_standardized_as_in_the_appendix():
    sample = draw_sample(500, 4, seed=1)
    x1, x2, x3, x4 = sample.covariates.latent.T
    raw = [
        np.exp(0.5 * x1),
        10 + x2 / (1 + np.exp(x1)),
        (0.04 * x1 * x3 + 0.6) ** 3,
        (x2 + x4 + 20) ** 2,
    ]
    mean, sd = appendix_moments()
    np.testing.assert_allclose(sample.x, (np.transpose(raw) - mean) / sd, atol=1e-7)


def test_other_covariates_are_standardized_truncated_normals():
    x = draw_sample(2000, 24, seed=0).x[:, 4:].ravel()
    law = stats.truncnorm(-2.5, 2.5, scale=1 / stats.truncnorm(-2.5, 2.5).std())
    assert stats.kstest(x, law.cdf).pvalue > 0.01
    assert np.abs(x).max() < law.support()[1]


@pytest.mark.parametrize(("scenario", "configuration"), DESIGNS)
def test_true_means_are_the_papers(scenario, configuration):
    simulated = {1: 0.4949676, 2: 0.4992349}[configuration]
    expected = {"C4": simulated, "C5": 0.5, "C6": simulated}.get(scenario, 0)
    truth = make_paper_design(scenario, configuration, 5, 4).attrs["truth"]
    assert truth == {"mean": pytest.approx(expected, abs=8e-6)}


def test_quadrature_has_converged(monkeypatch):
    def mean():
        points, mass = _kang_schafer.population()
        return mass @ stats.logistic.cdf(points.linear((1, 0.5, 0.5, 0.5), right=True))

    usual = mean()
    monkeypatch.setattr(_kang_schafer, "_NODES", 30)
    assert mean() == pytest.approx(usual, abs=1e-8)


@pytest.mark.parametrize(("scenario", "configuration"), DESIGNS)
def test_large_samples_recover_the_papers_coefficients(scenario, configuration):
    sample = draw_sample(20_000, 4, seed=2)
    seen, latent = sm.add_constant(sample.x), sm.add_constant(sample.covariates.latent)
    t, y = sample.t(scenario), sample.y(scenario, configuration)
    fit = sm.Logit(t, latent if scenario in ("C3", "C6") else seen).fit(disp=0)
    assert np.all(np.abs(fit.params - [0, -1, 0.5, -0.25, -0.1]) < 4 * fit.bse)

    family = sm.families.Gaussian() if scenario < "C4" else sm.families.Binomial()
    x = latent if scenario in ("C2", "C5") else seen
    fit = sm.GLM(y, x, family, missing="drop").fit()
    expected = [0, 1 if configuration == 1 else 0.25, 0.5, 0.5, 0.5]
    assert np.all(np.abs(fit.params - expected) < 4 * fit.bse)
    assert fit.scale == pytest.approx(1, abs=0.05)


@pytest.mark.parametrize(("scenario", "configuration"), DESIGNS)
def test_frames_equal_the_shared_arrays(scenario, configuration):
    frame = make_paper_design(scenario, configuration, n=60, p=6, seed=3)
    sample = draw_sample(60, 6, seed=3)
    assert list(frame) == ["y", "t", "x1", "x2", "x3", "x4", "x5", "x6"]
    np.testing.assert_array_equal(frame.iloc[:, 2:], sample.x)
    np.testing.assert_array_equal(frame["y"], sample.y(scenario, configuration))
    same_propensity = "C3" if scenario in ("C3", "C6") else "C1"
    np.testing.assert_array_equal(frame["t"], sample.t(same_propensity))
    np.testing.assert_array_equal(frame["y"].isna(), frame["t"] == 0)


@pytest.mark.parametrize("kind", [np.int64, np.random.SeedSequence, np.random.PCG64])
def test_any_kind_of_seed_is_taken(kind):
    frame = make_paper_design(n=9, p=4, seed=kind(5))
    pd.testing.assert_frame_equal(frame, make_paper_design(n=9, p=4, seed=5))
    assert not frame.equals(make_paper_design(n=9, p=4, seed=6))


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"scenario": "C7"}, "scenario='C7'.*'C6'"),
        ({"configuration": 3}, "configuration must be 1 or 2"),
        ({"configuration": True}, "configuration"),
        ({"n": 0}, "n must"),
        ({"n": 2.5}, "n must"),
        ({"p": 3}, "p must.*at least 4"),
        ({"seed": -1}, "seed must"),
        ({"seed": "one"}, "seed must"),
    ],
)
def test_bad_arguments_are_named(arguments, message):
    with pytest.raises(InputError, match=message):
        make_paper_design(**arguments)
