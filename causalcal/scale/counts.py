"""Arithmetic within one block, whose stored rows each stand for `counts` rows.

`counts` has a number for each stored row, or is 1.0 where every row stands for itself.
"""

from typing import Any

import numpy as np

from causalcal._types import Ints


def are_counted(counts: Any) -> bool:
    return isinstance(counts, np.ndarray)


def times_counts(values: Any, counts: Any) -> Any:
    """What each stored row adds to a sum. The rows are the last axis."""
    return values * counts if are_counted(counts) else values


def counts_at(counts: Any, rows: Any) -> Any:
    return counts[rows] if are_counted(counts) else 1.0


def tally(flags: Any, counts: Any) -> Any:
    """The rows that the marked ones stand for. The rows are the last axis."""
    if are_counted(counts):
        return flags @ counts
    return np.count_nonzero(flags) if flags.ndim == 1 else flags.sum(axis=-1)


def tally_by_code(codes: Ints, counts: Any, n_codes: int = 0) -> Ints:
    """The rows that have each code."""
    weights = counts if are_counted(counts) else None
    return np.bincount(codes, weights, n_codes).astype(np.intp)


def first_copies(counts: Ints) -> Ints:
    """If the stored rows were repeated, the number of each one's first copy."""
    return np.cumsum(counts) - counts


def stored_at(counts: Any, places: Any) -> Any:
    """If the stored rows were repeated, the one that would be at each of some places."""
    return np.searchsorted(np.cumsum(counts), places, "right")
