"""Arms that are formed at a landmark, against a frame that is cut by hand. Simulated data."""

import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal

import causalcal as cc
import causalcal.formula.api as ccf
from studies.mistaken_cases import immortal_time
from tests.present.reading import read

FORMULA, LANDMARK = "days ~ bs(x, df=4)", 90


@pytest.fixture
def data():
    data = immortal_time(0)[0]
    # Some end just at the landmark, and some start just then.
    return data.assign(days=np.ceil(data.days), n=1 + data.index % 2)


def late(data, formula=FORMULA, **options):
    given = {
        "status": "died",
        "horizon": 365,
        "started": "waited",
        "landmark": LANDMARK,
    }
    return ccf.survival_effect(formula, data, **given | options)


def by_hand(data, **options):
    kept = data[data.days > LANDMARK]
    kept = kept.assign(days=kept.days - LANDMARK, t=kept.waited <= LANDMARK)
    return ccf.survival_effect(FORMULA, kept, "t", "died", 365 - LANDMARK, **options)


@pytest.mark.parametrize("options", [{}, {"freq_weights": "n"}, {"by": "n"}])
def test_it_is_the_analysis_of_a_frame_cut_by_hand(data, options):
    found, expected = (m(data, **options).fit(cv="loo") for m in (late, by_hand))
    assert_frame_equal(found.effects(), expected.effects())


def test_the_curves_are_on_the_datas_clock_in_a_saved_result_too(data):
    found, expected = (m(data).fit(penalty=0) for m in (late, by_hand))
    found = pickle.loads(pickle.dumps(found))
    assert_allclose(found.curves([90, 200, 365]), expected.curves([0, 110, 275]))
    assert list(found.curves().index[[0, -1]]) == [90, 365]
    assert found.plot_curves().axes[0].get_xlim()[0] == 90
    with pytest.raises(cc.InputError, match="from 90 to the horizon, 365"):
        found.curves(30)


def test_durations_vectors_and_a_treatment_column_give_the_same(data):
    expected = late(data, "days ~ x").fit(penalty=0).params
    day = pd.Timedelta(days=1)
    spans = data.assign(days=data.days * day, waited=data.waited * day)
    for model in (
        late(spans, "days ~ x", horizon=365 * day, landmark=90 * day),
        late(data, "days ~ . - n", treatment="t"),
        cc.SurvivalEffect(
            data.days, data.x, None, data.died, 365, started=data.waited, landmark=90
        ),
    ):
        assert_allclose(model.fit(penalty=0).params, expected)


def test_the_summary_and_the_report_say_who_was_left_out_and_when_time_starts(
    data, tmp_path
):
    result, count = late(data).fit(penalty=0), (data.days <= LANDMARK).sum()
    result.report(tmp_path / "report.html")
    for text in (str(result.summary()), read(tmp_path / "report.html").text):
        text = " ".join(text.split())
        assert f"{count} rows whose follow-up ended by the landmark" in text
        assert "Time starts at a landmark of 90 days" in text
        assert "from 90 to 365 days" in text


def test_results_with_other_landmarks_are_not_pooled(data):
    with pytest.raises(cc.InputError, match="differ in their landmark"):
        cc.pool(late(data, landmark=time).fit(penalty=0) for time in (90, 100))


@pytest.mark.parametrize(
    ("change", "options", "words"),
    [
        ({}, {"landmark": None}, "go together"),
        ({}, {"landmark": 400}, "after the landmark"),
        ({}, {"landmark": 10}, "none of those still followed"),
        ({}, {"landmark": 800}, "before the last follow-up"),
        ({}, {"formula": "days ~ x + waited"}, "also a covariate"),
        ({"waited": lambda d: d.waited.fillna(0)}, {"treatment": "t"}, "disagree"),
        ({"waited": lambda d: d.waited.fillna(9999)}, {}, "after the end of follow-up"),
        ({"waited": lambda d: d.waited.fillna(np.inf)}, {}, "infinite values"),
        ({"waited": lambda d: pd.to_timedelta(d.waited, "D")}, {}, "same clock"),
    ],
)
def test_what_is_refused(data, change, options, words):
    with pytest.raises(cc.InputError, match=words):
        late(data.assign(**change), **options)
