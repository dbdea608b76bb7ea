"""The effect in the overlap population, against R and closed forms. The data are simulated."""

import copy
import json
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose

import causalcal as cc
import causalcal.formula.api as ccf
from studies.misleading import one_arm_villages

REFERENCE = Path(__file__).parents[1] / "reference"
EXPECTED = json.loads((REFERENCE / "followed.json").read_text())["overlap"]


def plain(formula, data, cov_type="plugin", **options):
    model = ccf.treatment_effect(formula, data, "t", **options)
    return model.fit(estimand="ATO", penalty=0, cov_type=cov_type, solver="active-set")


def test_it_agrees_with_r_and_balances_exactly(followed):
    result = plain("y ~ stage + x1 + x2 + x3", followed)
    means = list(EXPECTED["weighted_means"].values())
    assert_allclose(result.ipw["estimate"][:2], means, atol=1e-6)
    weights = result.weights()
    by_arm = [
        np.average(g.y, weights=weights[g.index]) for _, g in followed.groupby("t")
    ]
    assert_allclose(by_arm, means, atol=1e-6)
    balance = result.balance(all_levels=True)
    assert_allclose(balance.filter(regex="smd_after|distance"), 0, atol=1e-8)
    assert_allclose(
        result.table_one()["after", "treated", "smd"].dropna(), 0, atol=1e-8
    )
    found = plain("y ~ stage", followed).params["ATO"]
    assert found == pytest.approx(EXPECTED["stage_fixed_effects"], abs=1e-6)


def test_a_level_that_an_arm_lacks_gets_no_weight(followed):
    lacking = followed[(followed.stage != "c") | (followed.t == 1)]
    found, expected = (
        plain("y ~ stage", data) for data in (lacking, followed[followed.stage != "c"])
    )
    assert_allclose(
        [found.params, found.bse], [expected.params, expected.bse], atol=1e-6
    )


@pytest.mark.slow
@pytest.mark.parametrize(
    ("outcome", "options"),
    [
        ("y", {}),
        ("event", {"family": "binomial", "weights": "wt"}),
        ("visits", {"family": "poisson", "cluster": "site"}),
    ],
)
def test_hc3_is_near_the_exact_jackknife(small, outcome, options):
    data, formula = small[:150], f"{outcome} ~ x2 + x3 + x4 + x5 + x6 + x7"
    units = data[options["cluster"]] if "cluster" in options else data.index
    left_out = [plain(formula, data[units != u], **options).params for u in set(units)]
    exact = np.std(left_out, axis=0) * np.sqrt(len(left_out) - 1)
    assert_allclose(plain(formula, data, "HC3", **options).bse, exact, rtol=0.03)


def test_the_bounds_of_a_risk_are_the_sharp_ones(followed):
    followed["high"] = 1 * (followed.y > 2)
    result = plain("high ~ stage", followed, "HC3", family="binomial")
    table = result.sensitivity([1, 1.3])
    own = result.effects("ATO").iloc[0]
    assert_allclose(table.loc[1], own[["estimate", "estimate", "ci_lower", "ci_upper"]])
    score = followed.groupby("stage").t.mean()
    tilt = score * (1 - score) * followed.groupby("stage").size()
    risk = followed.groupby(["t", "stage"]).high.mean()

    def largest(risk, seen):
        unseen = np.minimum(1.3 * risk, 1 - (1 - risk) / 1.3)
        return np.average(seen * risk + (1 - seen) * unseen, weights=tilt)

    upper = largest(risk[1], score) + largest(1 - risk[0], 1 - score) - 1
    lower = 1 - largest(1 - risk[1], score) - largest(risk[0], 1 - score)
    assert_allclose(table.loc[1.3, ["lower", "upper"]], [lower, upper], atol=1e-8)
    ratio = result.params["overlap1"] / result.params["overlap0"]
    assert result.e_value()["estimate"] == pytest.approx(
        ratio + (ratio**2 - ratio) ** 0.5
    )


@pytest.mark.ignore_notes("full_leverage")
def test_villages_with_one_arm_do_no_harm():
    case = one_arm_villages(0)
    model = ccf.treatment_effect(case.formula, case.data, "t", **case.options)
    assert model.fit_adaptive(estimand="ATO").params["ATO"] == pytest.approx(1, abs=0.2)


def test_every_view_follows_it_before_and_after_saving(followed):
    model = ccf.treatment_effect("y ~ stage + x1 + x2", followed, "t")
    result = model.fit_adaptive(estimand="ATO")
    loaded = copy.deepcopy(result)
    assert list(loaded.params.index) == ["overlap0", "overlap1", "ATO"]
    text = " ".join(str(loaded.summary()).split())
    assert "if the propensity model is right, or if the effect is constant" in text
    for view in (
        "weights",
        "balance",
        "overlap",
        "table_one",
        "sensitivity",
        "adjustment",
    ):
        assert getattr(loaded, view)().equals(getattr(result, view)())
    for plot in (name for name in dir(loaded) if name.startswith("plot_")):
        assert getattr(loaded, plot)().axes


def test_each_subgroup_has_its_own(followed):
    model = ccf.subgroup_effects("y ~ x1 + x2", followed, "t", "stage")
    result = model.fit(estimand="ATO", penalty=0)
    alone = plain("y ~ x1 + x2", followed[followed.stage == "b"])
    assert result.params["ATO[b]"] == pytest.approx(alone.params["ATO"])
    assert_allclose(result.weights()[alone.weights().index], alone.weights(), atol=1e-8)
    assert "the effect is constant" in " ".join(str(result.summary()).split())


def test_what_it_cannot_do_is_refused_with_advice(followed):
    model = ccf.treatment_effect("y ~ x1", followed, "t")
    with pytest.raises(cc.InputError, match="Leave out method='rml'"):
        model.fit("rml", estimand="ATO")
    with pytest.raises(cc.InputError, match="one penalty, as there is one such fit"):
        model.fit(estimand="ATO", penalty={"propensity": [0.1, 0.2]})
    with pytest.raises(cc.InputError, match="ATE needs a fit without estimand='ATO'"):
        model.fit(estimand="ATO", penalty=0).weights("ATE")
    with pytest.raises(cc.InputError, match="ATO needs a fit with estimand='ATO'"):
        model.fit(penalty=0).effects("ATO")
    with pytest.raises(cc.InputError, match="Use one of None, 'ATE'"):
        ccf.multi_arm_effect("y ~ x1", followed, "stage").fit(estimand="ATO")
    lost = followed.assign(y=followed.y[50:])
    with pytest.raises(cc.InputError, match="Use missing_outcome='drop'"):
        plain("y ~ x1", lost, missing_outcome="adjust")


@pytest.mark.parametrize("term", ["x1", "C(np.sign(x1) * (1 + (x2 > 0)))"])
def test_complete_separation_is_named(followed, term):
    followed["t"] = followed.x1 > 0
    model = ccf.treatment_effect(f"y ~ x3 + {term}", followed, "t")
    with pytest.raises(cc.InputError, match=r"separated completely by '.*x1"):
        model.fit_adaptive(estimand="ATO")
