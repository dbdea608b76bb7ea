"""A design in single precision, for the solves that only draw a curve of held-out losses."""

import threading
from typing import Any

import numpy as np

from causalcal._types import Floats, Ints, Rows
from causalcal.design.columns.products import Products
from causalcal.design.columns.working import DenseWorking

# The rows and columns that the copy may have: enough to gain, and few enough to hold.
_LEAST_VALUES, _MOST_VALUES = 2**19, 2**26
# The room for built columns.
_BUILT_VALUES = 2**23


class SinglePrecision:
    """A column is built when a solve first needs it. If there is room, it serves every fold."""

    def __init__(self, exact: Any, products: Products) -> None:
        self._exact, self.n_rows, self.n_columns = exact, exact.n_rows, exact.n_columns
        # The intercept and the columns built so far, and each column's place among them.
        self._built, self._count = np.ones((1, exact.n_rows), np.float32), 1
        self._room = 1 + _BUILT_VALUES // exact.n_rows
        self._places = np.zeros(exact.n_columns, np.intp)
        # Folds may share it from several threads.
        self._lock = threading.Lock()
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
    def of(cls, exact: Any, products: Products) -> "SinglePrecision | None":
        fits = _LEAST_VALUES <= exact.n_rows * exact.n_columns <= _MOST_VALUES
        return cls(exact, products) if fits else None

    def gradient(self, slopes: Floats) -> Floats:
        left, right = self._sides
        centre = self._centre
        unit = self._unit
        exact = self._exact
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

    def predictor(self, slopes: Floats) -> Floats:
        return self._exact.predictor(slopes)

    def columns(self, indices: Ints, rows: Rows) -> np.ndarray:
        places = self._places[indices]
        values = self._built[np.concatenate([[0], places]), rows]
        if not places.all():
            values[1:][places == 0] = self._exact.columns(indices[places == 0], rows)[
                1:
            ]
        return values

    def work_on(self, indices: Ints, keep: bool = True) -> DenseWorking:
        with self._lock:
            new = indices[self._places[indices] == 0][: self._room - self._count]
            if len(new):
                start, self._count = self._count, self._count + len(new)
                if self._count > len(self._built):
                    more = min(2 * self._count, self._room) - len(self._built)
                    self._built = np.pad(self._built, ((0, more), (0, 0)))
                self._built[start : self._count] = self._exact.columns(
                    new, slice(None)
                )[1:]
                self._places[new] = np.arange(start, self._count)
        return DenseWorking(self, indices, keep)
