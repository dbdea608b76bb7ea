"""Simulated studies in which hundreds of covariates each matter a little, or a few a lot."""

from dataclasses import astuple, dataclass
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy.linalg import toeplitz
from scipy.signal import lfilter
from scipy.special import expit, logit
from scipy.stats import zscore

from studies.acic import read


class Case(NamedTuple):
    """The treatment is `t` and the outcome `y`. `options` are for the model."""

    data: pd.DataFrame
    options: dict[str, Any]
    ate: float


@dataclass(frozen=True)
class Slopes:
    """A sum of four patterns, each times its field.

    `few` has 1, 1/2, 1/4 and 1/8 for the first columns. `shared` and `own` are two fixed draws
    of normal slopes, each of a length near 1. `decaying` falls with a power of the column.
    """

    few: float = 0.0
    shared: float = 0.0
    own: float = 0.0
    decaying: float = 0.0

    def of(self, columns: int) -> np.ndarray:
        place = np.arange(columns)
        patterns = np.vstack(
            [
                np.where(place < 4, 0.5**place, 0),
                np.random.default_rng(0).normal(0, columns**-0.5, (2, columns)),
                (place + 1.0) ** -0.8,
            ]
        )
        return np.array(astuple(self)) @ patterns


class Design(NamedTuple):
    """`treatment` is for its log odds, and `correlation` is that of neighbouring columns."""

    rows: int
    columns: int
    outcome: Slopes
    treatment: Slopes
    correlation: float = 0.0


_HALF_SHARED = Slopes(shared=0.56, own=0.56)
# In the last four, small effects confound nothing.
DESIGNS = {
    "dense": Design(2000, 500, Slopes(shared=1), _HALF_SHARED),
    "faint": Design(2000, 500, Slopes(shared=0.35), _HALF_SHARED),
    "crowded": Design(1000, 700, Slopes(shared=1), _HALF_SHARED),
    "mixed": Design(1000, 300, Slopes(1, 0.6), Slopes(0.5, 0.35, 0.35), 0.5),
    "decaying": Design(1000, 300, Slopes(decaying=0.7), Slopes(decaying=0.56)),
    "wider": Design(600, 1200, Slopes(shared=1), _HALF_SHARED),
    "unrelated": Design(1000, 300, Slopes(shared=1), Slopes(own=0.8)),
    "instruments": Design(1000, 300, Slopes(few=1), Slopes(few=0.5, own=0.8)),
    "sparse": Design(400, 200, Slopes(few=1), Slopes(few=1), 0.5),
    "sparse wide": Design(600, 1200, Slopes(few=1), Slopes(few=1), 0.5),
}


def _frame(x: np.ndarray, **columns: np.ndarray) -> pd.DataFrame:
    return pd.concat([pd.DataFrame(x).add_prefix("x"), pd.DataFrame(columns)], axis=1)


def _autoregressive(shocks: np.ndarray, correlation: float) -> np.ndarray:
    """Along each row, with a variance of 1 from the first column on."""
    sizes = np.full(shocks.shape[1], np.sqrt(1 - correlation**2))
    sizes[0] = 1
    return lfilter([1], [1, -correlation], sizes * shocks)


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
    design, rng = DESIGNS[name], np.random.default_rng([1, seed])
    rows, columns = size or design[:2]
    x = _autoregressive(rng.normal(size=(rows, columns)), design.correlation)
    t = rng.binomial(1, expit(x @ design.treatment.of(columns)))
    slopes = design.outcome.of(columns)
    eta = x @ slopes + t
    if family == "gaussian":
        return Case(_frame(x, t=t, y=eta + rng.normal(size=rows)), {}, 1.0)
    covariance = toeplitz(design.correlation ** np.arange(columns))
    spread = np.sqrt(slopes @ covariance @ slopes)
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


class _Codebook:
    """What stays the same from one draw of the claims to the next."""

    codes, factors = 1500, 6

    def __init__(self) -> None:
        rng, shape = np.random.default_rng(2), (self.factors, self.codes)
        self.log_odds = rng.uniform(-5.5, -2.5, self.codes)
        sizes = rng.normal(0, 0.5, shape)
        self.loadings = np.where(rng.random(shape) < 0.4, sizes, 0)
        # The first factor is poor health, which makes every code likelier.
        self.loadings[0] += 0.5
        self.harms = rng.laplace(0.03, 0.1, self.codes)
        self.indications = rng.laplace(0.7 * self.harms, 0.07)

    def draw(self, people: int, rng: np.random.Generator) -> np.ndarray:
        uniform = rng.random((people, self.codes))
        factors = rng.normal(size=(people, self.factors))
        return (logit(uniform) < self.log_odds + factors @ self.loadings).astype(float)


def claims(seed: int) -> Case:
    """10,000 people with rare diagnoses that go together. The treatment's effect is 0."""
    book, rng = _Codebook(), np.random.default_rng([2, seed])
    x = book.draw(10_000, rng)
    t = rng.binomial(1, expit(zscore(x @ book.indications) - 0.5))
    y = rng.binomial(1, expit(1.2 * zscore(x @ book.harms) - 1.5))
    return Case(_frame(x, t=t, y=y), {"family": "binomial"}, 0.0)


def acic2019(folder: Path, design: str, seed: int) -> Case:
    """2,000 real rows, with a treatment and an outcome drawn by the challenge's chances."""
    x, chances = (
        read(folder, f"{name}.csv.gz") for name in ("covariates", "probabilities")
    )
    score, risk0, risk1 = (
        chances[f"{name}_{design}"].to_numpy() for name in ("score", "risk0", "risk1")
    )
    rng = np.random.default_rng([3, seed])
    rows = rng.choice(len(x), 2000, replace=False)
    t = rng.binomial(1, score[rows])
    y = rng.binomial(1, np.where(t, risk1[rows], risk0[rows]))
    data = x.iloc[rows].copy().assign(t=t, y=y)
    return Case(data, {"family": "binomial"}, np.mean(risk1 - risk0))
