"""All that a solver may know of a design."""

from typing import Any, Protocol

from causalcal._types import Bools, Floats, Ints, Rows
from causalcal.scale.blocks import Blocks


class Working(Protocol):
    """f, which is the intercept and then the columns `indices` of a `design`: `size` in all.

    Within a block of rows it can also `select` the columns at some places among those.
    """

    design: Any
    indices: Ints
    size: int

    def predictor(self, coefficients: Floats) -> Floats:
        """b'f for each row, and for each b if there are several."""

    def total(self, values: Floats) -> Floats:
        """sum_i values_i f_i."""

    def gram(self, weights: Floats, known: int = 0) -> Floats:
        """sum_i weights_i f_i f_i' without its first `known` rows. No weight is negative."""

    def lengths(self, matrix: Floats) -> Floats:
        """|matrix f|^2 for each row."""


class Columns(Protocol):
    """Standardized columns f_1, ..., f_p, stored or not, without the intercept."""

    @property
    def n_rows(self) -> int: ...

    @property
    def n_columns(self) -> int: ...

    @property
    def blocks(self) -> Blocks | None:
        """Those that its rows are in, if they are not plain."""

    def gradient(self, slopes: Floats) -> Floats:
        """sum_i slopes_i f_j(i), for every column j."""

    def predictor(self, slopes: Floats) -> Floats:
        """sum_j slopes_j f_j(i), for every row i."""

    def columns(self, indices: Ints, rows: Rows) -> Floats:
        """A new array: a row of ones, then one row for each column asked for."""

    def constant(self) -> Bools:
        """Which columns have one value on these rows."""

    def take(self, rows: Ints) -> "Columns":
        """The same columns, standardized as before, on fewer rows."""

    def work_on(self, indices: Ints, keep: bool = True) -> Working:
        """Some columns, to sum over. With `keep`, that will be done many times."""

    def single_precision(self) -> Any:
        """A faster stand-in with `gradient` and `work_on`, good to 1e-6, if there is one."""
