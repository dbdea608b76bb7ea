"""All that a solver may know of a design."""

from typing import Protocol

from causalcal._types import Bools, Floats, Ints, Rows

_BLOCK_VALUES = 2**20


class Columns(Protocol):
    """Standardized columns f_1, ..., f_p, stored or not, without the intercept."""

    @property
    def n_rows(self) -> int: ...

    @property
    def n_columns(self) -> int: ...

    def gradient(self, slopes: Floats) -> Floats:
        """sum_i slopes_i f_j(i), for every column j."""

    def columns(self, indices: Ints, rows: Rows) -> Floats:
        """A new array: a row of ones, then one row for each column asked for."""

    def constant(self) -> Bools:
        """Which columns have one value on these rows."""

    def take(self, rows: Ints) -> "Columns":
        """The same columns, standardized as before, on fewer rows."""


def row_blocks(n_rows: int, width: int) -> list[slice]:
    """Cut the rows so that `width` columns of a block stay in the processor's cache."""
    size = max(_BLOCK_VALUES // (width + 1), 1024)
    return [slice(i, min(i + size, n_rows)) for i in range(0, n_rows, size)]
