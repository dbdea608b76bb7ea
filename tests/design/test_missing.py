import pandas as pd
import pytest
from numpy.testing import assert_allclose

import causalcal as cc
import causalcal.formula.api as ccf
from tests.notes import notes_in, warns


def text(result):
    return " ".join(str(result.summary()).split())


def with_gaps(frame, **rows):
    return frame.assign(
        **{c: frame[c].mask(frame.index.isin(r)) for c, r in rows.items()}
    )


def test_rows_are_dropped_together_and_counted_by_column(frame):
    result = ccf.treatment_effect(
        "y ~ .", with_gaps(frame, y=[0], t=[1], a=[1, 2], g=[3]), "t"
    ).fit()
    assert list(result.influence.index) == list(range(4, 240))
    assert "Rows dropped: 4 " in text(result)
    assert (
        "4 of 240 rows (1.7%) for missing values in 'a' (2), 'y' (1), 't' (1), 'g' (1)"
        in text(result)
    )


def test_losing_more_than_a_tenth_warns(frame):
    assert ccf.lasso_glm("y ~ a", with_gaps(frame, a=range(24))).nobs == 216
    with warns("incomplete_rows", rows=25, total=240, gaps="'a' (25)"):
        model = ccf.lasso_glm("y ~ a", with_gaps(frame, a=range(25)))
    assert "Dropped 25 of 240" in text(model.fit())


def test_without_a_formula_missing_values_are_an_error(frame):
    data = with_gaps(frame, a=[5])
    with pytest.raises(
        cc.InputError, match=r"missing values in 'a' \(1\).*missing='drop'"
    ):
        cc.TreatmentEffect(data.y, data[["a"]], data.t)


def test_a_transform_that_makes_a_gap_warns(frame):
    with warns("transform_made_gaps", columns=["np.log(b - 21.5)"]):
        model = ccf.lasso_glm("y ~ np.log(b - 21.5) + g", frame)
    assert list(model.design.to_frame().index) == list(frame.index[frame.b > 21])


def test_an_indicator_is_the_mean_with_a_marker_or_a_level(frame):
    data = with_gaps(frame, a=range(40), g=range(30, 70), y=[100])
    result = ccf.treatment_effect("y ~ a + g", data, "t", missing="indicator").fit()
    used = data.drop(100)
    by_hand = used.assign(
        a=used.a.fillna(used.a.mean()), m=1.0 * used.a.isna(), g=used.g.fillna("z")
    )
    expected = ccf.treatment_effect("y ~ a + m + g", by_hand, "t").fit()
    assert_allclose(result.summary_frame(), expected.summary_frame(), atol=1e-9)
    assert result.model.design.names == [
        "g[T.north]",
        "g[T.west]",
        "g[missing]",
        "a",
        "a[missing]",
    ]
    assert notes_in(result, "gaps_marked", columns=["a", "g"])
    assert notes_in(result, "incomplete_rows", rows=1, total=240)
    assert_allclose(
        result.outcome[0].predict(used[:1]), result.outcome[0].fittedvalues[:1]
    )


def test_a_gap_in_coded_numbers_is_a_level_and_not_a_mean(frame):
    data = with_gaps(frame.assign(k=frame.b % 2), k=range(40))
    design = ccf.lasso_glm(
        "y ~ C(k) + I(k + a) + np.exp(k)", data, missing="indicator"
    ).design
    assert design.names == ["C(k)[T.1.0]", "C(k)[missing]", "I(k + a)", "np.exp(k)"]
    assert design.dropped["np.exp(k)[missing]"] == "duplicate of C(k)[missing]"


def test_predict_gives_nan_and_warns_for_a_gap(frame):
    fit = ccf.lasso_glm("y ~ a + g", frame).fit(penalty=0)
    with warns("predicted_gaps", rows=2, columns=["a", "g"]):
        predicted = fit.predict(with_gaps(frame, a=[0], g=[1]))
    pd.testing.assert_series_equal(
        predicted, fit.fittedvalues.mask(frame.index < 2), check_names=False
    )


@pytest.mark.parametrize(
    "term",
    [
        "I(a - a.mean())",
        "I(b / b.max())",
        "pd.cut(b, 3, labels=False)",
        "c.fillna(c.mean())",
    ],
)
def test_predict_warns_of_code_that_looks_at_other_rows(frame, term):
    frame["c"] = frame.a.mask(frame.index == 100)
    fit = ccf.lasso_glm(f"y ~ {term}", frame).fit(penalty=0)
    with warns("reads_new_rows"):
        fit.predict(frame[:5])


def test_blank_rows_may_be_people_in_a_population_mean(frame):
    data = with_gaps(frame, y=range(60), a=range(5))
    with warns("blank_rows"):
        assert cc.PopulationMean(data.y, data[["a"]], missing="indicator").nobs == 235
    assert ccf.population_mean("y ~ a", data, missing="indicator").nobs == 240
