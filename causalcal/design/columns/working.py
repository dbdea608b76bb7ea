"""The few columns that a fit builds, and the sums that it takes over them."""

import copy
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any, TypeVar

import numpy as np

from causalcal._types import Floats, Ints
from causalcal.scale import SHARE_ROWS, row_blocks, slices, threaded

Value = TypeVar("Value")

# The room for built blocks: so many values, or so many for each row if that is more.
_KEPT_VALUES, _KEPT_FOR_A_ROW = 2**23, 64
_LEAST_PANEL = 32
# If fewer than this share of the rows have a weight, it pays to pick them out.
_MOST_USED = 0.7
# A selection from no more bytes than this is copied once, and not on each use.
_SMALL_BYTES = 2**24
# To build a column takes as long as to read so many.
_BUILDING = 3


class DenseWorking:
    """The intercept and some columns, in blocks of rows, and as precise as the design has them.

    Blocks are kept as far as there is room. The rest are built on each use.
    """

    def __init__(self, design: Any, indices: Ints, keep: bool = True) -> None:
        self.design = design
        self.indices = indices
        self.size = len(indices) + 1
        self._rows = row_blocks(design.n_rows, len(indices))
        room = max(_KEPT_VALUES, _KEPT_FOR_A_ROW * design.n_rows) // self.size
        kept = [rows for rows in self._rows if keep and rows.stop <= room]
        self._kept = list(
            threaded(partial(design.columns, indices), kept, design.n_rows)
        )
        # The lines of a kept block that are in use.
        self._lines: Ints | slice = slice(None)

    def __sizeof__(self) -> int:
        return sum(block.nbytes for block in self._kept)

    def select(self, places: Ints) -> "DenseWorking":
        other = copy.copy(self)
        other.indices, other.size = self.indices[places], len(places) + 1
        first = np.array_equal(places, np.arange(len(places)))
        other._lines = slice(other.size) if first else np.append(0, places + 1)
        if self.__sizeof__() <= _SMALL_BYTES:
            other._kept = [block[other._lines] for block in self._kept]
            other._lines = slice(None)
        return other

    def _each(self, function: Callable[[slice, Any], Value]) -> Iterator[Value]:
        def on_block(k: int) -> Value:
            rows = self._rows[k]
            if k < len(self._kept):
                return function(rows, self._kept[k][self._lines])
            return function(rows, self.design.columns(self.indices, rows))

        return threaded(on_block, range(len(self._rows)), self.design.n_rows)

    def _is_faster_unbuilt(self, values: Floats) -> bool:
        """Whether passes over the design, one for each line, beat building the blocks.

        One pass over the blocks serves all the lines, but takes longer the more there are.
        """
        if self.design.n_rows <= SHARE_ROWS or len(self._kept) == len(self._rows):
            return False
        passes = len(values) if values.ndim > 1 else 1
        building = _BUILDING * (1 - len(self._kept) / len(self._rows))
        return passes * self.design.n_columns < self.size * (passes**0.5 + building)

    def predictor(self, coefficients: Floats) -> Floats:
        if not self._is_faster_unbuilt(coefficients):
            parts = self._each(
                lambda _, block: coefficients.astype(block.dtype) @ block
            )
            return np.concatenate(list(parts), axis=-1)
        if coefficients.ndim > 1:
            return np.array(list(map(self.predictor, coefficients)))
        slopes = np.bincount(self.indices, coefficients[1:], self.design.n_columns)
        return coefficients[0] + self.design.predictor(slopes)

    def total(self, values: Floats) -> Floats:
        def part(rows: slice, block: Any) -> Any:
            return values[..., rows].astype(block.dtype, copy=False) @ block.T

        if not self._is_faster_unbuilt(values):
            return sum(self._each(part), np.zeros(self.size))
        if values.ndim > 1:
            return np.array(list(map(self.total, values)))
        return np.append(values.sum(), self.design.gradient(values)[self.indices])

    def gram(self, weights: Floats, known: int = 0) -> Floats:
        def part(rows: slice, block: Any) -> Any:
            block_weights = weights[rows].astype(block.dtype, copy=False)
            if known:
                return (block[known:] * block_weights) @ block.T
            if len(used := np.flatnonzero(block_weights)) < _MOST_USED * block.shape[1]:
                scaled = block.take(used, axis=1)
                scaled *= np.sqrt(block_weights[used])
            else:
                scaled = block * np.sqrt(block_weights)
            return scaled @ scaled.T

        return sum(self._each(part), np.zeros((self.size - known, self.size)))

    def lengths(self, matrix: Floats) -> Floats:
        # The matrix is mostly triangular, so a panel of its lines needs only the first columns.
        panels = [
            matrix[
                lines, : np.flatnonzero(matrix[lines].any(axis=0)).max(initial=0) + 1
            ]
            for lines in slices(len(matrix), max(_LEAST_PANEL, len(matrix) // 4 + 1))
        ]

        def part(_: slice, block: Any) -> Any:
            block = block.astype(matrix.dtype, copy=False)
            images = (panel @ block[: panel.shape[1]] for panel in panels)
            squares = (np.einsum("ij,ij->j", image, image) for image in images)
            return sum(squares, np.zeros(block.shape[1]))

        return np.concatenate(list(self._each(part)))
