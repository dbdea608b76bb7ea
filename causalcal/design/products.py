"""Columns that are products of two stored ones, and are built only when asked for."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, reduce
from typing import Any

import numpy as np

from causalcal._threads import SHARE_ROWS, slices, threaded
from causalcal._types import Bools, Floats, Ints, Rows
from causalcal.design.working import DenseWorking

_BLOCK_VALUES = 2**18
# Sums over raw values lose about log10(|mean| / spread) digits, and twice as many for a
# variance. Past these ratios a column is built, and centred, before it is summed.
_RATIO_FOR_VARIANCE = 30.0
_RATIO_FOR_GRADIENT = 1e4
# A matrix product does this many multiplications in the time that building does one.
_MATRIX_SPEEDUP = 40


@dataclass(frozen=True)
class _Side:
    """The base rows that are one side of the products, and each product's among them."""

    rows: Rows
    size: int
    places: Ints

    @classmethod
    def of(cls, used: Ints) -> "_Side":
        rows, places = np.unique(used, return_inverse=True)
        if len(rows) and rows[-1] - rows[0] < 1.2 * len(rows):
            # A slice costs no copy, which is worth a few rows too many.
            span = slice(rows[0], rows[-1] + 1)
            return cls(span, int(span.stop - span.start), used - rows[0])
        return cls(rows, len(rows), places)


@dataclass(frozen=True)
class Products:
    """Column j is `base[left[j]] * base[right[j]]`, on the data's own scale.

    `base[0]` is all ones, so a stored column is one whose `left` is 0.
    """

    base: Floats
    left: Ints
    right: Ints

    def select(self, indices: Ints) -> "Products":
        return Products(self.base, self.left[indices], self.right[indices])

    def build(self, indices: Ints, rows: Rows = slice(None), ones: int = 0) -> Floats:
        """The columns asked for, one to a row, after `ones` rows of ones."""
        base = self.base[:, rows]
        values = base[np.append(np.zeros(ones, np.intp), self.right[indices])]
        for row, left in enumerate(self.left[indices].tolist(), start=ones):
            if left:
                values[row] *= base[left]
        return values

    def batches(self, indices: Ints) -> Iterator[tuple[Ints, Floats]]:
        """The columns asked for, a few at a time."""
        size = max(_BLOCK_VALUES // self.base.shape[1], 1)
        for start in range(0, len(indices), size):
            batch = indices[start : start + size]
            yield batch, self.build(batch)

    @cached_property
    def _pairs(self) -> tuple[Ints, _Side, _Side]:
        """The columns that are products, and the base rows on their two sides."""
        pairs = np.flatnonzero(self.left)
        return pairs, _Side.of(self.left[pairs]), _Side.of(self.right[pairs])

    def sums(
        self, weights: Floats, transform: Callable[[Floats], Floats] | None = None
    ) -> Floats:
        """sum_i weights_i transform(column_j(i)), for every column j.

        All products come from the one matrix X' diag(weights) X, so `transform` must
        pass through a product, as squaring does.
        """
        pairs, lefts, rights = self._pairs
        few = len(pairs) * _MATRIX_SPEEDUP < lefts.size * rights.size
        size = max(_BLOCK_VALUES * 8 // self.base.itemsize // len(self.base), 256)

        def share(rows: slice) -> tuple[Floats, Floats]:
            base, own = self.base[:, rows], weights[rows]
            crossed = np.zeros(len(pairs) if few else (lefts.size, rights.size))
            if not len(pairs) and transform is None:
                return base @ own, crossed
            singles = np.zeros(len(base))
            for inner in slices(len(own), size):
                block, part = base[:, inner], own[inner]
                block = transform(block) if transform else block
                singles += block @ part
                if few:
                    crossed += (
                        block[self.left[pairs]] * block[self.right[pairs]]
                    ) @ part
                else:
                    crossed += (block[lefts.rows] * part) @ block[rights.rows].T
            return singles, crossed

        shares = threaded(share, slices(len(weights), SHARE_ROWS), len(weights))
        singles, crossed = reduce(lambda a, b: (a[0] + b[0], a[1] + b[1]), shares)
        sums = singles[self.right].astype(float)
        sums[pairs] = crossed if few else crossed[lefts.places, rights.places]
        return sums

    def take(self, rows: Ints) -> "Products":
        base = np.empty((len(self.base), len(rows)))
        list(
            threaded(
                lambda k: self.base[k].take(rows, out=base[k], mode="clip"),
                range(len(base)),
                len(rows),
            )
        )
        return replace(self, base=base)

    def nonzero_counts(self) -> Floats:
        ones = np.ones(self.base.shape[1])
        return self.sums(ones, lambda block: (block != 0).astype(float))

    def moments(self, weights: Floats) -> tuple[Floats, Floats]:
        """Each column's mean and standard deviation, which is 0 for a constant."""
        mean = self.sums(weights)
        variance = self.sums(weights, np.square) - mean**2
        inexact = np.flatnonzero(mean**2 > _RATIO_FOR_VARIANCE**2 * variance)
        for batch, values in self.batches(inexact):
            varies = np.ptp(values, axis=1) > 1e-15 * np.abs(mean[batch])
            values -= mean[batch, None]
            correction = values @ weights
            values -= correction[:, None]
            mean[batch] += correction
            variance[batch] = varies * (values**2 @ weights)
        return mean, np.sqrt(variance)


@dataclass(frozen=True)
class Standardized:
    """Products with their means taken out and their spreads divided out.

    This is the design as the solvers see it.
    """

    products: Products
    mean: Floats
    scale: Floats

    @classmethod
    def of(cls, columns: Sequence[Floats] | Floats, weights: Floats) -> "Standardized":
        """Columns that are stored as they are."""
        base, count = np.vstack([np.ones(len(weights)), *columns]), len(columns)
        products = Products(base, np.zeros(count, np.intp), np.arange(1, count + 1))
        return cls(products, *products.moments(weights))

    @property
    def n_rows(self) -> int:
        return int(self.products.base.shape[1])

    @property
    def n_columns(self) -> int:
        return len(self.mean)

    @cached_property
    def _inexact(self) -> Ints:
        return np.flatnonzero(np.abs(self.mean) > _RATIO_FOR_GRADIENT * self.scale)

    def select(self, indices: Ints | Bools) -> "Standardized":
        chosen = np.arange(self.n_columns)[indices]
        products = self.products.select(chosen)
        return Standardized(products, self.mean[chosen], self.scale[chosen])

    def restandardized(self, weights: Floats) -> "Standardized":
        return Standardized(self.products, *self.products.moments(weights))

    def gradient(self, slopes: Floats) -> Floats:
        sums = self.products.sums(slopes) - self.mean * slopes.sum()
        for batch, values in self.products.batches(self._inexact):
            sums[batch] = (values - self.mean[batch, None]) @ slopes
        return sums / self.scale

    def columns(self, indices: Ints, rows: Rows) -> Floats:
        values = self.products.build(indices, rows, ones=1)
        values[1:] -= self.mean[indices, None]
        values[1:] *= 1 / self.scale[indices, None]
        return values

    def constant(self) -> Bools:
        return self.products.moments(np.full(self.n_rows, 1 / self.n_rows))[1] == 0

    def take(self, rows: Ints) -> "Standardized":
        return replace(self, products=self.products.take(rows))

    def work_on(self, indices: Ints, keep: bool = True) -> DenseWorking:
        return DenseWorking(self, indices, keep)

    @property
    def is_well_scaled(self) -> bool:
        return not len(self._inexact)

    def rough(self) -> Any:
        from causalcal.design.rough import Single

        return Single.of(self)
