"""Columns that are products of two stored ones, and are built only when asked for."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cached_property, reduce

import numpy as np
from scipy import sparse

from causalcal._types import Floats, Ints, Rows
from causalcal.design.columns.store import BLOCK_VALUES, ColumnStore, Transform
from causalcal.scale import SHARE_ROWS, slices, threaded

# A matrix product does this many multiplications in the time that building does one.
_MATRIX_SPEEDUP = 40
# Some rows of more stored values than this are not worth the room of a copy, unless they are
# under this share of all. Each pass over a view goes through all the rows.
_MOST_COPIED, _SMALL_SHARE = 2**24, 0.15
# In mean sizes of the weights.
_MOST_LIFT = 20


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
        if isinstance(rows, slice):
            values = self.base[right, rows]
        else:
            values = np.empty((len(right), len(rows)), self.base.dtype)
            for line, number in zip(values, right.tolist(), strict=True):
                self.base[number].take(rows, out=line, mode="wrap")
        for row, left in enumerate(self.left[indices].tolist(), start=ones):
            if left:
                values[row] *= self.base[left, rows]
        return values

    @cached_property
    def _pairs(self) -> tuple[Ints, _Side, _Side]:
        """The columns that are products, and the base rows on their two sides."""
        pairs = np.flatnonzero(self.left)
        return pairs, _Side.of(self.left[pairs]), _Side.of(self.right[pairs])

    @cached_property
    def _squares(self) -> Floats:
        return self._gram(np.ones(self.shape[1], self.base.dtype))

    @property
    def _block_rows(self) -> int:
        return max(BLOCK_VALUES * 8 // self.base.itemsize // len(self.base), 256)

    def _gram(self, roots: Floats) -> Floats:
        def share(rows: slice) -> Floats:
            base, part_roots = self.base[:, rows], roots[rows]
            blocks = (
                base[:, s] * part_roots[s]
                for s in slices(len(part_roots), self._block_rows)
            )
            return sum((block @ block.T for block in blocks), np.zeros(()))

        return sum(
            threaded(share, slices(len(roots), SHARE_ROWS), len(roots)), np.zeros(())
        )

    def _by_symmetry(self, weights: Floats) -> Floats | None:
        """A symmetric product is half the work, but takes no weights of both signs.

        So they are lifted, and the lift is taken out again, if that loses few digits.
        """
        sign = 1 if weights.max() > -weights.min() else -1
        lift = max(-(sign * weights).min(), 0)
        if not lift * len(weights) <= _MOST_LIFT * np.abs(weights).sum():
            return None
        gram = self._gram(np.sqrt(sign * weights + lift))
        return (
            sign
            * (gram - lift * self._squares if lift else gram)[self.left, self.right]
        )

    def sums(self, weights: Floats, transform: Transform = None) -> Floats:
        """All products come from the one matrix X' diag(weights) X."""
        pairs, lefts, rights = self._pairs
        few = len(pairs) * _MATRIX_SPEEDUP < lefts.size * rights.size
        most_pairs = not few and 3 * lefts.size * rights.size > 2 * len(self.base) ** 2
        if (
            most_pairs
            and not transform
            and (sums := self._by_symmetry(weights)) is not None
        ):
            return sums

        def share(rows: slice) -> tuple[Floats, Floats]:
            base, part_weights = self.base[:, rows], weights[rows]
            crossed = np.zeros(len(pairs) if few else (lefts.size, rights.size))
            if not len(pairs) and transform is None:
                return base @ part_weights, crossed
            singles = np.zeros(len(base))
            for inner in slices(len(part_weights), self._block_rows):
                block, part = base[:, inner], part_weights[inner]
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

    def combination(self, multiples: Floats) -> Floats:
        """The products' part is a quadratic form in the base."""
        pairs, lefts, rights = self._pairs
        singles = np.bincount(self.right, multiples * (self.left == 0), len(self.base))
        places = lefts.places, rights.places
        form = sparse.coo_array((multiples[pairs], places), (lefts.size, rights.size))
        if len(pairs) * _MATRIX_SPEEDUP >= lefts.size * rights.size:
            form = form.toarray()

        def part(rows: slice) -> Floats:
            block = self.base[:, rows]
            crossed = np.einsum(
                "ij,ij->j", block[lefts.rows], form @ block[rights.rows]
            )
            return singles @ block + crossed

        size = self._block_rows if len(pairs) else SHARE_ROWS
        parts = threaded(part, slices(self.shape[1], size), self.shape[1])
        return np.concatenate(list(parts))

    def take(self, rows: Ints) -> ColumnStore:
        is_large = self.base.size > _MOST_COPIED
        if (
            is_large
            and len(rows) > _SMALL_SHARE * self.shape[1]
            and not self.left.any()
        ):
            return SomeRows(self, rows)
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


@dataclass(frozen=True)
class SomeRows(ColumnStore):
    """Stored columns on some of their rows, without a copy."""

    whole: Products
    rows: Ints

    @property
    def shape(self) -> tuple[int, int]:
        return self.whole.shape[0], len(self.rows)

    def select(self, indices: Ints) -> ColumnStore:
        return SomeRows(self.whole.select(indices), self.rows)

    def take(self, rows: Ints) -> ColumnStore:
        return SomeRows(self.whole, self.rows[rows])

    def build(self, indices: Ints, rows: Rows = slice(None), ones: int = 0) -> Floats:
        return self.whole.build(indices, self.rows[rows], ones)

    def sums(self, weights: Floats, transform: Transform = None) -> Floats:
        spread = np.zeros(self.whole.shape[1])
        spread[self.rows] = weights
        return self.whole.sums(spread, transform)

    def combination(self, multiples: Floats) -> Floats:
        return self.whole.combination(multiples)[self.rows]

    def like(self, columns: Iterable[Floats]) -> ColumnStore:
        return Products.of(columns, len(self.rows))
