"""One estimate with its influence values, and arithmetic that carries both along."""

from dataclasses import dataclass

import numpy as np

from causalcal._types import Floats


@dataclass(frozen=True)
class Estimate:
    """A number, and each row's influence on it."""

    value: float
    influence: Floats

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
