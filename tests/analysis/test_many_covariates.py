"""Hundreds of covariates that each confound a little. All data are simulated."""

import copy
import re

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import sparse
from scipy.special import expit

import causalcal as cc
import causalcal.formula.api as ccf
from studies.many_cases import least_squares, many_covariates
from studies.many_questions import QUESTIONS, World
from tests.notes import warns
from tests.scale.questions import never_whole
from tests.scale.twins import assert_twins

pytestmark = pytest.mark.filterwarnings("error::causalcal.AdjustmentWarning")
SIZE = (1000, 250)


def drawn(name="dense", seed=0, family="gaussian", size=SIZE):
    return many_covariates(name, seed, family, size).data


def words(result):
    return " ".join(str(result.summary()).split())


@pytest.fixture(scope="module")
def dense():
    data = drawn()
    return data, ccf.treatment_effect("y ~ .", data, "t").fit_adaptive()


def test_it_comes_close_to_least_squares(dense):
    data, result = dense
    estimate, std_err = least_squares(data)
    assert abs(result.params["ATE"] - estimate) < 0.5 * std_err
    assert result.bse["ATE"] == pytest.approx(std_err, rel=0.12)
    assert len(result.design.added) < 4
    assert "adjusted for together" in words(result)
    assert words(copy.deepcopy(result)) == words(result)


def test_fit_warns_and_says_how_far(dense):
    data, adaptive = dense
    with warns("small_effects_left", category=cc.AdjustmentWarning) as caught:
        result = ccf.treatment_effect("y ~ .", data, "t").fit()
    shift = float(re.search(r"the ATE by (\S+)", caught[-1].facts["moves"][0])[1])
    gap = adaptive.params["ATE"] - result.params["ATE"]
    assert gap < -2 * result.bse["ATE"]
    assert shift == pytest.approx(gap, rel=0.35)


def test_where_few_matter_there_is_no_warning_or_adjustment():
    model = ccf.treatment_effect("y ~ .", drawn("sparse", size=(3000, 60)), "t")
    model.fit()
    assert "adjusted for together" not in words(model.fit_adaptive())


@pytest.mark.parametrize("imbalance_shows", [True, False])
def test_with_more_columns_than_rows_it_warns_and_widens(imbalance_shows, monkeypatch):
    if not imbalance_shows:
        monkeypatch.setattr(
            "causalcal.analysis.many_covariates._systematic_share", lambda *_: 0
        )
    data = drawn(size=(300, 600))
    with warns("small_effects_unbalanced", category=cc.AdjustmentWarning):
        result = ccf.treatment_effect("y ~ .", data, "t").fit_adaptive()
    assert result.bse["ATE"] > 1.4 * result.influence["ATE"].std() / np.sqrt(300)
    assert abs(result.params["ATE"] - 1) < 1.96 * result.bse["ATE"]


def test_there_is_no_cliff_at_200_columns():
    data = drawn(size=(1000, 201))
    one, other = (
        ccf.treatment_effect(formula, data, "t").fit_adaptive()
        for formula in ("y ~ .", "y ~ . - x200")
    )
    assert abs(one.params["ATE"] - other.params["ATE"]) < 0.3 * one.bse["ATE"]


def test_its_fits_and_bounds_agree_with_the_estimate(dense):
    data, result = dense
    fit = result.outcome[0]
    linear = fit.params.iloc[0] + result.design.to_frame() @ fit.params[1:]
    assert_allclose(linear, fit.fittedvalues, atol=1e-8)
    assert_allclose(fit.predict(data), fit.fittedvalues, atol=1e-8)
    bounds = result.sensitivity([1]).iloc[0]
    assert_allclose(bounds[["lower", "upper"]].astype(float), result.params["ATE"])
    assert result.bse["ATE"] ** 2 > np.mean(result.influence["ATE"] ** 2) / 1000


def test_the_whole_weights_balance_what_the_score_leaves(dense):
    table = dense[1].balance().filter(regex=r"^x\d+$", axis=0)
    assert table["smd_whole"].abs().max() < 0.01 < table["smd_after"].abs().mean()


def test_signs_units_and_order_do_not_matter(dense):
    data, one = dense
    other = data.assign(x3=-data.x3, x7=1000 * data.x7, y=5 * data.y)
    other = other.sample(frac=1, random_state=0)[data.columns[::-1]]
    two = ccf.treatment_effect("y ~ .", other, "t").fit_adaptive()
    assert_allclose([two.params / 5, two.bse / 5], [one.params, one.bse], rtol=1e-4)


@pytest.mark.slow
@pytest.mark.parametrize("name", [name for name in QUESTIONS if name != "times"])
def test_every_question_finds_no_effect_where_fit_finds_one(name):
    model, effect, options = QUESTIONS[name](World(0))
    with warns("small_effects_left"):
        plain = model.fit(cv="loo", **options)
    assert (
        abs(model.fit_adaptive(**options).tvalues[effect]) < 2 < plain.tvalues[effect]
    )


def test_slopes_too_faint_to_show_by_their_size_show_by_their_leaning():
    data = drawn("faint", 3, "binomial", (2000, 500))
    result = ccf.treatment_effect("y ~ .", data, "t", family="binomial").fit_adaptive()
    assert abs(result.params["ATE"] - least_squares(data)[0]) < 0.7 * result.bse["ATE"]


@pytest.mark.parametrize("fit", ["fit", "fit_adaptive"])
def test_times_to_an_event_warn_and_earn_few_terms(fit):
    model = QUESTIONS["times"](World(0)).model
    with warns("small_effects_left", advises="TreatmentEffect.fit_adaptive()"):
        assert len(getattr(model, fit)(cv="loo").design.added) < 10


@pytest.mark.ignore_notes("repeated_rows")
@pytest.mark.parametrize("most_stored", [2000, 10], ids=["decomposed", "Lanczos"])
def test_sparse_columns_and_counts_give_the_dense_result(most_stored, monkeypatch):
    monkeypatch.setattr("causalcal.solvers.ridge.spectrum.MOST_STORED", most_stored)
    rng = np.random.default_rng(0)
    x = 1.0 * (rng.random((500, 40)) < 0.15)
    index = (x.sum(axis=1) - 6) / 2.5
    t, y = rng.random(500) < expit(index / 2), rng.normal(index / 2)
    models = (cc.TreatmentEffect(y, exog, t) for exog in (sparse.csr_array(x), x))
    assert "adjusted for together" in words(assert_twins(*models, "fit_adaptive")[0])
    often = 1 + (np.arange(500) % 7 == 0)
    with never_whole():
        counted = cc.TreatmentEffect(y, x, t, freq_weights=often).fit_adaptive()
    repeated = cc.TreatmentEffect(*(np.repeat(v, often, 0) for v in (y, x, t)))
    assert "adjusted for together" in words(counted)
    assert_allclose(
        counted.summary_frame(), repeated.fit_adaptive().summary_frame(), rtol=1e-5
    )


def test_false_terms_do_not_open_the_way_for_each_other():
    data = drawn("decaying", 17, size=None)
    result = ccf.treatment_effect("y ~ .", data, "t").fit_adaptive()
    assert len(result.design.added) < 8
    assert result.bse["ATE"] == pytest.approx(least_squares(data)[1], rel=0.1)
