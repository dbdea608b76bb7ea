"""Agreement with R, with statsmodels, and with the paper."""

import numpy as np
import pytest
import statsmodels.api as sm

import causalcal as cc
import causalcal.formula.api as ccf

SOLVERS = ["lbfgsb", "active-set"]
NHEFS = (
    "wt82_71 ~ sex + race + age + I(age**2) + education + smokeintensity + smokeyrs"
    " + I(smokeintensity**2) + I(smokeyrs**2) + exercise + active + wt71 + I(wt71**2)"
)


@pytest.mark.parametrize("solver", SOLVERS)
@pytest.mark.parametrize("number", range(13))
def test_fits_match_r(small, x, reference, number, solver):
    entry = reference["fits"][number]
    result = ccf.treatment_effect(
        f"{entry['outcome']} ~ {' + '.join(x)}",
        small,
        treatment="t",
        family=entry["family"],
        weights=entry.get("weights"),
        cluster=entry.get("cluster"),
    ).fit(entry["method"], penalty=entry["penalty"], solver=solver)
    assert result.params.to_dict() == pytest.approx(entry["params"], abs=1e-5)
    assert result.bse.to_dict() == pytest.approx(entry["bse"], abs=1e-5)
    ipw = result.ipw["estimate"][["mu0", "mu1"]].to_dict()
    assert ipw == pytest.approx(entry["ipw"], abs=1e-5)
    sizes = np.r_[1, x.std()]
    for name, expected in entry["coefficients"].items():
        found = getattr(result, name[:-1])[int(name[-1])].params
        np.testing.assert_allclose(found * sizes, expected * sizes, atol=1e-4)


@pytest.mark.parametrize("solver", SOLVERS)
@pytest.mark.parametrize("rule", ["cv", "cv1se"])
def test_cross_validation_matches_r(small, x, reference, rule, solver):
    entry = reference["cross_validation"]
    model = cc.PropensityScore(small["t"], x)
    fit = model.fit(penalty=rule, cv=small["fold"], patience=None, solver=solver)
    assert fit.penalty == pytest.approx(entry[rule], abs=1e-9)
    curve = fit.cv.head(12)
    np.testing.assert_allclose(curve["penalty"], entry["penalties"], atol=1e-9)
    np.testing.assert_allclose(curve["mean_loss"], entry["mean_loss"], atol=1e-3)
    np.testing.assert_allclose(curve["se_loss"], entry["se_loss"], atol=1e-3)
    assert model.fit(penalty=rule, cv=small["fold"]).penalty == fit.penalty


@pytest.mark.parametrize("weighted", [False, True])
@pytest.mark.parametrize(
    ("outcome", "family"),
    [
        ("y", sm.families.Gaussian),
        ("event", sm.families.Binomial),
        ("visits", sm.families.Poisson),
    ],
)
def test_an_unpenalized_glm_equals_statsmodels(small, x, outcome, family, weighted):
    options = {"family": family(), "var_weights": small["wt"] if weighted else None}
    ours = cc.LassoGLM(small[outcome], x, **options).fit(penalty=0)
    theirs = sm.GLM(small[outcome], sm.add_constant(x), **options).fit(tol=1e-12)
    np.testing.assert_allclose(ours.params, theirs.params, rtol=1e-7)
    np.testing.assert_allclose(ours.fittedvalues, theirs.fittedvalues, rtol=1e-7)


# mu0, mu1 and the ATE: by IPW, by AIPW, and twice the standard errors of the latter.
PAPER = {
    "rcal": ([0.687, 0.634, -0.053], [0.688, 0.635, -0.053], [0.016, 0.021, 0.025]),
    "rml": ([0.690, 0.636, -0.054], [0.691, 0.636, -0.055], [0.016, 0.021, 0.025]),
}


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("method", PAPER)
@pytest.mark.slow
def test_rhc_gives_the_papers_table(rhc_model, method, seed):
    assert len(rhc_model.design.names) == 1747
    result = rhc_model.fit(method, seed=seed)
    ipw, aipw, errors = PAPER[method]
    np.testing.assert_allclose(result.ipw["estimate"][:3], ipw, atol=0.004, rtol=0)
    np.testing.assert_allclose(result.params[:3], aipw, atol=0.004, rtol=0)
    np.testing.assert_allclose(2 * result.bse[:3], errors, atol=0.003, rtol=0)


@pytest.mark.slow
def test_the_solvers_agree_on_rhc(rhc_model):
    one, other = (rhc_model.fit(solver=s).summary_frame() for s in SOLVERS)
    np.testing.assert_allclose(one, other, atol=1e-6)


@pytest.mark.parametrize("method", ["rwcal", "two-step"])
@pytest.mark.slow
def test_rhc_under_the_other_methods(rhc_model, method):
    result = rhc_model.fit(method, solver="active-set")
    assert result.params["ATE"] == pytest.approx(-0.053, abs=0.005)


@pytest.mark.parametrize("method", ["rcal", "rml", "rwcal", "two-step"])
@pytest.mark.parametrize("penalty", ["cv", 0])
def test_nhefs_agrees_with_logistic_ipw(nhefs, method, penalty):
    complete = nhefs.dropna(subset="wt82_71")
    score = sm.Logit.from_formula(NHEFS.replace("wt82_71", "qsmk"), complete).fit(
        disp=0
    )
    weights = 1 / np.where(complete["qsmk"], score.predict(), 1 - score.predict())
    expected = sm.WLS.from_formula("wt82_71 ~ qsmk", complete, weights=weights).fit()
    result = ccf.treatment_effect(NHEFS, nhefs, "qsmk").fit(method, penalty=penalty)
    assert result.nobs == 1566
    assert result.params["ATE"] == pytest.approx(expected.params["qsmk"], abs=0.3)


def test_nsw_cps_has_an_att_without_a_penalty_but_no_ate(nsw_cps):
    model = ccf.treatment_effect("re78 ~ .", nsw_cps, "treat")
    result = model.fit(estimand="ATT", penalty=0)
    assert result.balance()["smd_after"].abs().max() < 1e-8
    lower, upper = result.conf_int().loc["ATT"]
    # The randomized experiment found $1,794.
    assert lower < 1794 < upper < lower + 3000
    with pytest.raises(
        cc.NoSolutionError, match=r"treated.*balance '.*estimand=\"ATT\""
    ):
        model.fit(penalty=0)
