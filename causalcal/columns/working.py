"""The few columns that a fit builds, and the sums that it takes over them."""

from collections.abc import Callable, Iterator
from functools import partial
from typing import Any, TypeVar

import numpy as np

from causalcal._threads import row_blocks, threaded
from causalcal._types import Floats, Ints

Value = TypeVar("Value")

_KEPT_BYTES = 2**29


class Local:
    """A working set whose rows are all here."""

    def by_row(self, function: Callable[..., Any], shared: Any, *vectors: Any) -> Any:
        return function(self, shared, *vectors)


class DenseWorking(Local):
    """The intercept and some columns, in blocks of rows, and as precise as the design has them.

    Blocks are kept up to a fixed amount of memory. The rest are built on each use.
    """

    def __init__(self, design: Any, indices: Ints, keep: bool = True) -> None:
        self.design, self.indices, self.size = design, indices, len(indices) + 1
        self._rows = row_blocks(design.n_rows, len(indices))
        room = _KEPT_BYTES // (8 * self.size) if keep else 0
        kept = [rows for rows in self._rows if rows.stop <= room]
        self._kept = list(
            threaded(partial(design.columns, indices), kept, design.n_rows)
        )

    def __sizeof__(self) -> int:
        return sum(block.nbytes for block in self._kept)

    def _each(self, function: Callable[[slice, Any], Value]) -> Iterator[Value]:
        def on_block(k: int) -> Value:
            rows, kept = self._rows[k], k < len(self._kept)
            return function(
                rows, self._kept[k] if kept else self.design.columns(self.indices, rows)
            )

        return threaded(on_block, range(len(self._rows)), self.design.n_rows)

    def predictor(self, coefficients: Floats) -> Floats:
        parts = self._each(lambda _, block: coefficients.astype(block.dtype) @ block)
        return np.concatenate(list(parts), axis=-1, dtype=float)

    def total(self, values: Floats) -> Floats:
        parts = self._each(
            lambda rows, block: block @ values[rows].astype(block.dtype, copy=False)
        )
        return sum(parts, np.zeros(self.size))

    def gram(self, weights: Floats, known: int = 0) -> Floats:
        def part(rows: slice, block: Any) -> Any:
            if known:
                return (
                    block[known:] * weights[rows].astype(block.dtype, copy=False)
                ) @ block.T
            scaled = block * np.sqrt(weights[rows], dtype=block.dtype)
            return scaled @ scaled.T

        return sum(self._each(part), np.zeros((self.size - known, self.size)))

    def lengths(self, matrix: Floats) -> Floats:
        def part(_: slice, block: Any) -> Any:
            image = matrix @ block
            return np.einsum("ij,ij->j", image, image)

        return np.concatenate(list(self._each(part)))
