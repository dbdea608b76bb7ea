"""Times to an event with more than two arms, and the bounds of more questions.

The data are simulated.
"""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.special import expit
from statsmodels.duration.survfunc import SurvfuncRight

import causalcal as cc
import causalcal.formula.api as ccf
from tests.present.reading import read

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
PLAIN = {"penalty": 0, "solver": "active-set"}


@pytest.fixture(scope="module")
def data():
    rng, rows = np.random.default_rng(0), 2000
    x = rng.normal(size=rows)
    arm = np.argmax(np.outer([0, 0.6, -0.6], x) + rng.gumbel(size=(3, rows)), axis=0)
    death = rng.exponential(np.exp(0.5 * arm - 0.7 * x)).round(1) + 0.1
    leaving = rng.exponential(4, rows).round(1) + 0.05
    return pd.DataFrame(
        {
            "x": x,
            "drug": np.array(["a", "b", "c"])[arm],
            "days": np.minimum(death, leaving),
            "died": 1 * (death < leaving),
            "death": death,
            "early": 1 * (death <= 1),
            "t": 1 * (arm > 0),
            "lost": rng.random(rows) < expit(x - 1.5),
        }
    )


def survival(data, formula="days ~ x", treatment="drug", **options):
    return ccf.survival_effect(formula, data, treatment, "died", 1, **options)


@pytest.fixture(scope="module")
def result(data):
    return survival(data, reference="b").fit(**PLAIN)


def test_without_covariates_each_arm_has_its_kaplan_meier_curve(data):
    curves = survival(data, "days ~ 1").fit(cov_type="plugin").curves([1.0])
    for arm, rows in data.groupby("drug"):
        theirs = SurvfuncRight(rows.days, rows.died)
        last = np.searchsorted(theirs.surv_times, 1.0, "right") - 1
        assert_allclose(curves[f"risk[{arm}]"], 1 - theirs.surv_prob[last])
        assert_allclose(
            curves[f"risk[{arm}]_std_err"], theirs.surv_prob_se[last], rtol=0.02
        )


def test_the_risks_are_those_of_the_uncensored_outcome(data, result):
    full = ccf.multi_arm_effect(
        "early ~ x", data, "drug", reference="b", family="binomial"
    )
    assert_allclose(result.params[:5], full.fit(**PLAIN).params, atol=0.02)
    assert list(result.params.index[3:5]) == [
        "risk_difference[a]",
        "risk_difference[c]",
    ]
    assert result.equality_test().pvalue < 1e-6
    ratios = result.effects(["hazard_ratio[a]", "hazard_ratio[c]"]).estimate
    assert_allclose(np.log(ratios), [0.45, -0.45], atol=0.2)


def test_the_curves_end_at_the_effects(result):
    last = result.curves().iloc[-1]
    for name in result.params.index[:5]:
        ends = last[[name, f"{name}_std_err"]]
        assert_allclose(ends, result.effects(name).iloc[0, :2], rtol=1e-6)


def test_what_several_arms_cannot_have_is_refused(data):
    with pytest.raises(cc.InputError, match="for everyone"):
        survival(data).fit(estimand="ATT")
    with pytest.raises(cc.InputError, match="not both"):
        survival(data, treated="a", reference="b")


@pytest.mark.slow
def test_the_report_has_every_arm_and_its_person_time(data, tmp_path):
    survival(data).fit_adaptive().save(tmp_path / "saved.zip")
    cc.load(tmp_path / "saved.zip").report(tmp_path / "report.html")
    report = read(tmp_path / "report.html")
    times = data.days.clip(upper=1).groupby(data.drug).sum()
    assert report.table("Follow-up")[-1][1:] == [f"{time:,.0f}" for time in times]
    assert [row[0] for row in report.table("least strength")[1:]] == ["b", "c"]
    assert "no sensitivity analysis" not in report.text


def test_without_censoring_a_risk_has_the_bounds_of_a_binary_outcome(data):
    whole = data.assign(days=data.death, died=1)
    ours = survival(whole, "days ~ 1", "t").fit(cov_type="plugin").sensitivity()
    plain = ccf.treatment_effect("early ~ 1", data, "t", family="binomial").fit()
    assert_allclose(ours, plain.sensitivity(), atol=1e-6)
    censored = survival(data, treatment="t").fit(**PLAIN)
    adjusted = ccf.treatment_effect("early ~ x", data, "t", family="binomial").fit(
        **PLAIN
    )
    assert_allclose(censored.sensitivity(), adjusted.sensitivity(), atol=0.015)


def sharp(risk, strength):
    """The most that a risk can be in other people, if it is so much in those seen."""
    return np.minimum(strength * risk, 1 - (1 - risk) / strength)


def test_each_arms_bounds_are_the_sharp_ones(data):
    result = ccf.multi_arm_effect("early ~ 1", data, "drug", family="binomial").fit()
    risk, share = (
        data.groupby("drug").early.mean(),
        data.drug.value_counts(normalize=True),
    )
    most = share * risk + (1 - share) * sharp(risk, 1.5)
    least = share * risk + (1 - share) * (1 - sharp(1 - risk, 1.5))
    found = result.sensitivity(1.5, "ATE[c]").iloc[0, :2]
    assert_allclose(found, [least.c - most.a, most.c - least.a])
    two = ccf.treatment_effect(
        "early ~ 1", data, "drug", treated="b", family="binomial", subset="drug != 'c'"
    )
    assert_allclose(result.sensitivity(2, "ATT[b]"), two.fit().sensitivity(2, "ATT"))


def test_lost_outcomes_widen_only_the_other_arms_part(data):
    gaps = data.assign(early=data.early.mask(data.lost))
    options = {"family": "binomial", "missing_outcome": "adjust"}
    result = ccf.treatment_effect("early ~ 1", gaps, "t", **options).fit()
    risk, share = gaps.groupby("t").early.mean(), data.t.mean()
    most = share * risk[1] + (1 - share) * sharp(risk[1], 2)
    least = (1 - share) * risk[0] + share * (1 - sharp(1 - risk[0], 2))
    assert_allclose(result.sensitivity(2).upper, most - least)


@pytest.mark.parametrize("outcome", ["early", "death"])
def test_at_a_strength_of_one_the_bounds_are_the_estimate(data, result, outcome):
    gaps = data.assign(y=data[outcome].mask(data.lost))
    family = "binomial" if outcome == "early" else "gaussian"
    model = ccf.multi_arm_effect(
        "y ~ x", gaps, "drug", family=family, missing_outcome="adjust"
    )
    for fit, name in (
        (model.fit(cov_type="HC3", **PLAIN), "ATE[c]"),
        (result, "risk_difference[c]"),
    ):
        effect = fit.effects(name).iloc[0][
            ["estimate", "estimate", "ci_lower", "ci_upper"]
        ]
        assert_allclose(fit.sensitivity(1, name).iloc[0], effect, atol=1e-7)
        assert fit.benchmarks(name).strength["x"] > 1.2


def test_a_label_that_is_its_own_value_names_the_event(data):
    named = data.assign(died=np.where(data.died, "stroke", "none"))
    model = survival(named, treatment="t", event="stroke", censored="none")
    result = model.fit(**PLAIN)
    label = result._labeller({("died", "stroke"): "stroke"})
    assert result._wording(result._record, label).outcome == "stroke"
