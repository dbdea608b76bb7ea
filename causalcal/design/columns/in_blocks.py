"""Columns whose rows are in blocks. Each block has an ordinary store, and their sums add up."""

import hashlib
from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from causalcal._types import Floats, Ints, Rows
from causalcal.design.columns.standardized import Standardized
from causalcal.design.columns.store import ColumnStore, Transform
from causalcal.scale import by_row, summed
from causalcal.scale.blocks import Blocks, Held, by_block, mapped
from causalcal.scale.vector import Chosen, adopted


def _apply(method: str, block: ColumnStore, chosen: Ints, *args: Any) -> Any:
    return getattr(block.select(chosen), method)(*args)


def _built(indices: Ints, ones: int, block: ColumnStore, rows: Ints) -> Floats:
    return block.build(indices, rows, ones)


def _taken(chosen: Ints, block: ColumnStore, rows: Ints) -> ColumnStore:
    return block.select(chosen).take(rows)


def _beside(
    one: ColumnStore, first: Ints, other: ColumnStore, second: Ints
) -> ColumnStore:
    return one.select(first).beside(other.select(second))


def _moments(
    block: ColumnStore, chosen: Ints, mass: Floats
) -> tuple[float, Floats, Floats]:
    return mass.sum(), *block.select(chosen).moments(mass / mass.sum())


def _gradient(
    block: ColumnStore, chosen: Ints, mean: Floats, scale: Floats, mass: Floats
) -> Floats:
    return Standardized(block.select(chosen), mean, scale).gradient(mass)


def _predictor(
    block: ColumnStore, chosen: Ints, mean: Floats, scale: Floats, slopes: Floats
) -> Floats:
    return Standardized(block.select(chosen), mean, scale).predictor(slopes)


def _working(
    block: ColumnStore, chosen: Ints, mean: Floats, scale: Floats, keep: bool
) -> Any:
    design = Standardized(block.select(chosen), mean, scale)
    return design.work_on(np.arange(len(chosen)), keep)


def _work(method: str, working: Any, *args: Any) -> Any:
    return getattr(working, method)(*args)


def _mass(values: Floats, blocks: Blocks) -> Any:
    """For sums within blocks: each stored row's total."""
    values = adopted(values, blocks)
    return mapped(np.multiply, values, blocks.counts) if blocks.counts else values


@dataclass(frozen=True)
class ColumnsInBlocks(ColumnStore):
    """The columns `chosen` of each block's store."""

    stores: Held
    chosen: Ints

    @classmethod
    def of(cls, stores: Held, count: int) -> "ColumnsInBlocks":
        stores.blocks.start(stores)
        return cls(stores, np.arange(count))

    @property
    def blocks(self) -> Blocks:
        return self.stores.blocks

    @property
    def shape(self) -> tuple[int, int]:
        return len(self.chosen), self.blocks.size

    def select(self, indices: Ints) -> ColumnStore:
        return replace(self, chosen=self.chosen[indices])

    def take(self, rows: Any) -> ColumnStore:
        assert isinstance(rows, Chosen)
        return self.of(
            rows.taken(partial(_taken, self.chosen), self.stores), len(self.chosen)
        )

    def build(self, indices: Ints, rows: Rows = slice(None), ones: int = 0) -> Floats:
        """All the rows stay in their blocks. Some of them come here."""
        task = partial(_built, self.chosen[indices], ones)
        if isinstance(rows, slice) and rows == slice(None):
            return by_row(task, self.stores, rows, like=(len(indices) + ones,))
        if isinstance(rows, slice):
            rows = np.arange(*rows.indices(self.blocks.size))
        return self.blocks.picked(task, self.stores, np.asarray(rows))

    def sums(self, weights: Floats, transform: Transform = None) -> Floats:
        mass = _mass(weights, self.blocks)
        return summed(_apply, "sums", self.stores, self.chosen, mass, transform)

    def gradient(self, design: Any, slopes: Floats) -> Floats:
        mass = _mass(slopes, self.blocks)
        return summed(
            _gradient, self.stores, self.chosen, design.mean, design.scale, mass
        )

    def combination(self, multiples: Floats) -> Floats:
        return by_row(_apply, "combination", self.stores, self.chosen, multiples.copy())

    def predictor(self, design: Any, slopes: Floats) -> Floats:
        moments = design.mean, design.scale
        return by_row(_predictor, self.stores, self.chosen, *moments, slopes.copy())

    def digests(self, indices: Ints) -> list[bytes]:
        if not len(indices):
            return []
        parts = by_block(_apply, "digests", self.stores, self.chosen, indices)
        return [
            hashlib.sha256(b"".join(by_blocks)).digest()
            for by_blocks in zip(*parts, strict=True)
        ]

    def moments(self, weights: Floats) -> tuple[Floats, Floats]:
        found = by_block(
            _moments, self.stores, self.chosen, _mass(weights, self.blocks)
        )
        shares, means, spreads = map(np.array, zip(*found, strict=True))
        mean = means[0] + shares @ (means - means[0])
        varies = spreads.any(axis=0) | (np.ptp(means, axis=0) > 1e-15 * np.abs(mean))
        return mean, varies * np.sqrt(shares @ (spreads**2 + (means - mean) ** 2))

    def like(self, columns: Iterable[Floats]) -> ColumnStore:
        in_blocks = [adopted(column, self.blocks) for column in columns]
        return self.of(mapped(_work, "like", self.stores, in_blocks), len(in_blocks))

    def beside(self, other: ColumnStore) -> ColumnStore:
        assert isinstance(other, ColumnsInBlocks)
        stores = mapped(_beside, self.stores, self.chosen, other.stores, other.chosen)
        return self.of(stores, len(self.chosen) + len(other.chosen))

    def working(self, design: Any, indices: Ints, keep: bool) -> "WorkingInBlocks":
        moments = design.mean[indices], design.scale[indices]
        sets = mapped(_working, self.stores, self.chosen[indices], *moments, keep)
        if keep:
            self.blocks.start(sets)
        return WorkingInBlocks(sets, design, indices)


class WorkingInBlocks(Held):
    """A working set in each block, which is what a function that runs there is given."""

    def __init__(self, sets: Held, design: Standardized, indices: Ints) -> None:
        super().__init__(sets.blocks, sets.handle)
        self.design = design
        self.indices = indices
        self.size = len(indices) + 1

    def predictor(self, coefficients: Floats) -> Floats:
        # The function may run later, when the caller has changed its own array.
        copied = coefficients.copy()
        return by_row(_work, "predictor", self, copied, like=copied.shape[:-1])

    def total(self, values: Floats) -> Floats:
        return summed(_work, "total", self, _mass(values, self.blocks))

    def gram(self, weights: Floats, known: int = 0) -> Floats:
        return summed(_work, "gram", self, _mass(weights, self.blocks), known)

    def lengths(self, matrix: Floats) -> Floats:
        return by_row(_work, "lengths", self, matrix)
