"""Simulated studies with a known answer, which are hard for a lasso on the formula alone."""

from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.special import expit


class Case(NamedTuple):
    data: pd.DataFrame  # the treatment is "t"
    formula: str
    family: str
    ate: float


def raw_square(seed: int) -> Case:
    """A square that is nearly collinear with its variable."""
    g, n = np.random.default_rng(seed), 2000
    year = g.integers(2000, 2021, n)
    bend = ((year - 2010) / 6) ** 2
    t = g.binomial(1, expit(0.6 * bend - 0.6))
    data = pd.DataFrame({"year": year, "t": t, "y": t + bend + g.normal(size=n)})
    return Case(data, "y ~ year + I(year**2)", "gaussian", 1)


def hospitals(seed: int) -> Case:
    """Eighty weak confounders, all in the formula."""
    g, n, count = np.random.default_rng(seed), 2000, 80
    quality, size = g.normal(size=count), g.lognormal(0, 0.7, count)
    hospital, risk = g.choice(count, n, p=size / size.sum()), g.normal(size=n)
    score = 0.6 * quality[hospital] + 0.5 * risk
    t, y = g.binomial(1, expit(score)), g.binomial(1, expit(score - 0.5))
    data = pd.DataFrame({"risk": risk, "hospital": hospital, "t": t, "y": y})
    return Case(data, "y ~ risk + C(hospital)", "binomial", 0)


def top_coded_age(seed: int) -> Case:
    """What read_stata returns when one value has a label: 71 dummies."""
    g, n = np.random.default_rng(seed), 1000
    age = np.minimum(g.integers(18, 95, n), 89)
    chance = expit((age - 55) / 21)
    labelled = pd.Categorical(age, ordered=True).rename_categories({89: "89 or older"})
    data = pd.DataFrame(
        {"age": labelled, "t": g.binomial(1, chance), "y": g.binomial(1, chance)}
    )
    return Case(data, "y ~ age", "binomial", 0)


def kang_schafer(seed: int) -> Case:
    """Kang and Schafer (2007), with both models wrong."""
    g, n = np.random.default_rng(seed), 1000
    z = g.normal(size=(n, 4))
    a, b, c, d = z.T
    seen = np.c_[
        np.exp(a / 2),
        b / (1 + np.exp(a)) + 10,
        (a * c / 25 + 0.6) ** 3,
        (b + d + 20) ** 2,
    ]
    t = g.binomial(1, expit(z @ [-1, 0.5, -0.25, -0.1]))
    y = 210 + z @ [27.4, 13.7, 13.7, 13.7] + g.normal(size=n)
    return Case(
        pd.DataFrame(seen).add_prefix("x").assign(t=t, y=y), "y ~ .", "gaussian", 0
    )


def smooth_bends(seed: int) -> Case:
    """A smooth interaction and a bowl drive both the treatment and the outcome."""
    g, n = np.random.default_rng(seed), 1500
    x = g.random((n, 20))
    f = 2 * np.sin(np.pi * x[:, 0] * x[:, 1]) + 4 * (x[:, 2] - 0.5) ** 2 + x[:, 3]
    t = g.binomial(1, expit(1.1 * (f - 1.9)))
    data = pd.DataFrame(x).add_prefix("x").assign(t=t, y=f + t + g.normal(size=n))
    return Case(data, "y ~ .", "gaussian", 1)


def skewed_costs(seed: int) -> Case:
    """Nothing to find, and many outliers to mistake for it."""
    g, n = np.random.default_rng(seed), 800
    x = np.c_[g.normal(size=(n, 10)), g.lognormal(size=(n, 5)), g.random((n, 5)) < 0.2]
    t = g.binomial(1, expit(0.6 * x[:, 0] - 0.4 * x[:, 1] + 0.5 * x[:, 15] - 0.3))
    noise = np.exp(0.4 * x[:, 0]) * (g.lognormal(size=n) - np.exp(0.5))
    y = x[:, 0] + 0.5 * x[:, 1] + 0.3 * x[:, 10] + t + noise
    return Case(
        pd.DataFrame(x).add_prefix("x").assign(t=t, y=y), "y ~ .", "gaussian", 1
    )


def bending_trial(seed: int) -> Case:
    """A randomized trial whose outcome bends. The check has nothing to find."""
    g, n = np.random.default_rng(seed), 1000
    x, t = g.normal(size=(n, 10)), g.binomial(1, 0.5, n)
    y = (
        t
        + x[:, 0] ** 2
        + 2 * np.sin(2 * x[:, 1])
        + 2 * (x[:, 2] > 1)
        + g.normal(size=n)
    )
    return Case(
        pd.DataFrame(x).add_prefix("x").assign(t=t, y=y), "y ~ .", "gaussian", 1
    )


SIX = (raw_square, hospitals, top_coded_age, kang_schafer, smooth_bends, skewed_costs)
