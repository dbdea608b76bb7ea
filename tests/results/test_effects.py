import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose
from scipy import stats

import causalcal as cc
import causalcal.formula.api as ccf


@pytest.fixture
def result(small, x):
    model = cc.TreatmentEffect(
        small.event, x, small.t, family="binomial", weights=small.wt
    )
    return model.fit(penalty={"propensity": 0.06, "outcome": 0.02})


def test_the_statsmodels_attributes_agree_with_each_other(result):
    assert list(result.params.index) == ["mu0", "mu1", "ATE", "ATT"]
    assert_allclose(np.sqrt(np.diag(result.cov_params())), result.bse)
    assert_allclose(result.tvalues, result.params / result.bse)
    assert_allclose(result.pvalues, 2 * stats.norm.sf(result.tvalues.abs()))
    assert_allclose(
        result.conf_int(0.1).T, stats.norm.interval(0.9, result.params, result.bse)
    )
    with pytest.raises(cc.InputError, match="alpha must be between 0 and 1"):
        result.conf_int(95)


def test_the_covariance_follows_from_the_influence_values(result, small):
    shares = result.influence.mul(small.wt / small.wt.sum(), axis=0)
    assert_allclose(shares.sum(), 0, atol=1e-12)
    assert_allclose(shares.T @ shares, result.cov_params())


def test_t_test(result):
    contrast = np.array([0, 0, 1, -1])
    error = np.sqrt(contrast @ result.cov_params() @ contrast)
    statistic = (contrast @ result.params - 0.01) / error
    for hypothesis in ("ATE - ATT = 0.01", (contrast, 0.01)):
        test = result.t_test(hypothesis)
        assert_allclose([test.sd.item(), test.statistic.item()], [error, statistic])
        assert test.pvalue == pytest.approx(2 * stats.norm.sf(abs(statistic)))
    assert "c0" in str(test.summary())
    with pytest.raises(cc.InputError, match="no variance"):
        result.t_test("ATE = mu1 - mu0")
    with pytest.raises(cc.InputError, match="'mu0', 'mu1', 'ATE', 'ATT'"):
        result.t_test("ate = 0")


@pytest.mark.parametrize(
    ("name", "link"), [("risk_ratio", "Log"), ("odds_ratio", "Logit")]
)
def test_without_covariates_a_ratio_is_that_of_a_glm(small, name, link):
    family = sm.families.Binomial(getattr(sm.families.links, link)())
    glm = sm.GLM.from_formula("event ~ t", small, family=family).fit(
        cov_type="HC0", tol=1e-12
    )
    result = ccf.treatment_effect("event ~ 1", small, "t", family="binomial").fit()
    ratio = np.exp(glm.params["t"])
    expected = [ratio, ratio * glm.bse["t"], glm.tvalues["t"], glm.pvalues["t"]]
    expected += list(np.exp(glm.conf_int().loc["t"]))
    assert_allclose(
        result.effects([name, f"{name}_treated"]), [expected] * 2, rtol=1e-6
    )


def test_a_ratio_uses_the_covariance_of_its_means(result):
    mu0, mu1 = result.params[:2]
    slopes = np.array([-mu1 / mu0**2, 1 / mu0])
    error = np.sqrt(slopes @ result.cov_params().iloc[:2, :2] @ slopes)
    assert_allclose(result.effects("risk_ratio").iloc[0, :2], [mu1 / mu0, error])


def test_effects_that_make_no_sense_are_refused(small):
    def fit(outcome, **options):
        return ccf.treatment_effect(f"{outcome} ~ x1", small, "t").fit(**options)

    with pytest.raises(
        cc.InputError, match=r"risk_ratio makes no sense.*negative values"
    ):
        fit("y").effects("risk_ratio")
    with pytest.raises(cc.InputError, match=r"odds_ratio makes no sense.*above 1"):
        fit("visits").effects(["risk_ratio", "odds_ratio"])
    with pytest.raises(cc.InputError, match="'odds_ratio_treated'"):
        fit("y").effects("OR")
    att = fit("event", estimand="ATT")
    for name in ("mu1", "ATE", "ATC", "risk_ratio"):
        with pytest.raises(cc.InputError, match="needs the fits of arm 1"):
            att.effects(name)
    with pytest.raises(cc.InputError, match="needs the fits of arm 1"):
        att.balance("ATE")
    assert list(att.effects().index[-2:]) == [
        "risk_ratio_treated",
        "odds_ratio_treated",
    ]


@pytest.mark.parametrize("estimand", ["ATE", "ATT"])
def test_a_regression_on_the_weights_gives_ipw(result, small, estimand):
    wls = sm.WLS.from_formula("event ~ t", small, weights=result.weights(estimand))
    wls = wls.fit(cov_type="HC0")
    assert_allclose(result.ipw.loc[estimand].iloc[:2], [wls.params["t"], wls.bse["t"]])


@pytest.mark.parametrize("estimand", ["ATE", "ATT", "ATC"])
def test_balance_is_the_weighted_means(result, small, x, estimand):
    def means(weights):
        return weights @ x / weights.sum()

    table, t = result.balance(estimand), small.t
    spread = np.sqrt(small.wt @ (x - means(small.wt)) ** 2 / small.wt.sum())
    for when, w in (("before", small.wt), ("after", result.weights(estimand))):
        control, treated = means(w * (1 - t)), means(w * t)
        assert_allclose(table[f"mean_control_{when}"], control)
        assert_allclose(table[f"mean_treated_{when}"], treated)
        assert_allclose(table[f"smd_{when}"], (treated - control) / spread, atol=1e-12)
    target = means(small.wt * {"ATE": 1, "ATT": t, "ATC": 1 - t}[estimand])
    assert_allclose(
        table["distance_control"], abs(control - target) / spread, atol=1e-12
    )
    assert_allclose(
        table["distance_treated"], abs(treated - target) / spread, atol=1e-12
    )


@pytest.mark.parametrize("arm", [0, 1])
def test_a_propensity_score_balances_its_own_arm(small, x, arm):
    fit = cc.PropensityScore(small.t, x).fit(arm=arm, penalty=0.05)
    table, weights = fit.balance(), fit.weights()
    score = fit.fittedvalues if arm else 1 - fit.fittedvalues
    assert_allclose(weights, (small.t == arm) / score)
    assert_allclose(table["mean_after"], weights @ x / 400)
    assert_allclose(table["mean_before"], x[small.t == arm].mean())
    assert table["smd_after"].abs().max() == pytest.approx(0.05)
    assert f"arm {arm} ({['control', 'treated'][arm]})" in str(fit.summary())


def test_a_path_is_the_fits_at_each_penalty(small, x):
    model, penalties = cc.PropensityScore(small.t, x), [0.03, 0.2, 0, 0.03]
    fit = model.fit(arm=0)
    expected = [model.fit(arm=0, penalty=p).params for p in penalties]
    assert_allclose(fit.path(penalties), expected, atol=1e-7)
    assert list(fit.path(penalties).index) == penalties
    assert list((fit.path().iloc[:, 1:] != 0).sum(axis=1)) == list(fit.cv["nonzero"])


def test_rows_keep_the_datas_index_and_results_hand_out_copies(frame):
    data = frame.set_axis([f"p{i % 200}" for i in range(240)])
    result = ccf.treatment_effect("y ~ .", data, "t").fit()
    views = [
        lambda: result.influence,
        result.weights,
        lambda: result.outcome[0].fittedvalues,
    ]
    for view in views:
        pd.testing.assert_index_equal(view().index, data.index)
        changed = view()
        changed.iloc[:] = 0.0
        assert view().to_numpy().any()
