"""Sums, quantiles and new vectors by row, in one pass over the blocks or over plain arrays."""

from functools import partial
from typing import Any

import numpy as np

from causalcal._types import Bools, Floats, Ints
from causalcal.scale.blocks import Blocks, by_block, counts_of, summed
from causalcal.scale.counts import (
    are_counted,
    counts_at,
    first_copies,
    stored_at,
    tally_by_code,
    times_counts,
)
from causalcal.scale.frequency_rows import with_counts
from causalcal.scale.vector import alike, by_row, in_each_row


def _sums(counts: Any, weights: Floats, *vectors: Any) -> Floats:
    mass = times_counts(weights, counts)
    return np.array([mass @ v if np.ndim(v) else mass.sum() * v for v in vectors])


def sums_of(weights: Floats, *vectors: Any) -> Floats:
    """The weighted sum of each vector. A number stands for itself in every row."""
    weights, *aligned = alike(weights, *vectors)
    return summed(_sums, counts_of(weights), weights, *aligned)


def _ends(values: Floats, rows: Bools) -> tuple[float, float]:
    chosen = values[rows]
    return chosen.min(initial=np.inf), chosen.max(initial=-np.inf)


def ends_within(values: Floats, rows: Bools) -> tuple[float, float]:
    """The least and the largest value in some rows."""
    lows, highs = zip(*by_block(_ends, *alike(values, rows)), strict=True)
    return float(np.min(lows)), float(np.max(highs))


def middle_of(values: Floats) -> float:
    """A typical value. In plain rows it is the median."""
    return float(np.median(by_block(np.median, values)))


def _largest(values: Floats, rows: Any, counts: Any, count: int) -> Floats:
    chosen = np.flatnonzero(np.broadcast_to(rows, values.shape))
    if len(chosen) > count:
        chosen = chosen[np.argpartition(values[chosen], -count)[-count:]]
    return np.repeat(
        values[chosen], np.minimum(counts_at(counts, chosen), count).astype(np.intp)
    )


def largest(values: Floats, count: int, rows: Bools | bool = True) -> Floats:
    """Up to so many of the largest values in some rows, the largest first."""
    values, rows = alike(values, rows)
    parts = by_block(_largest, values, rows, counts_of(values), count)
    return -np.sort(-np.concatenate(parts))[:count]


def _quantiles(counts: Any, values: Floats, shares: Floats) -> Floats:
    if not are_counted(counts):
        return np.quantile(values, shares)
    order = np.argsort(values)
    places = np.asarray(shares) * (counts.sum() - 1)
    low, high = (
        values[order[stored_at(counts[order], ranks)]]
        for ranks in (np.floor(places), np.ceil(places))
    )
    return low + (high - low) * (places % 1)


def quantiles(values: Floats, shares: Any) -> Floats:
    return with_counts(_quantiles, values, shares)


def _rows_of_largest(counts: Any, values: Floats, count: int) -> Ints:
    counts = np.broadcast_to(counts, values.shape).astype(np.intp)
    starts, rows = first_copies(counts), list[int]()
    for row in np.argsort(-values, kind="stable")[:count]:
        rows += range(starts[row], starts[row] + min(counts[row], count - len(rows)))
    return np.array(rows, np.intp)


def rows_of_largest(values: Floats, count: int) -> Ints:
    """The numbers of so many rows, the largest first, and among equals the earliest."""
    return np.asarray(with_counts(_rows_of_largest, values, count))


def _value_counts(counts: Any, values: Floats) -> tuple[Floats, Ints]:
    distinct, codes = np.unique(values, return_inverse=True)
    return distinct, tally_by_code(codes, counts)


def value_counts(values: Floats) -> tuple[Floats, Ints]:
    """The distinct values in order, and the rows that have each."""
    return with_counts(_value_counts, values)


def _full(value: Any, extent: tuple[int, int]) -> np.ndarray:
    return np.full(extent[1], value)


def full(blocks: Blocks | None, size: int, value: Any) -> Any:
    """One value in each of so many rows."""
    extents = blocks.extents if blocks else (0, size)
    return by_row(partial(_full, value), extents, like=np.full(0, value))


def _normal(seed: int, extent: tuple[int, int]) -> np.ndarray:
    return np.random.default_rng([seed, extent[0]]).standard_normal(extent[1])


def probe(blocks: Blocks | None, size: int, seed: int) -> Any:
    """Random numbers, by whose products with columns to tell those apart."""
    return by_row(partial(_normal, seed), blocks.extents if blocks else (0, size))


def looked_up(table: np.ndarray, codes: Any) -> Any:
    """`table[codes]`."""
    return in_each_row(partial(np.take, table), codes)
