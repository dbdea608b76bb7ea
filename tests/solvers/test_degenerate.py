"""Fits without a solution, searches that end early, and outcomes that do not vary."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from statsmodels.tools.sm_exceptions import ConvergenceWarning

import causalcal as cc
import causalcal.formula.api as ccf
from tests.notes import notes_in, warns

METHODS = ["rcal", "rml", "rwcal", "two-step"]
ignore_overlap = pytest.mark.filterwarnings("ignore::causalcal.OverlapWarning")


def text(result):
    return " ".join(str(result.summary()).split())


@pytest.fixture
def ward(small):
    """With a level that only controls have."""
    return small.assign(ward=(small.t == 0) & (small.index < 60))


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(
    ("outcome", "family"), [("y", "gaussian"), ("event", "binomial")]
)
def test_a_level_only_among_controls_spoils_the_ate_but_not_the_att(
    ward, method, outcome, family
):
    model = ccf.treatment_effect(
        f"{outcome} ~ x1 + x2 + ward", ward, "t", family=family
    )
    without = ccf.treatment_effect(
        f"{outcome} ~ x1 + x2", ward[~ward.ward], "t", family=family
    )
    with pytest.raises(cc.NoSolutionError, match=r"ward\[T.True\].*estimand=\"ATT\""):
        model.fit(method, penalty=0)
    found, expected = (
        m.fit(method, estimand="ATT", penalty=0) for m in (model, without)
    )
    # An unweighted outcome fit does learn its slopes from that level.
    tolerance = 1e-6 if method == "rcal" else 0.02
    assert_allclose(found.params, expected.params, atol=tolerance)
    assert_allclose(found.bse, expected.bse, atol=tolerance)
    assert np.isfinite(
        model.fit(method, estimand="ATT", penalty=0, cov_type="HC3").bse
    ).all()


def test_a_fixed_penalty_without_a_solution_names_the_columns(ward):
    with pytest.raises(
        cc.NoSolutionError, match=r"penalty 0\.05.*balance 'ward\[T.True\]' that"
    ):
        ccf.propensity_score("t ~ x1 + x2 + ward", ward).fit(penalty=0.05)


@ignore_overlap
def test_a_search_says_that_it_ran_out_of_solutions(ward):
    def codes():
        result = ccf.treatment_effect("y ~ x1 + x2 + ward", ward, "t").fit()
        return {note.code for note in result.propensity[1]._notes()}

    assert "search_found_nothing" in codes()
    ward["ward"] &= ward.index < 10
    assert "search_cut_short" in codes()


def test_a_search_says_that_it_ran_out_of_grid(small, x):
    model = cc.TreatmentEffect(small.y, x, small.t)
    (note,) = notes_in(model.fit(grid=[1, 0.5]), "end_of_grid")
    assert note.about == "the fit 'Propensity, control'"
    assert "'Propensity, treated', 'Outcome, control'" in note.text
    assert not notes_in(model.fit(), "end_of_grid")
    assert notes_in(model.fit(penalty={"outcome": "cv1se"}), "one_standard_error")


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("estimand", [None, "ATT"])
def test_a_separated_treatment_or_too_few_rows(small, x, method, estimand):
    separated = cc.TreatmentEffect(small.y, x.iloc[:, :3], small.x1 > small.x1.median())
    few = cc.TreatmentEffect(small.y[:40], x[:40], small.t[:40])
    for model in (separated, few):
        with pytest.raises(cc.NoSolutionError):
            model.fit(method, estimand=estimand, penalty=0)


@pytest.mark.ignore_notes("copies_outcome")
def test_an_unpenalized_outcome_fit_alone_can_be_undetermined(small, x):
    few = cc.TreatmentEffect(small.y[:50], x[:50], small.t[:50])
    with pytest.raises(cc.NoSolutionError, match=r"'Outcome, control'.*too few rows"):
        few.fit(penalty={"propensity": 1, "outcome": 0})
    model = cc.TreatmentEffect(
        list(small.x1 > small.x1.median()), x, small.t, family="binomial"
    )
    with pytest.raises(cc.NoSolutionError, match="separation"):
        model.fit(penalty=0)


def test_an_unpenalized_glm_that_is_not_determined(small, x):
    with pytest.raises(cc.NoSolutionError, match="too few rows"):
        cc.LassoGLM(small.y[:20], x[:20]).fit(penalty=0)
    with pytest.raises(cc.NoSolutionError, match="complete separation"):
        cc.LassoGLM(list(small.x1 > 60), x, family="binomial").fit(penalty=0)


@pytest.mark.parametrize(
    ("outcome", "family"), [("event", "binomial"), ("visits", "poisson")]
)
def test_a_level_without_events_still_determines_the_effects(small, outcome, family):
    small["rare"] = (small[outcome] == 0) & (small.index < 100)
    model = ccf.treatment_effect(f"{outcome} ~ x1 + rare", small, "t", family=family)
    result, limit = (
        model.fit(penalty=0),
        model.fit(penalty={"propensity": 0, "outcome": 1e-8}),
    )
    assert_allclose(result.summary_frame(), limit.summary_frame(), atol=1e-4)
    with warns("perfect_prediction", columns=["rare[T.True]"]):
        ccf.lasso_glm(f"{outcome} ~ x1 + rare", small, family=family).fit(penalty=0)


@pytest.mark.parametrize("method", METHODS)
def test_a_full_set_of_dummies_gives_the_right_effects(frame, method):
    full = pd.get_dummies(frame, columns=["g"])
    found, expected = (
        ccf.treatment_effect("I(y > 3) ~ .", data, "t", family="binomial").fit(
            method, penalty=0
        )
        for data in (full, frame)
    )
    assert_allclose(found.summary_frame(), expected.summary_frame(), atol=1e-7)


@pytest.mark.slow
@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("penalty", ["cv", 0])
@pytest.mark.parametrize(
    ("family", "value"),
    [("gaussian", 0.3), ("binomial", 0), ("binomial", 1), ("poisson", 0)],
)
def test_an_outcome_that_is_constant_in_an_arm(small, method, family, value, penalty):
    small["y"] = small.event.where(small.t == 0, value)
    model = ccf.treatment_effect("y ~ x1 + x2", small, "t", family=family)
    with warns("constant_outcome", arm="the treated arm"):
        result = model.fit(method, penalty=penalty, cov_type="HC3")
    assert result.params["mu1"] == value
    size = result.overlap("ATE").loc["treated", "effective_size"]
    exact_limit = {
        "gaussian": 0,
        "binomial": 1 - 0.025 ** (1 / size),
        "poisson": -np.log(0.025) / size,
    }
    assert 1.959964 * result.bse["mu1"] == pytest.approx(exact_limit[family])
    assert result.bse["ATE"] == pytest.approx(np.hypot(*result.bse[["mu0", "mu1"]]))
    assert notes_in(result, "constant_outcome")


def test_a_fit_that_does_not_converge_says_so(small, x, monkeypatch):
    monkeypatch.setattr("causalcal.solvers.lasso.newton._MOST_STEPS", 1)
    with warns("not_converged", category=ConvergenceWarning):
        fit = cc.LassoGLM(small.event, x, family="binomial").fit(penalty=0.01)
    assert not fit.converged
    assert notes_in(fit, "not_converged")


def test_few_clusters_get_a_note_and_split_ones_a_warning(small):
    model = ccf.treatment_effect("y ~ x1", small, "t", cluster=small.index // 20)
    assert "treated arm has only 20 clusters" in text(model.fit())
    with warns("folds_split_clusters"):
        model.fit(cv="fold")
    model = ccf.treatment_effect("y ~ x1", small, "t", cluster=small.index // 10)
    assert "has only" not in text(model.fit())


@ignore_overlap
def test_a_mean_outside_the_outcomes_range_warns(small):
    small.loc[small.t.idxmin(), "x1"] = 1500
    with warns("wild_values", column="x1"):
        model = ccf.treatment_effect("visits ~ x1", small, "t", family="poisson")
    with (
        warns("extrapolation", names="'x1'"),
        warns("impossible_mean", names="mu1"),
    ):
        model.fit(penalty={"propensity": 1, "outcome": 0})
