"""Columns on the data's own scale, however they are stored."""

import hashlib
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from causalcal._types import Floats, Ints, Rows
from causalcal.design.columns.working import DenseWorking
from causalcal.scale import full, slices
from causalcal.scale.blocks import Blocks

BLOCK_VALUES = 2**18
# Sums over raw values lose about log10(|mean| / spread) digits, and twice as many for a
# variance. Past this ratio a column is built, and centred, before it is summed.
_RATIO_FOR_GRADIENT, _RATIO_FOR_VARIANCE = 1e4, 30.0

Transform = Callable[[Floats], Floats] | None


def _is_nonzero(values: Floats) -> Floats:
    return (values != 0).astype(float)


def far_from_zero(design: Any) -> Ints:
    return np.flatnonzero(np.abs(design.mean) > _RATIO_FOR_GRADIENT * design.scale)


class ColumnStore(ABC):
    """A kind of storage gives the first few methods. The others follow from those."""

    @property
    def blocks(self) -> Blocks | None:
        """Those that its rows are in, if they are not plain."""
        return None

    @property
    @abstractmethod
    def shape(self) -> tuple[int, int]:
        """The numbers of columns and of rows."""

    @abstractmethod
    def select(self, indices: Ints) -> "ColumnStore": ...

    @abstractmethod
    def take(self, rows: Ints) -> "ColumnStore":
        """On some of the rows, which are in order."""

    @abstractmethod
    def build(self, indices: Ints, rows: Rows = slice(None), ones: int = 0) -> Floats:
        """The columns asked for, one to a row, after `ones` rows of ones."""

    @abstractmethod
    def sums(self, weights: Floats, transform: Transform = None) -> Floats:
        """sum_i weights_i transform(column_j(i)), for every column j.

        `transform` must pass through a product and leave 0 alone, as squaring does.
        """

    @abstractmethod
    def combination(self, multiples: Floats) -> Floats:
        """sum_j multiples_j column_j(i), for every row i."""

    @abstractmethod
    def like(self, columns: Iterable[Floats]) -> "ColumnStore":
        """Other columns on the same rows, stored in the same way."""

    def beside(self, other: "ColumnStore") -> "ColumnStore":
        """These columns, and then those of one that is `like` it."""
        return Beside(self, other, np.arange(self.shape[0] + other.shape[0]))

    def working(self, design: Any, indices: Ints, keep: bool) -> Any:
        """A working set of the `design` that standardizes these columns."""
        return DenseWorking(design, indices, keep)

    def _batches(self, indices: Ints) -> Iterator[tuple[Ints, Floats]]:
        for some in slices(len(indices), max(BLOCK_VALUES // self.shape[1], 1)):
            yield indices[some], self.build(indices[some])

    def gradient(self, design: Any, slopes: Floats) -> Floats:
        """`sums`, for the `design` that standardizes these columns."""
        sums = self.sums(slopes) - design.mean * slopes.sum()
        for batch, values in self._batches(far_from_zero(design)):
            sums[batch] = (values - design.mean[batch, None]) @ slopes
        return sums / design.scale

    def predictor(self, design: Any, slopes: Floats) -> Floats:
        """`combination`, for the `design` that standardizes these columns."""
        multiples, far = slopes / design.scale, far_from_zero(design)
        near = multiples.copy()
        near[far] = 0
        total = self.combination(near) - near @ design.mean
        for batch, values in self._batches(far):
            total += multiples[batch] @ (values - design.mean[batch, None])
        return total

    def digests(self, indices: Ints) -> list[bytes]:
        """The same for equal columns, and only for those."""
        # Adding zero turns -0.0 into 0.0.
        columns = (
            column for _, values in self._batches(indices) for column in values + 0.0
        )
        return [hashlib.sha256(column.tobytes()).digest() for column in columns]

    def nonzero_counts(self) -> Floats:
        return self.sums(full(self.blocks, self.shape[1], 1.0), _is_nonzero)

    def moments(self, weights: Floats) -> tuple[Floats, Floats]:
        """Each column's mean and standard deviation, which is 0 for a constant."""
        mean = self.sums(weights)
        variance = self.sums(weights, np.square) - mean**2
        inexact = np.flatnonzero(mean**2 > _RATIO_FOR_VARIANCE**2 * variance)
        for batch, values in self._batches(inexact):
            varies = np.ptp(values, axis=1) > 1e-15 * np.abs(mean[batch])
            values -= mean[batch, None]
            correction = values @ weights
            values -= correction[:, None]
            mean[batch] += correction
            variance[batch] = varies * (values**2 @ weights)
        return mean, np.sqrt(variance)


@dataclass(frozen=True)
class Beside(ColumnStore):
    """Column j is number `places[j]` among the columns of `first` and then `second`."""

    first: ColumnStore
    second: ColumnStore
    places: Ints

    def __sizeof__(self) -> int:
        return self.first.__sizeof__() // 4 + self.second.__sizeof__()

    @property
    def shape(self) -> tuple[int, int]:
        return len(self.places), self.first.shape[1]

    def select(self, indices: Ints) -> ColumnStore:
        return replace(self, places=self.places[indices])

    def take(self, rows: Ints) -> ColumnStore:
        return replace(self, first=self.first.take(rows), second=self.second.take(rows))

    def build(self, indices: Ints, rows: Rows = slice(None), ones: int = 0) -> Floats:
        places, count = self.places[indices], self.first.shape[0]
        later = places >= count
        early = self.first.build(places[~later], rows, ones)
        if not later.any():
            return early
        values = np.empty((len(places) + ones, early.shape[1]))
        values[np.append(np.ones(ones, bool), ~later)] = early
        values[ones:][later] = self.second.build(places[later] - count, rows)
        return values

    def sums(self, weights: Floats, transform: Transform = None) -> Floats:
        parts = (
            self.first.sums(weights, transform),
            self.second.sums(weights, transform),
        )
        return np.concatenate(parts)[self.places]

    def combination(self, multiples: Floats) -> Floats:
        count = self.first.shape[0]
        both: Any = np.bincount(self.places, multiples, count + self.second.shape[0])
        return self.first.combination(both[:count]) + self.second.combination(
            both[count:]
        )

    def like(self, columns: Iterable[Floats]) -> ColumnStore:
        return self.first.like(columns)
