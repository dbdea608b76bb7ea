import numpy as np
import pandas as pd
import pytest
from scipy.special import expit

import causalcal as cc
import causalcal.formula.api as ccf
from studies import clusters
from tests.notes import given

METHODS = ["rcal", "rml", "rwcal", "two-step"]


def all_warned(model, *args, **options):
    with given() as notes:
        result = model.fit(*args, solver="active-set", **options)
    assert all(note in result._notes() for note in notes)
    return [note for note in notes if note.category is cc.OverlapWarning]


def warned(model, *args, **options):
    """By the rules on weights and covariates. That on the score has tests of its own."""
    notes = all_warned(model, *args, **options)
    return [note for note in notes if note.code != "no_counterparts"]


def distrusted(note):
    return [effect.text for effect in note.facts["effects"]]


def with_outcome(data, rng, family):
    signal = data["x1"] + data["t"]
    noisy = signal + rng.normal(size=len(data))
    data["y"] = noisy if family == "gaussian" else noisy > 0.5
    return ccf.treatment_effect("y ~ .", data, "t", family=family)


def covariates(rng, n, p):
    return pd.DataFrame(
        rng.normal(size=(n, p)), columns=[f"x{j + 1}" for j in range(p)]
    )


@pytest.mark.slow
@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(("n", "family"), [(300, "gaussian"), (1000, "binomial")])
def test_a_covariate_that_determines_the_treatment(method, n, family):
    rng = np.random.default_rng(0)
    data = covariates(rng, n, 100)
    data["t"] = data["x7"] > 1.28
    model = with_outcome(data, rng, family)
    for estimand in (None, "ATT"):
        (only,) = all_warned(model, method, estimand=estimand)
        assert (only.code, only.facts["columns"]) == ("separation", ["x7"])


@pytest.mark.slow
@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(
    "coding", ["reference level", "other level", "dummy", "one treated"]
)
def test_a_level_that_is_never_treated(method, coding):
    rng = np.random.default_rng(0)
    data = covariates(rng, 4000, 5)
    rare = np.arange(4000) < 160
    data["t"] = (rng.random(4000) < expit(0.5 * data["x1"])) & ~rare
    data.loc[0, "t"] = coding == "one treated"
    label = "a" if coding == "reference level" else "z"
    labels = np.where(rare, label, rng.choice(["m", "n"], 4000))
    data["ward"] = rare.astype(int) if coding == "dummy" else labels
    model = with_outcome(data, rng, "binomial")
    (note,) = warned(model, method)
    assert (note.about, distrusted(note)) == ("the treated arm", ["mu1", "ATE"])
    assert f"'ward' = {1 if coding == 'dummy' else label}" in note.text
    assert 'estimand="ATT"' in note.remedy
    assert not all_warned(model, method, estimand="ATT")


@pytest.mark.slow
@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(
    ("outcome", "family"), [("re78", "gaussian"), ("I(re78 > 0)", "binomial")]
)
def test_nsw_cps_warns_for_the_ate_and_not_for_the_att(
    nsw_cps, method, outcome, family
):
    model = ccf.treatment_effect(f"{outcome} ~ .", nsw_cps, "treat", family=family)
    (note,) = warned(model, method)
    assert distrusted(note) == ["mu1", "ATE"]
    assert 'estimand="ATT"' in note.remedy
    assert not all_warned(model, method, estimand="ATT")


@pytest.mark.parametrize("method", METHODS)
def test_a_treatment_determined_by_two_covariates_together(method):
    rng = np.random.default_rng(0)
    data = covariates(rng, 2000, 5)
    data["t"] = data["x2"] + data["x3"] > 0
    notes = warned(with_outcome(data, rng, "gaussian"), method)
    assert len(notes) == 2
    assert all("'x2'" in note.text or "'x3'" in note.text for note in notes)


def test_sites_as_covariates_when_they_decide_the_treatment():
    data = clusters.draw("equal", 1, seed=0)
    model = ccf.treatment_effect("y ~ x0 + C(site)", data, "t", cluster="site")
    (only,) = all_warned(model)
    assert (only.code, only.facts["columns"]) == ("separation", ["C(site)"])


@pytest.mark.parametrize("seed", range(6))
def test_quiet_on_the_papers_designs_and_on_clusters(seed):
    data = cc.datasets.make_paper_design(f"C{seed + 1}", n=400, p=100, seed=seed)
    assert not all_warned(ccf.population_mean("y ~ . - t", data))
    data = clusters.draw("unequal", 5, seed)
    assert not all_warned(ccf.treatment_effect("y ~ .", data, "t", cluster="site"))


def test_the_table_follows_from_the_weights_and_scores(small, x):
    result = cc.TreatmentEffect(small["y"], x, small["t"], weights=small["wt"]).fit()
    for estimand in ("ATE", "ATT", "ATC"):
        for arm, name in enumerate(["control", "treated"]):
            w = result.weights(estimand)[small["t"] == arm]
            source = {"ATE": arm, "ATT": 0, "ATC": 1}[estimand]
            score = result.propensity[source].fittedvalues[small["t"] == arm]
            expected = (
                len(w),
                w.sum() ** 2 / (w @ w),
                w.max() / w.sum(),
                score.min(),
                score.max(),
            )
            assert tuple(result.overlap(estimand).loc[name]) == pytest.approx(expected)
