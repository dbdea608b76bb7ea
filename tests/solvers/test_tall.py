"""The short cuts for many rows, against the long way. The data are simulated."""

from unittest import mock

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal

import causalcal as cc
from causalcal.design import covariates
from causalcal.design.columns import products
from causalcal.design.columns.standardized import Standardized
from causalcal.solvers.lasso import descent, leverage, newton
from causalcal.solvers.lasso.fit import fit
from causalcal.solvers.lasso.search import DEFAULT_GRID, Search

pytestmark = pytest.mark.filterwarnings("ignore::causalcal.AdjustmentWarning")


def model(family):
    rng = np.random.default_rng(0)
    x = rng.normal(size=(14_000, 40))
    # A column that matters only beside its twin enters without having come near.
    x[:, 1] = x[:, 0] + 0.5 * x[:, 1]
    score = x[:, 0] - 0.7 * x[:, 1] + x[:, 2:30] @ rng.normal(0, 0.05, 28)
    t, y = score > rng.logistic(size=len(x)), score + rng.normal(size=len(x))
    return cc.TreatmentEffect(y > 0 if family == "binomial" else y, x, t, family=family)


@pytest.mark.parametrize(("family", "cv"), [("gaussian", "loo"), ("binomial", 2)])
def test_they_give_the_same_curves_and_fit_in_fewer_sweeps(family, cv, monkeypatch):
    def fitted():
        with mock.patch.object(
            newton.Newton, "sweep", autospec=True, side_effect=sweep
        ) as spy:
            return model(family).fit(cv=cv, estimand="ATT"), spy.call_count

    sweep = newton.Newton.sweep
    monkeypatch.setattr(covariates, "_FEW_TO_SORT", 10**6)
    slow, many = fitted()
    monkeypatch.setattr(descent, "_TALL_VALUES", 0)
    monkeypatch.setattr(products, "_MOST_COPIED", 0)
    monkeypatch.setattr(leverage, "_MANY_ROWS", 0)
    monkeypatch.setattr(covariates, "_FEW_TO_SORT", 2000)
    fast, few = fitted()
    assert few < 0.7 * many
    assert_allclose(fast.summary_frame(), slow.summary_frame(), atol=1e-9)
    assert_frame_equal(fast.adjustment(), slow.adjustment(), atol=1e-7)
    # The points of a curve are solved only to a ten-thousandth of the penalty.
    for role in ("propensity", "outcome"):
        assert_frame_equal(
            getattr(fast, role)[0].cv, getattr(slow, role)[0].cv, rtol=1e-5, atol=1e-7
        )


def test_an_adaptive_fit_takes_every_second_penalty(monkeypatch):
    fine = model("gaussian").fit_adaptive(estimand="ATT")
    monkeypatch.setattr(descent, "_TALL_VALUES", 0)
    coarse = model("gaussian").fit_adaptive(estimand="ATT")
    steps = coarse.propensity[0].cv["penalty"].to_numpy()
    assert len(steps) > 5
    assert_allclose(steps[1:] / steps[:-1], 2**-0.5)
    assert abs(coarse.params["ATT"] - fine.params["ATT"]) < 0.1 * fine.bse["ATT"]


def test_every_penalty_is_tried_where_the_curve_is_steep(monkeypatch):
    rng = np.random.default_rng(0)
    x = rng.normal(size=(2000, 3))
    t = 1.0 * (x[:, 0] + 0.01 * rng.logistic(size=2000) > -1.2)
    problem = cc.PropensityScore(t, x).fit(penalty=10)._fit.refit.task.problem
    search = Search(None, DEFAULT_GRID, 4, "active-set", adaptive=True)
    fine = fit(problem, "cv", search).curve
    monkeypatch.setattr(descent, "_TALL_VALUES", 0)
    assert fine.ending == "unbounded"
    assert_allclose(fit(problem, "cv", search).curve.penalty, fine.penalty)


def test_columns_that_are_not_built_give_the_same_sums():
    rng, rows = np.random.default_rng(0), 40_000
    design = Standardized.of(rng.normal(50, 2, (6, rows)), np.full(rows, 1 / rows))
    indices = np.array([4, 0, 2, 5])
    built, unbuilt = (
        design.columns(indices, slice(None)),
        design.work_on(indices, False),
    )
    b, values = rng.normal(size=(2, 5)), rng.normal(size=(2, rows))
    with mock.patch.object(Standardized, "columns", side_effect=AssertionError):
        assert_allclose(unbuilt.predictor(b), b @ built, atol=1e-12)
        assert_allclose(unbuilt.total(values), values @ built.T, atol=1e-8)


def test_a_large_hessian_is_rounded_only_if_it_is_well_conditioned():
    rng = np.random.default_rng(0)
    x = rng.normal(size=(3000, 520))
    for twin, kind in (
        (x[:, 1].copy(), np.float32),
        (x[:, 0] + 1e-4 * x[:, 1], np.float64),
    ):
        x[:, 1] = twin
        whiten = leverage.rough_whitening(x.T @ x, None, len(x))
        assert whiten.dtype == kind
        exact = np.square(np.linalg.qr(x)[0]).sum(axis=1)
        assert_allclose(np.square(x @ whiten.T).sum(axis=1), exact, rtol=1e-5)


def test_a_frames_numbers_are_copied_once():
    data = pd.DataFrame(np.random.default_rng(0).normal(size=(50, 3)))
    stored = cc.LassoGLM(np.arange(50.0), data).design.stored
    (group,) = stored.covariates.groups
    for coded in group.coded.values():
        for own in (
            coded.value.numbers,
            coded.covariates[0].values,
            coded.measured[0].values,
        ):
            assert np.shares_memory(own, stored.formula_columns.raw.base)
            assert not np.shares_memory(own, data.to_numpy())
