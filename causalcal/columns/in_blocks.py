"""Columns in blocks of rows on Dask's workers. Only sums, and vectors by row, come home."""

import hashlib
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from causalcal._cluster import gathered, submitted
from causalcal._threads import one_blas_thread
from causalcal._types import Floats, Ints, Rows
from causalcal.columns.standardized import Standardized
from causalcal.columns.store import ColumnStore, Transform


def _apply(method: str, chosen: Ints, args: tuple[Any, ...], block: ColumnStore) -> Any:
    with one_blas_thread:
        return getattr(block.select(chosen), method)(*args)


def _beside(
    first: Ints, second: Ints, one: ColumnStore, other: ColumnStore
) -> ColumnStore:
    return one.select(first).beside(other.select(second))


def _working(
    chosen: Ints, mean: Floats, scale: Floats, keep: bool, block: ColumnStore
) -> Any:
    with one_blas_thread:
        return Standardized(block.select(chosen), mean, scale).work_on(
            np.arange(len(chosen)), keep
        )


def _work(
    start: Callable[[ColumnStore], Any],
    method: str,
    args: tuple[Any, ...],
    block: ColumnStore,
    kept: Any,
) -> Any:
    with one_blas_thread:
        return getattr(kept or start(block), method)(*args)


def count_of(rows: Rows) -> int:
    return rows.stop - rows.start if isinstance(rows, slice) else len(rows)


@dataclass(frozen=True)
class Distributed(ColumnStore):
    """The columns `chosen` of each block. A block's `rows` are in order, and keep
    clusters whole.
    """

    blocks: list[Any]
    rows: list[Rows]
    chosen: Ints
    remote = True

    @property
    def client(self) -> Any:
        return self.blocks[0].client

    @property
    def shape(self) -> tuple[int, int]:
        return len(self.chosen), sum(map(count_of, self.rows))

    def _submit(self, method: str, args: Iterable[tuple[Any, ...]]) -> list[Any]:
        return [
            submitted(
                self.client,
                partial(_apply, method, self.chosen, own),
                block,
                often=True,
            )
            for block, own in zip(self.blocks, args, strict=False)
        ]

    def _each(self, method: str, args: Callable[[Rows], tuple[Any, ...]]) -> list[Any]:
        return gathered(self.client, self._submit(method, map(args, self.rows)))

    def stitched(self, parts: Sequence[Floats]) -> Floats:
        """The blocks' values by row, along the last axis, as one array."""
        whole = np.empty((*np.shape(parts[0])[:-1], self.shape[1]))
        for rows, part in zip(self.rows, parts, strict=True):
            whole[..., rows] = part
        return whole

    def _among(self, rows: Rows) -> tuple["Distributed", list[tuple[Ints]]]:
        """The blocks that have some of these rows, with their places among them and in each."""
        owner, place = np.empty((2, self.shape[1]), np.intp)
        for k, own in enumerate(self.rows):
            owner[own], place[own] = k, np.arange(count_of(own))
        owner, place = owner[rows], place[rows]
        found = {
            k: np.flatnonzero(owner == k)
            for k in np.flatnonzero(np.bincount(owner)).tolist()
        }
        spans = [
            slice(r[0], r[-1] + 1) if r[-1] - r[0] < len(r) else r
            for r in found.values()
        ]
        some = replace(self, blocks=[self.blocks[k] for k in found], rows=spans)
        return some, [(place[own],) for own in spans]

    def select(self, indices: Ints) -> ColumnStore:
        return replace(self, chosen=self.chosen[indices])

    def take(self, rows: Ints) -> ColumnStore:
        some, places = self._among(rows)
        return Distributed(
            some._submit("take", places), some.rows, np.arange(len(self.chosen))
        )

    def build(self, indices: Ints, rows: Rows = slice(None), ones: int = 0) -> Floats:
        some, places = self._among(rows)
        futures = some._submit("build", ((indices, own, ones) for (own,) in places))
        return some.stitched(gathered(self.client, futures))

    def sums(self, weights: Floats, transform: Transform = None) -> Floats:
        return np.sum(
            self._each("sums", lambda rows: (weights[rows], transform)), axis=0
        )

    def centred_sums(self, indices: Ints, centres: Floats, weights: Floats) -> Floats:
        return np.sum(
            self._each("centred_sums", lambda rows: (indices, centres, weights[rows])),
            axis=0,
        )

    def digests(self, indices: Ints) -> list[bytes]:
        parts = zip(*self._each("digests", lambda _: (indices,)), strict=True)
        return [hashlib.sha256(b"".join(own)).digest() for own in parts]

    def moments(self, weights: Floats) -> tuple[Floats, Floats]:
        shares = np.array([weights[rows].sum() for rows in self.rows])
        found = self._each(
            "moments", lambda rows: (weights[rows] / weights[rows].sum(),)
        )
        means, spreads = np.transpose(found, (1, 0, 2))
        mean = means[0] + shares @ (means - means[0])
        varies = spreads.any(axis=0) | (np.ptp(means, axis=0) > 1e-15 * np.abs(mean))
        return mean, varies * np.sqrt(shares @ (spreads**2 + (means - mean) ** 2))

    def like(self, columns: Iterable[Floats]) -> ColumnStore:
        columns = list(columns)
        blocks = self._submit(
            "like", (([column[rows] for column in columns],) for rows in self.rows)
        )
        return Distributed(blocks, self.rows, np.arange(len(columns)))

    def beside(self, other: ColumnStore) -> ColumnStore:
        assert isinstance(other, Distributed)
        task = partial(_beside, self.chosen, other.chosen)
        blocks = [
            submitted(self.client, task, *two)
            for two in zip(self.blocks, other.blocks, strict=True)
        ]
        return Distributed(
            blocks, self.rows, np.arange(len(self.chosen) + len(other.chosen))
        )

    def working(self, design: Any, indices: Ints, keep: bool) -> "RemoteWorking":
        return RemoteWorking(design, self, indices, keep)


class RemoteWorking:
    """A working set in each block."""

    def __init__(
        self, design: Standardized, raw: Distributed, indices: Ints, keep: bool
    ) -> None:
        self.design = design
        self.indices = indices
        self.size = len(indices) + 1
        self._raw = raw
        moments = design.mean[indices], design.scale[indices]
        self._start = partial(_working, raw.chosen[indices], *moments, keep)
        self._kept = [
            submitted(raw.client, self._start, b, often=True) if keep else None
            for b in raw.blocks
        ]

    def _each(self, method: str, args: Callable[[Rows], tuple[Any, ...]]) -> list[Any]:
        raw = self._raw
        futures = [
            submitted(
                raw.client,
                partial(_work, self._start, method, args(rows)),
                block,
                kept,
                often=True,
            )
            for rows, block, kept in zip(raw.rows, raw.blocks, self._kept, strict=True)
        ]
        return gathered(raw.client, futures)

    def predictor(self, coefficients: Floats) -> Floats:
        return self._raw.stitched(self._each("predictor", lambda _: (coefficients,)))

    def total(self, values: Floats) -> Floats:
        return np.sum(self._each("total", lambda rows: (values[rows],)), axis=0)

    def gram(self, weights: Floats, known: int = 0) -> Floats:
        return np.sum(self._each("gram", lambda rows: (weights[rows], known)), axis=0)

    def lengths(self, matrix: Floats) -> Floats:
        return self._raw.stitched(self._each("lengths", lambda _: (matrix,)))

    def by_row(self, function: Callable[..., Any], shared: Any, *vectors: Any) -> Any:
        return self._raw.stitched(
            self._each(
                "by_row", lambda rows: (function, shared, *(v[rows] for v in vectors))
            )
        )
