"""Make a vector by row, in some blocks or as a plain array."""

from functools import partial
from typing import Any

import numpy as np

from causalcal.blocks.held import Blocks
from causalcal.blocks.vector import by_row, in_each_row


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
