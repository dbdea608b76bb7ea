"""Columns that are products of two stored ones, and are built only when asked for."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from functools import cached_property, reduce

import numpy as np

from causalcal._threads import SHARE_ROWS, slices, threaded
from causalcal._types import Floats, Ints, Rows
from causalcal.columns.store import BLOCK_VALUES, ColumnStore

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
class Products(ColumnStore):
    """Column j is `base[left[j]] * base[right[j]]`, on the data's own scale.

    `base[0]` is all ones, so a stored column is one whose `left` is 0.
    """

    base: Floats
    left: Ints
    right: Ints

    @classmethod
    def of(cls, columns: Iterable[Floats], n_rows: int) -> "Products":
        base = np.vstack([np.ones(n_rows), *columns])
        return cls(base, np.zeros(len(base) - 1, np.intp), np.arange(1, len(base)))

    def __sizeof__(self) -> int:
        """Dask runs a task where its large arguments are."""
        return self.base.nbytes

    @property
    def shape(self) -> tuple[int, int]:
        return len(self.left), self.base.shape[1]

    def select(self, indices: Ints) -> "Products":
        return Products(self.base, self.left[indices], self.right[indices])

    def build(self, indices: Ints, rows: Rows = slice(None), ones: int = 0) -> Floats:
        right = np.append(np.zeros(ones, np.intp), self.right[indices])
        values = self.base[right if isinstance(rows, slice) else right[:, None], rows]
        for row, left in enumerate(self.left[indices].tolist(), start=ones):
            if left:
                values[row] *= self.base[left, rows]
        return values

    @cached_property
    def _pairs(self) -> tuple[Ints, _Side, _Side]:
        """The columns that are products, and the base rows on their two sides."""
        pairs = np.flatnonzero(self.left)
        return pairs, _Side.of(self.left[pairs]), _Side.of(self.right[pairs])

    def sums(
        self, weights: Floats, transform: Callable[[Floats], Floats] | None = None
    ) -> Floats:
        """All products come from the one matrix X' diag(weights) X."""
        pairs, lefts, rights = self._pairs
        few = len(pairs) * _MATRIX_SPEEDUP < lefts.size * rights.size
        size = max(BLOCK_VALUES * 8 // self.base.itemsize // len(self.base), 256)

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

    def like(self, columns: Iterable[Floats]) -> "Products":
        return Products.of(columns, self.shape[1])
