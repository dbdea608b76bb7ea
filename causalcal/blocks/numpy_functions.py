"""The NumPy functions that work on a `ByRow` without making it whole."""

from functools import partial
from typing import Any

import numpy as np

from causalcal.blocks.held import by_block, counts_of
from causalcal.blocks.tallies import tally_by_code
from causalcal.blocks.vector import FUNCTIONS, ByRow, alike, in_each_row


def _stacked(*lines: Any) -> Any:
    return np.vstack(lines)


def _range(values: ByRow) -> Any:
    return np.ptp(by_block(lambda own: (own.min(), own.max()), values))


def _in_bins(codes: np.ndarray, weights: Any, counts: Any) -> np.ndarray:
    if weights is None:
        return tally_by_code(codes, counts)
    return np.bincount(codes, weights * counts)


def _bincount(codes: Any, weights: Any = None, minlength: int = 0) -> np.ndarray:
    codes, weights = alike(codes, weights)
    parts = by_block(_in_bins, codes, weights, counts_of(codes))
    total = np.zeros(max(minlength, *map(len, parts)), parts[0].dtype)
    for part in parts:
        total[: len(part)] += part
    return total


def _unique(values: ByRow) -> Any:
    return np.unique(np.concatenate(by_block(np.unique, values)))


def _is_equal(one: Any, other: Any) -> bool:
    return np.shape(one) == np.shape(other) and bool((one == other).all())


def _filled_like(fill: Any, values: ByRow, dtype: Any = None) -> ByRow:
    return in_each_row(partial(np.full_like, fill_value=fill, dtype=dtype), values)


FUNCTIONS |= {
    np.shape: lambda a: a.shape,
    np.ndim: lambda a: a.ndim,
    np.sum: ByRow.sum,
    np.mean: ByRow.mean,
    np.max: ByRow.max,
    np.min: ByRow.min,
    np.any: ByRow.any,
    np.all: ByRow.all,
    np.nanmax: lambda a: a.reduced(np.fmax),
    np.nanmin: lambda a: a.reduced(np.fmin),
    np.ptp: _range,
    np.count_nonzero: lambda a: int((a != 0).sum()),
    np.average: lambda a, weights: (a @ weights) / weights.sum(),
    np.bincount: _bincount,
    np.unique: _unique,
    np.array_equal: _is_equal,
    np.flatnonzero: lambda a: a.chosen,
    np.zeros_like: partial(_filled_like, 0),
    np.ones_like: partial(_filled_like, 1),
    np.full_like: lambda a, fill, dtype=None: _filled_like(fill, a, dtype),
    np.vstack: lambda lines: in_each_row(_stacked, *lines),
    np.where: partial(in_each_row, np.where),
    np.clip: partial(in_each_row, np.clip),
    np.isin: lambda a, tested: in_each_row(partial(np.isin, test_elements=tested), a),
    np.searchsorted: lambda a, v, side="left": in_each_row(
        partial(np.searchsorted, a, side=side), v
    ),
    np.nan_to_num: lambda a, **options: in_each_row(
        partial(np.nan_to_num, **options), a
    ),
}
