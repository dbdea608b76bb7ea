"""A penalty without folds, against really leaving each row or cluster out."""

from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose

import causalcal as cc
import causalcal.formula.api as ccf
from causalcal.solvers.lasso.fit import fit
from causalcal.solvers.lasso.search import DEFAULT_GRID, Search
from tests.notes import warns

# One step cannot see a change in the selected columns, and at 0.1 there are few.
GRID = [0.5, 0.1]
X = "x1 + x2 + x3 + x4 + x5 + x6"


@pytest.mark.slow
@pytest.mark.parametrize(
    "options", [{}, {"weights": "wt", "cluster": "site", "keep": "x6"}]
)
@pytest.mark.parametrize(
    "kind", ["y gaussian", "event binomial", "visits poisson", "t score"]
)
def test_the_curve_is_near_that_of_refitting(small, kind, options):
    name, family = kind.split()
    build = ccf.propensity_score if name == "t" else ccf.lasso_glm
    model = build(
        f"{name} ~ {X}", small, **options, **({} if name == "t" else {"family": family})
    )
    result = model.fit(cv="loo", grid=GRID)
    problem, search = (
        result._fit.refit.task.problem,
        Search(None, DEFAULT_GRID, 3, "active-set"),
    )
    units = small.site.to_numpy() if options else np.arange(400)
    penalty, eta = result.cv.penalty[1], np.zeros(400)
    for unit in np.unique(units):
        without = replace(problem, weights=problem.weights * (units != unit))
        eta[units == unit] = fit(without, penalty, search).eta[units == unit]
    exact, inside = (
        problem.weights @ problem.loss.value(problem.response, values)
        for values in (eta, fit(problem, penalty, search).eta)
    )
    assert result.cv.mean_loss[1] - inside == pytest.approx(exact - inside, rel=0.2)


def test_the_rows_of_other_arms_do_not_move_a_calibrations_curve(small):
    """The pair has under half of the rows, so its curve is drawn from those alone."""
    result = ccf.propensity_score(f"t ~ {X}", small).fit(cv="loo", grid=GRID)
    problem, rows = result._fit.refit.task.problem, np.arange(0, 400, 3)
    among_others = replace(problem, omega=1.0 * (np.arange(400) % 3 == 0))
    alone = replace(
        problem,
        design=problem.design.take(rows),
        response=problem.response[rows],
        omega=np.ones(len(rows)),
        weights=np.full(len(rows), 1 / len(rows)),
    )
    search = Search(None, DEFAULT_GRID[:6], None, "active-set")
    found, wanted = (fit(each, "cv", search).curve for each in (among_others, alone))
    assert problem.loss.unbounded
    assert_allclose(found.mean_loss, wanted.mean_loss * len(rows) / 400, rtol=1e-6)


def test_neither_the_seed_nor_the_order_of_rows_matters(small):
    one = ccf.treatment_effect(f"y ~ {X}", small, "t").fit(cv="loo")
    other = ccf.treatment_effect(f"y ~ {X}", small[::-1], "t").fit(cv="loo", seed=7)
    assert_allclose(other.params, one.params, rtol=1e-8)
    assert " loo " in str(one.summary())


def test_a_column_called_loo_names_folds_but_not_in_fit_adaptive(small):
    model = ccf.treatment_effect(f"y ~ {X}", small.assign(loo=small.fold), "t")
    assert model.fit(cv="loo").params.equals(model.fit(cv="fold").params)
    without = ccf.treatment_effect(f"y ~ {X}", small, "t")
    assert model.fit_adaptive().params.equals(without.fit_adaptive().params)


def test_the_one_standard_error_rule_takes_a_larger_penalty(small, x):
    model = cc.LassoGLM(small.y, x)
    assert model.fit(cv="loo", penalty="cv1se").penalty > model.fit(cv="loo").penalty


def test_a_kept_columns_leverage_does_not_end_the_search(small, x):
    small["own"] = np.minimum(small.index, 12)
    formula = f"event ~ {' + '.join(x)}"
    plain, kept = (
        ccf.lasso_glm(formula, small, family="binomial", keep=keep).fit(cv="loo")
        for keep in (None, "C(own)")
    )
    assert kept.penalty == pytest.approx(plain.penalty, rel=0.5)


def test_rhc_is_as_with_folds(rhc_model):
    result = rhc_model.fit(cv="loo", solver="active-set")
    assert result.params["ATE"] == pytest.approx(-0.0525, abs=0.003)


@pytest.mark.parametrize("seed", range(3))
def test_a_row_of_high_leverage_ends_no_search_unnoticed(seed):
    rng = np.random.default_rng(seed)
    x = rng.normal(size=(400, 6))
    y = x[:, 1:].sum(axis=1) / 2 + rng.normal(size=400)
    x[0, 0], y[0] = 30, 25
    model = cc.LassoGLM(y, x)
    with warns("search_ended_by_leverage"):
        stopped = model.fit(cv="loo")
    whole = model.fit(cv="loo", patience=None)
    assert stopped.penalty > 4 * whole.penalty
    search = Search(None, DEFAULT_GRID, 3, "active-set", adaptive=True)
    found = fit(stopped._fit.refit.task.problem, "cv", search)
    assert found.curve.mean_loss.min() == pytest.approx(
        whole.cv.mean_loss.min(), rel=0.01
    )


def test_many_rows_of_high_leverage_do_not_prolong_a_search():
    rng = np.random.default_rng(0)
    x = np.column_stack([rng.normal(size=2000), rng.random((2000, 80)) < 0.01])
    t = 1.0 * (rng.logistic(x[:, 0]) > 0)
    problem = cc.PropensityScore(t, x).fit(penalty=1)._fit.refit.task.problem
    short, whole = (
        fit(
            problem,
            "cv",
            Search(None, DEFAULT_GRID, k, "active-set", adaptive=True),
        )
        for k in (4, None)
    )
    assert short.penalty == whole.penalty
    assert len(short.curve.penalty) <= short.curve.choice("cv") + 8


@pytest.mark.parametrize("cv", [None, np.arange(400) % 4])
@pytest.mark.parametrize("kind", ["y gaussian", "event binomial", "visits poisson"])
def test_an_offset_in_the_kept_columns_only_moves_their_coefficients(small, kind, cv):
    name, family = kind.split()
    result = ccf.lasso_glm(f"{name} ~ {X}", small, family=family, keep="x6").fit(
        penalty=1
    )
    problem = result._fit.refit.task.problem
    search = Search(cv, DEFAULT_GRID, 3, "active-set", precision="loose")
    plain = fit(problem, "cv", search)
    moved = fit(replace(problem, offset=0.7 + small.x6.to_numpy() / 2), "cv", search)
    assert_allclose(moved.eta, plain.eta, atol=1e-6)
    assert_allclose(moved.curve.mean_loss, plain.curve.mean_loss, rtol=1e-4)


def test_a_search_that_would_interpolate_stops_or_warns():
    rng = np.random.default_rng(0)
    x = rng.normal(size=(60, 300))
    model = cc.LassoGLM(x[:, 0] + rng.normal(size=60), x)
    with warns("search_interpolates"):
        whole = model.fit(cv="loo", patience=None, solver="active-set")
    assert np.count_nonzero(whole.params) > 55
    search = Search(None, DEFAULT_GRID, None, "active-set", adaptive=True)
    assert len(fit(whole._fit.refit.task.problem, "cv", search).indices) < 30
