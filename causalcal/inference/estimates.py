"""Estimates, their influence values, and the covariance of those."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from causalcal._threads import row_blocks
from causalcal._types import Floats, Ints


@dataclass(frozen=True)
class Estimate:
    """A number, and each row's influence on it."""

    value: float
    influence: Floats

    def __sub__(self, other: "Estimate") -> "Estimate":
        return Estimate(self.value - other.value, self.influence - other.influence)

    def __truediv__(self, other: "Estimate") -> "Estimate":
        """By the delta method. Nothing is known of a ratio to exactly 0."""
        bottom = other.value or np.nan
        ratio = self.value / bottom
        return Estimate(ratio, (self.influence - ratio * other.influence) / bottom)


def ratio_mean(total: Floats, base: Floats, weights: Floats) -> Estimate:
    """E[total] / E[base], with the influence values (total - base * ratio) / E[base]."""
    mass = weights @ base
    # Taking out one row's ratio first makes a constant come out exact.
    pivot = total[base.argmax()] / base.max()
    rest = weights @ (total - base * pivot) / mass
    return Estimate(float(pivot + rest), (total - base * pivot - base * rest) / mass)


def covariance(
    influence: Sequence[Floats] | Floats, weights: Floats, cluster: Ints | None
) -> Floats:
    """sum_i v_i^2 IF_i IF_i', for influence values with one row for each effect.

    With G clusters, v_i IF_i is summed within each first, and G / (G - 1) is applied.
    """
    if cluster is not None:
        sums = np.array([contributions(row, weights, cluster) for row in influence])
        return sums @ sums.T * sums.shape[1] / (sums.shape[1] - 1)
    total = np.zeros((len(influence), len(influence)))
    for rows in row_blocks(len(weights), len(influence)):
        shares = np.array([row[rows] for row in influence]) * weights[rows]
        total += shares @ shares.T
    return total


def contributions(influence: Floats, weights: Floats, cluster: Ints | None) -> Floats:
    """What each row or cluster adds to an estimate's error. The variance sums their squares."""
    shares = influence * weights
    return shares if cluster is None else np.bincount(cluster, shares).astype(float)
