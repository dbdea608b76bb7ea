"""Columns times multipliers by row, such as an arm's indicator, which are never built."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import combinations, combinations_with_replacement

import numpy as np

from causalcal._types import Floats
from causalcal.solvers.lasso.problem import Working


@dataclass(frozen=True)
class Interacted:
    """Block k is `multipliers[k]` times some combinations of a working set's columns.

    Each column of `bases[k]` is one such combination. If the multipliers follow from a row's
    group alone, `groups` has them by block and group, and each group's indicator.
    """

    working: Working
    multipliers: Floats
    bases: Sequence[Floats]
    groups: tuple[Floats, Floats] | None = None

    @property
    def places(self) -> list[slice]:
        """Each block's, among the coefficients."""
        ends = np.cumsum([0, *(basis.shape[1] for basis in self.bases)])
        return list(map(slice, ends, ends[1:]))

    def slopes(self, coefficients: Floats) -> Floats:
        """By block, the same coefficients as those of the working set's own columns."""
        blocks = zip(self.bases, self.places, strict=True)
        return np.array([basis @ coefficients[place] for basis, place in blocks])

    def predictor(self, coefficients: Floats) -> Floats:
        by_block = self.working.predictor(self.slopes(coefficients))
        return np.sum(self.multipliers * by_block, axis=0)

    def total(self, values: Floats) -> Floats:
        """Each column's sum, weighted by `values`, which may differ by block."""
        blocks = zip(
            self.working.total(self.multipliers * values), self.bases, strict=True
        )
        return np.concatenate([total @ basis for total, basis in blocks])

    def _plain_grams(self, weights: Floats) -> Floats:
        """By two blocks, the Gram matrix of the working set's own columns."""
        if self.groups is not None:
            table, members = self.groups
            by_group = [
                self.working.gram(weights * members[k]) for k in range(len(members))
            ]
            return np.tensordot(table[:, None] * table, by_group, 1)
        z, count, size = self.multipliers, len(self.bases), self.working.size
        grams = np.empty((count, count, size, size))
        for k in range(count):
            grams[k, k] = self.working.gram(weights * z[k] ** 2)
        for j, k in combinations(range(count), 2):
            # A working set takes no negative weights, and z[j] * z[k] may have some.
            both = self.working.gram(weights * (z[j] + z[k]) ** 2)
            grams[j, k] = grams[k, j] = (both - grams[j, j] - grams[k, k]) / 2
        return grams

    def gram(self, weights: Floats) -> Floats:
        grams, bases, places = self._plain_grams(weights), self.bases, self.places
        gram = np.empty((places[-1].stop, places[-1].stop))
        for j, k in combinations_with_replacement(range(len(bases)), 2):
            block = bases[j].T @ grams[j, k] @ bases[k]
            gram[places[j], places[k]], gram[places[k], places[j]] = block, block.T
        return gram
