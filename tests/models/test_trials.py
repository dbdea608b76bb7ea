"""`randomized=`. The data are simulated."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose

import causalcal as cc
import causalcal.formula.api as ccf
from studies.trial_cases import Trial
from studies.trials import lin
from tests.notes import given, warns
from tests.present.reading import read

PLAIN = {"penalty": 0, "solver": "active-set"}


def trial(data, randomized=True, formula="y ~ .", **options):
    return ccf.treatment_effect(formula, data, "t", randomized=randomized, **options)


@pytest.fixture
def data():
    return Trial().draw(0)


@pytest.fixture
def blocks():
    return Trial(rows=3000, blocks=True).draw(0)


@pytest.mark.parametrize("randomized", [True, 0.5, np.full(400, 0.5)])
def test_without_a_penalty_it_is_lins_estimate(data, randomized):
    result = trial(data, randomized).fit(penalty=0)
    assert list(result.params.index) == ["mu0", "mu1", "ATE"]
    assert_allclose(result.params["ATE"], lin(data), rtol=0, atol=1e-8)


def test_a_binary_outcome_is_standardized_by_each_arms_logit():
    data = Trial(binary=True).draw(0)
    x = sm.add_constant(data.filter(regex="^x"))
    risks = [
        sm.Logit(data.y[data.t == arm], x[data.t == arm]).fit(disp=0).predict(x).mean()
        for arm in (0, 1)
    ]
    assert_allclose(trial(data, family="binomial").fit(**PLAIN).params[:2], risks, 1e-6)


def test_unequal_probabilities_are_the_weights(blocks):
    result = trial(blocks, "chance", "y ~ x1").fit_adaptive()
    own = np.where(blocks.t, blocks.chance, 1 - blocks.chance)
    # Each arm's odds are scaled so that its weights sum to the sample's size.
    scales = ((result.weights() - 1) / (1 / own - 1)).groupby(blocks.t)
    assert_allclose(scales.min(), scales.max())
    assert_allclose(result.weights().groupby(blocks.t).sum(), 3000)
    assert_allclose(result.effects("unadjusted").estimate, lin(blocks, adjusted=False))
    # The blocks confound the plain difference by about 0.9.
    assert abs(result.params["ATE"] - 0.5) < 2 * result.bse["ATE"] < 0.25


def test_the_summary_gives_the_precision_gained(data):
    result = trial(data).fit_adaptive()
    ratio = result.bse["ATE"] / result.effects("unadjusted").std_err.iloc[0]
    text = " ".join(str(result.summary()).split())
    assert ratio < 0.8
    assert f"{ratio:.2f} times that of the unadjusted" in text
    assert f"worth {ratio**-2 - 1:.0%} more people" in text
    assert not any(word in text for word in ("confound", "overlap", "ropensity"))
    assert not hasattr(result, "propensity")


def test_a_marked_gap_needs_no_assumption(data):
    result = trial(data.assign(x0=data.x0[20:]), missing="indicator").fit(**PLAIN)
    assert "Rows that lack 'x0' were kept" in str(result.summary())
    assert "confound" not in str(result.summary())


def test_randomized_clusters_count_as_clusters():
    data = Trial(clusters=20).draw(0)
    with given() as notes:
        result = trial(
            data, 0.5, "y ~ x0 + x1 + C(site > 3)", cluster="site"
        ).fit_adaptive()
    assert result.df_resid == 19
    assert not [note for note in notes if note.severity == "doubt"]
    assert (
        result.bse["ATE"]
        > 1.15 * trial(data, 0.5, "y ~ x0 + x1").fit_adaptive().bse["ATE"]
    )


def test_several_arms_have_lins_estimates_and_take_their_own_probabilities(data):
    data = data.assign(t=data.t + (np.arange(400) % 2) * data.t)
    result = ccf.multi_arm_effect("y ~ .", data, "t", randomized=True).fit(**PLAIN)
    x = sm.add_constant(data.filter(regex="^x"))
    means = [
        sm.OLS(data.y[data.t == k], x[data.t == k]).fit().predict(x).mean()
        for k in range(3)
    ]
    assert_allclose(result.params[:3], means, atol=1e-8)
    assert "times that of the unadjusted" in " ".join(str(result.summary()).split())

    rng = np.random.default_rng(0)
    block = rng.integers(2, size=6000)
    chances = np.array([[0.6, 0.2, 0.2], [0.1, 0.3, 0.6]])[block]
    arm = (rng.random(6000)[:, None] > chances.cumsum(axis=1)).sum(axis=1)
    y, own = arm + 3 * block + rng.normal(size=6000), chances[np.arange(6000), arm]
    model = cc.MultiArmEffect(y, rng.normal(size=6000), arm, randomized=own)
    assert_allclose(model.fit_adaptive().params[-2:], [1, 2], atol=0.15)
    with pytest.raises(cc.InputError, match="own arm"):
        model.fit(estimand="ATT")


def test_a_time_to_an_event_needs_no_propensity_fit(blocks):
    rng = np.random.default_rng(1)
    time = rng.exponential(np.exp(-blocks.x0))
    data = blocks.assign(y=np.minimum(time, 2), died=1 * (time < 2))
    model = ccf.survival_effect("y ~ x1", data, "t", "died", 1, randomized="chance")
    found = model.fit_adaptive().effects(["risk_difference", "unadjusted"])
    assert (found.estimate.abs() < 0.045).all()


def test_lost_outcomes_are_still_adjusted_for():
    data = Trial(rows=4000).draw(0)
    lost = np.random.default_rng(0).random(4000) < 0.7 * data.t * (data.x0 > 0)
    model = trial(data.assign(y=data.y.mask(lost)), missing_outcome="adjust")
    assert_allclose(model.fit(**PLAIN).params["ATE"], lin(data), atol=0.04)


@pytest.mark.parametrize(
    "question",
    [
        lambda d, **o: ccf.subgroup_effects("y ~ x0", d, "t", d.x2 > 0, **o),
        lambda d, **o: ccf.conditional_effect("y ~ x0 + x1", d, "t", "x0", **o),
        lambda d, **o: ccf.targeting("y ~ x0 + x1", d, "t", **o),
    ],
)
def test_other_questions_agree_with_their_observational_fits(blocks, question):
    known = question(blocks, randomized="chance").fit_adaptive()
    fitted = question(blocks).fit(**PLAIN)
    assert (abs(known.params - fitted.params) < 2 * known.bse).all()
    assert "Randomized" in str(known.summary())


def test_arms_that_contradict_the_probabilities_warn(data, blocks):
    with warns("allocation_mismatch", stated="0.7"):
        trial(data, 0.7)
    symmetric = blocks.assign(t=np.arange(3000) % 10 < np.where(blocks.x0 > 0, 3, 7))
    with warns("allocation_mismatch"):
        trial(symmetric, np.where(blocks.x0 > 0, 0.7, 0.3), "y ~ x1")
    with warns("arms_differ_in_a_trial", columns=["x0"]):
        trial(blocks.drop(columns="chance"))
    with given() as notes:
        trial(blocks, "chance")
        trial(data, 0.5)
    assert not notes


@pytest.mark.parametrize(
    "randomized",
    [0, 1, 50, -0.1, np.nan, "x0", "y", np.r_[1, np.full(399, 0.5)], ["a"] * 400],
)
def test_what_is_no_probability_is_refused(data, randomized):
    with pytest.raises(cc.InputError, match=r"not between 0 and 1|must be numbers"):
        trial(data, randomized, "y ~ x1")


@pytest.mark.parametrize(
    "option", [{"method": "rml"}, {"estimand": "ATO"}, {"trim": 0.1}]
)
def test_what_only_a_fitted_score_needs_is_refused(data, option):
    with pytest.raises(cc.InputError, match="probabilities are known"):
        trial(data).fit(**option)


def test_a_table_of_counts_is_its_rows(data):
    table = data.round().assign(
        n=1 + np.arange(400) % 3, p=np.where(data.x4 > 0, 0.45, 0.55)
    )
    rows = table.loc[table.index.repeat(table.n)].reset_index(drop=True)
    with given():
        found = trial(table, "p", "y ~ x0", freq_weights="n").fit(**PLAIN)
        expected = trial(rows, "p", "y ~ x0").fit(**PLAIN)
    pd.testing.assert_frame_equal(found.summary_frame(), expected.summary_frame())


@pytest.mark.slow
def test_the_report_says_randomized_and_nothing_of_confounding(blocks, tmp_path):
    trial(blocks, "chance").fit_adaptive().save(tmp_path / "saved.zip")
    cc.load(tmp_path / "saved.zip").report(tmp_path / "report.html")
    text = read(tmp_path / "report.html").text.lower()
    assert "the arms were randomized, with known probabilities" in text
    for word in ("confound", "overlap", "propensity", "balance", "weighting"):
        assert word not in text
