"""Weighted means of the design's columns.

They are in standard deviations of the whole sample (divisor n, under the sampling
weights). That is the scale of the penalty, and no propensity weighting changes it.
"""

import hashlib
from dataclasses import dataclass

import numpy as np

from causalcal._types import Floats
from causalcal.blocks.held import by_block
from causalcal.blocks.vector import alike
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
        self._design = design
        self._weights = weights
        (everyone,) = _keys(np.ones_like(weights))
        self._known = {everyone: np.zeros(design.n_columns)}

    def balance(self, source: Floats, weighted: Floats, target: Floats) -> Balance:
        multipliers = source, weighted, target
        for key, multiplier in zip(
            keys := _keys(*multipliers), multipliers, strict=True
        ):
            if key not in self._known:
                mass = self._weights * multiplier
                self._known[key] = self._design.gradient(mass / mass.sum())
        return Balance(*(self._known[key] for key in keys))


def _digests(*vectors: Floats) -> list[bytes]:
    return [hashlib.sha256(np.ascontiguousarray(own).data).digest() for own in vectors]


def _keys(*vectors: Floats) -> list[tuple[bytes, ...]]:
    return list(zip(*by_block(_digests, *alike(*vectors)), strict=True))
