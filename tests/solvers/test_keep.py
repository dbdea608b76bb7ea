"""Terms that are never penalized."""

import copy
import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose

import causalcal as cc
import causalcal.formula.api as ccf
from tests.notes import warns

KEPT = json.loads((Path(__file__).parents[1] / "reference/more.json").read_text())[
    "kept"
]
HUGE = {"propensity": 10, "outcome": 10}


def text(result):
    return " ".join(str(result.summary()).split())


@pytest.mark.parametrize("solver", ["lbfgsb", "active-set"])
@pytest.mark.parametrize("entry", KEPT, ids=lambda e: f"{e['family']} {e['method']}")
def test_fits_match_r(small, x, entry, solver):
    model = cc.TreatmentEffect(
        small[entry["outcome"]],
        x,
        small["t"],
        family=entry["family"],
        keep=entry["keep"],
    )
    result = model.fit(entry["method"], penalty=entry["penalty"], solver=solver)
    assert result.params.to_dict() == pytest.approx(entry["params"], abs=1e-5)
    assert result.bse.to_dict() == pytest.approx(entry["bse"], abs=1e-5)
    sizes = np.r_[1, x.std()]
    for name, expected in entry["coefficients"].items():
        found = getattr(result, name[:-1])[int(name[-1])].params
        assert_allclose(found * sizes, expected * sizes, atol=1e-4)


@pytest.mark.parametrize("method", ["rcal", "rml", "rwcal", "two-step"])
def test_under_a_huge_penalty_it_is_the_unpenalized_fit_of_the_kept(small, method):
    options = {"family": "binomial", "weights": "wt", "cluster": "site"}
    kept = ccf.treatment_effect(
        "event ~ x2 + x3", small, "t", keep="x1 * x4", **options
    )
    alone = ccf.treatment_effect("event ~ x1 * x4", small, "t", **options)
    assert_allclose(
        kept.fit(method, penalty=HUGE, cov_type="HC3").summary_frame(),
        alone.fit(method, penalty=0, cov_type="HC3").summary_frame(),
        rtol=1e-6,
    )


@pytest.mark.parametrize("cv", [5, "loo"])
def test_kept_columns_are_balanced_exactly_and_named(small, x, cv):
    result = cc.TreatmentEffect(small.y, x, small.t, keep="x9 + I(x1**2)").fit(cv=cv)
    smd = result.balance()["smd_after"].abs()
    assert smd[["x9", "I(x1 ** 2)"]].max() < 1e-8 < smd.drop(["x9", "I(x1 ** 2)"]).min()
    assert "Kept without a penalty: 'x9', 'I(x1 ** 2)'." in text(copy.deepcopy(result))


def test_the_path_starts_at_the_fit_of_the_kept(small, x):
    fit = cc.LassoGLM(small.y, x, keep=["x1", "x9"]).fit()
    ols = smf.ols("y ~ x1 + x9", small).fit()
    assert fit.cv.penalty[0] == pytest.approx(
        (ols.resid @ x / x.std(ddof=0)).abs().max() / 400
    )
    assert_allclose(fit.path([10]).iloc[0][ols.params.index], ols.params)


@pytest.mark.filterwarnings("ignore::causalcal.OverlapWarning")
def test_in_the_other_models(small):
    score = ccf.propensity_score("t ~ x1 + x2", small, keep="x2").fit(penalty=10)
    assert list(score.balance()["distance"] < 1e-8) == [False, True]
    data = small.assign(y=small.y.where(small.t == 1))
    mean = ccf.population_mean("y ~ x1 + x2", data, keep="x2").fit(penalty=HUGE)
    assert_allclose(
        mean.params, ccf.population_mean("y ~ x2", data).fit(penalty=0).params
    )


@pytest.mark.parametrize(
    ("formula", "keep", "kept"),
    [
        ("y ~ (a + b)**2", ".", ["a", "b"]),
        ("y ~ . - b - t", ". - flag", ["a", "g"]),
        ("y ~ a * g", "g:a", ["a:g"]),
        ("y ~ a + C(t)", ["t"], ["C(t)"]),
        ("y ~ a", pd.Index(["b", "flag"]), ["b", "flag"]),
        ("y ~ a", [], []),
    ],
)
def test_what_keep_names(frame, formula, keep, kept):
    model = ccf.lasso_glm(formula, frame, keep=keep)
    assert model.design.kept == kept
    params = model.fit(penalty=100).params.drop("Intercept")
    assert (
        sorted(set(params.index[params != 0].str.replace(r"\[.*?\]", "", regex=True)))
        == kept
    )


def test_a_kept_term_joins_the_design_without_interactions_and_is_never_too_rare(frame):
    options = {"interactions": True, "min_nonzero": 200, "keep": "a:flag + I(b**2)"}
    names = ccf.lasso_glm("y ~ a + b", frame, **options).design.names
    assert set(names) == {"a", "b", "a:b", "a:flag[T.True]", "I(b ** 2)"}


def test_a_kept_duplicate_keeps_its_original(frame):
    fit = ccf.lasso_glm("y ~ a + c", frame.assign(c=frame.a), keep="c").fit(penalty=100)
    assert fit.params["a"] == pytest.approx(np.polyfit(frame.a, frame.y, 1)[0])


def test_with_every_column_kept_there_is_no_penalty_to_choose(frame):
    model = ccf.treatment_effect("y ~ a + b + I(a + b) + g", frame, "t", keep=".")
    assert_allclose(model.fit().params, model.fit(penalty=0).params)
    assert model.fit().outcome[0].cv is None


@pytest.mark.parametrize("cv", [5, "loo"])
def test_a_kept_level_may_have_no_events(frame, cv):
    frame["y"] = (frame.y > 3) & ~((frame.g == "north") & (frame.t == 1))
    model = ccf.treatment_effect("y ~ .", frame, "t", family="binomial", keep="g")
    fit = model.fit(cv=cv, cov_type="HC3").outcome[1]
    assert fit.converged
    assert fit.fittedvalues[frame.g == "north"].max() < 1e-6
    assert fit.params["a"] > 0


@pytest.mark.ignore_notes("poor_overlap")
@pytest.mark.parametrize("level", ["west", "east"])
def test_a_level_that_an_arm_lacks_is_named_and_holds_up_no_other(frame, level):
    facts = {"levels": 1, "column": "g", "names": repr(level)}
    frame = frame[(frame.g != level) | ((frame.t == 0) & (frame.index < 40))]
    model = ccf.treatment_effect("y ~ a + g + b", frame, "t", keep="g + b")
    with warns("absent_levels", **facts):
        result = model.fit()
    assert result.balance().loc["b", "distance_treated"] < 1e-8
    with warns("absent_levels", **facts):
        reordered = ccf.treatment_effect(
            "y ~ a + g + b", frame[::-1], "t", keep="g + b"
        ).fit(cv="loo")
    with warns("absent_levels", **facts):
        assert_allclose(reordered.params, model.fit(cv="loo").params, rtol=1e-7)


def test_a_level_with_one_row_in_an_arm_does_not_end_the_search(frame):
    frame["rare"] = frame.groupby("t").cumcount() == 0
    fit = ccf.propensity_score("t ~ a + b + rare", frame, keep="rare").fit()
    assert len(fit.cv) > 5
    assert fit.params["a"] > 0.2


@pytest.mark.parametrize(
    ("keep", "message"),
    [
        ("a + agee", "In keep: 'agee' is not a column"),
        (["a", "no such"], "In keep: .*'no such' is not a column"),
        ("a + t", "keep names 't', which is the treatment"),
        ("a:t", "keep names 't', which is the treatment"),
        (["y"], "keep names 'y', which is the outcome"),
        (True, "keep must be"),
        ([True, False], "keep must be"),
    ],
)
def test_bad_input_is_named(frame, keep, message):
    with pytest.raises(cc.InputError, match=message):
        ccf.treatment_effect("y ~ a + b", frame, "t", keep=keep)


def test_more_kept_columns_than_rows_are_refused(small, x):
    with pytest.raises(cc.NoSolutionError, match=r"in keep.*20 rows are too few"):
        cc.LassoGLM(small.y[:20], x[:20], keep=".").fit()
