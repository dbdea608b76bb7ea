"""Simulated studies in which hundreds of covariates each matter a little, or a few a lot."""

import functools
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy.special import expit


class Case(NamedTuple):
    """The treatment is `t` and the outcome `y`. `options` are for the model."""

    data: pd.DataFrame
    options: dict[str, Any]
    ate: float


# Rows, columns, and the correlation of neighbouring columns. In the last four designs, small
# effects confound nothing.
SIZES = {
    "dense": (2000, 500, 0.0),
    "faint": (2000, 500, 0.0),
    "crowded": (1000, 700, 0.0),
    "mixed": (1000, 300, 0.5),
    "decaying": (1000, 300, 0.0),
    "wider": (600, 1200, 0.0),
    "unrelated": (1000, 300, 0.0),
    "instruments": (1000, 300, 0.0),
    "sparse": (400, 200, 0.5),
    "sparse wide": (600, 1200, 0.5),
}


def _frame(x: np.ndarray, **columns: np.ndarray) -> pd.DataFrame:
    return pd.concat([pd.DataFrame(x).add_prefix("x"), pd.DataFrame(columns)], axis=1)


def _slopes(name: str, columns: int) -> tuple[np.ndarray, np.ndarray]:
    """Those of the outcome, and those of the treatment's log odds."""
    small, other = np.random.default_rng(0).normal(size=(2, columns)) / np.sqrt(columns)
    aligned = 0.7 * (small + other)
    few = np.append([1, 0.5, 0.25, 0.125], np.zeros(columns - 4))
    decaying = 0.7 / (1 + np.arange(columns)) ** 0.8
    return {
        "faint": (0.35 * small, 0.8 * aligned),
        "mixed": (few + 0.6 * small, 0.5 * (few + aligned)),
        "decaying": (decaying, 0.8 * decaying),
        "unrelated": (small, 0.8 * other),
        "instruments": (few, 0.5 * few + 0.8 * other),
        "sparse": (few, few),
        "sparse wide": (few, few),
    }.get(name, (small, 0.8 * aligned))


def _normal_mean(function: Any, centre: float, spread: float) -> float:
    nodes, weights = np.polynomial.hermite_e.hermegauss(60)
    return float(np.average(function(centre + spread * nodes), weights=weights))


def many_covariates(
    name: str,
    seed: int,
    family: str = "gaussian",
    size: tuple[int, int] | None = None,
) -> Case:
    """Both models are linear, and the treatment adds 1 to the outcome, its logit or its log."""
    rows, columns, correlation = SIZES[name]
    rows, columns = size or (rows, columns)
    rng = np.random.default_rng([1, seed])
    x = rng.normal(size=(rows, columns))
    for j in range(1, columns):
        x[:, j] = correlation * x[:, j - 1] + np.sqrt(1 - correlation**2) * x[:, j]
    in_outcome, in_treatment = _slopes(name, columns)
    t = rng.binomial(1, expit(x @ in_treatment))
    eta = x @ in_outcome + t
    if family == "gaussian":
        return Case(_frame(x, t=t, y=eta + rng.normal(size=rows)), {}, 1.0)
    lags = np.abs(np.subtract.outer(np.arange(columns), np.arange(columns)))
    spread = np.sqrt(in_outcome @ correlation**lags @ in_outcome)
    mean = expit if family == "binomial" else np.exp
    y = rng.binomial(1, mean(eta)) if family == "binomial" else rng.poisson(mean(eta))
    ate = _normal_mean(mean, 1, spread) - _normal_mean(mean, 0, spread)
    return Case(_frame(x, t=t, y=y), {"family": family}, ate)


def least_squares(data: pd.DataFrame) -> tuple[float, float]:
    """The treatment's coefficient beside all the covariates, and its usual standard error."""
    x = np.column_stack([np.ones(len(data)), data.drop(columns=["t", "y"])])
    both = data[["t", "y"]].to_numpy(float)
    t, y = (both - x @ np.linalg.lstsq(x.T @ x, x.T @ both)[0]).T
    slope = t @ y / (t @ t)
    noise = np.sum((y - slope * t) ** 2) / (len(x) - x.shape[1] - 1)
    return slope, np.sqrt(noise / (t @ t))


def claims(seed: int) -> Case:
    """1,500 rare, correlated codes, each of which matters a little. The effect is 0."""
    rng, fixed = np.random.default_rng([2, seed]), np.random.default_rng(2)
    rows, codes = 10_000, 1500
    base = fixed.uniform(-5.5, -2.5, codes)
    loadings = 0.5 * fixed.normal(size=(6, codes)) * (fixed.random((6, codes)) < 0.4)
    loadings[0] += 0.5
    in_outcome = 0.1 * fixed.laplace(size=codes) + 0.03
    in_treatment = 0.7 * in_outcome + 0.07 * fixed.laplace(size=codes)
    draws = rng.random((rows, codes))
    x = 1.0 * (draws < expit(base + rng.normal(size=(rows, 6)) @ loadings))
    risk, lean = ((v - v.mean()) / v.std() for v in (x @ in_outcome, x @ in_treatment))
    t = rng.binomial(1, expit(lean - 0.5))
    y = rng.binomial(1, expit(1.2 * risk - 1.5))
    return Case(_frame(x, t=t, y=y), {"family": "binomial"}, 0.0)


@functools.cache
def _read(path: Path) -> pd.DataFrame:
    return pd.read_csv(path).copy()


def acic2019(folder: Path, design: str, seed: int) -> Case:
    """2,000 real rows, with a treatment and an outcome drawn by the challenge's chances."""
    x, chances = (
        _read(folder / f"{name}.csv.gz") for name in ("covariates", "probabilities")
    )
    score, risk0, risk1 = (
        chances[f"{name}_{design}"].to_numpy() for name in ("score", "risk0", "risk1")
    )
    rng = np.random.default_rng([3, seed])
    rows = rng.choice(len(x), 2000, replace=False)
    t = rng.binomial(1, score[rows])
    y = rng.binomial(1, np.where(t, risk1[rows], risk0[rows]))
    return Case(
        x.iloc[rows].assign(t=t, y=y), {"family": "binomial"}, np.mean(risk1 - risk0)
    )
