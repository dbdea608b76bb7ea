import numpy as np
import pytest
import statsmodels.api as sm

from causalcal import InputError
from causalcal.datasets import make_two_arm_design

FAMILIES = {
    "gaussian": sm.families.Gaussian(),
    "binomial": sm.families.Binomial(),
    "poisson": sm.families.Poisson(),
}


def scores(data, family):
    """The doubly robust score of each row for each effect, from statsmodels' fits."""
    y, t = data["y"].to_numpy(), data["t"].to_numpy()
    x = sm.add_constant(data.iloc[:, 2:].to_numpy())
    p = sm.Logit(t, x).fit(disp=0).predict()
    m0, m1 = (
        sm.GLM(y[t == arm], x[t == arm], FAMILIES[family]).fit().predict(x)
        for arm in (0, 1)
    )
    mu0, mu1 = m0 + (1 - t) * (y - m0) / (1 - p), m1 + t * (y - m1) / p
    att = (t - (1 - t) * p / (1 - p)) * (y - m0) / t.mean()
    return {"mu0": mu0, "mu1": mu1, "ATE": mu1 - mu0, "ATT": att}


def errors_in_standard_errors(family, propensity, outcome):
    data = make_two_arm_design(family, propensity, outcome, n=50_000, p=4, seed=1)
    truth = data.attrs["truth"]
    return {
        effect: (score.mean() - truth[effect]) / score.std() * len(data) ** 0.5
        for effect, score in scores(data, family).items()
    }


@pytest.mark.parametrize("family", FAMILIES)
@pytest.mark.parametrize(
    "models", [("right", "right"), ("right", "wrong"), ("wrong", "right")]
)
def test_one_right_model_recovers_the_truth(family, models):
    errors = errors_in_standard_errors(family, *models)
    assert max(map(abs, errors.values())) < 3.5


@pytest.mark.parametrize("family", FAMILIES)
def test_two_wrong_models_miss_the_truth(family):
    assert errors_in_standard_errors(family, "wrong", "wrong")["ATE"] > 6


@pytest.mark.parametrize("family", FAMILIES)
def test_the_treated_gain_more_than_the_population(family):
    truth = make_two_arm_design(family, n=5).attrs["truth"]
    assert truth["ATT"] > 1.1 * truth["ATE"] > 0


def test_arms_overlap_and_differ_in_variance():
    data = make_two_arm_design(n=20_000, p=5)
    x = sm.add_constant(data.iloc[:, 2:])
    propensity = sm.Logit(data["t"], x).fit(disp=0).predict()
    assert np.mean(np.abs(propensity - 0.5) < 0.4) > 0.985
    for arm, sd in enumerate([1, 1.5]):
        fit = sm.OLS(data["y"][data["t"] == arm], x[data["t"] == arm]).fit()
        assert fit.scale**0.5 == pytest.approx(sd, rel=0.03)


def test_families_share_covariates_and_treatment():
    first = make_two_arm_design("poisson", outcome="wrong", n=50, p=5)
    assert list(first) == ["y", "t", "x1", "x2", "x3", "x4", "x5"]
    assert first.iloc[:, 1:].equals(make_two_arm_design(n=50, p=5).iloc[:, 1:])


def test_changing_a_truth_does_not_reach_later_frames():
    make_two_arm_design(n=5).attrs["truth"]["ATE"] = 99
    assert make_two_arm_design(n=5).attrs["truth"]["ATE"] == pytest.approx(1)


@pytest.mark.parametrize("name", ["family", "propensity", "outcome", "n", "p", "seed"])
def test_bad_arguments_are_named(name):
    with pytest.raises(InputError, match=f"^{name}.*'other'"):
        make_two_arm_design(**{name: "other"})
