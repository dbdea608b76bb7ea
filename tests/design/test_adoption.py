"""How a long file says when each unit began, and what it may not say."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import causalcal as cc
import causalcal.formula.api as ccf
from studies.panel_cases import Panel
from tests.notes import notes_in, warns

pytestmark = pytest.mark.ignore_notes("earlier_trends_differ")
YEARS = range(2011, 2017)


@pytest.fixture(scope="module")
def data():
    return Panel(units=120).draw(0).drop(columns=["site", "effect"])


def fitted(data, formula="y ~ 1", **options):
    usual = {"time": "year", "unit": "unit", "first_treated": "first_treated"}
    before = data.copy()
    result = ccf.difference_in_differences(formula, data, **usual | options).fit(
        penalty=0
    )
    pd.testing.assert_frame_equal(data, before)
    return result


@pytest.fixture(scope="module")
def usual(data):
    return fitted(data).summary_frame()


def relabelled(data, labels):
    by_year = dict(zip(YEARS, labels, strict=True))
    return data.assign(
        year=data.year.map(by_year), first_treated=data.first_treated.map(by_year)
    )


@pytest.mark.parametrize(
    "labels",
    [
        [-7.5, -3, -2, 1, 10, 11],
        pd.to_datetime(
            ["2020-01-01", "2020-02-15", "2020-03-01", "2021", "2022", "2030"],
            format="mixed",
        ),
        pd.date_range("2020", periods=6, tz="Asia/Tokyo"),
        pd.date_range("2020", periods=6).date,
        pd.period_range("2020-11", periods=6, freq="M"),
        pd.period_range("2020-11", periods=6, freq="Q").astype(str),
        pd.date_range("2020", periods=6).astype(str),
        ["7", "8", "9", "10", "11", "12"],
    ],
    ids=lambda labels: str(labels[0]),
)
def test_periods_of_any_kind_are_counted(data, usual, labels):
    rows = relabelled(data, labels).sample(frac=1, random_state=0)
    result = fitted(rows.assign(unit="u" + rows.unit.astype(str)))
    pd.testing.assert_frame_equal(result.summary_frame(), usual)
    assert list(result.aggregate("cohort").index) == [labels[k] for k in (2, 3, 5)]


def test_an_ordered_categorical_has_its_own_order(data, usual):
    names = ["zero", "one", "two", "three", "four", "five"]
    rows = relabelled(data, names)
    ordered = rows.astype({"year": pd.CategoricalDtype(names, ordered=True)})
    assert_allclose(fitted(ordered).summary_frame(), usual)
    with pytest.raises(cc.InputError, match=r"'five'.* whose order is not known"):
        fitted(rows)


@pytest.mark.parametrize("never", [np.nan, np.inf, 2017, 9999, "never"])
def test_never_may_be_written_in_many_ways(data, usual, never):
    first = data.first_treated.astype(type(never) if never != "never" else object)
    rows = data.assign(first_treated=first.mask(first == 0, never))
    assert_allclose(fitted(rows).summary_frame(), usual)


def test_the_treatment_gives_the_cohorts_before_any_row_is_dropped(data, usual):
    assert_allclose(
        fitted(data, treatment="t", first_treated=None).summary_frame(), usual
    )
    gaps = data.assign(
        y=data.y.mask((data.year == data.first_treated) & (data.unit < 30))
    )
    found = fitted(gaps, treatment="t", first_treated=None)
    assert_allclose(found.summary_frame(), fitted(gaps).summary_frame())


def test_a_start_that_a_gap_hides_makes_no_cohort(data):
    hidden = (data.first_treated == 2014) & (data.unit < 60)
    rows = data[~(hidden & (data.year == 2014))]
    with warns("start_in_a_gap"):
        result = fitted(rows, treatment="t", first_treated=None)
    assert list(result.aggregate("cohort").index) == [2013, 2014, 2016]
    without = fitted(data[~hidden]).aggregate("cell")["estimate"]
    assert_allclose(result.aggregate("cell").loc[2014, "estimate"], without[2014])
    assert result.nobs == len(data) - hidden.sum() / 2


def test_a_zero_that_is_also_a_period_is_asked_about(data, usual):
    first = data.first_treated
    rows = data.assign(year=data.year - 2011, first_treated=np.maximum(first - 2011, 0))
    with pytest.raises(cc.InputError, match="Does it mean never"):
        fitted(rows)
    assert_allclose(fitted(rows, treatment="t").summary_frame(), usual)
    centred = data.assign(
        year=data.year - 2014, first_treated=first.mask(first == 0) - 2014
    )
    assert_allclose(fitted(centred).summary_frame(), usual)


def test_a_start_between_periods_counts_from_the_next(data):
    result = fitted(data[data.year != 2013])
    assert list(result.aggregate("cohort").index) == [2014, 2016]
    assert notes_in(result, "starts_between_periods")


def test_a_day_within_a_period_counts_from_that_period(data, usual):
    rows = relabelled(data, pd.period_range("2020-01", periods=6, freq="M"))
    days = rows.first_treated.dt.start_time + pd.Timedelta(days=14)
    assert_allclose(fitted(rows.assign(first_treated=days)).summary_frame(), usual)


def test_a_start_just_after_the_data_is_anticipated_in_them(data):
    found = fitted(data[data.year < 2016], anticipation=1).aggregate("cell")
    whole = fitted(data, anticipation=1).aggregate("cell")
    assert_allclose(found["estimate"], whole.loc[found.index, "estimate"])


def test_a_period_without_outcomes_still_counts(data):
    with warns("incomplete_rows"):
        result = fitted(data.assign(y=data.y.mask(data.year == 2015)))
    assert result.params["ATT[3]"] == pytest.approx(fitted(data).params["ATT[3]"])
    assert result.aggregate("cell").loc[(2016, 2014), "std_err"] == 0


@pytest.mark.parametrize("controls", ["never", "not_yet"])
def test_without_the_never_treated_the_last_cohort_stands_in(data, controls):
    rows = data[data.first_treated > 0]
    result = fitted(rows, controls=controls)
    expected = fitted(rows[rows.year < 2016], controls=controls)
    assert_allclose(result.summary_frame(), expected.summary_frame())
    assert notes_in(result, "last_cohort_as_controls")
    assert f"Rows dropped: {len(rows) // 6} " in " ".join(str(result.summary()).split())


def test_a_cohort_without_a_base_is_left_out_and_counted(data):
    rows = data[data.year >= 2013]
    with warns("no_base"):
        result = fitted(rows)
    expected = fitted(rows[rows.first_treated != 2013])
    assert_allclose(result.summary_frame(), expected.summary_frame())
    assert result.nobs == expected.nobs


def test_cells_and_units_that_gaps_leave_out_are_counted(data):
    gone = (data.first_treated == 2013) & (data.year == 2016)
    gone |= (data.unit == data.unit[data.first_treated == 0].min()) & (data.year > 2011)
    with warns("cells_left_out", cells=1):
        result = fitted(data[~gone])
    assert "ATT[3]" not in result.params
    assert notes_in(result, "units_in_no_cell")[0].facts["units"] == "1 unit"


def at(data, row, **values):
    return data.assign(
        **{k: data[k].mask(data.index == row, v) for k, v in values.items()}
    )


BY_TREATMENT = {"treatment": "t", "first_treated": None}
BAD = [
    (
        lambda d: pd.concat([d, d[7:8]]),
        {},
        r"two rows for one 'year', such as 2012, .*'unit' \(1\)",
    ),
    (
        lambda d: d.assign(t=d.t | (d.index == 6)),
        BY_TREATMENT,
        r"'t' switches off in 1 unit .*\(1\)",
    ),
    (
        lambda d: at(d, 13, first_treated=2012),
        {},
        r"'first_treated' changes within .*\(2\)",
    ),
    (
        lambda d: at(d.assign(s=d.unit // 3), 13, s=9),
        {"cluster": "s"},
        r"'s' changes .* one cluster",
    ),
    (lambda d: d, {"by": "t"}, "'t' changes .* before any treatment"),
    (
        lambda d: d.assign(t=d.first_treated > 0),
        BY_TREATMENT,
        "no period before .* ever treated",
    ),
    (
        lambda d: d[d.first_treated == 2014],
        {},
        "no possible control: by 'first_treated'",
    ),
    (
        lambda d: d.assign(s=d.first_treated == 0),
        {"cluster": "s", "controls": "never"},
        "2 independent",
    ),
    (lambda d: d.assign(year=d.year - 2010), {}, "no row is under treatment"),
    (
        lambda d: at(d, 0, t=1),
        {"treatment": "t"},
        r"disagree in 1 unit of 'unit' \(0\)",
    ),
    (lambda d: d.assign(year=pd.to_datetime(d.year.astype(str))), {}, "in one form"),
    (lambda d: d[d.year == 2014], {}, "has 1 period, and a change needs two"),
    (
        lambda d: d,
        {"formula": "y ~ .", **BY_TREATMENT},
        r"'first_treated' only says .*'\. - first_",
    ),
    (
        lambda d: d,
        {"formula": "y ~ x0 + C(unit)"},
        "The unit 'unit' is also a covariate",
    ),
    (lambda d: d, {"formula": "y ~ x0 + C(year)", "unit": None}, "'year' only says"),
    (lambda d: d, {"time": None}, "time is None"),
    (lambda d: d, {"unit": None, **BY_TREATMENT}, "cross-sections need"),
    (lambda d: d, {"freq_weights": "unit"}, "takes no freq_weights"),
    (lambda d: d, {"controls": "notyet"}, "Use one of 'not_yet', 'never'"),
    (lambda d: d, {"anticipation": -1}, "anticipation must be a whole number"),
]


@pytest.mark.parametrize(
    ("change", "options", "words"), BAD, ids=[bad[2] for bad in BAD]
)
def test_what_is_refused(data, change, options, words):
    with pytest.raises(cc.InputError, match=words):
        fitted(change(data), **options)
