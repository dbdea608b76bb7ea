"""Functions of the Gram matrix of many columns, beside a few that have no penalty.

With F the few, X the many and D the rows' information, R is X less its fit on F, and the matrix
is G = R'DR. It is decomposed if it is small. Otherwise it is never formed, and the Lanczos
iteration finds the part of it that a vector meets.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.linalg import eigh, eigh_tridiagonal

from causalcal._types import Floats, Ints
from causalcal.solvers.lasso.problem import Columns, Working

MOST_STORED = 2000
_MOST_STEPS = 150
# What may be left of a vector, in a solution and in a quadratic form. The form's error is the
# square.
SOLVED, INTEGRATED = 1e-6, 1e-2


@dataclass(frozen=True)
class Expansion:
    """A vector as `loadings @ axes`, along which G has the eigenvalues `sizes`."""

    sizes: Floats
    axes: Floats
    loadings: Floats

    def power(self, ridge: float, exponent: float) -> Floats:
        """(G + ridge I)^exponent times the vector."""
        return (self.loadings * (self.sizes + ridge) ** exponent) @ self.axes


@dataclass(frozen=True)
class ResidualGram:
    """X is the columns `many`. `whiten` is W, for which W F'DF W' is the identity."""

    columns: Columns
    many: Ints
    few: Working
    whiten: Floats
    information: Floats

    def combination(self, slopes: Floats) -> Floats:
        """X times the slopes."""
        of_all = np.zeros(self.columns.n_columns)
        of_all[self.many] = slopes
        return self.columns.predictor(of_all)

    def totals(self, values: Floats) -> Floats:
        """X' times the values."""
        return self.columns.gradient(values)[self.many]

    def along_the_few(self, scores: Floats) -> Floats:
        """F (F'DF)^-1 F' times the scores."""
        return self.few.predictor(self.whiten @ self.few.total(scores) @ self.whiten)

    def residuals(self, slopes: Floats) -> Floats:
        """R times the slopes."""
        values = self.combination(slopes)
        return values - self.along_the_few(self.information * values)

    @cached_property
    def _decomposed(self) -> tuple[Floats, Floats]:
        both = self.columns.work_on(np.append(self.few.indices, self.many), keep=False)
        gram, count = both.gram(self.information), self.few.size
        cross = self.whiten @ gram[:count, count:]
        sizes, axes = eigh(gram[count:, count:] - cross.T @ cross, driver="evd")
        return np.maximum(sizes, 0), axes.T

    def expand(self, vector: Floats, ridge: float, tolerance: float) -> Expansion:
        """Closely enough to solve with this ridge, or with any that is larger."""
        if len(self.many) > MOST_STORED:
            return self._lanczos(vector, ridge, tolerance)
        sizes, axes = self._decomposed
        return Expansion(sizes, axes, axes @ vector)

    def eigenvalues(self, probes: Floats, ridge: float) -> tuple[Floats, Floats]:
        """G's, and how often each counts in a trace. `probes` are lines of random signs."""
        if len(self.many) <= MOST_STORED:
            return self._decomposed[0], np.ones(len(self.many))
        parts = [self._lanczos(probe, ridge, INTEGRATED) for probe in probes]
        counts = np.concatenate([part.loadings**2 for part in parts]) / len(parts)
        return np.concatenate([part.sizes for part in parts]), counts

    def _lanczos(self, vector: Floats, ridge: float, tolerance: float) -> Expansion:
        """It stops where conjugate gradients would, whose residual `left` follows."""
        if not (length := np.linalg.norm(vector)):
            return Expansion(np.zeros(1), vector[None], np.zeros(1))
        basis, diagonal, beside = (vector / length)[None], list[float](), [0.0]
        left, pivot = 1.0, 1.0
        while True:
            image = self.totals(self.information * self.residuals(basis[-1]))
            diagonal.append(float(image @ basis[-1]))
            # Twice, since the first leaves rounding errors of the size of what it took out.
            for _ in range(2):
                image -= (basis @ image) @ basis
            pivot = diagonal[-1] + ridge - beside[-1] ** 2 / pivot
            beside.append(float(np.linalg.norm(image)))
            left *= beside[-1] / pivot
            if left < tolerance or len(basis) == _MOST_STEPS:
                break
            basis = np.vstack([basis, image / beside[-1]])
        sizes, rotation = eigh_tridiagonal(np.array(diagonal), np.array(beside[1:-1]))
        return Expansion(np.maximum(sizes, 0), rotation.T @ basis, length * rotation[0])
