"""The warning from the propensity score. All data but Rotterdam's are simulated."""

import copy
import re

import numpy as np
import pandas as pd
import pytest

import causalcal as cc
import causalcal.formula.api as ccf
from tests.notes import given, matching


def cohort(chance_there):
    """Old people treated late are a corner that no one covariate shows."""
    rng, n = np.random.default_rng(0), 2000
    data = pd.DataFrame({"age": rng.uniform(40, 80, n), "year": rng.uniform(0, 10, n)})
    corner = (data.age > 62) & (data.year > 6)
    data["t"] = rng.binomial(1, np.where(corner, chance_there, 0.25))
    return data.assign(y=data.age / 10 + rng.normal(size=n)), corner


def said(fit, **options):
    with given() as notes:
        result = fit(**options)
    return result, matching(notes, "no_counterparts")


@pytest.mark.parametrize("fit", ["fit", "fit_adaptive"])
def test_it_says_how_many_who_and_what_to_do(fit):
    data, corner = cohort(0.997)
    fit = getattr(ccf.treatment_effect("y ~ .", data, "t"), fit)
    result, (note,) = said(fit)
    assert note.facts["rows"] == pytest.approx(corner.sum(), rel=0.2)
    assert note.facts["share"] == pytest.approx(note.facts["rows"] / data.t.sum())
    assert (note.about, note.facts["effects"]) == ("the treated arm", "ATE or the ATT")
    assert "'age'" in note.text
    assert "'year'" in note.text
    assert "'ATO'" in note.remedy
    assert "trim=" in note.remedy
    assert note in result._notes()
    assert not said(fit, estimand="ATO")[1]

    (ax,) = copy.deepcopy(result).plot_overlap().axes
    (band,) = (p for p in ax.patches if p.get_label() == "almost one arm only")
    edge = float(re.search(r"\d\.\d+", note.facts["where"])[0])
    ends = band.get_window_extent().transformed(ax.transData.inverted()).intervalx
    assert tuple(ends) == pytest.approx((edge, 1), abs=1e-3)
    result.remove_data()
    assert result._record.scarce is None


def test_fit_adaptive_lends_it_the_score_that_it_has_fitted(monkeypatch):
    model = ccf.treatment_effect("y ~ .", cohort(0.997)[0], "t")
    afresh = said(model.fit)[0]._record.scarce
    monkeypatch.setattr("causalcal.analysis.no_counterparts.ordinary_score", None)
    lent = said(model.fit_adaptive)[0]._record.scarce
    np.testing.assert_allclose(lent.score, afresh.score, atol=0.01)


def test_trimming_ends_it():
    model = ccf.treatment_effect("y ~ .", cohort(0.997)[0], "t")
    assert not said(model.fit_adaptive, trim=0.1)[1]


def test_controls_without_counterparts_do_not_concern_the_att():
    data, _ = cohort(0.997)
    model = ccf.treatment_effect("y ~ .", data.assign(t=1 - data.t), "t")
    (note,) = said(model.fit_adaptive)[1]
    assert (note.about, note.facts["effects"]) == ("the control arm", "ATE")
    assert not said(model.fit_adaptive, estimand="ATT")[1]


def test_enough_counterparts_or_a_rare_treatment_do_not_warn():
    model = ccf.treatment_effect("y ~ .", cohort(0.88)[0], "t")
    assert not said(model.fit_adaptive)[1]
    rng = np.random.default_rng(0)
    x, rare = rng.normal(size=(5000, 20)), rng.random(5000) < 0.01
    assert not said(cc.TreatmentEffect(rng.normal(size=5000), x, rare).fit)[1]


@pytest.mark.parametrize("fit", ["fit", "fit_adaptive"])
@pytest.mark.parametrize("estimand", [None, "ATT"])
def test_it_is_given_on_the_rotterdam_cohort(rotterdam, fit, estimand):
    women = rotterdam.query("nodes > 0 and (death == 1 or dtime >= 1826)")
    model = ccf.treatment_effect(
        "died ~ year + age + meno + size + grade + nodes + pgr + er + chemo",
        women.assign(died=(women.death == 1) & (women.dtime <= 1826)),
        "hormon",
        family="binomial",
    )
    _, notes = said(getattr(model, fit), estimand=estimand)
    assert notes[0].about == "the treated arm"
    assert "ATT" in notes[0].facts["effects"]
    assert "'year'" in notes[0].text


def test_the_coding_of_a_flag_does_not_silence_it(rotterdam):
    women = rotterdam.query("nodes > 0 and (death == 1 or dtime >= 1826)")
    formula = (
        "death ~ I(-year) + age + I(1 - meno) + size + grade + nodes + pgr + er + chemo"
    )
    assert said(ccf.treatment_effect(formula, women, "hormon", family="binomial").fit)[
        1
    ]


def test_lost_rows_that_are_separated_do_not_silence_it():
    data, _ = cohort(0.997)
    data["moved"] = (data.index % 20 == 0) & (data.t == 0)
    data["y"] = data.y.mask(data.moved)
    model = ccf.treatment_effect("y ~ .", data, "t", missing_outcome="adjust")
    assert said(model.fit, cv="loo", solver="active-set")[1]
