"""Trimming, against doing it by hand. The data are simulated."""

import copy

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import sparse
from scipy.special import expit

import causalcal as cc
import causalcal.formula.api as ccf
from causalcal.analysis.trimming import optimal_cut
from tests.notes import notes_in

pytestmark = pytest.mark.filterwarnings("ignore::causalcal.OverlapWarning")
FORMULA = "y ~ age + noise + ward"


@pytest.fixture
def data():
    rng, n = np.random.default_rng(0), 900
    age, ward = rng.normal(60, 10, n), rng.choice(["east", "west"], n)
    t = rng.binomial(1, expit((age - 62) / 4 + (ward == "west")))
    columns = {"age": age, "noise": rng.normal(size=n), "ward": ward, "t": t}
    columns |= {"y": t + age / 10 + rng.normal(size=n), "w": rng.uniform(1, 2, n)}
    return pd.DataFrame(columns, rng.permutation(n) + 1000)


def text_of(result):
    return " ".join(str(result.summary()).split())


@pytest.mark.parametrize("estimand", [None, "ATT"])
@pytest.mark.parametrize("options", [{}, {"weights": "w"}])
def test_it_is_the_fit_of_the_rows_that_remain(data, estimand, options):
    score = ccf.propensity_score("t ~ age + noise + ward", data, **options).fit("rml")
    gone = (score.fittedvalues > 0.9) | (
        (score.fittedvalues < 0.1) & (estimand is None)
    )
    result = ccf.treatment_effect(FORMULA, data, "t", **options).fit(
        estimand=estimand, trim=0.1
    )
    by_hand = ccf.treatment_effect(FORMULA, data[~gone], "t", **options).fit(
        estimand=estimand
    )
    pd.testing.assert_series_equal(result.trimmed, gone.rename("trimmed"))
    pd.testing.assert_frame_equal(result.effects(), by_hand.effects(), atol=1e-8)
    pd.testing.assert_series_equal(result.weights(), by_hand.weights(), atol=1e-6)
    assert not by_hand.trimmed.any()


def test_the_summary_says_who_left(data):
    data.iloc[:7, 1] = np.nan
    result = ccf.treatment_effect(FORMULA, data, "t").fit(trim=0.1)
    used, gone, text = data[7:], result.trimmed, text_of(result)
    assert f"Rows trimmed: {gone.sum()}" in text
    assert "Rows dropped: 7" in text
    for arm, name in enumerate(["control", "treated"]):
        own = used.t == arm
        assert f"{(gone & own).sum()} of {own.sum()} rows of the {name} arm" in text
        ages = used.age[gone & own].mean(), used.age[~gone & own].mean()
        assert "'age' (a mean of {:.4g} against {:.4g})".format(*ages) in text


@pytest.mark.parametrize("upper_only", [False, True])
def test_the_optimal_cut_gives_the_least_variance(upper_only):
    rng = np.random.default_rng(0)
    score, weights = expit(2.5 * rng.normal(size=500)), rng.uniform(1, 3, 500)
    spread = 1 - score if upper_only else score * (1 - score)

    def variance(cut):
        stay = (score <= 1 - cut) & (upper_only | (score >= cut))
        return np.sum(weights[stay] / spread[stay]) / weights[stay].sum() ** 2

    least = min(map(variance, np.linspace(0, 0.45, 4000)))
    assert variance(optimal_cut(score, weights, upper_only)) == pytest.approx(
        least, rel=1e-3
    )
    assert optimal_cut(rng.uniform(0.3, 0.6, 500), weights, upper_only) == 0


@pytest.mark.filterwarnings("ignore::causalcal.AdjustmentWarning")
@pytest.mark.parametrize("fit", ["fit", "fit_adaptive"])
def test_the_outcome_has_no_say_in_the_rows(data, fit):
    other = data.assign(y=(data.y + 5 * (data.noise > 0)).where(data.w < 1.8))
    first, second = (
        getattr(ccf.treatment_effect(FORMULA, own, "t", missing_outcome="adjust"), fit)(
            trim="optimal"
        )
        for own in (data, other)
    )
    assert first.trimmed.any()
    assert first.trimmed.equals(second.trimmed)


def test_fit_adaptive_trims_by_a_score_that_bends(data):
    rng = np.random.default_rng(1)
    data["t"] = rng.binomial(1, np.where(data.noise.abs() > 1.2, 0.98, 0.4))
    result = ccf.treatment_effect(FORMULA, data, "t").fit_adaptive(trim=0.1)
    assert result.trimmed[data.noise.abs() > 1.6].mean() > 0.9
    assert result.trimmed[data.noise.abs() < 0.8].mean() < 0.02


def test_each_subgroup_is_trimmed_by_itself(data):
    result = ccf.subgroup_effects("y ~ age + noise", data, "t", "ward").fit(trim=0.1)
    for ward, rows in data.groupby("ward"):
        alone = ccf.treatment_effect("y ~ age + noise", rows, "t").fit(trim=0.1)
        assert_allclose(result.effects(f"ATE[{ward}]"), alone.effects("ATE"), atol=1e-8)
        assert result.trimmed[rows.index].equals(alone.trimmed)
        assert_allclose(
            result.weights()[alone.weights().index], alone.weights(), atol=1e-6
        )
    assert result.nobs == len(data) - result.trimmed.sum()


def test_folds_by_row_and_sparse_columns_follow_the_rows(data):
    data["fold"] = np.arange(len(data)) % 3
    data["west"] = 1.0 * (data.ward == "west")
    named = ccf.treatment_effect("y ~ age + west", data, "t").fit(trim=0.1, cv="fold")
    x = sparse.csr_array(data[["age", "west"]].to_numpy())
    given = cc.TreatmentEffect(data.y, x, data.t).fit(trim=0.1, cv=data.fold.to_numpy())
    rest = ccf.treatment_effect("y ~ age + west", data[~named.trimmed], "t").fit(
        cv="fold"
    )
    assert_allclose([named.params, given.params], [rest.params] * 2, atol=1e-6)


def test_a_level_that_an_arm_lacks_is_trimmed_if_it_is_kept(data):
    data.loc[(data.t == 1) & (data.noise > 1.5), "ward"] = "north"
    result = ccf.treatment_effect(FORMULA, data, "t", keep="ward").fit_adaptive(
        trim=0.02
    )
    assert result.trimmed[data.ward == "north"].all()


def test_it_is_saved_and_its_rows_can_be_removed(data):
    result = ccf.treatment_effect(FORMULA, data, "t").fit(trim="optimal")
    loaded = copy.deepcopy(result)
    assert loaded.trimmed.equals(result.trimmed)
    loaded.remove_data()
    assert text_of(copy.deepcopy(loaded)) == text_of(result)
    with pytest.raises(cc.InputError, match="remove_data"):
        loaded.trimmed  # noqa: B018


def test_with_nothing_to_trim_nothing_changes(data):
    model = ccf.treatment_effect("y ~ noise", data, "t")
    result = model.fit(trim="optimal")
    assert result.params.equals(model.fit().params)
    assert notes_in(result, "nothing_trimmed")


@pytest.mark.parametrize("trim", [0.5, -0.1, 10, True, np.nan, "best", (0.1, 0.9)])
def test_a_trim_outside_its_range_is_refused(data, trim):
    with pytest.raises(cc.InputError, match=r"trim=0\.1 keeps the rows"):
        ccf.treatment_effect(FORMULA, data, "t").fit_adaptive(trim=trim)


def test_a_trim_that_cannot_serve_is_refused_with_advice(data):
    model = ccf.treatment_effect(FORMULA, data, "t")
    with pytest.raises(
        cc.InputError, match=r"leaves \d rows? of .* Use a smaller trim"
    ):
        model.fit(trim=0.499)
    with pytest.raises(cc.InputError, match="Leave out trim, or ask for the ATE"):
        model.fit(trim=0.1, estimand="ATO")
    with pytest.raises(cc.InputError, match="MultiArmEffect has no trim"):
        ccf.multi_arm_effect("y ~ age", data, np.arange(900) % 3).fit(trim=0.1)
    with pytest.raises(cc.InputError, match="separated completely by 'age'"):
        ccf.treatment_effect(FORMULA, data, data.age > 60).fit(trim=0.1)
