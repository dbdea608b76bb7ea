"""The problem that every fit solves, and the form in which the solver gets it."""

import copy
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from causalcal._types import Floats, Ints
from causalcal.lasso.losses import Loss
from causalcal.lasso.protocol import Columns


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

    @property
    def constant_response(self) -> float | None:
        """The response's one value, if it has no other on the rows that count."""
        seen = self.response[self.omega > 0]
        return float(seen[0]) if np.ptp(seen) == 0 else None


@dataclass(frozen=True)
class Sample:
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
        self._last: tuple[Columns, Ints, Part] | None = None

    def of(self, design: Columns, rows: Ints) -> Part:
        if not (
            self._last
            and self._last[0] is design
            and np.array_equal(self._last[1], rows)
        ):
            self._last = None
            self._last = (
                design,
                rows,
                Part(design if len(rows) == design.n_rows else design.take(rows)),
            )
        return self._last[2]


class Objective:
    """A problem on its rows with curvature, the only ones that a solver visits."""

    worth_sharing = True

    def __init__(self, problem: Problem, parts: Parts | None = None) -> None:
        weighted = problem.weights * problem.omega > 0
        self.rows = np.flatnonzero(weighted & problem.loss.curved(problem.response))
        self.part = (parts or Parts()).of(problem.design, self.rows)
        self.loss = problem.loss
        response = problem.response[self.rows]
        self.offset: Floats | float = 0.0
        if isinstance(problem.offset, np.ndarray):
            if self.loss.quadratic:
                response = response - problem.offset[self.rows]
            else:
                self.offset = problem.offset[self.rows]
        # Taking out a typical value keeps the residuals of a large outcome exact.
        self.shift = float(np.median(response)) if self.loss.quadratic else 0.0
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

    def mean_loss(self, sample: Sample, eta: Floats, linear_part: float) -> float:
        return float(sample.weights @ self.loss.value(self.response, eta)) + linear_part


def sample(problem: Problem, rows: Ints, weights: Floats) -> Sample:
    """The mean under `weights`, for an objective whose rows are `rows`."""
    weights = weights * problem.omega / weights.sum()
    straight = np.where(problem.loss.curved(problem.response), 0.0, weights)
    mass, design = float(straight.sum()), problem.design
    linear = design.gradient(straight) if mass else np.zeros(design.n_columns)
    return Sample(weights[rows], mass, linear)
