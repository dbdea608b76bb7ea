"""The design as the solvers see it: means taken out, and spreads divided out, implicitly."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from causalcal._types import Bools, Floats, Ints, Rows
from causalcal.columns.products import Products
from causalcal.columns.single_precision import SinglePrecision
from causalcal.columns.store import ColumnStore, far_from_zero
from causalcal.scale.blocks import Blocks
from causalcal.scale.sums import full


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
    def blocks(self) -> Blocks | None:
        return self.raw.blocks

    def select(self, indices: Ints | Bools) -> "Standardized":
        chosen = np.arange(self.n_columns)[indices]
        return Standardized(
            self.raw.select(chosen), self.mean[chosen], self.scale[chosen]
        )

    def beside(self, other: "Standardized") -> "Standardized":
        moments = np.append(self.mean, other.mean), np.append(self.scale, other.scale)
        return Standardized(self.raw.beside(other.raw), *moments)

    def gradient(self, slopes: Floats) -> Floats:
        return self.raw.gradient(self, slopes)

    def predictor(self, slopes: Floats) -> Floats:
        """sum_j slopes_j f_j(i) for every row, without building any column."""
        return self.raw.predictor(self, slopes)

    def columns(self, indices: Ints, rows: Rows) -> Floats:
        values = self.raw.build(indices, rows, ones=1)
        mean, scale = self.mean[indices, None], self.scale[indices, None]
        if not isinstance(values, np.ndarray):
            return (values - np.vstack([0, mean])) / np.vstack([1, scale])
        values[1:] -= mean
        values[1:] *= 1 / scale
        return values

    def constant(self) -> Bools:
        return self.raw.moments(full(self.blocks, self.n_rows, 1 / self.n_rows))[1] == 0

    def take(self, rows: Ints) -> "Standardized":
        return replace(self, raw=self.raw.take(rows))

    def work_on(self, indices: Ints, keep: bool = True) -> Any:
        return self.raw.working(self, indices, keep)

    def single_precision(self) -> SinglePrecision | None:
        if len(far_from_zero(self)) or not isinstance(self.raw, Products):
            return None
        return SinglePrecision.of(self, self.raw)
