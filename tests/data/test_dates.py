"""Dates as covariates. The code in each message is run, and must give the right days."""

import re

import dask.dataframe as dd
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from numpy.testing import assert_allclose
from scipy.special import expit

import causalcal as cc
import causalcal.formula.api as ccf
from tests.notes import warns

N = 150
RNG = np.random.default_rng(0)
Y = RNG.normal(size=N)
DAYS = pd.Timestamp("2019-01-01") + pd.to_timedelta(RNG.integers(0, 2900, N), "D")
TIMES = DAYS + pd.to_timedelta(RNG.integers(0, 1440, N), "min")
ZONED = TIMES.tz_localize("UTC").tz_convert("Europe/Paris")
MONTHS, QUARTERS = (DAYS.to_period(unit).to_timestamp() for unit in "MQ")
WEEKS = np.minimum((DAYS.dayofyear - 1) // 7, 51)
BIRTHS = pd.Timestamp("1931-01-01") + pd.to_timedelta(RNG.integers(0, 27000, N), "D")


def code_in(message):
    return re.findall(r"^    (.+)$", str(message), re.M)


def warning_of(build, *args, **options):
    with warns("dates_as_levels") as caught:
        build(*args, **options)
    (message,) = caught
    return str(message)


def after(line, data, name="data"):
    names = {"pd": pd, name: data.copy() if isinstance(data, pd.DataFrame) else data}
    exec(line, names)
    return names[name]


def assert_days(found, times):
    """From any origin."""
    expected = np.asarray((times - times[0]) / pd.Timedelta(days=1))
    found = np.asarray(found, float).ravel()
    assert_allclose(found - found[0], expected, atol=1e-6)


def term_values(term, data):
    return ccf.lasso_glm(f"y ~ {term}", data).design.to_frame()


def spelled(times, form):
    return [form.format(t, h=(t.hour - 1) % 12 + 1) for t in times], times


def suffix(day):
    return {1: "st", 2: "nd", 3: "rd"}.get(day if day < 20 else day % 10, "th")


SPELLINGS = [
    *(
        spelled(DAYS, form)
        for form in (
            "{0:%Y-%m-%d}",
            "{0:%Y/%m/%d}",
            "{0:%d.%m.%Y}",
            "{0:%d/%m/%y}",
            "{0.month}/{0.day}/{0.year}",
            "{0.day}-{0:%b-%y}",
            "{0:%d %b %Y}",
            "{0:%A, %B} {0.day}, {0.year}",
            "{0:%b} {0.day}, {0.year}",
            " {0:%Y-%m-%d} ",
        )
    ),
    *(
        spelled(TIMES, form)
        for form in (
            "{0.month}/{0.day}/{0.year} {h}:{0:%M %p}",
            "{0:%d.%m.%Y %H:%M}",
            "{0:%Y-%m-%dT%H:%M:%S.%fZ}",
            "{0:%Y-%m-%d %H:%M:%S} UTC",
            "{0:%a %b %d %H:%M:%S %Y}",
        )
    ),
    ([t.isoformat() for t in ZONED], ZONED),
    spelled(ZONED, "{0:%a, %d %b %Y %H:%M:%S %z}"),
    (DAYS.strftime("%d%b%Y").str.lower(), DAYS),
    (DAYS.strftime("%d%b%y").str.upper(), DAYS),
    (TIMES.strftime("%d%b%Y:%H:%M:%S").str.upper(), TIMES),
    (TIMES.strftime("%d%b%Y %H:%M:%S").str.lower(), TIMES),
    (DAYS.strftime("%d %b %Y").str.replace("Sep", "Sept"), DAYS),
    ([f"{t:%B} {t.day}{suffix(t.day)}, {t.year}" for t in DAYS], DAYS),
    ([t.strftime("%d%b%Y").encode() for t in DAYS], DAYS),
    spelled(BIRTHS, "{0.day}-{0:%b-%y}"),
    *(
        spelled(MONTHS, form)
        for form in (
            "{0.year}m{0.month}",
            "{0:%YM%m}",
            "{0:%Y-%m}",
            "{0:%b-%y}",
            "{0:%B %Y}",
        )
    ),
    (MONTHS.strftime("%b%Y").str.upper(), MONTHS),
    *(
        spelled(QUARTERS, form)
        for form in (
            "{0.year}q{0.quarter}",
            "{0.year}-Q{0.quarter}",
            "Q{0.quarter} {0.year}",
        )
    ),
    (
        [f"{t.year}w{week + 1}" for t, week in zip(DAYS, WEEKS, strict=True)],
        DAYS.to_period("Y").to_timestamp() + pd.to_timedelta(7 * WEEKS, "D"),
    ),
    (DAYS.strftime("%G-W%V"), DAYS - pd.to_timedelta(DAYS.day_of_week, "D")),
    # A spreadsheet has converted some, and has left out midnight in others.
    ([t if t.day > 9 else f"{t:%d %b %Y}" for t in DAYS], DAYS),
    (
        [f"{t:%m/%d/%Y %H:%M}" if t.day > 9 else f"{t:%m/%d/%Y}" for t in TIMES],
        TIMES.where(TIMES.day > 9, DAYS),
    ),
]


@pytest.mark.parametrize(
    ("labels", "times"), SPELLINGS, ids=[str(labels[0]) for labels, _ in SPELLINGS]
)
def test_each_spelling_gets_code_that_gives_its_days(labels, times):
    data = pd.DataFrame({"y": Y, "when": list(labels)})
    (line,) = code_in(warning_of(ccf.lasso_glm, "y ~ when", data))
    assert_days(after(line, data).when, times)
    (term,) = code_in(warning_of(ccf.lasso_glm, "y ~ when", dict(data)))
    assert_days(term_values(term, data), times)


def test_the_line_cures_the_bias_of_calendar_time():
    rng, n = np.random.default_rng(0), 1500
    day = rng.integers(0, 900, n)
    t = rng.binomial(1, expit((day - 450) / 260))
    admitted = (pd.Timestamp("2019") + pd.to_timedelta(day, "D")).strftime("%Y-%m-%d")
    data = pd.DataFrame({"admitted": admitted, "t": t})
    data["y"] = t + day / 500 + rng.normal(size=n)
    (line,) = code_in(warning_of(ccf.treatment_effect, "y ~ admitted", data, "t"))
    fit = ccf.treatment_effect("y ~ admitted", after(line, data), "t").fit()
    lower, upper = fit.conf_int().loc["ATE"]
    assert lower < 1 < upper


def dated(labels):
    return pd.DataFrame({"y": Y, "x": Y[::-1], "when": labels})


def test_an_order_that_the_values_leave_open_is_left_to_the_user():
    data = dated(MONTHS.strftime("%d/%m/%Y"))
    message = warning_of(ccf.lasso_glm, "y ~ when", data)
    assert re.search(
        "'01/02/(....)' is 1 February.*'01/02/\\1' is 2 January", message, re.S
    )
    day_first, month_first = code_in(message)
    assert_days(after(day_first, data).when, MONTHS)
    swapped = pd.to_datetime(MONTHS.strftime("%Y-01-%m"))
    assert_days(after(month_first, data).when, swapped)


def test_rows_outside_the_subset_settle_the_order():
    data = dated(DAYS.strftime("%m/%d/%Y"))
    (line,) = code_in(warning_of(ccf.lasso_glm, "y ~ when", data, subset=DAYS.day < 13))
    assert_days(after(line, data).when, DAYS)


@pytest.mark.parametrize(
    ("labels", "cause"),
    [
        (
            np.where(Y > 1, DAYS.strftime("%d/%m/%Y"), DAYS.strftime("%m/%d/%Y")),
            "some the month",
        ),
        (DAYS.strftime("%d. März %Y"), "format="),
        (DAYS.strftime("%d-%b"), "format="),
    ],
)
def test_no_code_is_offered_that_could_be_wrong(labels, cause):
    message = warning_of(ccf.lasso_glm, "y ~ when", dated(labels))
    assert cause in message
    assert code_in(message) == []


def test_gaps_stay_missing_and_strays_are_named():
    data = dated([*DAYS.strftime("%d%b%Y")[:-3], "unknown", "", None])
    message = warning_of(ccf.lasso_glm, "y ~ when", data)
    assert "missing: 'unknown'" in message
    days = after(*code_in(message), data).when
    assert_days(days[:-3], DAYS[:-3])
    assert days[-3:].isna().all()


def test_times_of_day_become_hours():
    data = dated(TIMES.strftime("%I:%M %p"))
    (line,) = code_in(warning_of(ccf.lasso_glm, "y ~ when", data))
    assert_allclose(after(line, data).when, TIMES.hour + TIMES.minute / 60)


TEXT = DAYS.strftime("%d%b%Y")


@pytest.mark.parametrize(
    ("labels", "right", "options"),
    [
        (pd.Categorical(TEXT), "when", {}),
        (pd.Categorical(DAYS), "when", {}),
        (pd.Categorical(DAYS.strftime("%Y%m%d").astype(int)), "when", {}),
        (TEXT, "C(when)", {}),
        (DAYS.strftime("%Y%m%d"), "C(when)", {}),
        (DAYS, "C(when)", {}),
        (DAYS, "C(when.dt.to_period('W'))", {}),
        (DAYS.strftime("%Y-%m-%d"), "when.str[:7]", {}),
        (TEXT, "x:when", {}),
        (TEXT, "x", {"keep": "when"}),
    ],
)
def test_every_way_into_levels_is_warned_of(labels, right, options):
    data = dated(labels)
    (line,) = code_in(warning_of(ccf.lasso_glm, f"y ~ {right}", data, **options))
    assert_days(after(line, data).when, DAYS)
    (term,) = code_in(warning_of(ccf.lasso_glm, f"y ~ {right}", dict(data), **options))
    assert_days(term_values(term, data), DAYS)


KINDS = [
    lambda d: d,
    dict,
    pl.from_pandas,
    pa.Table.from_pandas,
    lambda d: dd.from_pandas(d, npartitions=2),
]


@pytest.mark.parametrize("kind", KINDS)
def test_what_the_dot_and_exog_accept_gets_a_warning(kind):
    data = dated(QUARTERS.to_period("Q").astype(str))
    (line,) = code_in(warning_of(cc.LassoGLM, Y, kind(data[["x", "when"]])))
    assert_days(after(line, kind(data[["x", "when"]]), "exog").when, QUARTERS)
    (code,) = code_in(warning_of(ccf.lasso_glm, "y ~ .", kind(data)))
    pandas = isinstance(kind(data), pd.DataFrame)
    assert_days(
        after(code, data).when if pandas else term_values(code, kind(data)), QUARTERS
    )


@pytest.mark.parametrize(
    "exog", [dated(TEXT).to_numpy()[:, 1:], pd.Series(TEXT), pd.DataFrame({0: TEXT})]
)
def test_exog_without_names(exog):
    with pytest.raises(cc.InputError, match="holds dates") as error:
        cc.LassoGLM(Y, exog)
    assert_days(after(*code_in(error.value), exog, "exog").iloc[:, -1], DAYS)


@pytest.mark.parametrize(
    ("column", "times"),
    [
        (TIMES, TIMES),
        (ZONED, ZONED),
        (DAYS.date, DAYS),
        (pd.array(DAYS.date, "date32[pyarrow]"), DAYS),
        (MONTHS.to_period("M"), MONTHS),
        (TIMES - TIMES[0], TIMES),
        (TIMES.time, (TIMES - DAYS) * 24),
    ],
)
@pytest.mark.parametrize("right", ["when", "."])
def test_real_dates_are_refused_with_code_and_without_c(column, times, right):
    data = dated(column)
    with pytest.raises(cc.InputError, match="holds dates") as error:
        ccf.lasso_glm(f"y ~ {right}", data)
    assert "C(" not in str(error.value)
    (code,) = code_in(error.value)
    assert_days(
        after(code, data).when if right == "." else term_values(code, data), times
    )


def test_code_that_gives_dates_is_refused_with_a_term():
    data = dated(TEXT)
    with pytest.raises(cc.InputError, match="holds dates") as error:
        ccf.lasso_glm("y ~ pd.to_datetime(when, format='%d%b%Y')", data)
    assert_days(term_values(*code_in(error.value), data), DAYS)


def test_the_dot_offers_levels_only_for_a_few_values():
    data = dated(np.resize(DAYS[:4].strftime("%Y-%m-%d"), N))
    with pytest.raises(cc.InputError, match=re.escape("'. - when + C(when)'")):
        ccf.lasso_glm("y ~ .", data)
    with pytest.raises(cc.InputError, match=r"identifier(?!.*C\()"):
        ccf.lasso_glm("y ~ .", dated([f"P{k}" for k in range(N)]))


@pytest.mark.parametrize(
    ("labels", "right", "options"),
    [
        (TEXT[:4], "when", {}),
        (np.unique(MONTHS.strftime("%Y-%m"))[:36], "when", {"keep": "when"}),
        (MONTHS.unique()[:24], "C(when)", {}),
        (TIMES, "C(when.dt.hour)", {}),
        ([f"{k}-{k + 4}" for k in range(0, 100, 5)], "when", {}),
        ([f"{k} May 2019 10:00 - 11:00" for k in range(1, 30)], "when", {}),
        ([f"M{k}.{k % 9}" for k in range(40)], "when", {}),
        ([f"{k % 4 + 1}.{k % 7}.{k % 9}" for k in range(40)], "C(when)", {}),
    ],
)
def test_periods_on_purpose_and_other_labels_are_left_alone(labels, right, options):
    column = pd.Series(labels).iloc[np.arange(1500) % len(labels)].to_numpy()
    data = {"y": np.resize(Y, 1500), "when": column}
    design = ccf.lasso_glm(f"y ~ {right}", data, **options).design
    assert len(design.names) == (23 if "hour" in right else len(set(labels)) - 1)
