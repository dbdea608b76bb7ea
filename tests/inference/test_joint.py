"""One outcome model for all arms. All data are simulated."""

import copy
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.special import expit

import causalcal as cc
import causalcal.formula.api as ccf
from causalcal.analysis import grown
from causalcal.inference.joint import fit_joint
from studies import misleading
from tests.notes import warns

pytestmark = pytest.mark.filterwarnings("ignore::causalcal.OverlapWarning")
FORMULA = "y ~ a + b + c"


def scarce(family="gaussian", n=1500, strength=2.5, seed=0):
    """The outcome levels off where an arm runs out. The treatment does nothing."""
    rng = np.random.default_rng(seed)
    data = pd.DataFrame(rng.normal(size=(n, 3)), columns=[*"abc"])
    severity = (data.a + data.b) / np.sqrt(2)
    eta = np.sin(1.5 * severity) + data.c / 3
    draws = {
        "gaussian": rng.normal(eta, 0.5),
        "binomial": rng.logistic(eta) > 0,
        "poisson": rng.poisson(np.exp(eta)),
    }
    t = rng.random(n) < expit(strength * severity)
    return data.assign(
        y=draws[family],
        t=t,
        arm=t * rng.integers(1, 3, n),
        w=rng.uniform(0.5, 2, n),
        site=rng.integers(0, 100, n),
    )


def problem_of(model, monkeypatch):
    problems = []
    monkeypatch.setattr(
        grown, "fit_joint", lambda p: problems.append(p) or fit_joint(p)
    )
    model.fit_adaptive()
    return problems[0]


@pytest.mark.parametrize("family", ["gaussian", "binomial", "poisson"])
@pytest.mark.parametrize("treatment", ["t", "arm"])
def test_a_rows_weight_is_the_derivative_in_its_outcome(family, treatment, monkeypatch):
    data = scarce(family, n=600)
    model = ccf.multi_arm_effect(FORMULA, data, treatment, family=family, weights="w")
    problem = problem_of(model, monkeypatch)
    # The weights take the priors, and the column that the first fit makes, as given.
    monkeypatch.setattr("causalcal.inference.joint._ROUNDS", 0)
    monkeypatch.setattr("causalcal.inference.joint._VARIANCE_OF_PROPORTION", 1e-12)
    monkeypatch.setattr(
        "causalcal.solvers.ridge.posterior.Observed.noise", lambda *_: 0.7
    )
    monkeypatch.setattr("causalcal.inference.joint.JointProblem.unit", 1.0)
    problem = replace(problem)
    joint, pull = fit_joint(problem), data.t.to_numpy(float)
    weights, _ = joint.answer(0, pull)
    for row in np.argsort(weights)[[0, 200, 400, -1]]:
        values = problem.observed.values + 1e-4 * (np.arange(600) == row)
        moved = fit_joint(
            replace(problem, observed=replace(problem.observed, values=values))
        )
        slope = pull @ (moved.eta[0] - joint.eta[0]) / 1e-4
        assert weights[row] == pytest.approx(slope, rel=2e-3, abs=2e-3)


def test_the_bias_is_what_the_fit_misses_of_each_coefficient(monkeypatch):
    data = scarce(n=600)
    problem = problem_of(ccf.treatment_effect(FORMULA, data, "t"), monkeypatch)
    joint, pull = fit_joint(problem), data.t.to_numpy(float)
    weights, bias = joint.answer(0, pull)
    # Let the outcome be the last of the effects' columns, at one prior standard deviation.
    column = problem.working.predictor(joint.effects.columns.bases[0][:, -2])
    by_arm = problem.contrasts * column * joint.effects.prior.variances[-2] ** 0.5
    missed = pull @ by_arm[0] - weights @ np.sum(problem.members * by_arm, axis=0)
    assert bias[-2] == pytest.approx(missed)
    assert abs(missed) > 1e-3


@pytest.mark.slow
@pytest.mark.parametrize("family", ["gaussian", "binomial", "poisson"])
@pytest.mark.parametrize(
    "options", [{}, {"weights": "w", "cluster": "site", "keep": "c"}]
)
def test_predict_gives_what_the_estimate_used(family, options, tmp_path):
    data = scarce(family)
    result = ccf.treatment_effect(
        FORMULA, data, "t", family=family, **options
    ).fit_adaptive()
    assert abs(result.tvalues["ATE"]) < 2.5
    result.save(tmp_path / "fit.zip")
    sampling = data.w if options else pd.Series(1.0, data.index)
    for own in (result, cc.load(tmp_path / "fit.zip")):
        for arm in (0, 1):
            predicted = own.outcome[arm].predict(data)
            weights = own.weights() * (data.t == arm)
            mean = np.average(predicted, weights=sampling)
            mean += weights @ (data.y - predicted) / len(data)
            assert mean == pytest.approx(result.params[f"mu{arm}"], abs=1e-9)
    assert result.outcome[0].params.index[-1].startswith("score's logit above")
    assert list(result.propensity[0].params.index[1:]) == result.design.names


def test_a_missing_covariate_predicts_nan_through_the_score():
    data = scarce()
    fit = ccf.treatment_effect(FORMULA, data, "t").fit_adaptive().outcome[1]
    with warns("predicted_gaps", rows=1):
        predicted = fit.predict(data.assign(a=data.a[1:]))
    assert_allclose(predicted, fit.fittedvalues.where(data.index > 0))


def test_the_att_does_not_depend_on_what_else_is_fitted():
    model = ccf.treatment_effect(FORMULA, scarce(), "t")
    alone, both = model.fit_adaptive(estimand="ATT"), model.fit_adaptive()
    assert_allclose(alone.effects("ATT").iloc[0, :2], both.effects("ATT").iloc[0, :2])


def test_the_interval_grows_as_the_arms_part():
    errors = [
        ccf.treatment_effect(FORMULA, scarce(strength=strength), "t")
        .fit_adaptive()
        .bse["ATE"]
        for strength in (0, 2.5, 8)
    ]
    assert errors[0] * 1.4 < errors[1] < errors[2] / 1.4


def test_the_bias_is_in_every_variance():
    data = scarce(strength=5)
    result = ccf.treatment_effect(FORMULA, data, "t").fit_adaptive()
    of_rows = np.hypot.reduce(result.influence["ATE"]) / len(data)
    assert result.bse["ATE"] > 1.02 * of_rows
    for own in (result, copy.deepcopy(result)):
        bounds = own.sensitivity(1).iloc[0]
        assert_allclose(bounds[["ci_lower", "ci_upper"]], result.conf_int().loc["ATE"])
    twice = pd.concat(
        [data.assign(g=0), data.assign(g=1, y=data.y + 1)], ignore_index=True
    )
    by = ccf.subgroup_effects(FORMULA, twice, "t", "g").fit_adaptive()
    assert_allclose(by.bse, result.bse["ATE"], rtol=1e-6)


def test_the_names_and_order_of_arms_do_not_matter():
    data = scarce()
    one = ccf.multi_arm_effect(FORMULA, data, "arm").fit_adaptive()
    renamed = data.assign(arm=data.arm.map({0: "z", 1: "x", 2: "y"}))
    other = ccf.multi_arm_effect(FORMULA, renamed, "arm", reference="z").fit_adaptive()
    assert_allclose(
        other.summary_frame().loc[["ATE[x]", "ATE[y]"]].iloc[:, :2],
        one.summary_frame().loc[["ATE[1]", "ATE[2]"]].iloc[:, :2],
        rtol=1e-3,
    )
    assert one.tvalues[["ATE[1]", "ATE[2]"]].abs().max() < 2.5
    assert_allclose(
        one.outcome[2, 0].predict(data)[data.arm == 2].mean(),
        data.y[data.arm == 2].mean(),
        atol=0.05,
    )


def test_lost_outcomes_are_predicted_by_their_own_arm():
    data = scarce(strength=1)
    lost = np.random.default_rng(1).random(len(data)) < expit(data.c - 1)
    data["y"] = (data.y + data.t * (1 + data.c)).mask(lost)
    result = ccf.treatment_effect(
        FORMULA, data, "t", missing_outcome="adjust"
    ).fit_adaptive()
    assert result.params["ATE"] == pytest.approx(1 + data.c.mean(), abs=0.08)


def test_villages_with_one_arm_borrow_the_others_level():
    case = misleading.one_arm_villages(0)
    result = ccf.treatment_effect(
        case.formula, case.data, "t", **case.options
    ).fit_adaptive()
    assert result.params["ATE"] == pytest.approx(1, abs=0.15)
    assert 0.06 < result.bse["ATE"] < 0.12


def test_two_controls_that_agree_by_chance_give_no_narrow_interval():
    rng = np.random.default_rng(0)
    late = np.arange(1500) < 400
    t = np.where(late, np.arange(1500) > 1, rng.random(1500) < 0.2)
    died = (rng.random(1500) < 0.4) & (np.arange(1500) > 1)
    model = cc.TreatmentEffect(
        died, {"late": late, "x": rng.normal(size=1500)}, t, family="binomial"
    )
    result = model.fit_adaptive(estimand="ATT")
    assert result.bse["ATT"] > 0.1
    assert abs(result.tvalues["ATT"]) < 2


def test_a_far_noisier_arm_does_not_spoil_the_quiet_one():
    data = scarce(strength=1)
    quiet, loud = (
        ccf.treatment_effect(
            FORMULA, data.assign(y=data.y * times**data.t), "t"
        ).fit_adaptive()
        for times in (1, 1000)
    )
    assert loud.params["mu0"] == pytest.approx(quiet.params["mu0"], abs=0.05)
    assert loud.bse["mu0"] < 2 * quiet.bse["mu0"]


@pytest.mark.filterwarnings("ignore::causalcal.DataWarning")
def test_kept_terms_that_separate_the_events_leave_the_errors_sane():
    for seed in range(8):
        data = scarce(n=200, strength=1, seed=seed)
        chance = np.random.default_rng(seed + 100).random(200)
        data = data.assign(y=chance < expit(data.a - 2.5), g=data.site % 4)
        model = ccf.treatment_effect(
            FORMULA, data, "t", family="binomial", keep="C(g) * a"
        )
        assert 0.02 < model.fit_adaptive().bse["ATE"] < 0.2
