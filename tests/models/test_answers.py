"""Each question against stratified means, against R, and against the two-arm analysis."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import causalcal.formula.api as ccf
from tests.notes import warns

REFERENCE = Path(__file__).parents[1] / "reference"
FAMILIES = ["gaussian", "binomial", "poisson"]
X = "x1 + x2 + x3 + x4 + x5 + x6"


@pytest.fixture(params=FAMILIES)
def strata(request):
    """Simulated, with one categorical covariate."""
    rng, n = np.random.default_rng(0), 1500
    g, z = rng.integers(0, 3, n), rng.integers(0, 2, n)
    t = 1 * (rng.random(n) < 0.15 + 0.1 * g + 0.4 * z)
    mean = 0.2 + 0.1 * g + 0.3 * t
    y = {
        "gaussian": rng.normal(mean),
        "binomial": 1.0 * (rng.random(n) < mean),
        "poisson": rng.poisson(mean),
    }
    data = pd.DataFrame(
        {"g": g, "z": z, "t": t, "y": y[request.param], "w": rng.uniform(1, 3, n)}
    )
    data["arm"] = np.array(list("abc"))[
        np.minimum(t + (rng.random(n) < 0.3 + g / 10), 2)
    ]
    data["seen"] = data.y.where(rng.random(n) > 0.1 + 0.1 * g * t)
    return data, {"family": request.param, "weights": "w"}


def standardized(data, column, source, over=None):
    """The source's mean in each stratum, averaged over the strata of some rows."""
    own = data[source & data[column].notna()]
    cells = (own[column] * own.w).groupby(own.g).sum() / own.w.groupby(own.g).sum()
    target = data if over is None else data[over]
    return np.average(target.g.map(cells), weights=target.w)


def difference(data, column, first, second, over=None):
    return standardized(data, column, first, over) - standardized(
        data, column, second, over
    )


@pytest.mark.parametrize("method", ["rcal", "two-step"])
@pytest.mark.parametrize("column", ["y", "seen"])
def test_arms_subgroups_and_lost_outcomes_give_the_stratified_means(
    strata, column, method
):
    data, options = strata
    formula, t = f"{column} ~ C(g)", data.t == 1
    options["missing_outcome"] = "adjust"
    two = ccf.treatment_effect(formula, data, "t", **options).fit(method, penalty=0)
    expected = [difference(data, column, t, ~t, over) for over in (None, t, ~t)]
    assert_allclose(two.effects(["ATE", "ATT", "ATC"]).estimate, expected, atol=1e-8)
    assert two.nobs == 1500

    arms = ccf.multi_arm_effect(formula, data, "arm", reference="b", **options).fit(
        method, penalty=0
    )
    mu = [standardized(data, column, data.arm == arm) for arm in "abc"]
    assert_allclose(arms.params, [*mu, mu[0] - mu[1], mu[2] - mu[1]], atol=1e-8)
    assert_allclose(arms.ipw.estimate, arms.params, atol=1e-8)
    c = data.arm == "c"
    assert arms.effects("ATT[c]").estimate.item() == pytest.approx(
        difference(data, column, c, data.arm == "b", c), abs=1e-8
    )
    if options["family"] != "gaussian":
        assert arms.effects("risk_ratio[c]").estimate.item() == pytest.approx(
            mu[2] / mu[1]
        )

    model = ccf.subgroup_effects(formula, data, "t", "z", **options)
    for estimand in ("ATE", "ATT"):
        result = model.fit(method, estimand=estimand, penalty=0)
        for z, part in data.groupby("z"):
            own = part.t == 1
            expected = difference(
                part, column, own, ~own, own if estimand == "ATT" else None
            )
            assert result.params[f"{estimand}[{z}]"] == pytest.approx(
                expected, abs=1e-8
            )


@pytest.mark.parametrize("method", ["rcal", "two-step"])
def test_an_instrument_gives_the_stratified_means(strata, method):
    data, options = strata
    result = ccf.instrumented_effect("y ~ C(g)", data, "t", "z", **options).fit(
        method, penalty=0
    )
    itt, share = (difference(data, c, data.z == 1, data.z == 0) for c in "yt")
    assert_allclose(result.params, [itt, share, itt / share], atol=1e-8)


@pytest.mark.slow
@pytest.mark.parametrize("fit", ["fit", "fit_adaptive"])
@pytest.mark.parametrize(
    "options", [{}, {"weights": "wt", "cluster": "site", "keep": "x3"}]
)
@pytest.mark.parametrize("outcome", ["y gaussian", "event binomial"])
def test_each_question_has_the_two_arm_analysis_within_it(small, outcome, options, fit):
    name, family = outcome.split()
    small["half"] = small.site % 2

    def fitted(build, *roles, **more):
        model = build(
            f"{name} ~ {X}", small, "t", *roles, family=family, **options, **more
        )
        return getattr(model, fit)(cov_type="HC3")

    two = fitted(ccf.treatment_effect)
    expected = two.summary_frame()
    assert_allclose(
        fitted(ccf.treatment_effect, missing_outcome="adjust").summary_frame(), expected
    )
    arms = fitted(ccf.multi_arm_effect)
    assert_allclose(arms.effects(["mu[0]", "mu[1]", "ATE[1]", "ATT[1]"]), expected)
    assert_allclose(arms.balance(), two.balance(), atol=1e-12)
    assert arms.equality_test().pvalue == pytest.approx(two.pvalues["ATE"])
    if fit == "fit":
        own = fitted(ccf.instrumented_effect, "t")
        assert_allclose(own.effects("LATE"), expected.loc[["ATE"]])
        assert_allclose(own.robust_interval(), two.conf_int().loc[["ATE"]])


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("fit", ["fit", "fit_adaptive"])
@pytest.mark.parametrize(
    "options", [{}, {"weights": "wt", "cluster": "site", "keep": "x3"}]
)
def test_a_subgroup_is_a_fit_with_subset(small, options, fit):
    small["sex"] = np.where(small.x9 > 0, "men", "women")
    small["year"] = 2000 + (5 * small.x8).round()
    formula = f"y ~ {X} + sex + year + I(year**2)"
    result = getattr(ccf.subgroup_effects(formula, small, "t", "sex", **options), fit)()
    for label, group in result.groups.items():
        model = ccf.treatment_effect(
            formula, small, "t", subset=small.sex == label, **options
        )
        alone = getattr(model, fit)()
        assert_allclose(group.effects(), alone.effects(), rtol=1e-7)
        assert_allclose(
            result.summary_frame().loc[f"ATE[{label}]"],
            alone.summary_frame().loc["ATE"],
            rtol=1e-7,
        )
        assert_allclose(
            group.outcome[1].predict(small),
            alone.outcome[1].predict(small.assign(sex=label)),
            atol=1e-7,
        )
    covariance = result.cov_params().to_numpy()
    assert (covariance[0, 1] != 0) == bool(options)
    z = np.diff(result.params)[0] / np.sqrt(np.array([1, -1]) @ covariance @ [1, -1])
    test = result.equality_test()
    assert (test.statistic, test.df) == (pytest.approx(z**2), 1)
    assert test.pvalue == pytest.approx(
        2 * stats.t.sf(abs(z), min(result.df_resid, 1e12))
    )


def test_clusters_that_span_subgroups_covary_as_in_a_regression(small):
    import statsmodels.formula.api as smf

    small["men"] = small.x9 > 0
    result = ccf.subgroup_effects("y ~ 1", small, "t", "men", cluster="site").fit()
    ols = smf.ols("y ~ C(men) + C(men):t", small).fit(
        cov_type="cluster", cov_kwds={"groups": small.site, "use_correction": False}
    )
    assert_allclose(
        result.cov_params(), ols.cov_params().iloc[2:, 2:] * 40 / 39, rtol=2e-3
    )


@pytest.fixture
def iv():
    return pd.read_csv(REFERENCE / "iv.csv"), " + ".join(f"x{j}" for j in range(1, 13))


def test_the_late_is_the_reference(iv):
    result = ccf.instrumented_effect(f"y ~ {iv[1]}", iv[0], "t", "z").fit(penalty=0)
    assert_allclose(result.effects("LATE").iloc[0, :2], [0.728009, 0.331462], atol=1e-5)


@pytest.mark.filterwarnings("error::UserWarning")
@pytest.mark.parametrize("keep", [None, "x1"])
@pytest.mark.parametrize(
    "options", [{}, {"penalty": 0}, {"method": "two-step", "cov_type": "HC3"}, None]
)
def test_no_one_treated_without_the_instrument_is_ordinary(iv, options, keep):
    data, right = iv
    model = ccf.instrumented_effect(
        f"event_one ~ {right}", data, "t_one", "z", family="binomial", keep=keep
    )
    result = model.fit_adaptive() if options is None else model.fit(**options)
    assert (result.outcome[0, "t_one"].fittedvalues == 0).all()
    assert result.params["compliers"] == pytest.approx(
        data.t_one[data.z == 1].mean(), abs=0.08
    )


@pytest.mark.parametrize(("effect", "pieces"), [(0, 1), (3, 2)])
def test_a_weak_instrument_warns_and_its_interval_inverts_the_test(iv, effect, pieces):
    data = iv[0].assign(
        z=np.arange(600) % 2, y=lambda d: d.y + effect * d.z.index % 2 * effect
    )
    with warns("weak_instrument", column="z", advises="robust_interval()"):
        result = ccf.instrumented_effect("y ~ x1", data, "t", "z").fit()
    found = result.robust_interval(0.01)
    assert (len(found), found[0][0], found[-1][1]) == (pieces, -np.inf, np.inf)
    for theta in np.linspace(-300, 300, 61):
        inside = any(low <= theta <= high for low, high in found)
        assert inside == (result.t_test([1, -theta, 0]).pvalue > 0.01)


def test_difference_in_differences_is_drdid(small):
    expected = json.loads((REFERENCE / "more.json").read_text())[
        "difference_in_differences"
    ]
    for name, weights in (("unweighted", None), ("weighted", "wt")):
        model = ccf.treatment_effect(
            "I(y - x6) ~ x1 + x2 + x3 + x4 + x5", small, "t", weights=weights
        )
        found = model.fit(estimand="ATT", penalty=0).effects("ATT").iloc[0]
        assert_allclose(found.iloc[:2], list(expected[name].values()), atol=1e-6)


@pytest.mark.parametrize("fit", ["fit", "fit_adaptive"])
def test_nhefs_with_its_lost_outcomes(nhefs, fit):
    formula = """wt82_71 ~ sex + race + cr(age, df=3) + C(education) + smokeintensity + smokeyrs
                           + C(exercise) + C(active) + cr(wt71, df=3)"""
    model = ccf.treatment_effect(formula, nhefs, "qsmk", missing_outcome="adjust")
    result = getattr(model, fit)()
    assert result.nobs == 1629
    assert result.params["ATE"] == pytest.approx(3.5, abs=0.3)
