"""A solution at one penalty, with what the next one can start from."""

from dataclasses import dataclass, field, replace
from typing import Any, Literal

import numpy as np

from causalcal._types import Floats, Ints
from causalcal.solvers.lasso.completion import Completion
from causalcal.solvers.lasso.problem import FitRows, no_columns

Status = Literal["converged", "unbounded", "unfinished"]


@dataclass(frozen=True)
class Hessian:
    """sum_i curvatures_i f_i f_i', over the intercept and the columns `indices`."""

    matrix: Floats
    indices: Ints
    curvatures: Any

    def on(self, places: Ints) -> "Hessian":
        """For the intercept, which is at place 0, and the columns at these."""
        lines = np.concatenate([[0], places])
        if np.array_equal(lines, np.arange(len(self.matrix))):
            return self
        matrix = self.matrix.take(lines, 0).take(lines, 1)
        return Hessian(matrix, self.indices[places - 1], self.curvatures)

    def extended(self, lines: Floats, indices: Ints) -> "Hessian":
        """With the `lines` of more columns, which are the last of `indices`."""
        known, size = len(self.matrix), lines.shape[1]
        matrix = np.empty((size, size))
        matrix[:known, :known] = self.matrix
        matrix[known:] = lines
        matrix[:known, known:] = lines[:, :known].T
        return Hessian(matrix, indices, self.curvatures)


@dataclass(frozen=True)
class Solution:
    """Standardized coefficients, the intercept first and then those of `indices`."""

    indices: Ints
    coefficients: Floats
    penalty: float
    gradient: Floats
    # How the gradient has been changing with the penalty.
    trend: Floats | float
    # The mean absolute slope at the intercept-only fit.
    scale: float
    status: Status = "converged"
    hessian: Hessian | None = None
    # Each row's eta and derivatives, as `Passes` has them.
    position: Any = None
    # So many of the first `indices` have no penalty.
    free: int = 0
    # The columns that may not enter.
    barred: Ints = field(default_factory=no_columns)

    # Whether it was solved in single precision.
    single: bool = False
    # How to predict the rows that the kept columns leave undetermined, if there are any.
    completion: Completion | None = None

    def completed(self) -> "Solution":
        """For predicting, and not for starting from."""
        if self.completion is None:
            return self
        indices, coefficients = self.completion.apply(self.indices, self.coefficients)
        return replace(self, indices=indices, coefficients=coefficients)

    def basis(self) -> Floats | None:
        """How the completed coefficients follow these, if they are not the same."""
        if self.completion is None:
            return None
        return self.completion.apply(self.indices, np.eye(len(self.coefficients)))[1]

    def light(self) -> "Solution":
        """For keeping along a path: without anything that has a value for each row."""
        return replace(self, hessian=None, position=None)

    def linear_part(self, sample: FitRows) -> float:
        return float(linear_terms(sample, self.indices) @ self.coefficients)


def linear_terms(sample: FitRows, indices: Ints) -> Floats:
    return np.concatenate([[sample.mass], sample.linear[indices]])
