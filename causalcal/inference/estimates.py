"""One estimate with its influence values, and named estimates with their covariance."""

import numbers
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, Literal

import numpy as np
import pandas as pd
from scipy.linalg import block_diag
from scipy.special import ndtr, ndtri, stdtr, stdtrit

from causalcal._types import Floats
from causalcal.errors import InputError, show
from causalcal.notes import EffectName, fill
from causalcal.scale import alike, counts_of, times_counts
from causalcal.scale.blocks import by_block

EffectScale = Literal["mean", "difference", "ratio"]


@dataclass(frozen=True)
class Estimate:
    """A number, and each row's influence on it.

    `bias` is its error for one standard deviation of each of some independent unknowns, of
    which the rows say too little. Its variance has their squares too.
    """

    value: float
    influence: Floats
    bias: Floats | float = 0.0

    def __truediv__(self, other: "Estimate") -> "Estimate":
        """By the delta method. Nothing is known of a ratio to exactly 0."""
        bottom = other.value or np.nan
        ratio = self.value / bottom
        influence = (self.influence - ratio * other.influence) / bottom
        return Estimate(ratio, influence, (self.bias - ratio * other.bias) / bottom)

    @property
    def bias_variance(self) -> float:
        return float(np.sum(np.square(self.bias)))


def _ratio_parts(total: Floats, base: Floats, weights: Floats, counts: Any) -> Floats:
    """Taking out one row's ratio first makes a constant come out exact."""
    mass, row = times_counts(weights, counts), base.argmax()
    pivot = total[row] / base[row] if base[row] else 0.0
    return np.array([base[row], pivot, mass @ base, mass @ (total - base * pivot)])


def ratio_mean(total: Floats, base: Floats, weights: Floats) -> Estimate:
    """E[total] / E[base], with the influence values (total - base * ratio) / E[base]."""
    parts = by_block(_ratio_parts, *alike(total, base, weights), counts_of(weights))
    largest, pivots, masses, rests = np.transpose(parts)
    pivot, mass = pivots[largest.argmax()], masses.sum()
    rest = (rests + (pivots - pivot) * masses).sum() / mass
    return Estimate(float(pivot + rest), (total - base * pivot - base * rest) / mass)


@dataclass(frozen=True)
class Estimates:
    """On the scale "ratio", a value and its variance are those of the logarithm."""

    names: list[str]
    values: Floats
    covariance: Floats
    # Each one's degrees of freedom. They are infinite for the normal distribution.
    df: Floats
    scales: list[EffectScale]

    @property
    def std_err(self) -> Floats:
        return np.sqrt(self.covariance.diagonal())

    def select(self, names: Sequence[str]) -> "Estimates":
        places = [self.names.index(name) for name in names]
        return Estimates(
            list(names),
            self.values[places],
            self.covariance[np.ix_(places, places)],
            self.df[places],
            [self.scales[place] for place in places],
        )

    def times(self, matrix: Floats) -> "Estimates":
        """Sums of multiples of them, one for each line of the matrix."""
        covariance = matrix @ self.covariance @ matrix.T
        np.fill_diagonal(covariance, np.maximum(covariance.diagonal(), 0))
        count = len(matrix)
        return Estimates(
            names=list(map(str, range(count))),
            values=matrix @ self.values,
            covariance=covariance,
            df=np.full(count, self.df.min()),
            scales=["difference"] * count,
        )

    def table(self, alpha: float) -> pd.DataFrame:
        """Two-sided tests of 0. A ratio is tested against 1, on the log scale."""
        values, std_err, df = self.values, self.std_err, self.df
        statistic = values / np.where(std_err > 0, std_err, np.nan)
        tail = np.where(
            np.isinf(df), ndtr(-np.abs(statistic)), stdtr(df, -np.abs(statistic))
        )
        reach = std_err * [critical(alpha, each) for each in df]
        ends = np.array([values, values - reach, values + reach])
        ratios = np.array(self.scales) == "ratio"
        with np.errstate(over="ignore"):
            ends[:, ratios] = np.exp(ends[:, ratios])
        columns = {
            "estimate": ends[0],
            "std_err": std_err * np.where(ratios, ends[0], 1),
            "statistic": statistic,
            "p_value": 2 * tail,
            "ci_lower": ends[1],
            "ci_upper": ends[2],
        }
        return pd.DataFrame(columns, index=self.names)

    def one(self, name: str, called: str) -> "Estimates":
        return replace(self.select([name]), names=[called])

    def ratio(self, name: str, top: str, bottom: str, odds: bool) -> "Estimates":
        """The ratio of two means, or of their odds, by the delta method."""
        parts = self.select([top, bottom])
        means = parts.values
        if (means <= 0).any() or (odds and (means >= 1).any()):
            raise InputError(
                fill(
                    "{ratio} needs means {bounds}, but {top} is {a} and {bottom} is {b}. "
                    "Report the difference.",
                    ratio=EffectName(name),
                    bounds="between 0 and 1" if odds else "above 0",
                    top=EffectName(top),
                    a=means[0],
                    bottom=EffectName(bottom),
                    b=means[1],
                )
            )
        logs = np.log(means / (1 - means) if odds else means)
        slopes = np.array([1, -1]) / (means * (1 - means) if odds else means)
        variance = np.array([[max(slopes @ parts.covariance @ slopes, 0)]], float)
        return Estimates([name], logs[:1] - logs[1:], variance, parts.df[:1], ["ratio"])


def stack(parts: Sequence[Estimates]) -> Estimates:
    """One list of several. How one part covaries with another is not known, and is NaN."""
    known = block_diag(*(np.ones_like(part.covariance) for part in parts)) == 1
    return Estimates(
        [name for part in parts for name in part.names],
        np.concatenate([part.values for part in parts]),
        np.where(known, block_diag(*(part.covariance for part in parts)), np.nan),
        np.concatenate([part.df for part in parts]),
        [scale for part in parts for scale in part.scales],
    )


def critical(alpha: float, df: float) -> float:
    """How many standard errors an interval reaches on each side."""
    if not isinstance(alpha, numbers.Real) or not 0 < float(alpha) < 1:
        raise InputError(
            f"alpha must be between 0 and 1, as 0.05 is for 95% intervals, not {show(alpha)}."
        )
    return -float(ndtri(alpha / 2) if np.isinf(df) else stdtrit(df, alpha / 2))


def within_0_and_1(table: pd.DataFrame, rows: Sequence[bool] | bool) -> pd.DataFrame:
    """With the intervals of some `rows` cut there, unless the estimate itself is outside."""
    inside = table["estimate"].between(0, 1).to_numpy() & np.array(rows, dtype=bool)
    ends = {
        end: table[end].mask(inside, table[end].clip(0, 1))
        for end in ("ci_lower", "ci_upper")
    }
    return table.assign(**ends)
