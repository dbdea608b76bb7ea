"""Tests and intervals from estimates and their standard errors."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy.special import chdtrc, fdtrc

from causalcal._types import Floats
from causalcal.design.terms.algebra import linear_constraints
from causalcal.errors import InputError, listing, show
from causalcal.inference.estimates import Estimates
from causalcal.inference.rubin import Imputed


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


def all_zero(differences: Estimates) -> EqualityTest:
    values, covariance = differences.values, differences.covariance
    df = float(differences.df.min())
    scale = np.sqrt(covariance.diagonal())
    scale = np.where(scale > 0, scale, 1)
    correlation, count = covariance / np.outer(scale, scale), len(values)
    if np.linalg.eigvalsh(correlation)[0] < 1e-10 or df < count:
        raise InputError(
            "The effects cannot be compared, as some difference between them has no variance. "
            "There are too few clusters for so many effects, or outcomes are constant."
        )
    statistic = float(values / scale @ np.linalg.solve(correlation, values / scale))
    if np.isinf(df):
        tail = chdtrc(count, statistic)
    else:
        tail = fdtrc(count, df - count + 1, statistic * (df - count + 1) / (count * df))
    return EqualityTest(statistic, count, float(tail))


def all_zero_when_pooled(differences: Imputed) -> EqualityTest:
    """Few imputations make the tails heavier, and so do few clusters. The heavier is used."""
    estimates, df = differences.for_a_joint_test
    test = all_zero(estimates)
    tail = float(fdtrc(test.df, df, test.statistic / test.df))
    return replace(test, pvalue=max(test.pvalue, tail))


def t_test(
    estimates: Estimates, hypotheses: Any, df_of: Callable[[Floats], float]
) -> Any:
    """`df_of` gives the degrees of freedom for the hypotheses' matrix."""
    from statsmodels.stats.contrast import ContrastResults

    matrix, constants = linear_constraints(hypotheses, estimates.names)
    variance = np.einsum("ij,jk,ik->i", matrix, estimates.covariance, matrix)
    if (variance <= 1e-12 * (np.abs(matrix) @ estimates.std_err) ** 2).any():
        raise InputError(
            f"{show(hypotheses)} cannot be tested: that combination of "
            f"{listing(estimates.names)} has no variance. The ATE, for one, is mu1 - mu0 by "
            "definition."
        )
    effect, sd = matrix @ estimates.values, np.sqrt(variance)
    statistic = (effect - constants) / sd
    if np.isinf(df := df_of(matrix)):
        return ContrastResults(
            effect=effect,
            statistic=statistic,
            sd=sd,
            df_denom=None,
            distribution="norm",
        )
    return ContrastResults(effect=effect, t=statistic, sd=sd, df_denom=df)
