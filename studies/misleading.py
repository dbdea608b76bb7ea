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
    """All cases and one in 40 of the rest, weighted back. The treatment does nothing."""
    g, n = np.random.default_rng(seed), 60_000
    x = g.normal(size=(n, 8))
    t = g.binomial(1, expit(0.6 * x[:, 0] - 0.4 * x[:, 1] - 0.5))
    y = g.binomial(1, expit(0.7 * x[:, 0] + 0.4 * x[:, 2] - 5))
    data = _frame(x, t=t, y=y, w=np.where(y, 1, 40))[(y == 1) | (g.random(n) < 1 / 40)]
    return Case(data, "y ~ .", {"family": "binomial", "weights": "w"}, 0)


def repeated_rows(seed: int) -> Case:
    """A merge has repeated each of 400 people ten times."""
    g, n = np.random.default_rng(seed), 400
    x = g.normal(size=(n, 8))
    t = g.binomial(1, expit(0.7 * x[:, 0]))
    data = _frame(x, t=t, y=t + x[:, 0] + 0.5 * x[:, 1] + g.normal(size=n))
    return Case(data.loc[data.index.repeat(10)].reset_index(drop=True), "y ~ .", {}, 1)


def one_arm_villages(seed: int) -> Case:
    """A kept factor, in many of whose levels one arm is absent."""
    g, n, count = np.random.default_rng(seed), 1200, 300
    village, level, age = (
        g.integers(0, count, n),
        g.normal(size=count),
        g.normal(size=n),
    )
    t = g.binomial(1, expit(level[village] + 0.3 * age - 0.4))
    y = t + level[village] + 0.5 * age + g.normal(size=n)
    data = pd.DataFrame(
        {"village": [f"v{k:03}" for k in village], "age": age, "t": t, "y": y}
    )
    return Case(data, "y ~ age + village", {"keep": "village"}, 1)


def long_tailed_counts(seed: int) -> Case:
    """Under a log link, one income can predict millions of visits. There is no effect."""
    g, n = np.random.default_rng(seed), 1500
    income, x = g.lognormal(0, 1.5, n), g.normal(size=(n, 4))
    t = g.binomial(1, expit(0.5 * x[:, 0] - 0.4 * np.log(income) - 0.5))
    y = g.poisson(np.exp(0.3 * np.log(income) + 0.3 * x[:, 0]))
    return Case(_frame(x, income=income, t=t, y=y), "y ~ .", {"family": "poisson"}, 0)
