"""A design in single precision, for the solves that only draw a curve of held-out losses."""

import numpy as np

from causalcal._types import Floats, Ints, Rows
from causalcal.design.products import Products, Standardized
from causalcal.design.working import DenseWorking

# The rows and columns that the copy may have: enough to gain, and few enough to hold.
_LEAST_VALUES, _MOST_VALUES = 2**19, 2**26


class Single:
    """Columns are built once, when a solve first needs them, and then serve every fold."""

    def __init__(self, exact: Standardized, products: Products) -> None:
        self._exact, self.n_rows = exact, exact.n_rows
        # Memory that is never written is never taken.
        self._built = np.empty((exact.n_columns + 1, exact.n_rows), np.float32)
        self._built[0], self._have = 1, np.zeros(exact.n_columns, dtype=bool)
        # Sums of centred and scaled values keep their digits.
        self._centre, self._unit = products.base.mean(axis=1), products.base.std(axis=1)
        self._centre[0], self._unit[self._unit == 0] = 0, 1
        base = (products.base - self._centre[:, None]) / self._unit[:, None]
        left, right, rows = products.left, products.right, np.arange(len(base))
        self._sides = left, right
        self._products = Products(
            base.astype(np.float32), np.append(left, 0 * rows), np.append(right, rows)
        )

    @classmethod
    def of(cls, exact: Standardized) -> "Single | None":
        fits = _LEAST_VALUES <= exact.n_rows * exact.n_columns <= _MOST_VALUES
        dense = isinstance(exact.products, Products)
        return (
            cls(exact, exact.products)
            if fits and dense and exact.is_well_scaled
            else None
        )

    def gradient(self, slopes: Floats) -> Floats:
        (left, right), centre, unit, exact = (
            self._sides,
            self._centre,
            self._unit,
            self._exact,
        )
        size = np.abs(slopes).max() or 1.0
        sums = size * self._products.sums((slopes / size).astype(np.float32))
        crossed, singles = sums[: len(left)], sums[len(left) :] * unit
        singles[0] = total = slopes.sum()
        crossed = np.where(
            left == 0, singles[right], crossed * unit[left] * unit[right]
        )
        crossed += centre[left] * singles[right] + centre[right] * singles[left]
        return (
            crossed + (centre[left] * centre[right] - exact.mean) * total
        ) / exact.scale

    def columns(self, indices: Ints, rows: Rows) -> np.ndarray:
        return self._built[np.append(0, indices + 1), rows]

    def work_on(self, indices: Ints, keep: bool = True) -> DenseWorking:
        if len(new := indices[~self._have[indices]]):
            self._built[new + 1] = self._exact.columns(new, slice(None))[1:]
            self._have[new] = True
        return DenseWorking(self, indices, keep)
