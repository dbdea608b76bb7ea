"""Columns times multipliers by row, such as an arm's indicator, which are never built."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import combinations

import numpy as np

from causalcal._types import Floats
from causalcal.solvers.lasso.problem import Working


@dataclass(frozen=True)
class Interacted:
    """Block k is `multipliers[k]` times some combinations of a working set's columns.

    Each column of `bases[k]` is one such combination.
    """

    working: Working
    multipliers: Floats
    bases: Sequence[Floats]

    def slopes(self, coefficients: Floats) -> Floats:
        """By block, the same coefficients as those of the working set's own columns."""
        ends = np.cumsum([basis.shape[1] for basis in self.bases])
        parts = np.split(coefficients, ends[:-1])
        return np.array([basis @ b for basis, b in zip(self.bases, parts, strict=True)])

    def predictor(self, coefficients: Floats) -> Floats:
        by_block = self.working.predictor(self.slopes(coefficients))
        return np.sum(self.multipliers * by_block, axis=0)

    def total(self, values: Floats) -> Floats:
        """Each column's sum, weighted by `values`, which may differ by block."""
        blocks = zip(self.multipliers * values, self.bases, strict=True)
        return np.concatenate([self.working.total(u) @ basis for u, basis in blocks])

    def gram(self, weights: Floats) -> Floats:
        z, count = self.multipliers, len(self.bases)
        grams = {(k, k): self.working.gram(weights * z[k] ** 2) for k in range(count)}
        for j, k in combinations(range(count), 2):
            # A working set takes no negative weights, and z[j] * z[k] may have some.
            both = self.working.gram(weights * (z[j] + z[k]) ** 2)
            grams[j, k] = grams[k, j] = (both - grams[j, j] - grams[k, k]) / 2
        return np.block(
            [
                [left.T @ grams[j, k] @ right for k, right in enumerate(self.bases)]
                for j, left in enumerate(self.bases)
            ]
        )
