"""Weighted means of the design's columns.

They are in standard deviations of the whole sample (divisor n, under the sampling
weights). That is the scale of the penalty, and no propensity weighting changes it.
"""

from dataclasses import dataclass

import numpy as np

from causalcal._types import Floats
from causalcal.design.levels import Levels
from causalcal.lasso.protocol import Columns


@dataclass(frozen=True)
class Balance:
    """A group's means before and after weighting, and those of the rows that it stands for."""

    before: Floats
    after: Floats
    target: Floats

    def with_levels(self, levels: Levels) -> "Balance":
        """The means of the design's columns, and then those of some levels that have none."""
        means = self.before, self.after, self.target
        return Balance(*(np.append(own, levels.standardized(own)) for own in means))


class ColumnMeans:
    """Means under any multipliers of the sampling weights. Each takes one pass, once."""

    def __init__(self, design: Columns, weights: Floats) -> None:
        self._design, self._weights = design, weights
        self._known = {
            hash(np.ones_like(weights).tobytes()): np.zeros(design.n_columns)
        }

    def under(self, multiplier: Floats) -> Floats:
        if (key := hash(multiplier.tobytes())) not in self._known:
            mass = self._weights * multiplier
            self._known[key] = self._design.gradient(mass / mass.sum())
        return self._known[key]

    def balance(self, source: Floats, weighted: Floats, target: Floats) -> Balance:
        return Balance(self.under(source), self.under(weighted), self.under(target))
