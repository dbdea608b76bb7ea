"""The design as the solvers see it: means taken out, and spreads divided out, implicitly."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from causalcal._types import Bools, Floats, Ints, Rows
from causalcal.columns.products import Products
from causalcal.columns.single_precision import SinglePrecision
from causalcal.columns.store import ColumnStore

# Past this ratio of its mean to its spread, a column is centred before it is summed.
_RATIO_FOR_GRADIENT = 1e4


@dataclass(frozen=True)
class Standardized:
    raw: ColumnStore
    mean: Floats
    scale: Floats

    @classmethod
    def under(cls, raw: ColumnStore, weights: Floats) -> "Standardized":
        return cls(raw, *raw.moments(weights))

    @classmethod
    def of(cls, columns: Sequence[Floats] | Floats, weights: Floats) -> "Standardized":
        """Columns that are stored as they are."""
        return cls.under(Products.of(columns, len(weights)), weights)

    @property
    def n_rows(self) -> int:
        return self.raw.shape[1]

    @property
    def n_columns(self) -> int:
        return len(self.mean)

    @property
    def remote(self) -> bool:
        return self.raw.remote

    @cached_property
    def _inexact(self) -> Ints:
        return np.flatnonzero(np.abs(self.mean) > _RATIO_FOR_GRADIENT * self.scale)

    def select(self, indices: Ints | Bools) -> "Standardized":
        chosen = np.arange(self.n_columns)[indices]
        return Standardized(
            self.raw.select(chosen), self.mean[chosen], self.scale[chosen]
        )

    def beside(self, other: "Standardized") -> "Standardized":
        moments = np.append(self.mean, other.mean), np.append(self.scale, other.scale)
        return Standardized(self.raw.beside(other.raw), *moments)

    def gradient(self, slopes: Floats) -> Floats:
        sums = self.raw.sums(slopes) - self.mean * slopes.sum()
        if len(self._inexact):
            sums[self._inexact] = self.raw.centred_sums(
                self._inexact, self.mean, slopes
            )
        return sums / self.scale

    def columns(self, indices: Ints, rows: Rows) -> Floats:
        values = self.raw.build(indices, rows, ones=1)
        values[1:] -= self.mean[indices, None]
        values[1:] *= 1 / self.scale[indices, None]
        return values

    def constant(self) -> Bools:
        return self.raw.moments(np.full(self.n_rows, 1 / self.n_rows))[1] == 0

    def take(self, rows: Ints) -> "Standardized":
        return replace(self, raw=self.raw.take(rows))

    def work_on(self, indices: Ints, keep: bool = True) -> Any:
        return self.raw.working(self, indices, keep)

    def single_precision(self) -> SinglePrecision | None:
        if len(self._inexact) or not isinstance(self.raw, Products):
            return None
        return SinglePrecision.of(self, self.raw)
