"""Simulated cohorts with censored times, and their true curves. The horizon is 24 months."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache

import numpy as np
import pandas as pd
from scipy.special import expit

from causalcal._types import Floats

HORIZON = 24.0
MONTHS = np.arange(HORIZON + 1)
# From the covariates, which are by column and then by row.
Predictor = Callable[[Floats], Floats]


def _score(x: Floats) -> Floats:
    return 0.6 * x[0] - 0.4 * x[1] + 0.3 * x[2] + 0.2 * x[5]


def _event(x: Floats) -> Floats:
    return 0.6 * x[0] - 0.4 * x[1] + 0.3 * x[3] + 0.2 * x[2]


def _censoring(x: Floats) -> Floats:
    return 0.3 * x[0] + 0.3 * x[4]


@dataclass(frozen=True)
class Cohort:
    """The logit of treatment, and the logs of the relative hazards.

    By arm, the cumulative hazard is `levels * (time / HORIZON) ** shapes`.
    """

    score: Predictor = _score
    event: Predictor = _event
    censoring: Predictor = _censoring
    competing: Predictor | None = None
    levels: tuple[float, float] = (0.6, 0.42)
    shapes: tuple[float, float] = (1.0, 1.0)
    leaving: float = 0.4
    monthly: bool = False
    # Whether it is a survey of 50 clusters, which share a frailty and a taste for treatment.
    surveyed: bool = False


def _bend(x: Floats) -> Floats:
    return 0.9 * (np.abs(x[0]) - 0.8) + 0.9 * ((x[1] > 0.5) - 0.3) + 0.4 * x[2] * x[3]


COHORTS = {
    "all right": Cohort(),
    "crossing hazards": Cohort(levels=(0.6, 0.6), shapes=(0.6, 1.8)),
    "propensity wrong": Cohort(
        score=lambda x: (
            0.5 * np.exp(0.7 * x[0]) - 0.7 * (x[1] > 0) + 0.4 * x[2] * x[3] - 0.3
        )
    ),
    "strong censoring": Cohort(
        censoring=lambda x: 0.7 * x[0] - 0.5 * x[1] + 0.4 * x[3], leaving=0.6
    ),
    "competing events": Cohort(competing=lambda x: 0.5 * x[0] + 0.4 * x[6] - 0.5),
    "monthly ties": Cohort(monthly=True),
    "weights and clusters": Cohort(surveyed=True),
    "bends": Cohort(
        score=lambda x: _bend(x) + 0.3 * x[0],
        event=lambda x: _bend(x) + 0.3 * x[4],
        censoring=lambda x: 0.6 * _bend(x),
    ),
}
_FRAILTY = 0.3


def _covariates(rng: np.random.Generator, p: int, n: int) -> Floats:
    """Each has a correlation of 0.3 with the one before."""
    x = rng.normal(size=(p, n))
    for j in range(1, p):
        x[j] = 0.3 * x[j - 1] + np.sqrt(0.91) * x[j]
    return x


def _relative(cohort: Cohort, x: Floats, frailty: Floats) -> tuple[Floats, Floats]:
    """The hazards of the event and of a competing one."""
    other = np.exp(cohort.competing(x)) if cohort.competing else np.zeros(x.shape[1])
    return np.exp(cohort.event(x) + frailty), other


def draw(cohort: Cohort, seed: int, n: int = 1000, p: int = 30) -> pd.DataFrame:
    rng = np.random.default_rng(seed)
    x, survey = _covariates(rng, p, n), {}
    frailty = taste = np.zeros(n)
    if cohort.surveyed:
        # Those with a high x3 are oversampled, and weighted down.
        pool = _covariates(rng, p, 4 * n)
        chance = np.where(pool[3] > 0, 1.0, 0.35)
        rows = np.flatnonzero(rng.random(4 * n) < chance)[:n]
        x, survey = pool[:, rows], {"wt": 1 / chance[rows], "site": np.arange(n) % 50}
        frailty, taste = _FRAILTY * rng.normal(size=(2, 50))[:, survey["site"]]
    t = rng.binomial(1, expit(cohort.score(x) + taste))
    own, other = _relative(cohort, x, frailty)
    rate = np.take(cohort.levels, t) * (own + other)
    ends = HORIZON * (rng.exponential(size=n) / rate) ** (1 / np.take(cohort.shapes, t))
    kinds = np.where(rng.random(n) < own / (own + other), 1, 2)
    leaves = HORIZON * rng.exponential(
        np.exp(-cohort.censoring(x) - 0.3 * t) / cohort.leaving
    )
    if cohort.monthly:
        ends, leaves = np.ceil(ends), np.ceil(leaves)
    columns = {
        "months": np.minimum(ends, leaves),
        "status": kinds * (ends <= leaves),
        "t": t,
    }
    return pd.DataFrame({**columns, **survey, **{f"x{j}": x[j] for j in range(p)}})


@cache
def _fine_risks(cohort: Cohort) -> tuple[Floats, Floats]:
    """Times, and the population's risks by arm and time, from 400,000 people."""
    rng = np.random.default_rng(0)
    x = _covariates(rng, 7, 200_000)
    x = np.hstack([x, -x])
    frailty = _FRAILTY * cohort.surveyed * rng.normal(size=x.shape[1])
    own, other = _relative(cohort, x, frailty)
    times = MONTHS if cohort.monthly else HORIZON * np.linspace(0, 1, 121) ** 2
    share, risks = own / (own + other), np.zeros((2, len(times)))
    for arm, (level, shape) in enumerate(
        zip(cohort.levels, cohort.shapes, strict=True)
    ):
        for k, hazard in enumerate(level * (times / HORIZON) ** shape):
            risks[arm, k] = np.mean(share * -np.expm1(-hazard * (own + other)))
    return times, risks


def true_risks(cohort: Cohort, times: Floats) -> Floats:
    """By arm and time."""
    fine, risks = _fine_risks(cohort)
    return np.array([np.interp(times, fine, own) for own in risks])


def true_rmst_difference(cohort: Cohort) -> float:
    times, (control, treated) = _fine_risks(cohort)
    gap = control - treated
    heights = gap[:-1] if cohort.monthly else (gap[:-1] + gap[1:]) / 2
    return float(np.diff(times) @ heights)
