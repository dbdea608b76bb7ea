"""Weighted means of the design's columns.

They are in standard deviations of the whole sample (divisor n, under the sampling
weights). That is the scale of the penalty, and no propensity weighting changes it.
"""

import hashlib
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from causalcal._types import Floats
from causalcal.design.levels import Levels
from causalcal.design.matrix import Design
from causalcal.scale import alike
from causalcal.scale.blocks import by_block


@dataclass(frozen=True)
class Balance:
    """A group's means before and after weighting, and those of the rows that it stands for.

    `whole` has the means under the weight that each row has in the group's estimate, which
    is through the outcome model too.
    """

    before: Floats
    after: Floats
    target: Floats
    whole: Floats | None = None

    def mapped(self, change: Callable[[Floats], Floats]) -> "Balance":
        whole = None if self.whole is None else change(self.whole)
        return Balance(
            change(self.before), change(self.after), change(self.target), whole
        )

    def with_levels(self, levels: Levels) -> "Balance":
        """The means of the design's columns, and then those of some levels that have none."""
        return self.mapped(lambda means: np.append(means, levels.standardized(means)))


class ColumnMeans:
    """Means under any multipliers of the sampling weights. Each takes one pass, once.

    They are of all the design's columns, with any bends of the score.
    """

    def __init__(self, design: Design, weights: Floats) -> None:
        assert design.stored is not None
        self._parts = [
            part for part in (design.stored.columns, design.stored.bends) if part
        ]
        self._weights = weights
        (everyone,) = _keys(np.ones_like(weights))
        self._known = {everyone: np.zeros(len(design.names))}

    def balance(self, source: Floats, weighted: Floats, target: Floats) -> Balance:
        multipliers = source, weighted, target
        for key, multiplier in zip(
            keys := _keys(*multipliers), multipliers, strict=True
        ):
            if key not in self._known:
                self._known[key] = self.under(multiplier)
        return Balance(*(self._known[key] for key in keys))

    def under(self, multiplier: Floats) -> Floats:
        mass = self._weights * multiplier
        shares = mass / mass.sum()
        return np.concatenate([part.gradient(shares) for part in self._parts])


def _digests(*vectors: Floats) -> list[bytes]:
    return [
        hashlib.sha256(np.ascontiguousarray(vector).data).digest() for vector in vectors
    ]


def _keys(*vectors: Floats) -> list[tuple[bytes, ...]]:
    return list(zip(*by_block(_digests, *alike(*vectors)), strict=True))
