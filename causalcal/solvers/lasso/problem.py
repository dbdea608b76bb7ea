"""The problem that every fit solves, and all that a solver may know of its design."""

import copy
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, Protocol, cast

import numpy as np

from causalcal._types import Bools, Floats, Ints, Rows
from causalcal.scale import ends_within, middle_of, sums_of
from causalcal.scale.blocks import Blocks
from causalcal.solvers.lasso.losses import Loss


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
        """sum_i values_i f_i, and for each line of values if there are several."""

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


def no_columns() -> Ints:
    return np.zeros(0, np.intp)


@dataclass(frozen=True, eq=False)
class KeptTerm:
    """The columns of one term that has no penalty."""

    columns: Ints
    name: str = ""
    # The combinations of its factors' levels, or 1 if it has only numbers.
    cells: int = 1
    # For a product, the columns of the kept terms that it contains.
    margins: Ints = field(default_factory=no_columns)

    @property
    def coded(self) -> bool:
        """Whether its columns change, beyond their sign, with the reference levels."""
        return self.cells > 2 and len(self.columns) > 0


@dataclass(frozen=True)
class Kept:
    """The terms without a penalty.

    With any `Kept` at all, a calibration leaves out what it could never balance.
    """

    terms: Sequence[KeptTerm] = ()
    # Columns that a regression may not use at all.
    barred: Ints = field(default_factory=no_columns)

    @cached_property
    def columns(self) -> Ints:
        """In the order of the terms, and each once."""
        columns = np.concatenate([no_columns(), *(t.columns for t in self.terms)])
        return columns[np.sort(np.unique(columns, return_index=True)[1])]

    def places(self, columns: Ints) -> Ints:
        """Where some of the columns stand, after the intercept."""
        return 1 + np.flatnonzero(np.isin(self.columns, columns))


@dataclass(frozen=True)
class Problem:
    """Minimize E[omega * loss(response, eta)] + penalty * sum_j |b_j|.

    E is the mean under `weights`, which sum to 1. `omega` is not rescaled. The sum leaves
    out the columns that are `kept`. eta is `offset` + b'f, and a calibration has no offset.
    """

    design: Columns
    loss: Loss
    response: Floats
    omega: Floats
    weights: Floats
    kept: Kept | None = None
    offset: Floats | float = 0.0

    @cached_property
    def constant_response(self) -> float | None:
        """The response's one value, if it has no other on the rows that count."""
        low, high = ends_within(self.response, self.omega > 0)
        return low if low == high else None


@dataclass(frozen=True)
class FitRows:
    """The whole sample or a part of it, as weights: never as a copy of the design.

    Its mean loss is `weights @ loss + mass * intercept + linear @ b`. The first term
    is over the rows with curvature. The others sum up the rows where the loss is eta.
    """

    weights: Floats
    mass: float
    linear: Floats


class Part:
    """A design on some of its rows."""

    # Workers are sent it once, and not with every task.
    worth_sharing = True

    def __init__(self, design: Columns) -> None:
        self.design = design

    def __reduce__(self) -> tuple[Any, ...]:
        return Part, (self.design,)

    @cached_property
    def single_precision(self) -> Any:
        return self.design.single_precision()


class Parts:
    """The last part that was taken. An arm's fits follow each other, and so share one."""

    def __init__(self) -> None:
        self._last: tuple[Columns, Bools, Ints, Part] | None = None

    def of(self, design: Columns, used: Bools) -> tuple[Ints, Part]:
        """The numbers of the rows that are `used`, and the design on those."""
        last = self._last
        if not (last and last[0] is design and np.array_equal(last[1], used)):
            self._last = last = None
            rows = np.flatnonzero(used)
            part = Part(design if len(rows) == design.n_rows else design.take(rows))
            self._last = last = design, used, rows, part
        return last[2:]


class Objective:
    """A problem on its rows with curvature, the only ones that a solver visits."""

    worth_sharing = True

    def __init__(self, problem: Problem, parts: Parts | None = None) -> None:
        weighted = problem.weights * problem.omega > 0
        used = weighted & problem.loss.curved(problem.response)
        self.rows, self.part = (parts or Parts()).of(problem.design, used)
        self.loss = problem.loss
        response = problem.response[self.rows]
        self.offset: Floats | float = 0.0
        if np.ndim(problem.offset):
            offset = cast(Floats, problem.offset)[self.rows]
            if self.loss.quadratic:
                response = response - offset
            else:
                self.offset = offset
        # Taking out a typical value keeps the residuals of a large outcome exact.
        self.shift = middle_of(response) if self.loss.quadratic else 0.0
        self.response = response - self.shift

    @property
    def design(self) -> Columns:
        return self.part.design

    @property
    def single_precision(self) -> Any:
        return self.part.single_precision

    def on(self, part: Part | None) -> "Objective":
        """The same with another part, or with none, so that the two can travel apart."""
        other = copy.copy(self)
        vars(other)["part"] = part
        return other

    def mean_loss(self, sample: FitRows, eta: Floats, linear_part: float) -> float:
        return float(sample.weights @ self.loss.value(self.response, eta)) + linear_part


def sample(problem: Problem, rows: Ints, weights: Floats) -> FitRows:
    """The mean under `weights`, for an objective whose rows are `rows`."""
    straight = problem.omega * ~problem.loss.curved(problem.response)
    total, mass = sums_of(weights, 1.0, straight)
    weights, design = weights / total, problem.design
    linear = design.gradient(weights * straight) if mass else np.zeros(design.n_columns)
    return FitRows((weights * problem.omega)[rows], float(mass / total), linear)
