"""The building block knows nothing of two arms or one outcome."""

import itertools

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import causalcal.formula.api as ccf
from causalcal.inference.analysis import Analysis, Groups, Response
from causalcal.inference.estimands import Mean, Question, pairs_for
from causalcal.inference.fitted import count_fits, fit_pairs
from causalcal.inference.pair import PairPlan
from causalcal.solvers.fitter import Fitter, Settings, fitting
from causalcal.solvers.lasso.losses import FAMILIES
from causalcal.solvers.lasso.search import DEFAULT_GRID

KEYS = [(a, k, r) for a, k in itertools.permutations(range(3), 2) for r in (0, 1)]
QUESTION = Question(
    pairs=[PairPlan(a, k, f"{a} to {k}", r) for a, k, r in KEYS],
    effects={(a, r): Mean(a, (0, 1, 2), r) for a in range(3) for r in (0, 1)},
    shown=[],
    weightings={},
)


@pytest.mark.parametrize(
    ("method", "fits"), [("rcal", 18), ("rml", 15), ("rwcal", 24), ("two-step", 30)]
)
def test_three_groups_and_two_responses_give_the_stratified_means(
    frame, method, fits, monkeypatch
):
    frame["arm"], frame["event"] = frame.b % 3, 1.0 * (frame.index % 5 < 2)
    read = ccf.lasso_glm("y ~ g", frame)._data
    responses = [
        Response(name, FAMILIES[family], frame[name].to_numpy())
        for name, family in (("y", "gaussian"), ("event", "binomial"))
    ]
    groups = Groups(("a", "b", "c"), frame.arm.to_numpy())
    analysis = Analysis(read, groups, responses, QUESTION)
    solved, solve = [], Fitter.solve
    monkeypatch.setattr(Fitter, "solve", lambda *a: solved.append(1) or solve(*a))
    penalties = {arm: {"propensity": 0.0, "outcome": 0.0} for arm in range(3)}
    with fitting(
        read.design.names, None, 0, Settings(DEFAULT_GRID, 3, "lbfgsb")
    ) as fitter:
        answer = fit_pairs(analysis, method, penalties, fitter)
    assert len(solved) == count_fits(analysis, method) == fits
    for (arm, number), estimate in answer.effects(answer.augmented).items():
        y, own = pd.Series(responses[number].values), frame.arm == arm
        cell = y.where(own).groupby(frame.g).transform("mean")
        phi = cell + own * (y - cell) / own.groupby(frame.g).transform("mean")
        assert_allclose(estimate.influence + estimate.value, phi, atol=1e-8)
        for other in (answer.ipw, answer.regression):
            assert other(QUESTION.effects[arm, number]).value == pytest.approx(
                cell.mean()
            )


def test_an_effect_may_combine_the_means_of_many_responses(frame):
    """As a restricted mean adds up the points of a survival curve."""
    cuts = np.quantile(frame.y, [0.2, 0.4, 0.6, 0.8])
    responses = [
        Response("y", FAMILIES["gaussian"], 1.0 * (frame.y > cut).to_numpy())
        for cut in cuts
    ]
    steps = [0.5 * (Mean(1, (0, 1), k) - Mean(0, (0, 1), k)) for k in range(4)]
    effects = {"area": sum(steps[1:], steps[0]), "first": Mean(1, (0, 1))}
    arms = Groups(("control", "treated"), frame.t.to_numpy(int))
    question = Question(pairs_for(effects, arms.names), effects, [], {})
    data = ccf.lasso_glm("y ~ a + g", frame)._data
    penalties = {arm: {"propensity": 0.0, "outcome": 0.0} for arm in range(2)}
    with fitting([], None, 0, Settings(DEFAULT_GRID, 3, "lbfgsb")) as fitter:
        analysis = Analysis(data, arms, responses, question)
        fitted = fit_pairs(analysis, "rcal", penalties, fitter)
    found = fitted.estimates(fitted.effects(fitted.augmented))
    # Without a penalty the estimator is linear in the outcome.
    frame["area"] = 0.5 * sum(response.values for response in responses)
    expected = ccf.treatment_effect("area ~ a + g", frame, "t").fit(penalty=0)
    assert found.scales == ["difference", "mean"]
    assert found.values[0] == pytest.approx(expected.params["ATE"], abs=1e-8)
    assert found.std_err[0] == pytest.approx(expected.bse["ATE"], abs=1e-8)
