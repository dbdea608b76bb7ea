"""Times, statuses and horizons as users have them, and the warnings about them."""

import re

import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_allclose

import causalcal as cc
import causalcal.formula.api as ccf
from studies import survival_cases
from tests.notes import warns


@pytest.fixture
def data(followed):
    return followed[["months", "t", "x1"]].assign(status=1 * (followed.status > 0))


def model(data, horizon=24, formula="months ~ .", status="status", **options):
    return ccf.survival_effect(formula, data, "t", status, horizon, **options)


def fitted(*args, **options):
    return model(*args, **options).fit(penalty=0)


@pytest.mark.parametrize(
    ("values", "options"),
    [
        ([False, True], {}),
        (["No", " yes"], {}),
        (["0", "1.0"], {}),
        ([1, 2], {"event": 2, "censored": 1}),
        ([1, 0], {"event": 0, "censored": 1}),
        (["alive", "dead"], {"event": "dead", "censored": ["alive", "moved"]}),
    ],
)
def test_any_coding_of_the_status_gives_the_same(data, values, options):
    recoded = data.assign(status=pd.Categorical(np.take(values, data.status)))
    assert_allclose(fitted(recoded, **options).params, fitted(data).params)


def test_durations_and_arrays_give_the_same(data):
    known, days = (
        fitted(data),
        data.assign(months=pd.to_timedelta(data.months, unit="D")),
    )
    for frame in (days, pl.from_pandas(days), days.astype({"months": object})):
        result = fitted(frame, pd.Timedelta(hours=24 * 24))
        assert_allclose(result.params, known.params)
    week = pd.Timedelta(weeks=1)
    assert result.curves().loc[week, "risk1"] == pytest.approx(
        known.curves(7).risk1.item()
    )
    assert result.curves([week]).index[0] == week
    assert "24 days" in str(result.summary())
    arrays = cc.SurvivalEffect(data.months, data[["x1"]], data.t, data.status, 24)
    assert_allclose(arrays.fit(penalty=0).params, known.params)


def test_a_time_of_zero_counts(data):
    data["months"] -= 1
    curves = fitted(data, formula="months ~ 1").curves()
    treated = data[data.t == 1]
    share = ((treated.months == 0) & (treated.status == 1)).mean()
    assert curves.risk1[0] == pytest.approx(share) != 0


BAD = {
    "is negative in 1 row: -9": lambda d: model(
        d.assign(months=d.months.mask(d.index == 3, -9))
    ),
    "missing in 300 rows.*last contact": lambda d: model(
        d.assign(months=d.months[:300])
    ),
    "write event=2, censored=1": lambda d: model(d.assign(status=d.status + 1)),
    "'a', 'b', so it is not clear": lambda d: model(
        d.assign(status=np.where(d.status, "a", "b"))
    ),
    "write censored='b'": lambda d: model(
        d.assign(status=np.where(d.status, "a", "b")), event="a"
    ),
    "censored='alvie' is not": lambda d: model(
        d.assign(status=np.where(d.status, "dead", "alive")),
        event="dead",
        censored="alvie",
    ),
    r"status 'status' is missing in \d+ rows.*fillna": lambda d: model(
        d.assign(status=d.status.where(d.status == 1))
    ),
    "both the status and the time": lambda d: model(d, formula="status ~ x1"),
    "both the status and the treatment": lambda d: model(
        d, formula="months ~ x1", status="t"
    ),
    "'cause' is the status, and would": lambda d: model(
        d.assign(cause=d.index % 4).drop(columns="status"),
        status=pd.Series(d.index % 4 == 2, name="cause"),
    ),
    "'months' holds dates": lambda d: model(d.assign(months=20200101 + d.months // 3)),
    "event=3 is not a value": lambda d: model(d, event=3),
    "both the event and censored": lambda d: model(d, event=0),
    "The time goes on the left": lambda d: model(
        d, formula="status ~ x1", status="months"
    ),
    "past the last follow-up in the control arm, at 60.*horizon=": lambda d: model(
        d, 365
    ),
    "holds dates.*Subtract": lambda d: model(
        d.assign(months=pd.to_datetime(d.months, unit="D"))
    ),
    "holds dates, or text": lambda d: model(
        d.assign(months=pd.to_datetime(d.months, unit="D").astype(str))
    ),
    r"must be one too, such as pd.Timedelta": lambda d: model(
        d.assign(months=pd.to_timedelta(d.months, unit="D"))
    ),
    "horizon is a duration, but": lambda d: model(d, pd.Timedelta(days=3)),
    "horizon must be a number": lambda d: model(d, "24"),
    "horizon must be a time after 0": lambda d: model(d, 0),
    "No rows are left": lambda d: model(d[:0]),
    "status is None": lambda d: model(d, status=None),
    "The status 'status' is also a covariate": lambda d: model(
        d, formula="months ~ C(status)"
    ),
    "'status' is the status, and would also": lambda d: model(d, status=d.status),
    "which is the status": lambda d: model(d, keep="status"),
    "put the time alone": lambda d: model(d, formula="Surv(months, status) ~ x1"),
    "from 0 to the horizon, 24, and not 30": lambda d: fitted(d).curves([6, 30]),
    "method='rml' is not an option": lambda d: model(d).fit("rml"),
}


@pytest.mark.parametrize("message", BAD)
def test_bad_input_is_refused(data, message):
    with pytest.raises(cc.InputError, match=message):
        BAD[message](data)


def test_missing_times_are_dropped_only_on_request(data):
    assert model(data.assign(months=data.months[5:]), missing="drop").nobs == 595


def test_a_status_named_for_the_censored_warns(data):
    data = data.rename(columns={"status": "CNSR"})
    with warns("reversed_status", advises="event=0, censored=1"):
        model(data, status="CNSR")
    model(data, status="CNSR", event=1)


def test_follow_up_that_ends_at_the_horizon_reaches_it_in_single_precision(data):
    cut = data.assign(
        months=data.months.clip(upper=28), status=data.status * (data.months <= 28)
    )
    result = fitted(cut.assign(months=(cut.months / 40).astype("float32")), 0.7)
    assert_allclose(result.params[:3], fitted(data, 28).params[:3])


def test_the_advice_on_censoring_leaves_no_label_to_compete(data):
    data["status"] = np.resize(["alive", "died", "emigrated"], len(data))
    with pytest.raises(cc.InputError, match=r"censored=\['alive', 'emigrated'\]"):
        model(data, event="died")


def test_rs_coding_with_only_the_event_named_warns(data):
    data["status"] += 1
    with warns("no_one_censored", advises="censored=1"):
        model(data, event=2)
    assert "Competing events" in str(fitted(data, event=2, censored=0).summary())


@pytest.mark.parametrize(
    "column",
    [
        lambda d: d.months / 12,
        lambda d: np.where(d.status, 2, 1 + 2 * (d.x1 > 0)),
        lambda d: np.where(d.status, "dead", "alive"),
        lambda d: (d.months <= 24) & (d.status == 1),
        lambda d: d.x1.where(d.status == 1),
        lambda d: d.months.where(d.x1 > 0, d.months // 2),
    ],
)
def test_a_column_that_gives_the_outcome_away_warns(data, column):
    with warns("copies_outcome", columns=["leak"]):
        model(data.assign(leak=column(data)), missing="indicator")


@pytest.mark.parametrize("enrolment", [2, 200])
def test_the_dates_of_the_start_and_of_the_end_give_the_time_away(data, enrolment):
    start = np.random.default_rng(0).uniform(0, enrolment, len(data))
    dated = data.assign(start=start * 30, end=(start + data.months) * 30)
    with warns("dates_give_time", end="end", start="start", time="months"):
        model(dated)
    model(dated.drop(columns="end"))


def test_a_competing_event_that_sounds_like_censoring_warns(data):
    status = np.take(["alive", "dead"], data.status)
    data["status"] = np.where(data.index % 9, status, "lost")
    with warns("censoring_competes", advises="censored=['alive', 'lost']"):
        model(data, event="dead", censored="alive")
    model(data.replace({"lost": "graft lost"}), event="dead", censored="alive")


def test_an_arm_without_events_gets_the_exact_limit(data):
    data["status"] *= data.t
    with warns("no_events", arm="the control arm"):
        result = fitted(data, formula="months ~ 1")
    seen = np.sum((data.t == 0) & (data.months >= 24))
    assert result.params["risk0"] == 0
    assert result.conf_int().loc["risk0", 1] == pytest.approx(1 - 0.025 ** (1 / seen))
    assert result.curves(24).risk0_std_err.item() == pytest.approx(result.bse["risk0"])
    assert result.effects("rmst0").std_err.item() > 0
    assert not result.effects().index.str.contains("ratio").any()
    assert "risk_difference" in str(result.summary())
    with pytest.raises(cc.InputError, match="needs risks above 0"):
        result.effects("hazard_ratio")


def test_few_events_warn(data):
    data.loc[(data.t == 1) & (data.index > 8), "status"] = 0
    with warns("few_events", arm="the treated arm"):
        assert list(model(data).fit_adaptive().outcome) == [0]


def test_separated_arms_get_no_narrow_interval(data):
    with warns("separation"):
        result = model(data.assign(dose=data.t + data.x1 / 100)).fit(cv="loo")
    assert result.bse["risk_difference"] > 0.3
    assert result.curves(12).risk_difference_std_err.item() > 0.3


@pytest.mark.parametrize(
    ("cohort", "words"),
    [
        (
            survival_cases.Cohort(leaving=2.5, censoring=lambda x: 0 * x[0]),
            "still at risk",
        ),
        (
            survival_cases.Cohort(leaving=0.3, censoring=lambda x: 3.5 * (x[4] > 0.5)),
            "a few rows stand for many",
        ),
    ],
)
def test_a_horizon_too_late_warns_and_the_one_suggested_does_not(cohort, words):
    data = survival_cases.draw(cohort, 0, n=1000, p=7).assign(late=lambda d: d.x4 > 0.5)
    with warns("thin_follow_up", names=words) as caught:
        model(data, formula="months ~ x0 + late").fit(cv="loo")
    horizon = float(re.search(r"support horizon=([\d.]+)\.$", caught[0].remedy)[1])
    assert 2 < horizon < 24
    model(data, horizon, "months ~ x0 + late").fit(cv="loo")
