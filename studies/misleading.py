"""Simulated studies with a known answer, in which an analysis easily looks right and is not."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy.special import expit


class Case(NamedTuple):
    data: pd.DataFrame  # the treatment is "t"
    formula: str
    options: dict[str, Any]  # for the model
    ate: float


def _frame(x: np.ndarray, **columns: np.ndarray) -> pd.DataFrame:
    return pd.DataFrame(x).add_prefix("x").assign(**columns)


def case_control(seed: int) -> Case:
    """A rare outcome and no effect. Each sampled non-case stands for 40 people."""
    rng = np.random.default_rng(seed)
    x = rng.normal(size=(60_000, 8))
    treated = rng.binomial(1, expit(x[:, :2] @ [0.6, -0.4] - 0.5))
    is_case = rng.binomial(1, expit(x[:, :3] @ [0.7, 0, 0.4] - 5))
    sampled = (rng.random(len(x)) < 1 / 40) | (is_case == 1)
    population = _frame(x, t=treated, y=is_case, w=40 - 39 * is_case)
    return Case(population[sampled], "y ~ .", {"family": "binomial", "weights": "w"}, 0)


def repeated_rows(seed: int) -> Case:
    """There are 400 people, with ten identical rows each."""
    rng = np.random.default_rng(seed)
    x = rng.normal(size=(400, 8))
    treated = rng.binomial(1, expit(0.7 * x[:, 0]))
    untreated = x[:, :2] @ [1, 0.5] + rng.normal(size=len(x))
    people = _frame(x, t=treated, y=untreated + treated)
    rows = people.iloc[np.arange(4000) // 10].reset_index(drop=True)
    return Case(rows, "y ~ .", {}, 1)


def one_arm_villages(seed: int) -> Case:
    """The village confounds, and is kept. With four people to each, many have only one arm."""
    rng = np.random.default_rng(seed)
    home = rng.integers(0, 300, 1200)
    wealth = rng.normal(size=300)[home]
    data = pd.DataFrame({"village": pd.Series(home).map("v{:03}".format)})
    data["age"] = rng.normal(size=len(data))
    data["t"] = rng.binomial(1, expit(wealth + 0.3 * data.age - 0.4))
    data["y"] = data.t + wealth + data.age / 2 + rng.normal(size=len(data))
    return Case(data, "y ~ age + village", {"keep": "village"}, 1)


def long_tailed_counts(seed: int) -> Case:
    """Counts follow the logarithm of an income that the formula has raw. There is no effect."""
    rng = np.random.default_rng(seed)
    log_income = rng.normal(0, 1.5, 1500)
    x = rng.normal(size=(len(log_income), 4))
    treated = rng.binomial(1, expit(x[:, 0] / 2 - 0.4 * log_income - 0.5))
    visits = rng.poisson(np.exp(0.3 * (log_income + x[:, 0])))
    data = _frame(x, income=np.exp(log_income), t=treated, y=visits)
    return Case(data, "y ~ .", {"family": "poisson"}, 0)


def thin_tails(seed: int) -> Case:
    """The sickest are nearly all treated, the healthiest nearly none, and y levels off."""
    rng = np.random.default_rng(seed)
    x = rng.normal(size=(2000, 15))
    severity = x[:, :3] @ [1, 1, -1] / np.sqrt(3)
    treated = rng.binomial(1, expit(4 * severity))
    untreated = 2 * np.tanh(severity) + np.abs(x[:, 3]) / 2 + rng.normal(size=len(x))
    return Case(_frame(x, t=treated, y=untreated + treated), "y ~ .", {}, 1)


def rare_treatment(seed: int) -> Case:
    """About 50 of 5,000 are treated."""
    rng = np.random.default_rng(seed)
    x = rng.normal(size=(5000, 20))
    treated = rng.binomial(1, expit(x[:, :2] @ [0.8, 0.5] - 5))
    untreated = x[:, :3] @ [1, 0.7, 0.5] + rng.normal(size=len(x))
    return Case(_frame(x, t=treated, y=untreated + treated), "y ~ .", {}, 1)
