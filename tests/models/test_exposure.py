"""Counts over unequal times. The data are simulated."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose

import causalcal as cc
import causalcal.formula.api as ccf

RATES = {"family": "poisson", "exposure": "years"}


@pytest.fixture
def data():
    rng, n = np.random.default_rng(0), 600
    x, z = rng.normal(size=n), rng.integers(0, 2, n)
    t = rng.binomial(1, 1 / (1 + np.exp(1 - x / 2 - 2 * z)))
    years = rng.uniform(0.5, 2, n) * (1 + t)
    falls = rng.poisson(years * 0.4 * np.exp(x / 2 - t / 2))
    return pd.DataFrame({"falls": falls, "x": x, "t": t, "z": z, "years": years})


def test_without_covariates_a_mean_is_events_over_time(data):
    result = ccf.treatment_effect("falls ~ 1", data, "t", **RATES).fit()
    totals = data.groupby("t").sum()
    assert_allclose(result.params[:2], totals.falls / totals.years)
    glm = sm.GLM(
        data.falls,
        sm.add_constant(data.t),
        sm.families.Poisson(),
        exposure=data.years.values,
    ).fit(cov_type="HC0")
    ends = result.effects("risk_ratio").iloc[0, -2:]
    assert_allclose(ends, np.exp(glm.conf_int().loc["t"]), rtol=1e-6)
    text = " ".join(str(result.summary()).split())
    for words in (
        "Exposure: years",
        "is a rate ratio",
        f"Events, treated: {totals.falls[1]}",
    ):
        assert words in text
    for effect in ("odds_ratio", "SATT"):
        with pytest.raises(cc.InputError, match="exposure"):
            result.effects(effect)


def test_a_glm_has_statsmodels_coefficients(data):
    glm = sm.GLM(
        data.falls,
        sm.add_constant(data[["x", "t", "z"]]),
        sm.families.Poisson(),
        exposure=data.years.values,
    )
    ours = ccf.lasso_glm("falls ~ .", data, **RATES).fit(penalty=0)
    assert_allclose(ours.params, glm.fit().params, atol=1e-7)


@pytest.mark.parametrize(
    ("build", "roles"),
    [
        (ccf.treatment_effect, ["t"]),
        (ccf.multi_arm_effect, ["t"]),
        (ccf.subgroup_effects, ["t", "z"]),
        (ccf.instrumented_effect, ["t", "z"]),
        (ccf.population_mean, []),
    ],
)
def test_it_is_the_rate_weighted_by_the_time(data, build, roles):
    if not roles:
        data["falls"] = data.falls.where(data.t == 1)
    data["w"] = 1.5 + data.index % 2
    ours = build("falls ~ x", data, *roles, **RATES, weights="w")
    by_hand = build(
        "rate ~ x",
        data.assign(rate=data.falls / data.years),
        *roles,
        family="poisson",
        weights=data.w * data.years,
    )
    assert_allclose(
        *(m.fit(penalty=0).summary_frame() for m in (ours, by_hand)), rtol=1e-6
    )


def test_durations_give_rates_per_day(data):
    days = data.assign(years=pd.to_timedelta(365 * data.years, unit="D"))
    yearly, daily = (
        ccf.treatment_effect("falls ~ .", own, "t", **RATES).fit_adaptive()
        for own in (data, days)
    )
    assert_allclose(yearly.params, 365 * daily.params, rtol=1e-4)


def test_no_time_at_risk(data):
    data.loc[data.index[data.falls == 0][:2], "years"] = 0
    result = ccf.treatment_effect("falls ~ x", data, "t", **RATES).fit(penalty=0)
    assert "Dropped 2 rows with no exposure" in str(result.summary())
    data.loc[data.falls.idxmax(), "years"] = 0
    with pytest.raises(cc.InputError, match="is 0 in 1 row where 'falls' is not"):
        ccf.treatment_effect("falls ~ x", data, "t", **RATES)


def test_bad_exposures_are_refused(data):
    with pytest.raises(cc.InputError, match="needs family='poisson'"):
        ccf.treatment_effect("falls ~ x", data, "t", exposure="years")
    with pytest.raises(cc.InputError, match="exposure 'years' is negative"):
        ccf.treatment_effect(
            "falls ~ x", data.assign(years=np.log(data.years)), "t", **RATES
        )
