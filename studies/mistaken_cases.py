"""Simulated studies that are laid out wrongly, and sound ones that resemble them.

Each takes a seed, and gives the data and a function that makes the model of such data.
"""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import expit

import causalcal.formula.api as ccf

Case = tuple[pd.DataFrame, Callable[..., Any]]


def followed(
    formula: str = "days ~ age + severity", **options: Any
) -> Callable[..., Any]:
    roles = {"treatment": "t", "status": "died", "horizon": 365} | options
    return partial(ccf.survival_effect, formula, **roles)


def measured(formula: str = "y ~ .", **options: Any) -> Callable[..., Any]:
    return partial(ccf.treatment_effect, formula, treatment="t", **options)


def people(seed: int, rows: int = 2000, ratio: float = 0.6) -> pd.DataFrame:
    """One row for each. `ratio` is the hazard ratio."""
    rng = np.random.default_rng(seed)
    age, severity = rng.normal(60, 10, rows).round(1), rng.normal(size=rows).round(2)
    t = rng.binomial(1, expit(0.03 * (age - 60) + 0.6 * severity))
    death = rng.exponential(
        800 * np.exp(-0.5 * severity - 0.03 * (age - 60)) / ratio**t
    )
    leaving = np.minimum(rng.exponential(1500, rows), 1500)
    data = pd.DataFrame({"id": range(rows), "age": age, "severity": severity, "t": t})
    return data.assign(
        days=np.ceil(np.minimum(death, leaving)), died=1 * (death <= leaving)
    )


def _split(seed: int) -> pd.DataFrame:
    """Every 180 days, with the rows in no order."""
    whole = people(seed)
    rows = whole.loc[whole.index.repeat(np.ceil(whole.days / 180))].reset_index(
        drop=True
    )
    rows["start"] = 180.0 * rows.groupby("id").cumcount()
    stop = np.minimum(rows.days, rows.start + 180)
    rows = rows.assign(died=rows.died * (stop == rows.days), days=stop)
    return rows.sample(frac=1, random_state=seed)


def start_stop(seed: int) -> Case:
    return _split(seed), followed(cluster="id")


def stops_alone(seed: int) -> Case:
    return _split(seed).drop(columns="start"), followed()


def start_stop_without_an_id(seed: int) -> Case:
    return _split(seed).drop(columns="id"), followed()


def lengths(seed: int) -> Case:
    rows = _split(seed)
    return rows.assign(days=rows.days - rows.pop("start")), followed(horizon=150)


def visits(seed: int) -> Case:
    """Each row has the whole follow-up."""
    whole = people(seed)
    return whole.loc[whole.index.repeat(np.ceil(whole.days / 180))], followed(
        cluster="id"
    )


def recurrences(seed: int) -> Case:
    first = people(seed).assign(start=0.0)
    again = first[first.died == 1]
    gap = np.ceil(np.random.default_rng([4, seed]).exponential(300, len(again)))
    again = again.assign(start=again.days, days=again.days + gap, died=1 * (gap < 400))
    return pd.concat([first, again], ignore_index=True), followed(cluster="id")


def _stacked(seed: int, name: str) -> pd.DataFrame:
    death = people(seed)
    relapse = np.ceil(np.random.default_rng([1, seed]).exponential(400, len(death)))
    either = death.assign(
        died=death.died | (relapse < death.days), days=np.minimum(death.days, relapse)
    )
    parts = [death.assign(**{name: "death"}), either.assign(**{name: "relapse"})]
    return pd.concat(parts, ignore_index=True)


def endpoints(seed: int) -> Case:
    return _stacked(seed, "endpoint"), followed("days ~ . - id")


def unnamed_endpoints(seed: int) -> Case:
    return _stacked(seed, "kind"), followed(cluster="id")


def immortal_time(seed: int) -> Case:
    """The treatment does nothing, but begins on the day `waited` in those still alive."""
    rng, rows = np.random.default_rng(seed), 2000
    death, waited = rng.exponential(300, rows), rng.uniform(30, 120, rows).round()
    t = (rng.random(rows) < 0.5) & (death > waited)
    data = pd.DataFrame({"x": rng.normal(size=rows), "t": 1 * t})
    data = data.assign(days=np.minimum(death, 730), died=1 * (death < 730))
    return data.assign(waited=np.where(t, waited, np.nan)), followed("days ~ x")


def late_entry(seed: int) -> Case:
    data, rng = people(seed, 4000), np.random.default_rng([2, seed])
    data["entry"] = np.floor(rng.uniform(0, 400, 4000)) * (rng.random(4000) < 0.6)
    return data[data.days > data.entry], followed("days ~ . - id")


def _survivors_at(seed: int, time: float) -> Case:
    data = people(seed)
    return data.assign(
        last_contact=data.days, days=data.days.where(data.died == 1, time)
    ), followed()


def survivors_at_zero(seed: int) -> Case:
    return _survivors_at(seed, 0)


def survivors_at_the_mean(seed: int) -> Case:
    return _survivors_at(seed, 412)


def survivors_at_9999(seed: int) -> Case:
    return _survivors_at(seed, 9999)


def reasons_for_censoring(seed: int) -> Case:
    data, rng = people(seed), np.random.default_rng([3, seed])
    data["CNSR"] = (1 - data.pop("died")) * rng.integers(1, 4, len(data))
    return data, followed(status="CNSR", event=0, censored=1)


def unknown_status(seed: int) -> Case:
    data = people(seed)
    return data.assign(died=data.died.mask(data.id % 10 == 0, 9)), followed(event=1)


def _panel(seed: int) -> pd.DataFrame:
    rng, units = np.random.default_rng(seed), 300
    x, level = rng.normal(size=(2, units))
    first = np.where(x + level + rng.logistic(size=units) > 0, 2014, 9999)
    data = pd.DataFrame({"firm": range(units), "x": x, "level": level, "first": first})
    data = data.merge(pd.Series(range(2011, 2017), name="year"), how="cross")
    data["t"] = 1 * (data.year >= data.pop("first"))
    return data.assign(y=data.pop("level") + data.t + rng.normal(size=len(data)))


def long_panel(seed: int) -> Case:
    return _panel(seed), measured("y ~ x + C(year)")


def _weighed(seed: int) -> pd.DataFrame:
    rng, rows = np.random.default_rng(seed), 1500
    age, before = rng.normal(45, 10, rows), rng.normal(70, 15, rows).round(1)
    t = rng.binomial(1, expit((age - 50) / 15))
    after = (before + 3 * t + rng.normal(0, 7, rows)).round(1)
    return pd.DataFrame({"age": age, "before": before, "after": after, "t": t})


def change_from_its_parts(seed: int) -> Case:
    data = _weighed(seed)
    return data.assign(y=data.after - data.before), measured()


def percentage_from_its_parts(seed: int) -> Case:
    data = _weighed(seed).query("after > 0")
    return data.assign(y=(100 * (data.after / data.before - 1)).round(1)), measured()


def _coin_flip(seed: int) -> pd.DataFrame:
    rng, rows = np.random.default_rng(seed), 1000
    data = pd.DataFrame(rng.normal(size=(rows, 20))).add_prefix("x")
    return data.assign(
        t=rng.integers(0, 2, rows), y=data.x0 + data.x1 / 2 + rng.normal(size=rows)
    )


def _cut_from_predictions(seed: int) -> tuple[pd.DataFrame, pd.Series]:
    data = _coin_flip(seed)
    fits = measured()(data).fit(cv="loo", solver="active-set").outcome
    tau = fits[1].predict(data) - fits[0].predict(data)
    return data, tau > tau.median()


def predicted_subgroups(seed: int) -> Case:
    data, high = _cut_from_predictions(seed)
    return data, measured(by=high)


def renamed_predicted_subgroups(seed: int) -> Case:
    data, high = _cut_from_predictions(seed)
    return data.assign(high=high), measured(by="high")


def _scored(seed: int) -> pd.DataFrame:
    rng, rows = np.random.default_rng(seed), 3000
    x = rng.normal(size=rows)
    t = rng.binomial(1, score := expit(x - 1))
    y = x + t * (1 + x) + rng.normal(size=rows)
    return pd.DataFrame({"x": x, "t": t, "y": y, "score": score})


def propensity_weights(seed: int) -> Case:
    data = _scored(seed)
    return data.assign(w=1 / (1 - data.t - data.score).abs()), measured(
        "y ~ x", weights="w"
    )


def selection_probabilities(seed: int) -> Case:
    data = _scored(seed)
    return data.assign(sel_prob=expit(data.x / 2)), measured(
        "y ~ x", weights="sel_prob"
    )


def _blocked(seed: int, shares: list[float]) -> Case:
    rng, block = np.random.default_rng(seed), np.arange(900) % 3
    data = pd.DataFrame({"block": block, "x": rng.normal(size=900)})
    data["t"] = rng.binomial(1, np.take(shares, block))
    return data.assign(y=block + rng.normal(size=900)), measured(strata="block")


def unequal_blocks(seed: int) -> Case:
    return _blocked(seed, [0.3, 0.5, 0.7])


# The sound ones.


def cohort(seed: int) -> Case:
    return people(seed), followed()


def strong_benefit(seed: int) -> Case:
    return people(seed, ratio=0.3), followed()


def strong_benefit_in_few(seed: int) -> Case:
    return people(seed, 300, ratio=0.3), followed()


def one_closing_date(seed: int) -> Case:
    data = people(seed)
    data = data[(data.died == 1) | (data.days > 400)]
    return data.assign(
        days=data.days.clip(upper=400), died=data.died * (data.days <= 400)
    ), followed()


def _in_pairs(seed: int, name: str, sides: list[str]) -> pd.DataFrame:
    """They share the covariates, the treatment, a frailty and the end of follow-up."""
    first, rng = people(seed, 800), np.random.default_rng([5, seed])
    data = first.loc[first.index.repeat(2)].reset_index(drop=True)
    frailty, leaving = (
        rng.gamma(2, 0.5, 800)[data.id],
        rng.uniform(200, 1500, 800)[data.id],
    )
    death = rng.exponential(800 * np.exp(0.5 * (data.t - data.severity)) / frailty)
    data = data.assign(
        days=np.ceil(np.minimum(death, leaving)), died=1 * (death <= leaving)
    )
    return data.assign(**{name: sides * 800})


def two_eyes(seed: int) -> Case:
    return _in_pairs(seed, "eye", ["left", "right"]), followed(cluster="id")


def twins(seed: int) -> Case:
    return _in_pairs(seed, "born", ["first", "second"]), followed()


def hospitals(seed: int) -> Case:
    data = people(seed)
    data = data.assign(hospital=data.id % 40, patient_id=data.pop("id") // 40)
    return data, followed(cluster="hospital")


def matched_pairs(seed: int) -> Case:
    """Each is censored at its partner's event."""
    data = people(seed).assign(id=np.arange(2000) // 2, t=[0, 1] * 1000)
    first = data.groupby("id").days.transform("min")
    return data.assign(died=data.died * (data.days == first), days=first), followed(
        cluster="id"
    )


def clustered_panel(seed: int) -> Case:
    return _panel(seed), measured("y ~ x + C(year)", cluster="firm")


def repeated_cross_sections(seed: int) -> Case:
    """The rows are numbered anew in each year."""
    data = _scored(seed).assign(id=np.arange(3000) % 500, year=np.arange(3000) // 500)
    return data, measured("y ~ x + C(year)")


def change_with_its_baseline(seed: int) -> Case:
    data = _weighed(seed)
    return data.assign(y=data.pop("after") - data.before), measured()


def risk_score_subgroups(seed: int) -> Case:
    data = _coin_flip(seed)
    return data, measured(by=(data.x0 + data.x1 + data.x2 > 0).rename("at_risk"))


def other_index_subgroups(seed: int) -> Case:
    """By an index that was fixed beforehand, and that does not predict the outcome."""
    data = _coin_flip(seed)
    return data, measured(by=(data.x5 + data.x6 + data.x7 > 0).rename("deprived"))


def survey_weights(seed: int) -> Case:
    data, rng = _scored(seed), np.random.default_rng([6, seed])
    weights = rng.lognormal(data.x / 2 - data.t / 2, 0.8)
    return data.assign(w=weights), measured("y ~ x", weights="w")


def equal_blocks(seed: int) -> Case:
    return _blocked(seed, [0.5] * 3)


# By the code of the warning that they should get.
MISTAKEN = {
    "several_rows": [
        start_stop,
        stops_alone,
        start_stop_without_an_id,
        lengths,
        visits,
        recurrences,
    ],
    "stacked_endpoints": [endpoints, unnamed_endpoints],
    "immortal_time": [immortal_time],
    "late_entry": [late_entry],
    "censored_at_one_time": [survivors_at_zero, survivors_at_the_mean],
    "time_is_a_code": [survivors_at_9999],
    "censoring_competes": [reasons_for_censoring],
    "unknown_competes": [unknown_status],
    "long_panel": [long_panel],
    "parts_give_outcome": [change_from_its_parts, percentage_from_its_parts],
    "subgroups_from_predictions": [predicted_subgroups, renamed_predicted_subgroups],
    "weighted_already": [propensity_weights],
    "probabilities_as_weights": [selection_probabilities],
    "strata_not_adjusted": [unequal_blocks],
}
SOUND = [
    *(cohort, strong_benefit, strong_benefit_in_few, one_closing_date, two_eyes, twins),
    *(hospitals, matched_pairs, clustered_panel, repeated_cross_sections),
    *(change_with_its_baseline, risk_score_subgroups, other_index_subgroups),
    *(survey_weights, equal_blocks),
]
