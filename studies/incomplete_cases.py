"""Simulated studies in which a confounder is missing at random."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import expit

import causalcal.formula.api as ccf


@dataclass(frozen=True)
class Incomplete:
    """`gaps` marks the cells of the `whole` data that are lost."""

    whole: pd.DataFrame
    gaps: dict[str, np.ndarray]
    truth: float
    formula: str = "y ~ ."
    options: dict[str, Any] = field(default_factory=dict)

    @property
    def data(self) -> pd.DataFrame:
        whole = self.whole
        return whole.assign(**{n: whole[n].mask(gap) for n, gap in self.gaps.items()})

    @property
    def effect(self) -> str:
        return "risk_difference" if "horizon" in self.options else "ATE"

    def model(self, data: pd.DataFrame, **options: Any) -> Any:
        model = (
            ccf.survival_effect if "horizon" in self.options else ccf.treatment_effect
        )
        return model(self.formula, data, "t", **self.options, **options)


def _covariates(rng: np.random.Generator, rows: int, count: int) -> np.ndarray:
    x = rng.normal(size=(count, rows))
    x[0] = 0.5 * x[1] + np.sqrt(0.75) * x[0]
    return x


def _frame(x: np.ndarray, **others: Any) -> pd.DataFrame:
    return pd.DataFrame(x.T).add_prefix("x").assign(**others)


def _lost(rng: np.random.Generator, log_odds: np.ndarray) -> np.ndarray:
    return rng.random(len(log_odds)) < expit(log_odds)


def among_flags(seed: int, rows: int = 10_000) -> Incomplete:
    """All columns are 0 or 1, there is no effect, and 40% of a confounder is missing."""
    rng = np.random.default_rng(seed)
    sex, ill = rng.integers(0, 2, (2, rows))
    t = rng.binomial(1, expit(1.5 * ill - 0.75))
    y = rng.binomial(1, expit(1.5 * ill + 0.3 * sex - 1))
    whole = pd.DataFrame({"sex": sex, "ill": ill, "t": t, "y": y})
    gaps = {"ill": rng.random(rows) < 0.4}
    return Incomplete(whole, gaps, 0, options={"family": "binomial"})


def ten_numbers(seed: int, rows: int = 500) -> Incomplete:
    """x0 is missing in 29% of the rows, more often where x1 and the outcome are high."""
    x = _covariates(rng := np.random.default_rng(seed), rows, 10)
    t = rng.binomial(1, expit(0.8 * x[0] - 0.4 * x[2]))
    y = t + x[0] + 0.5 * (x[1] + x[2]) + rng.normal(size=rows)
    gaps = {"x0": _lost(rng, 0.5 * y + 0.3 * x[1] - 1.35)}
    return Incomplete(_frame(x, t=t, y=y), gaps, 1)


def unordered_factor(seed: int, rows: int = 1000) -> Incomplete:
    """Its levels are in one order for the treatment, another for y, and a third by name."""
    x = _covariates(rng := np.random.default_rng(seed), rows, 4)
    level = np.argmax(np.outer([0, 0.5, -0.5, 0], x[0]) + rng.gumbel(size=(4, rows)), 0)
    t = rng.binomial(1, expit(np.array([1, -1, 0.5, -0.5])[level] + 0.3 * x[1]))
    y = t + np.array([1, -1.5, 2, 0])[level] + 0.5 * x[1] + rng.normal(size=rows)
    gaps = {"ward": _lost(rng, 0.3 * y - 1), "x1": _lost(rng, 0.3 * x[2] - 1.5)}
    return Incomplete(_frame(x, ward=np.array(list("abcd"))[level], t=t, y=y), gaps, 1)


def under_a_log(seed: int, rows: int = 1000) -> Incomplete:
    x = _covariates(rng := np.random.default_rng(seed), rows, 5)
    t = rng.binomial(1, expit(0.8 * x[0] - 0.4 * x[2]))
    y = t + x[0] + 0.5 * x[2] + rng.normal(size=rows)
    whole = _frame(x, t=t, y=y).assign(x0=np.exp(10 + 1.2 * x[0]))
    gaps = {"x0": _lost(rng, 0.4 * y - 0.9)}
    return Incomplete(whole, gaps, 1, "y ~ . - x0 + np.log(x0)")


def varying_effect(seed: int, rows: int = 1000) -> Incomplete:
    """The outcome falls with x0 among the controls, and rises with it among the treated."""
    x = _covariates(rng := np.random.default_rng(seed), rows, 5)
    t = rng.binomial(1, expit(0.8 * x[0] - 0.4 * x[2] - 0.5))
    y = t * (1 + 2 * x[0]) - 0.5 * x[0] + 0.5 * x[2] + rng.normal(size=rows)
    gaps = {"x0": _lost(rng, 0.3 * y + 0.5 * x[1] - 0.9)}
    return Incomplete(_frame(x, t=t, y=y), gaps, 1)


def bending(seed: int, rows: int = 1000) -> Incomplete:
    """Both models step in x1 and have a product, which `fit` lacks. x0 has the gaps."""
    x = _covariates(rng := np.random.default_rng(seed), rows, 6)
    bends = 1.0 * (x[1] > 0.5) + 0.4 * x[2] * x[3]
    t = rng.binomial(1, expit(0.6 * x[0] + bends - 0.3))
    y = t + 0.7 * x[0] + bends + rng.normal(size=rows)
    return Incomplete(_frame(x, t=t, y=y), {"x0": _lost(rng, 0.3 * y - 1.1)}, 1)


def bending_in_gaps(seed: int, rows: int = 1000) -> Incomplete:
    """The confounder with the gaps has a hinge, which the imputation model does not know."""
    x = _covariates(rng := np.random.default_rng(seed), rows, 6)
    hinge = np.maximum(x[0], 0)
    t = rng.binomial(1, expit(0.3 * x[0] + 0.7 * hinge - 0.4 * x[2] - 0.3))
    y = t + 0.3 * x[0] + hinge + 0.5 * x[2] + rng.normal(size=rows)
    return Incomplete(_frame(x, t=t, y=y), {"x0": _lost(rng, 0.3 * y - 1.1)}, 1)


def censored(seed: int, rows: int = 1000) -> Incomplete:
    """The treatment halves the hazard. Those who died more often lack x0."""
    x = _covariates(rng := np.random.default_rng(seed), rows, 4)
    t = rng.binomial(1, expit(0.8 * x[0] - 0.4 * x[2]))
    death = rng.exponential(2.0**t * np.exp(-0.8 * x[0] - 0.6 * x[2]))
    leaving = rng.exponential(3, rows)
    died = 1 * (death <= leaving)
    # The log hazard of the untreated is standard normal.
    nodes, weights = np.polynomial.hermite_e.hermegauss(40)
    risks = 1 - np.exp(-np.outer([1, 0.5], np.exp(nodes))) @ weights / weights.sum()
    return Incomplete(
        _frame(x, t=t, y=np.minimum(death, leaving), died=died),
        {"x0": _lost(rng, 0.8 * died + 0.3 * x[1] - 1.2)},
        risks[1] - risks[0],
        options={"status": "died", "horizon": 1},
    )


def wide(seed: int, rows: int = 1000) -> Incomplete:
    """Of 200 covariates, 20 lack a fifth of their values. Five of those are confounders."""
    x = (rng := np.random.default_rng(seed)).normal(size=(200, rows))
    x[:20] = 0.5 * x[20:40] + np.sqrt(0.75) * x[:20]
    t = rng.binomial(1, expit(0.35 * x[:5].sum(axis=0) - 0.3 * x[40]))
    y = t + 0.6 * x[:5].sum(axis=0) + 0.5 * x[40:43].sum(axis=0) + rng.normal(size=rows)
    gaps = {f"x{j}": _lost(rng, 0.15 * y + 0.3 * x[20 + j] - 1.5) for j in range(20)}
    return Incomplete(_frame(x, t=t, y=y), gaps, 1)


def survey(seed: int, rows: int = 1200) -> Incomplete:
    """It has 60 clusters in 10 strata. x0 varies between clusters, and x3 only between them."""
    x = _covariates(rng := np.random.default_rng(seed), rows, 4)
    site = np.arange(rows) % 60
    shared = rng.normal(size=(3, 60))[:, site]
    x[0], x[3] = 0.7 * (x[0] + shared[0]), shared[1]
    t = rng.binomial(1, expit(0.8 * x[0] + 0.5 * x[3]))
    y = t + x[0] + 0.5 * x[3] + 0.5 * shared[2] + rng.normal(size=rows)
    return Incomplete(
        _frame(x, t=t, y=y, site=site, region=site % 10, w=np.exp(0.4 * x[2])),
        {"x0": _lost(rng, 0.4 * y - 1), "x3": (rng.random(60) < 0.2)[site]},
        1,
        options={"cluster": "site", "strata": "region", "weights": "w"},
    )


def lost_outcomes(seed: int, rows: int = 1000) -> Incomplete:
    """A third of the outcomes are missing too, more often where x1 is high."""
    x = _covariates(rng := np.random.default_rng(seed), rows, 5)
    t = rng.binomial(1, expit(0.8 * x[0] - 0.4 * x[2]))
    y = t * (1 + x[0]) + x[0] + 0.5 * x[1] + rng.normal(size=rows)
    y[_lost(rng, 0.7 * x[1] - 0.8)] = np.nan
    gaps = {"x0": _lost(rng, 0.5 * t + 0.5 * x[2] - 1.1)}
    options = {"missing_outcome": "adjust"}
    return Incomplete(_frame(x, t=t, y=y), gaps, 1, options=options)


DESIGNS: dict[str, Callable[[int], Incomplete]] = {
    "all flags": among_flags,
    "ten numbers": ten_numbers,
    "an unordered factor": unordered_factor,
    "skewed, under a log": under_a_log,
    "a varying effect": varying_effect,
    "a censored outcome": censored,
    "20 of 200 with gaps": wide,
    "a survey": survey,
    "lost outcomes": lost_outcomes,
}
# These need `fit_adaptive`.
BENDING: dict[str, Callable[[int], Incomplete]] = {
    "bends in others": bending,
    "a bend in the gaps": bending_in_gaps,
}
