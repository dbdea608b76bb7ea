"""The rows that a search uses, when there are more than it needs."""

from collections.abc import Iterable

import numpy as np

from causalcal._types import Floats, Ints

MOST_ROWS = 50_000


def _scrambled(keys: np.ndarray) -> np.ndarray:
    """The finalizer of SplitMix64."""
    for shift, factor in ((30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB)):
        keys = (keys ^ (keys >> np.uint64(shift))) * np.uint64(factor)
    return keys ^ (keys >> np.uint64(31))


def shuffled(vectors: Iterable[Floats | Ints], n_rows: int) -> Ints:
    """The rows in an order that looks random, but follows from their ranks alone.

    So neither the units nor the order in which the rows came can change it.
    """
    keys = np.zeros(n_rows, np.uint64)
    for values in vectors:
        ranks = np.unique(values, return_inverse=True)[1]
        keys = _scrambled(keys + ranks.astype(np.uint64) + np.uint64(1))
    return np.argsort(keys)


def thinned(ordered: Ints) -> Ints:
    """Evenly spaced rows. Equal rows stand together, so each pattern keeps its share."""
    return ordered[
        ((np.arange(MOST_ROWS) + 0.5) * len(ordered) / MOST_ROWS).astype(np.intp)
    ]
