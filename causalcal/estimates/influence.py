"""One estimate with its influence values, and arithmetic that carries both along."""

from dataclasses import dataclass

import numpy as np

from causalcal._types import Floats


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


def ratio_mean(total: Floats, base: Floats, weights: Floats) -> Estimate:
    """E[total] / E[base], with the influence values (total - base * ratio) / E[base]."""
    mass = weights @ base
    # Taking out one row's ratio first makes a constant come out exact.
    pivot = total[base.argmax()] / base.max()
    rest = weights @ (total - base * pivot) / mass
    return Estimate(float(pivot + rest), (total - base * pivot - base * rest) / mass)
