"""The estimates and their errors, against R and against what defines them."""

import json
import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from statsmodels.duration.survfunc import SurvfuncRight

import causalcal as cc
import causalcal.formula.api as ccf
from causalcal.inference.curve import band
from causalcal.inference.survival.hazard_ratio import hazard_ratio
from studies import survival_cases
from tests.notes import given, matching, warns

R = json.loads((Path(__file__).parents[1] / "reference" / "followed.json").read_text())
EVENTS = {"any_event": [1, 2], "event_1": 1}
QUICK = {"cv": "loo", "solver": "active-set"}


def model(data, terms="1", event=(1, 2), horizon=24, **options):
    return ccf.survival_effect(
        f"months ~ {terms}", data, "t", "status", horizon, event=event, **options
    )


@pytest.mark.parametrize("cov_type", ["plugin", "HC3"])
@pytest.mark.parametrize("kind", EVENTS)
def test_without_covariates_it_is_kaplan_meier_or_aalen_johansen(
    followed, kind, cov_type
):
    result = model(followed, event=EVENTS[kind]).fit(cov_type=cov_type)
    curves = result.curves(R["times"])
    for arm in (0, 1):
        known = R["no_covariates"][kind][f"arm{arm}"]
        assert_allclose(curves[f"risk{arm}"], known["risk"], atol=1e-9)
        assert_allclose(curves[f"risk{arm}_std_err"], known["se"], rtol=0.005)
        mean = result.effects(f"rmst{arm}").iloc[0]
        assert mean.estimate == pytest.approx(known["rmst"], abs=1e-8)
        if "rmst_se" in known:
            assert mean.std_err == pytest.approx(known["rmst_se"], rel=0.005)


@pytest.mark.parametrize(
    ("estimand", "kind"),
    [("ATE", "any_event"), ("ATE", "event_1"), ("ATT", "any_event")],
)
def test_one_factor_gives_the_standardized_curves(followed, estimand, kind):
    result = model(followed, "stage", EVENTS[kind]).fit(estimand=estimand, penalty=0)
    for arm in (0, 1):
        known = R["by_stage"][estimand][kind][f"arm{arm}"]["risk"]
        assert_allclose(result.curves(R["times"])[f"risk{arm}"], known, atol=0.003)
    crude = R["no_covariates"][kind]
    assert result.effects("unadjusted").estimate.item() == pytest.approx(
        crude["arm1"]["risk"][-1] - crude["arm0"]["risk"][-1]
    )


def test_the_cox_fit_is_rs(followed):
    fit = model(followed, "x1 + x2 + x3", horizon=60).fit(penalty=0).outcome[1]
    assert_allclose(fit.params[1:], list(R["cox_in_arm1"].values()), atol=1e-7)
    assert_allclose(fit.predict(followed), fit.fittedvalues)


def test_the_hazard_ratio_is_near_coxs_and_its_error_is_the_delta_methods(followed):
    risks = model(followed).fit()._survival.risks
    found = hazard_ratio(risks)
    assert found.values[0] == pytest.approx(R["log_hazard_ratio"], abs=0.003)
    moved = (
        hazard_ratio(type(risks)(**vars(risks) | {"values": risks.values + step}))
        for step in 1e-6 * np.eye(len(risks.values))
    )
    slopes = np.array([own.values[0] - found.values[0] for own in moved]) / 1e-6
    assert found.covariance.item() == pytest.approx(
        slopes @ risks.covariance @ slopes, 1e-3
    )


@pytest.mark.parametrize("estimand", ["ATE", "ATT", "ATC", "ATO"])
@pytest.mark.parametrize("cov_type", ["plugin", "HC3"])
def test_the_curves_end_in_the_effects(followed, estimand, cov_type, monkeypatch):
    """The two are computed apart. One treated row and one control have a leverage of 1."""
    monkeypatch.setattr("causalcal.inference.survival.curves.BLOCK", 50)
    data = followed.assign(rare=followed.index < 2)
    options = {"weights": "wt", "cluster": followed.index // 7, "keep": "rare"}
    result = model(data, "stage + x1 + x2", 1, **options).fit(
        estimand=estimand, cov_type=cov_type, **QUICK
    )
    curves = result.curves()
    for name in ("risk0", "risk1", "risk_difference"):
        assert curves.loc[24, name] == pytest.approx(result.params[name])
        assert curves.loc[24, f"{name}_std_err"] == pytest.approx(result.bse[name])
        assert curves.loc[24, f"{name}_ci_lower"] == pytest.approx(
            result.conf_int()[0][name]
        )
    widths, risks = np.diff(curves.index, append=24), result._survival.risks
    area = np.append(widths, -widths)
    assert area @ risks.values == pytest.approx(result.params["rmst_difference"])
    assert area @ risks.covariance @ area == pytest.approx(
        result.bse["rmst_difference"] ** 2
    )


@pytest.mark.parametrize("estimand", ["ATE", "ATT", "ATO"])
@pytest.mark.parametrize("clustered", [False, True])
def test_without_censoring_or_penalties_it_is_the_binary_outcomes(
    followed, estimand, clustered
):
    data = followed.assign(status=1, y=followed.months <= 24)
    options = {"cluster": followed.index // 10} if clustered else {}
    chosen = {"estimand": estimand, "penalty": 0, "cov_type": "HC3"}
    ours = model(data, "stage", 1, **options).fit(**chosen)
    plain = ccf.treatment_effect("y ~ stage", data, "t", **options).fit(**chosen)
    assert ours.params["risk_difference"] == pytest.approx(plain.params[estimand])
    assert ours.bse["risk_difference"] == pytest.approx(plain.bse[estimand], rel=0.01)
    assert_allclose(ours.weights(), plain.weights(), rtol=1e-6)


def test_the_atc_is_the_att_of_the_other_arm(followed):
    atc = model(followed, "stage + x1").fit(estimand="ATC", trim=0.3, **QUICK)
    att = model(followed, "stage + x1", treated=0).fit(
        estimand="ATT", trim=0.3, **QUICK
    )
    assert 0 < atc.trimmed.sum() == att.trimmed.sum()
    assert atc.params["risk_difference"] == pytest.approx(
        -att.params["risk_difference"], 1e-3
    )


def test_whole_weights_count_as_repeated_rows(followed):
    counts = 1 + followed.index % 3
    weighted, repeated = (
        model(followed, "stage + x1", 1, **{role: counts}).fit(penalty=0)
        for role in ("weights", "freq_weights")
    )
    assert_allclose(weighted.curves()["risk1"], repeated.curves()["risk1"], atol=1e-7)


def test_many_times_give_nearly_kaplan_meier_at_any_time():
    data = survival_cases.draw(survival_cases.Cohort(leaving=1.5), 0, n=6000, p=7)
    data.loc[::4, "months"] = data.months[::4].clip(upper=10)
    result, times = model(data, event=1).fit(), [0.5, 3, 9.999, 10, 17, 24]
    assert 150 < len(result.curves()) < 210
    for arm, rows in data.groupby("t"):
        curve = SurvfuncRight(rows.months, rows.status)
        risks = 1 - curve.surv_prob
        known = risks[np.searchsorted(curve.surv_times, times, "right") - 1]
        assert_allclose(result.curves(times)[f"risk{arm}"], known, atol=0.002)
        area = risks @ np.diff(np.minimum(curve.surv_times, 24), append=24)
        assert result.effects(f"rmst{arm}").estimate.item() == pytest.approx(
            24 - area, abs=0.01
        )


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_it_allows_for_censoring_that_follows_the_outlook():
    cohort = survival_cases.Cohort(
        censoring=lambda x: 0.8 * x[0], leaving=1.0, competing=lambda x: 0.5 * x[0] - 1
    )
    data = survival_cases.draw(cohort, 0, n=8000, p=7)
    result = model(data, ".", 1).fit(**QUICK)
    curves = result.curves([6, 12, 24])
    for arm, truth in enumerate(survival_cases.true_risks(cohort, curves.index)):
        errors = (curves[f"risk{arm}"] - truth) / curves[f"risk{arm}_std_err"]
        assert errors.abs().max() < 3
    assert (
        result.effects("unadjusted").estimate.item()
        > result.conf_int()[1]["risk_difference"]
    )


def test_growing_finds_the_bends_of_the_hazards():
    cohort = survival_cases.Cohort(
        event=lambda x: 1.5 * (x[3] > 0.5) - 1,
        censoring=lambda x: 1.5 * np.abs(x[4]) - 1.5,
    )
    data = survival_cases.draw(cohort, 0, n=1500, p=7)
    added = " ".join(model(data, ".", 1).fit_adaptive().design.added)
    assert re.search(r"x3 > 0.(4[5-9]|5)", added)
    assert re.search(r"hinge\([^)]*x4|x4[^:]*\*\* 2", added)


def test_a_band_holds_a_whole_path():
    rng, steps = np.random.default_rng(1), np.arange(1.0, 31)
    reach = band(np.minimum.outer(steps, steps), np.inf, 0.1)
    paths = rng.normal(size=(20_000, 30)).cumsum(axis=1)
    assert (np.abs(paths) <= reach).all(axis=1).mean() == pytest.approx(0.9, abs=0.01)
    assert (band(np.minimum.outer(steps, steps), 10, 0.1) > 1.1 * reach).all()


def test_sparse_columns_give_the_dense_result(followed):
    data = followed.assign(code=1.0 * (followed.x3 > 1))
    sparse = data.astype({"code": pd.SparseDtype(float, 0)})
    one, two = (
        model(d, "x1 + code", keep="code").fit_adaptive() for d in (data, sparse)
    )
    pd.testing.assert_frame_equal(one.curves(), two.curves(), rtol=1e-5)


def test_rhc(rhc_path):
    data = cc.datasets.load_rhc(rhc_path, times=True)
    result = ccf.survival_effect("days ~ .", data, "rhc", "died", 180).fit(**QUICK)
    assert_allclose(result.curves(30).iloc[0, ::4], [0.306, 0.361, 0.055], atol=0.008)
    assert_allclose(result.params[:3], [0.463, 0.514, 0.051], atol=0.008)
    assert result.bse["risk_difference"] == pytest.approx(0.017, abs=0.002)
    assert result.params["rmst_difference"] == pytest.approx(-9.3, abs=1.2)
    assert np.log(result.effects("hazard_ratio").estimate.item()) == pytest.approx(
        0.16, abs=0.03
    )


def test_rotterdam(rotterdam):
    formula = "dtime ~ . - pid - rtime - recur"
    with_nodes, everyone = (
        ccf.survival_effect(formula, rotterdam, "hormon", "death", 1826, subset=subset)
        for subset in ("nodes > 0", None)
    )
    # In the later years, few women before the menopause had hormones.
    with warns("no_counterparts", arm="the control arm"):
        effect = with_nodes.fit(**QUICK).effects("risk_difference").iloc[0]
    assert effect.estimate == pytest.approx(-0.044, abs=0.03)
    assert effect.std_err == pytest.approx(0.058, abs=0.02)
    with given() as notes:
        everyone.fit(**QUICK)
    assert matching(notes, "poor_overlap", names="'nodes' below 1")
    assert matching(notes, "no_counterparts")
    with warns("copies_outcome", columns=["rtime"]):
        ccf.survival_effect("dtime ~ age + rtime", rotterdam, "hormon", "death", 1826)
