"""The few columns that a fit builds, and the sums that it takes over them."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from causalcal._types import Floats, Ints
from causalcal.lasso.protocol import Columns, row_blocks

_KEPT_BYTES = 2**29


@dataclass(frozen=True)
class Hessian:
    """sum_i weights_i f_i f_i', over the intercept and the first columns of a set."""

    matrix: Floats
    weights: Floats


class WorkingSet:
    """The intercept and some columns, in blocks of rows.

    Blocks are kept up to a fixed amount of memory. The rest are built on each use.
    """

    def __init__(self, design: Columns, indices: Ints, keep: bool = True) -> None:
        self.design, self.indices = design, indices
        self.size = len(indices) + 1
        self.rows = row_blocks(design.n_rows, len(indices))
        room = _KEPT_BYTES // (8 * self.size) if keep else 0
        self._kept = [design.columns(indices, r) for r in self.rows if r.stop <= room]

    def blocks(self) -> Iterator[tuple[slice, Floats]]:
        yield from zip(self.rows, self._kept, strict=False)
        for rows in self.rows[len(self._kept) :]:
            yield rows, self.design.columns(self.indices, rows)

    def predictor(self, coefficients: Floats) -> Floats:
        """b'f for each row. The intercept comes first in `coefficients`."""
        return np.concatenate([coefficients @ block for _, block in self.blocks()])

    def total(self, values: Floats) -> Floats:
        """sum_i values_i f_i."""
        total = np.zeros(self.size)
        for rows, block in self.blocks():
            total += block @ values[rows]
        return total

    def gram(self, weights: Floats) -> Floats:
        """sum_i weights_i f_i f_i', for weights that are not negative."""
        gram, roots = np.zeros((self.size, self.size)), np.sqrt(weights)
        for rows, block in self.blocks():
            scaled = block * roots[rows]
            gram += scaled @ scaled.T
        return gram

    def extend(self, hessian: Hessian) -> Hessian:
        """Fill in the rows and columns that this set has beyond those of `hessian`."""
        known = len(hessian.matrix)
        if known == self.size:
            return hessian
        matrix = np.zeros((self.size, self.size))
        matrix[:known, :known] = hessian.matrix
        for rows, block in self.blocks():
            matrix[known:] += (block[known:] * hessian.weights[rows]) @ block.T
        matrix[:known, known:] = matrix[known:, :known].T
        return Hessian(matrix, hessian.weights)
