"""What the method implies exactly, and what must not matter."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import causalcal as cc
import causalcal.formula.api as ccf
from tests.notes import warns

METHODS = ["rcal", "rml", "rwcal", "two-step"]
FAMILIES = {"y": "gaussian", "event": "binomial", "visits": "poisson"}
FIXED = {"propensity": 0.015, "outcome": 0.02}


def numbers(result):
    return np.r_[result.params, result.bse]


@pytest.mark.slow
@given(
    seed=st.integers(0, 10**6),
    family=st.sampled_from(list(FAMILIES.values())),
    penalty=st.floats(0.03, 0.15),
    weighted=st.booleans(),
)
def test_a_calibrated_solution_has_its_identities(seed, family, penalty, weighted):
    data = cc.datasets.make_two_arm_design(family, n=300, p=8, seed=seed)
    v = np.random.default_rng(seed).uniform(1, 1 + 2 * weighted, 300)
    model = ccf.treatment_effect("y ~ .", data, "t", family=family, weights=v)
    result, v = model.fit(penalty={"propensity": penalty, "outcome": 0.02}), v / v.sum()
    f = model.design.to_frame()
    f = (f - v @ f) / np.sqrt(v @ (f - v @ f) ** 2)
    for arm in (0, 1):
        member, fit = data["t"] == arm, result.propensity[arm]
        score = fit.fittedvalues if arm else 1 - fit.fittedvalues
        m = result.outcome[arm].fittedvalues
        imbalance = (v * (member / score - 1) @ f).abs()
        assert v @ (member / score) == pytest.approx(1, abs=1e-9)
        assert imbalance.max() <= penalty + 1e-9
        assert_allclose(imbalance[fit.params[1:] != 0], penalty, atol=1e-9)
        assert v @ (member * (1 / score - 1) * (data["y"] - m)) == pytest.approx(
            0, abs=1e-9
        )
        assert result.params[f"mu{arm}"] == pytest.approx(
            v @ data["y"].where(member, m)
        )
        assert result.regression[f"mu{arm}"] == pytest.approx(v @ m)
    share = v @ data["t"]
    assert result.balance("ATT")["smd_after"].abs().max() <= penalty / share + 1e-9
    effects = result.effects()["estimate"]
    assert effects["ATE"] == pytest.approx(
        share * effects["ATT"] + (1 - share) * effects["ATC"]
    )


@pytest.mark.slow
@pytest.mark.parametrize("method", ["rcal", "rml"])
@pytest.mark.parametrize("outcome", FAMILIES)
@pytest.mark.parametrize("arm", [0, 1])
def test_single_fits_reproduce_those_of_an_analysis(small, x, method, outcome, arm):
    family = FAMILIES[outcome]
    whole = cc.TreatmentEffect(small[outcome], x, small["t"], family=family).fit(method)
    score = cc.PropensityScore(small["t"], x).fit(method, arm=arm)
    assert_allclose(score.params, whole.propensity[arm].params, atol=1e-8)
    assert_allclose(score.weights(), whole.weights() * (small["t"] == arm), atol=1e-8)
    omega = (
        score.weights("ATC" if arm else "ATT")
        if method == "rcal"
        else small["t"] == arm
    )
    glm = cc.LassoGLM(
        small[outcome], x, family=family, var_weights=omega.to_numpy()
    ).fit()
    assert glm.penalty == pytest.approx(whole.outcome[arm].penalty)
    assert_allclose(glm.params, whole.outcome[arm].params, atol=1e-8)


@pytest.mark.slow
@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("cov_type", ["plugin", "HC3"])
def test_a_population_mean_is_the_mean_of_arm_one(small, x, method, cov_type):
    whole = cc.TreatmentEffect(small["event"], x, small["t"], family="binomial")
    part = cc.PopulationMean(
        small["event"].where(small["t"] == 1), x, family="binomial"
    )
    whole, part = (model.fit(method, cov_type=cov_type) for model in (whole, part))
    assert_allclose(part.summary_frame().loc["mean"], whole.summary_frame().loc["mu1"])
    assert_allclose(part.ipw.loc["mean"], whole.ipw.loc["mu1"])
    assert part.nobs == len(small)


@pytest.mark.parametrize("method", METHODS)
def test_exchanging_the_labels_negates_the_ate(small, x, method):
    one, other = (
        cc.TreatmentEffect(
            small["event"], x, small["t"], treated=label, family="binomial"
        ).fit(method, cv=small["fold"], cov_type="HC3")
        for label in (1, 0)
    )
    assert other.params["ATE"] == pytest.approx(-one.params["ATE"], abs=1e-9)
    assert other.bse["ATE"] == pytest.approx(one.bse["ATE"], abs=1e-9)
    atc = one.effects("ATC").iloc[0]
    assert (other.params["ATT"], other.bse["ATT"]) == pytest.approx(
        (-atc.estimate, atc.std_err)
    )


@pytest.mark.parametrize(
    ("scale", "shift"), [(1e-9, 0), (-1e12, 0), (1, 1e7), (9 / 5, 32)]
)
def test_the_units_of_a_covariate_do_not_matter(small, x, scale, shift):
    changed = x.assign(x1=x["x1"] * scale + shift, x2=x["x2"] * scale + shift)
    one, other = (
        cc.TreatmentEffect(small["y"], c, small["t"]).fit() for c in (x, changed)
    )
    assert_allclose(numbers(other), numbers(one), rtol=1e-7)


@pytest.mark.parametrize("solver", ["lbfgsb", "active-set"])
@pytest.mark.parametrize("penalty", ["cv", 0])
@pytest.mark.parametrize(("scale", "shift"), [(1e-6, 0), (1e9, 0), (1, 1e8)])
def test_a_gaussian_outcome_in_other_units(small, x, scale, shift, penalty, solver):
    one, other = (
        cc.TreatmentEffect(y, x, small["t"]).fit(
            penalty=penalty, solver=solver, cov_type="HC3"
        )
        for y in (small["y"], small["y"] * scale + shift)
    )
    offset = np.r_[shift, shift, np.zeros(6)]
    assert_allclose((numbers(other) - offset) / scale, numbers(one), rtol=1e-7)
    assert max(map(len, str(other.summary()).splitlines())) <= 80


def test_estimands_are_parts_of_the_whole_analysis(small, x):
    model = cc.TreatmentEffect(small["y"], x, small["t"])
    whole, ate, att = (model.fit(estimand=e) for e in (None, "ATE", "ATT"))
    pd.testing.assert_frame_equal(
        ate.summary_frame(), whole.effects(["mu0", "mu1", "ATE"])
    )
    pd.testing.assert_frame_equal(
        att.summary_frame(), whole.effects(["nu0", "nu1", "ATT"])
    )
    assert list(att.propensity) == list(att.outcome) == [0]


def test_two_step_is_rcal_for_a_gaussian_outcome(small, x):
    model = cc.TreatmentEffect(small["y"], x, small["t"])
    assert_allclose(numbers(model.fit("two-step")), numbers(model.fit("rcal")))


@pytest.mark.parametrize("method", METHODS)
def test_without_covariates_it_is_the_difference_of_means(small, method):
    result = ccf.treatment_effect("y ~ 1", small, "t").fit(method)
    ols = sm.OLS.from_formula("y ~ t", small).fit(cov_type="HC0")
    assert_allclose(result.params[["ATE", "ATT"]], ols.params["t"])
    assert_allclose(result.bse[["ATE", "ATT"]], ols.bse["t"])
    assert_allclose(
        numbers(cc.TreatmentEffect(small["y"], None, small["t"]).fit()), numbers(result)
    )


def test_one_binary_covariate_gives_the_stratified_estimate(small):
    result = ccf.treatment_effect("y ~ x4", small, "t").fit(penalty=0)
    means = small.pivot_table("y", "x4", "t")
    expected = (means[1] - means[0]) @ small["x4"].value_counts(normalize=True)
    assert result.params["ATE"] == pytest.approx(expected)


def test_more_columns_than_rows():
    data = cc.datasets.make_two_arm_design(n=300, p=600)
    result = ccf.treatment_effect("y ~ .", data, "t").fit(cov_type="HC3")
    assert (
        abs(result.params["ATE"] - data.attrs["truth"]["ATE"]) < 3 * result.bse["ATE"]
    )


def test_a_seed_fixes_the_folds_and_touches_no_global_state(small, x):
    model, before = cc.LassoGLM(small["y"], x), np.random.get_state()[1].copy()  # noqa: NPY002
    assert model.fit(seed=1).cv.equals(model.fit(seed=1).cv)
    assert not model.fit(seed=1).cv.equals(model.fit(seed=2).cv)
    assert (np.random.get_state()[1] == before).all()  # noqa: NPY002


def test_each_arm_can_have_its_own_penalty(small, x):
    result = cc.TreatmentEffect(small["y"], x, small["t"]).fit(
        penalty={"outcome": (0.1, 0)}
    )
    assert [fit.penalty for fit in result.outcome.values()] == [0.1, 0]
    assert all(fit.cv is not None for fit in result.propensity.values())


@pytest.mark.parametrize("cov_type", ["plugin", "HC3"])
@pytest.mark.parametrize("constant", [1e-9, 7, 1e12])
def test_constant_weights_change_nothing(small, x, constant, cov_type):
    plain, weighted = (
        cc.TreatmentEffect(small["y"], x, small["t"], weights=w).fit(cov_type=cov_type)
        for w in (None, np.full(400, constant))
    )
    assert_allclose(numbers(weighted), numbers(plain), rtol=1e-10)
    pd.testing.assert_frame_equal(weighted.overlap(), plain.overlap())


@pytest.mark.parametrize("method", METHODS)
def test_whole_number_weights_are_repeated_rows(small, method):
    small["count"] = np.random.default_rng(0).integers(0, 4, 400)
    small.loc[::7, "x2"] = np.nan
    options = {"family": "binomial", "missing": "indicator"}
    formula, repeated = (
        "event ~ (x1 + x2 + x4)**2",
        small.loc[small.index.repeat(small["count"])],
    )
    one = ccf.treatment_effect(formula, small, "t", weights="count", **options)
    with warns("repeated_rows"):
        other = ccf.treatment_effect(formula, repeated, "t", **options)
    one, other = one.fit(method, penalty=FIXED), other.fit(method, penalty=FIXED)
    assert_allclose(one.params, other.params, rtol=1e-8)
    pd.testing.assert_frame_equal(one.balance(), other.balance())
    assert "sampling weight of zero" in " ".join(str(one.summary()).split())


def test_clustered_errors_and_tests_are_those_of_statsmodels(small):
    result = ccf.treatment_effect("y ~ 1", small, "t", cluster="site").fit()
    groups = small["site"].nunique()
    options = {"groups": small["site"], "use_correction": False}
    ols = sm.OLS.from_formula("y ~ t", small).fit(cov_type="cluster", cov_kwds=options)
    assert result.bse["ATE"] == pytest.approx(
        ols.bse["t"] * np.sqrt(groups / (groups - 1))
    )
    from scipy import stats

    expected = stats.t(groups - 1, result.params["ATE"], result.bse["ATE"]).interval(
        0.9
    )
    assert_allclose(result.conf_int(0.1).loc["ATE"], expected)
    assert result.t_test("ATE = 0").pvalue == pytest.approx(
        result.pvalues["ATE"], rel=1e-9, abs=0
    )


def test_unpenalized_rml_is_statsmodels_aipw():
    import statsmodels.formula.api as smf
    from statsmodels.treatment.treatment_effects import TreatmentEffect

    data, right = cc.datasets.make_two_arm_design(n=1000, p=4), "x1 + x2 + x3 + x4"
    selection = smf.logit(f"t ~ {right}", data).fit(disp=0)
    theirs = TreatmentEffect(
        smf.ols(f"y ~ {right}", data), data.t.to_numpy(), results_select=selection
    )
    ours = cc.TreatmentEffect.from_formula("y ~ .", data, "t").fit("rml", penalty=0)
    assert_allclose(
        ours.params[["ATE", "mu0", "mu1"]], theirs.aipw(return_results=False)
    )
