"""The check, the influential rows, and the effect on this sample's treated."""

import copy
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import causalcal as cc
import causalcal.formula.api as ccf
from causalcal.notes import EffectName
from studies import hard_cases
from tests.notes import warns

OLD = Path(__file__).parents[1] / "storage/saved/format1"


@pytest.mark.parametrize("cluster", [None, "site"])
def test_the_shift_is_that_of_balancing_the_bins(frame, cluster):
    frame["w"], frame["site"] = frame.b / 50, frame.index // 4
    model = ccf.treatment_effect("y ~ a + g", frame, "t", weights="w", cluster=cluster)
    result = model.fit(penalty={"propensity": 0.2, "outcome": 0.5})
    a, c, shift = 0, 0, 0
    for arm, sign in ((1, 1), (0, -1)):
        own, target = result.propensity[arm].weights(), frame.w / frame.w.sum()
        own, r = own / own.sum(), frame.y - result.outcome[arm].fittedvalues
        within = (
            pd.DataFrame({"W": own, "P": target, "Wr": own * r})
            .groupby(frame.g)
            .transform("sum")
        )
        shift += sign * (target @ (within.Wr / within.W) - own @ r)
        a += sign * own * r * (within.P / within.W - 1)
        c += sign * (target - own) * within.Wr / within.W
    units = frame.site if cluster else frame.index
    scales = [
        result.bse["ATE"],
        *(np.linalg.norm(v.groupby(units).sum()) for v in (a, c)),
    ]
    row = result.adjustment("ATE").loc["g", "shift":"z_propensity"]
    assert_allclose(row.astype(float), shift / np.array([1, *scales]))


@pytest.mark.parametrize(
    ("case", "name"),
    [("hospitals", "C(hospital)"), ("top_coded_age", "age"), ("smooth_bends", "x2")],
)
@pytest.mark.ignore_notes("labelled_numbers")
def test_a_failing_covariate_is_named_and_comes_first(case, name):
    case = getattr(hard_cases, case)(0)
    model = ccf.treatment_effect(case.formula, case.data, "t", family=case.family)
    with warns(
        "poor_adjustment", advises="fit_adaptive()", category=cc.AdjustmentWarning
    ) as caught:
        result = model.fit(solver="active-set")
    assert caught[0].facts["column"] == name
    result.remove_data()
    table = copy.deepcopy(result).adjustment()
    assert table.index.is_unique
    assert table.fails.iloc[0]
    assert table.fails[name]
    assert "does not adjust well" in " ".join(str(result.summary()).split())


def test_a_population_mean_is_checked_and_a_spline_goes_by_its_variable():
    data = hard_cases.smooth_bends(0).data
    data["y"] = data.y.where(data.t == 1)
    model = ccf.population_mean("y ~ bs(x0, df=4) + np.sqrt(x2) + x3 + I(x3**2)", data)
    with warns("poor_adjustment", column="np.sqrt(x2)", effect=EffectName("mean")):
        assert set(model.fit().adjustment().index) == {"x0", "np.sqrt(x2)", "x3"}


@pytest.mark.parametrize("seed", range(5))
def test_a_trial_whose_outcome_bends_passes(seed):
    model = ccf.treatment_effect("y ~ .", hard_cases.bending_trial(seed).data, "t")
    assert not model.fit(cv="loo").adjustment().fails.any()


def test_no_covariates_give_an_empty_check(frame):
    assert ccf.treatment_effect("y ~ 1", frame, "t").fit().adjustment().empty


@pytest.mark.parametrize("cluster", [None, "site"])
def test_an_outlier_is_noted_and_found_by_its_label(frame, cluster):
    frame = frame.assign(site=[f"s{i // 3}" for i in range(240)]).rename(
        index="p{}".format
    )[::-1]

    def fit(data):
        return ccf.treatment_effect("y ~ a", data, "t", cluster=cluster).fit(penalty=0)

    assert "influential()" not in str(fit(frame).summary())
    frame.loc["p100", "y"] = 80
    result = copy.deepcopy(fit(frame))
    assert "influential()" in str(result.summary())
    table = result.influential(3)
    assert (len(table), table.index[0]) == (3, "s33" if cluster else "p100")
    without = fit(frame[frame.site != "s33"] if cluster else frame.drop("p100"))
    assert table["shift"].iloc[0] == pytest.approx(
        without.params["ATE"] - result.params["ATE"], rel=0.1
    )
    assert result.influential(1000, "mu0").share.sum() == pytest.approx(1)
    result.remove_data()
    with pytest.raises(cc.InputError, match="remove_data"):
        result.influential()


def test_the_satt_leaves_out_the_spread_of_effects(frame):
    frame["y"] += 3 * frame.t * frame.a
    result = ccf.treatment_effect("y ~ .", frame, "t").fit()
    controls, n1 = frame.t == 0, frame.t.sum()
    r, w = frame.y - result.outcome[0].fittedvalues, result.weights("ATT")
    variance = ((w * r) ** 2 + w * r**2)[controls].sum() / n1**2
    satt = result.effects("SATT").loc["SATT"]
    assert_allclose(satt[:2], [result.params["ATT"], variance**0.5])
    assert satt.std_err < 0.7 * result.bse["ATT"]
    assert "SATT" not in result.effects().index


@pytest.mark.parametrize("role", ["weights", "cluster"])
def test_the_satt_is_refused_with_weights_or_clusters(frame, role):
    result = ccf.treatment_effect("y ~ a", frame, "t", **{role: "b"}).fit()
    with pytest.raises(cc.InputError, match="not defined with weights or clusters"):
        result.effects("SATT")


def test_an_older_file_says_to_fit_again():
    result = cc.load(OLD / "effect.zip")
    for view in (result.adjustment, result.influential):
        with pytest.raises(cc.InputError, match="Fit the model again"):
            view()
    assert len(cc.load(OLD / "mean.zip").influential()) == 5
