"""Tests and intervals from estimates and their standard errors."""

import numbers
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import chdtrc, fdtrc, ndtr, ndtri, stdtr, stdtrit

from causalcal._types import Floats
from causalcal.errors import InputError, listing, show
from causalcal.terms.algebra import linear_constraints

# A numerator, a denominator, and whether it compares their odds.
Ratio = tuple[str, str, bool]


@dataclass(frozen=True)
class EqualityTest:
    """A Wald test that some effects are equal.

    Attributes
    ----------
    statistic : float
        It is chi-squared on `df` degrees of freedom, if they are equal.
    df : int
    pvalue : float
        With clusters it is from Hotelling's distribution, which has heavier tails.
    """

    statistic: float
    df: int
    pvalue: float

    def __str__(self) -> str:
        return f"W = {self.statistic:.2f} on {self.df} df, p = {self.pvalue:.3g}"


def all_zero(values: Floats, covariance: Floats, df: float | None) -> EqualityTest:
    """`df` is the degrees of freedom of the covariance, if it is from clusters."""
    scale = np.sqrt(covariance.diagonal())
    scale = np.where(scale > 0, scale, 1)
    correlation, count = covariance / np.outer(scale, scale), len(values)
    if np.linalg.eigvalsh(correlation)[0] < 1e-10 or (df is not None and df < count):
        raise InputError(
            "The effects cannot be compared, as some difference between them has no variance. "
            "There are too few clusters for so many effects, or outcomes are constant."
        )
    statistic = float(values / scale @ np.linalg.solve(correlation, values / scale))
    if df is None:
        tail = chdtrc(count, statistic)
    else:
        tail = fdtrc(count, df - count + 1, statistic * (df - count + 1) / (count * df))
    return EqualityTest(statistic, count, float(tail))


def critical(alpha: float, df: int | None) -> float:
    """How many standard errors an interval reaches on each side."""
    if not isinstance(alpha, numbers.Real) or not 0 < float(alpha) < 1:
        raise InputError(
            f"alpha must be between 0 and 1, as 0.05 is for 95% intervals, not {show(alpha)}."
        )
    return -float(ndtri(alpha / 2) if df is None else stdtrit(df, alpha / 2))


def table(
    names: list[str], estimate: Floats, std_err: Floats, alpha: float, df: int | None
) -> pd.DataFrame:
    """Two-sided tests of 0. Without `df`, they use the normal distribution."""
    statistic = estimate / np.where(std_err > 0, std_err, np.nan)
    tail = ndtr(-np.abs(statistic)) if df is None else stdtr(df, -np.abs(statistic))
    reach = std_err * critical(alpha, df)
    columns = {
        "estimate": estimate,
        "std_err": std_err,
        "statistic": statistic,
        "p_value": 2 * tail,
        "ci_lower": estimate - reach,
        "ci_upper": estimate + reach,
    }
    return pd.DataFrame(columns, index=names)


def ratio(
    name: str,
    odds: bool,
    means: pd.Series,
    covariance: Floats,
    alpha: float,
    df: int | None,
) -> pd.DataFrame:
    """The ratio of two means, or of their odds, tested against 1 on the log scale."""
    values = means.to_numpy()
    if (values <= 0).any() or (odds and (values >= 1).any()):
        found = " and ".join(
            f"{label} is {value:.4g}" for label, value in means.items()
        )
        raise InputError(
            f"{name} needs means {'between 0 and 1' if odds else 'above 0'}, but {found}. "
            "Report the difference."
        )
    logs = np.log(values / (1 - values) if odds else values)
    slopes = np.array([1, -1]) / (values * (1 - values) if odds else values)
    std_err = np.sqrt(max(slopes @ covariance @ slopes, 0))
    row = table([name], logs[:1] - logs[1:], np.array([std_err]), alpha, df)
    ends = ["estimate", "ci_lower", "ci_upper"]
    with np.errstate(over="ignore"):
        row[ends] = np.exp(row[ends])
    row["std_err"] *= row["estimate"]
    return row


def t_test(
    params: pd.Series, covariance: Floats, hypotheses: Any, df: int | None
) -> Any:
    from statsmodels.stats.contrast import ContrastResults

    matrix, constants = linear_constraints(hypotheses, list(params.index))
    variance = np.einsum("ij,jk,ik->i", matrix, covariance, matrix)
    if (
        variance <= 1e-12 * (np.abs(matrix) @ np.sqrt(covariance.diagonal())) ** 2
    ).any():
        raise InputError(
            f"{show(hypotheses)} cannot be tested: that combination of {listing(params.index)} "
            "has no variance. The ATE, for one, is mu1 - mu0 by definition."
        )
    effect, sd = matrix @ params.to_numpy(), np.sqrt(variance)
    statistic = (effect - constants) / sd
    if df is None:
        return ContrastResults(
            effect=effect,
            statistic=statistic,
            sd=sd,
            df_denom=None,
            distribution="norm",
        )
    return ContrastResults(effect=effect, t=statistic, sd=sd, df_denom=df)
