"""Sums of many vectors within the bins of many covariates, in one block of rows."""

from collections.abc import Iterator, Sequence
from math import prod
from typing import Any

import numpy as np
from scipy import sparse

from causalcal._types import Floats, Ints
from causalcal.design.covariates import Covariate
from causalcal.scale import are_counted, threaded

# The bins of several covariates are crossed, up to so many cells, to share a pass.
_MOST_CELLS = 1400
_MOST_NONZEROS = 2**22


def starts_of(covariates: Sequence[Covariate], knots: Sequence[Floats]) -> Ints:
    """Where each one's bins begin among all, and then their end."""
    return np.cumsum([0, *map(Covariate.n_bins, covariates, knots)])


def _batches(
    numbers: Sequence[int], sizes: Sequence[float], room: float
) -> Iterator[list[int]]:
    batch: list[int] = []
    used = 0.0
    for number, size in zip(numbers, sizes, strict=True):
        if batch and used + size > room:
            yield batch
            batch, used = [], 0.0
        batch.append(number)
        used += size
    if batch:
        yield batch


def _crossed(
    covariates: Sequence[Covariate], knots: Sequence[Floats], values: Floats
) -> list[Floats]:
    sizes, n_rows = list(map(Covariate.n_bins, covariates, knots)), len(values)
    cells = np.zeros(n_rows, np.int32)
    for covariate, its_knots, size in zip(covariates, knots, sizes, strict=True):
        cells *= size
        cells += covariate.cut(its_knots)
    entries = np.ones(n_rows), cells, np.arange(n_rows + 1, dtype=np.int32)
    table = (sparse.csc_array(entries, (prod(sizes), n_rows)) @ values).reshape(
        *sizes, -1
    )
    axes = range(len(sizes))
    return [table.sum(axis=tuple(a for a in axes if a != axis)) for axis in axes]


def _by_support(
    covariates: Sequence[Covariate], knots: Sequence[Floats], values: Floats
) -> tuple[Floats, Ints]:
    """The bin of a covariate's zeros gets what its other rows leave."""
    starts = starts_of(covariates, knots)
    bins = [
        start + c.cut(its_knots).astype(np.intp)
        for c, its_knots, start in zip(covariates, knots, starts, strict=False)
    ]
    lines = np.concatenate([sums[:-1] for sums in bins])
    rows = np.concatenate([c.support.rows for c in covariates if c.support])
    marks = sparse.coo_array(
        (np.ones(len(rows)), (lines, rows)), (starts[-1], len(values))
    )
    sums = marks.tocsc() @ values
    sums[[sums[-1] for sums in bins]] += values.sum(axis=0) - np.add.reduceat(
        sums, starts[:-1]
    )
    return sums, starts


def sums_by_bin(
    covariates: Sequence[Covariate],
    knots: Sequence[Floats],
    vectors: Sequence[Floats],
    counts: Any,
) -> Floats:
    """A line for each vector, with its sum in each bin of one covariate after another."""
    starts, values = (
        starts_of(covariates, knots),
        np.column_stack(vectors).astype(float, copy=False),
    )
    if are_counted(counts):
        values *= counts[:, None]
    found = np.empty((starts[-1], len(vectors)))

    def of_batch(batch: list[int]) -> None:
        inputs = [covariates[k] for k in batch], [knots[k] for k in batch], values
        if covariates[batch[0]].support:
            sums, ends = _by_support(*inputs)
            parts = np.split(sums, ends[1:-1])
        else:
            parts = _crossed(*inputs)
        for k, part in zip(batch, parts, strict=True):
            found[starts[k] : starts[k + 1]] = part

    dense = [k for k, covariate in enumerate(covariates) if not covariate.support]
    thin = [k for k, covariate in enumerate(covariates) if covariate.support]
    batches = [
        *_batches(
            dense,
            np.log(np.diff(starts)[dense]).tolist(),
            np.log(min(_MOST_CELLS, len(values))),
        ),
        *_batches(thin, [len(covariates[k].values) for k in thin], _MOST_NONZEROS),
    ]
    list(threaded(of_batch, batches, len(values)))
    return found.T
