"""The building block knows nothing of two arms or one outcome."""

import itertools

import pandas as pd
import pytest
from numpy.testing import assert_allclose

import causalcal.formula.api as ccf
from causalcal.fitting.fitter import Fitter, Settings, fitting
from causalcal.inference.answer import Grouped, Response, count_fits, fit_question
from causalcal.inference.estimands import Mean, Question
from causalcal.inference.pair import PairPlan
from causalcal.lasso.losses import FAMILIES
from causalcal.lasso.search import DEFAULT_GRID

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
    data = Grouped(read.columns, frame.arm.to_numpy(), responses, read.weights)
    solved, solve = [], Fitter.solve
    monkeypatch.setattr(Fitter, "solve", lambda *a: solved.append(1) or solve(*a))
    penalties = {arm: {"propensity": 0.0, "outcome": 0.0} for arm in range(3)}
    with fitting(
        read.design.names, None, 0, Settings(DEFAULT_GRID, 3, "lbfgsb")
    ) as fitter:
        answer = fit_question(data, QUESTION, method, penalties, fitter)
    assert len(solved) == count_fits(data, QUESTION, method) == fits
    for (arm, number), estimate in answer.effects(answer.augmented).items():
        y, own = pd.Series(responses[number].values), frame.arm == arm
        cell = y.where(own).groupby(frame.g).transform("mean")
        phi = cell + own * (y - cell) / own.groupby(frame.g).transform("mean")
        assert_allclose(estimate.influence + estimate.value, phi, atol=1e-8)
        for other in (answer.ipw, answer.regression):
            assert other(QUESTION.effects[arm, number]).value == pytest.approx(
                cell.mean()
            )
