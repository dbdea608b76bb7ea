"""The design as the solvers see it: means taken out, and spreads divided out, implicitly.

It has no column that is constant, too rare, or a repeat of another.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from causalcal._types import Bools, Floats, Ints, Rows
from causalcal.design.columns.products import Products
from causalcal.design.columns.single_precision import SinglePrecision
from causalcal.design.columns.store import ColumnStore, far_from_zero
from causalcal.scale import full, probe
from causalcal.scale.blocks import Blocks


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


def repeats(columns: Standardized, main: Bools) -> dict[int, int]:
    """For each column that equals a main effect or an earlier column, that column.

    Equal columns have the same inner product with a random vector, and those come without
    building anything. Only columns that tie on it are built and compared.
    """
    size = columns.n_rows
    marks = columns.gradient(probe(columns.blocks, size, 0)) / np.sqrt(size)
    order = np.argsort(marks)
    tied = np.diff(marks[order]) < 1e-8 * (1 + np.abs(marks[order[1:]]))
    suspects: Ints = np.union1d(order[1:][tied], order[:-1][tied])
    suspects = suspects[np.argsort(~main[suspects], kind="stable")]
    first: dict[bytes, int] = {}
    found = {}
    for j, digest in zip(suspects.tolist(), columns.raw.digests(suspects), strict=True):
        if (original := first.setdefault(digest, j)) != j:
            found[j] = original
    return found


def screen(
    columns: Standardized,
    names: list[str],
    main: Bools,
    exempt: Bools,
    min_nonzero: float,
) -> tuple[Ints, dict[str, str], Ints]:
    """The columns that stay, why each of the others goes, and each one's place among the first.

    A duplicate has its original's place, and any other that goes has -1.
    """
    reasons = dict.fromkeys(np.flatnonzero(columns.scale == 0).tolist(), "constant")
    if min_nonzero and not main.all():
        counts = columns.raw.nonzero_counts()
        for j in np.flatnonzero((counts < min_nonzero) & ~main & ~exempt).tolist():
            reasons.setdefault(
                j, f"fewer than min_nonzero nonzero values ({counts[j]:.0f})"
            )
    kept = np.delete(np.arange(len(names)), list(reasons))
    repeated = repeats(columns.select(kept), main[kept])
    for j, original in repeated.items():
        reasons[int(kept[j])] = f"duplicate of {names[kept[original]]}"
    left, places = np.delete(kept, list(repeated)), np.full(len(names), -1)
    places[left] = np.arange(len(left))
    places[kept[list(repeated)]] = places[kept[list(repeated.values())]]
    return left, {names[j]: reasons[j] for j in sorted(reasons)}, places
