"""A kept factor with levels that an arm lacks. The data are simulated."""

import copy

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose
from scipy.special import expit

import causalcal as cc
import causalcal.formula.api as ccf
from studies.misleading import one_arm_villages
from tests.notes import notes_in, warns

pytestmark = pytest.mark.filterwarnings(
    "ignore::causalcal.OverlapWarning",
    "ignore::causalcal.DataWarning",
    "ignore::causalcal.AdjustmentWarning",
)
OUTCOMES = {"gaussian": "y", "binomial": "event", "poisson": "count"}


@pytest.fixture(scope="module")
def villages():
    data = one_arm_villages(0).data.query("village < 'v060'")
    rng, n = np.random.default_rng(0), len(data)
    return data.assign(
        district="d" + data.village.str[:3],
        event=1 * (data.y > 1),
        count=rng.poisson(np.exp(data.y / 3)),
        z=rng.normal(size=n) + 0.3 * data.t,
        kind=rng.choice(list("abc"), n),
        w=rng.uniform(0.5, 2, n),
    )


def recodings(data):
    """With a reference that the controls lack, one that the treated lack, and one of both."""
    share = data.groupby("village").t.mean()
    for first in (share.idxmax(), share.idxmin(), (share - 0.5).abs().idxmin()):
        order = [first, *share.index.drop(first)[::-1]]
        district = "d" + first[:3]
        yield data.assign(
            village=pd.Categorical(data.village, order),
            district=data.district.replace(district, "a"),
        )


def assert_same(results):
    first, *others = (r.summary_frame().iloc[:, :2] for r in results)
    for other in others:
        assert_allclose(other, first, atol=1e-5)


@pytest.mark.slow
@pytest.mark.parametrize("family", OUTCOMES)
@pytest.mark.parametrize(
    ("method", "cv"), [("rcal", 5), ("rcal", "loo"), ("rml", 5), ("two-step", "loo")]
)
def test_the_reference_level_changes_nothing(villages, family, method, cv):
    formula = f"{OUTCOMES[family]} ~ age + z + village"
    assert_same(
        ccf.treatment_effect(formula, data, "t", keep="village", family=family).fit(
            method, cv=cv, cov_type="HC3", solver="active-set"
        )
        for data in recodings(villages)
    )


@pytest.mark.slow
@pytest.mark.parametrize(
    "options",
    [
        {"keep": "village + age", "weights": "w"},
        {"keep": "village + district"},
        {"keep": "village + kind"},
        {"keep": "village * kind"},
        {"keep": "village", "cluster": "village"},
    ],
    ids=str,
)
def test_nor_does_it_with_other_kept_terms_or_clusters(villages, options):
    assert_same(
        ccf.treatment_effect("y ~ age + z", data, "t", **options).fit(cov_type="HC3")
        for data in recodings(villages)
    )


@pytest.mark.parametrize("most_rows", [50_000, 150])
def test_nor_in_an_adaptive_fit(villages, most_rows, monkeypatch):
    monkeypatch.setattr("causalcal.solvers.growth.thinning.MOST_ROWS", most_rows)
    bent = villages.assign(y=villages.y + 3 * villages.z.abs())
    results = [
        ccf.treatment_effect("y ~ age + z", data, "t", keep="village").fit_adaptive()
        for data in recodings(bent)
    ]
    assert results[0].design.added
    assert_same(results)


def test_nor_do_contrasts_or_sparse_storage(villages, monkeypatch):
    def fit(keep):
        return ccf.treatment_effect("y ~ age", villages, "t", keep=keep).fit(cv="loo")

    results = [fit("village"), fit("C(village, Sum)")]
    monkeypatch.setattr("causalcal.design.terms.layout._MOST_DENSE_LEVELS", 10)
    assert_same([*results, fit("village")])


def test_an_absent_level_gets_the_average_of_the_arms_fixed_effects(villages):
    model = ccf.treatment_effect("y ~ age", villages, "t", keep="village + age")
    fit = copy.deepcopy(model.fit("rml")).outcome[1]
    treated = villages[villages.t == 1]
    absent = villages[~villages.village.isin(treated.village)]
    slope = smf.ols("y ~ age + village", treated).fit().params["age"]
    expected = treated.y.mean() + slope * (absent.age - treated.age.mean())
    assert_allclose(fit.fittedvalues[absent.index], expected, atol=1e-8)
    assert_allclose(fit.predict(absent), expected, atol=1e-8)


@pytest.mark.parametrize("family", OUTCOMES)
def test_alone_it_gets_the_arms_mean_although_some_levels_have_no_events(
    villages, family
):
    name = OUTCOMES[family]
    options = {"keep": "village", "family": family, "weights": "w"}
    result = ccf.treatment_effect(f"{name} ~ village", villages, "t", **options).fit()
    for arm, own in villages.groupby("t"):
        absent = ~villages.village.isin(own.village)
        mean = np.average(own[name], weights=own.w)
        assert_allclose(result.outcome[arm].fittedvalues[absent], mean, atol=1e-7)
    assert_allclose(result.ipw["estimate"], result.params, atol=1e-7)


def test_an_absent_cell_gets_what_the_main_effects_predict():
    rng, n = np.random.default_rng(0), 600
    data = pd.DataFrame({"g": rng.integers(0, 3, n), "h": rng.integers(0, 3, n)})
    data["t"] = (rng.random(n) < 0.5) & ((data.g > 0) | (data.h > 0))
    data["y"] = data.g**2 + 10 * data.h + data.t
    model = ccf.treatment_effect("y ~ 1", data, "t", keep="C(g) * C(h)")
    with warns("absent_combinations"):
        assert model.fit().params["ATE"] == pytest.approx(1)


def test_the_warning_counts_the_levels_and_their_rows(villages):
    share = villages.groupby("village").t.transform("mean")
    one_arm, untreated = share.isin([0, 1]), share == 0
    model = ccf.treatment_effect("y ~ age", villages, "t", keep="village")
    with warns("absent_levels", column="village", category=cc.OverlapWarning) as caught:
        model.fit()
    facts = caught[0].facts
    assert facts["levels"] == villages.village[one_arm].nunique()
    assert facts["share"] == pytest.approx(one_arm.mean())
    count = villages.village[untreated].nunique()
    assert f"treated arm lacks {count} ({untreated.mean():.1%}" in facts["lacks"]


def test_a_level_that_only_controls_have_does_not_concern_the_att(villages):
    data = villages[villages.groupby("village").t.transform("mean") < 1]
    model = ccf.treatment_effect("y ~ age", data, "t", keep="village")
    assert not notes_in(model.fit(estimand="ATT"), "absent_levels")
    assert notes_in(model.fit(estimand="ATE"), "absent_levels")


def test_a_single_fit_warns_too(villages):
    with warns("absent_levels", names="weighted arm"):
        ccf.propensity_score("t ~ age", villages, keep="village").fit()
    with warns("absent_levels", names="weighted sample"):
        ccf.lasso_glm("y ~ age", villages, keep="village", var_weights="t").fit()


def test_a_factor_that_no_weights_can_balance_is_left_out_whole():
    rng, n = np.random.default_rng(0), 900
    data = pd.DataFrame({"g": rng.integers(0, 3, n), "h": rng.integers(0, 3, n)})
    # The treated have g = h but for a few, and the controls mostly a higher g.
    data = data[(data.g >= data.h)].assign(x=lambda d: rng.normal(size=len(d)))
    data["t"] = (data.g <= data.h) & (rng.random(len(data)) < expit(data.x))
    data.loc[data.index[data.t][:40], "h"] = 2
    data["y"] = data.x + data.g + rng.normal(size=len(data))
    results = []
    for keep in ("C(g) + C(h)", "C(g, Treatment(1)) + C(h, Treatment(2))"):
        with warns("kept_levels_unbalanced"):
            results.append(ccf.treatment_effect("y ~ x", data, "t", keep=keep).fit())
    assert_same(results)
