"""Estimates, their influence values, and the covariance of those."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from causalcal._types import Floats, Ints
from causalcal.inference.methods import Arm


@dataclass(frozen=True)
class Estimate:
    """A number, and each row's influence on it."""

    value: float
    influence: Floats

    def __sub__(self, other: "Estimate") -> "Estimate":
        return Estimate(self.value - other.value, self.influence - other.influence)


def ratio_mean(total: Floats, base: Floats, weights: Floats) -> Estimate:
    """E[total] / E[base], with the influence values (total - base * ratio) / E[base]."""
    mass = weights @ base
    # Taking out one row's ratio first makes a constant come out exact.
    pivot = total[base.argmax()] / base.max()
    rest = weights @ (total - base * pivot) / mass
    return Estimate(float(pivot + rest), (total - base * pivot - base * rest) / mass)


def _contrasts(means: dict[str, Estimate]) -> dict[str, Estimate]:
    pairs = {"ATE": ("mu1", "mu0"), "ATT": ("nu1", "nu0")}
    return means | {
        name: means[one] - means[zero]
        for name, (one, zero) in pairs.items()
        if one in means and zero in means
    }


def augmented_effects(
    phi: Mapping[int, Floats], treated: Floats, outcome: Floats, weights: Floats
) -> dict[str, Estimate]:
    """Every effect that follows from the augmented values phi of the fitted arms.

    mu = E[phi], nu1 = E[T Y] / E[T], nu0 = E[phi0 - (1 - T) Y] / E[T], and
    ATC = E[phi1 - Y] / E[1 - T].
    """
    ones, control = np.ones_like(treated), 1 - treated
    means = {f"mu{arm}": ratio_mean(phi[arm], ones, weights) for arm in phi}
    if 0 in phi:
        means["nu0"] = ratio_mean(phi[0] - control * outcome, treated, weights)
        means["nu1"] = ratio_mean(treated * outcome, treated, weights)
    if len(phi) == 2:
        means["ATC"] = ratio_mean(phi[1] - outcome, control, weights)
    return _contrasts(means)


def ipw_weights(arms: Mapping[int, Arm], treated: Floats) -> dict[str, Floats]:
    """For each mean, the weights of its ratio IPW estimate, before sampling weights."""
    weights = {f"mu{a}": arm.data.member + arm.odds for a, arm in arms.items()}
    return weights | ({"nu0": arms[0].odds, "nu1": treated} if 0 in arms else {})


def ipw_effects(
    ipw: Mapping[str, Floats], outcome: Floats, weights: Floats
) -> dict[str, Estimate]:
    """E[T Y / pi] / E[T / pi] and its kin, with influence values that take pi as known."""
    return _contrasts({k: ratio_mean(w * outcome, w, weights) for k, w in ipw.items()})


def regression_effects(
    arms: Mapping[int, Arm], treated: Floats, outcome: Floats, weights: Floats
) -> dict[str, float]:
    """E[m], and for nu0 the mean of arm 0's m over the treated."""
    ones = np.ones_like(treated)
    means = {
        f"mu{a}": ratio_mean(arm.predicted, ones, weights) for a, arm in arms.items()
    }
    if 0 in arms:
        means["nu0"] = ratio_mean(treated * arms[0].predicted, treated, weights)
        means["nu1"] = ratio_mean(treated * outcome, treated, weights)
    return {name: mean.value for name, mean in _contrasts(means).items()}


def covariance(influence: Floats, weights: Floats, cluster: Ints | None) -> Floats:
    """sum_i v_i^2 IF_i IF_i', for influence values with one row for each effect.

    With G clusters, v_i IF_i is summed within each first, and G / (G - 1) is applied.
    """
    shares = influence * weights
    if cluster is None:
        return shares @ shares.T
    sums = np.array([np.bincount(cluster, row) for row in shares])
    return sums @ sums.T * sums.shape[1] / (sums.shape[1] - 1)
