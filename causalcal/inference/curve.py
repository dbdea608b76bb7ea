"""Estimates along an axis, such as time, with pointwise or simultaneous bands."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from causalcal._types import Floats
from causalcal.inference.estimates import Estimates
from causalcal.inference.rubin import Imputed
from causalcal.scale import slices

_DRAWS = 10_000
# Of the largest standard error. Where a curve is nearly known, its own says too little.
_NARROWEST = 0.7
# The most points to hold a covariance for.
_AT_ONCE = 500


@dataclass(frozen=True)
class Curve:
    """`at` gives the estimates at any points, and `shares` how those mix the `knots`.

    A simultaneous band holds at all the knots together.
    """

    knots: Floats
    shares: Callable[[Floats], Floats]
    at: Callable[[Floats], Estimates]

    def table(self, points: Floats, alpha: float, simultaneous: bool) -> pd.DataFrame:
        """By point: `estimate`, `std_err`, `ci_lower` and `ci_upper`."""
        parts = (self.at(points[some]) for some in slices(len(points), _AT_ONCE))
        table = pd.concat(part.table(alpha) for part in parts).set_axis(points)
        if simultaneous:
            whole = self.at(self.knots)
            reach = self.shares(points) @ band(whole.covariance, whole.df.min(), alpha)
            table["ci_lower"] = table["estimate"] - reach
            table["ci_upper"] = table["estimate"] + reach
        return table[["estimate", "std_err", "ci_lower", "ci_upper"]]


def pooled_curve(curves: Sequence[Curve]) -> Curve:
    """Those of several imputations, point by point."""

    def at(points: Floats) -> Estimates:
        return Imputed([curve.at(points) for curve in curves]).pooled

    return replace(curves[0], at=at)


def band(
    covariance: Floats, df: float, alpha: float, narrowest: float = _NARROWEST
) -> Floats:
    """By knot, the half-width of a band that holds a whole curve with chance 1 - alpha.

    Drawing errors from their covariance is the multiplier bootstrap with normal multipliers.
    The band follows the standard errors, down to the share `narrowest` of the largest.
    """
    errors = np.sqrt(covariance.diagonal())
    if not errors.any():
        return errors
    scale = np.maximum(errors, narrowest * errors.max())
    largest = largest_errors(covariance / np.outer(scale, scale), df)
    return scale * np.quantile(largest, 1 - alpha)


def largest_errors(covariance: Floats, df: float) -> Floats:
    """Draws of the largest in size, of some errors that have a multivariate t distribution."""
    variances, axes = np.linalg.eigh(covariance)
    # The symmetric root does not depend on the signs that the axes happen to get.
    root = axes * np.sqrt(np.maximum(variances, 0)) @ axes.T
    rng = np.random.default_rng(0)
    largest = np.abs(rng.standard_normal((_DRAWS, len(root))) @ root).max(axis=1)
    if np.isfinite(df):
        largest /= np.sqrt(rng.chisquare(df, _DRAWS) / df)
    return largest
