"""One estimate with its influence values, and arithmetic that carries both along."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from causalcal._types import Floats
from causalcal.scale import counts_of, times_counts
from causalcal.scale.blocks import by_block
from causalcal.scale.vector import alike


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
