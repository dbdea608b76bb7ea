"""What a fit without a penalty determines, when its coefficients are not unique."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from causalcal._types import Bools, Floats
from causalcal.scale import with_counts
from causalcal.solvers.lasso.fit import Fit
from causalcal.solvers.lasso.losses import POISSON
from causalcal.solvers.lasso.problem import Problem

_NEGLIGIBLE = 1e-7
_RANK_TOLERANCE = 1e-13
_OUTSIDE = 1e-4


def _is_moved(shifts: Floats) -> Bools:
    return np.square(shifts).sum(axis=0) > _OUTSIDE**2


def _distinct(_: Any, shifts: Floats, rows: Bools) -> Floats:
    return np.unique(shifts[:, rows], axis=1)


@dataclass(frozen=True)
class Identification:
    """The directions in which a fit can move at no cost, and the rows that feel it.

    Attributes
    ----------
    rank : the number of independent columns, with the intercept, on the fitted rows.
    fitted : the rows whose weight is not negligible.
    separated : the fitted rows whose eta is infinite in the limit.
    directions : an orthonormal basis, by row, of the free directions.
    shifts : for each of them, how far each row's eta moves.
    """

    rank: int
    fitted: Bools
    separated: Bools
    directions: Floats
    shifts: Floats

    @property
    def free(self) -> Bools:
        return _is_moved(self.shifts)

    def columns_behind(self, rows: Bools) -> list[int]:
        """The columns that matter most to the freedom of `rows`."""
        sizes = np.linalg.norm(
            self.shifts[:, rows][:, :100].T @ self.directions, axis=0
        )[1:]
        order = np.argsort(-sizes)
        return [int(j) for j in order if sizes[j] >= sizes.max() / 3]

    def undetermined(self, rows: Bools, eta: Floats) -> Bools:
        """Those of `rows` whose fitted mean has no single limit.

        A free row still has one if every direction that keeps the separated rows
        separated moves it the same way, as for a rare level without events.
        """
        from scipy.optimize import nnls

        loose = rows & self.free & ~self.fitted
        if not loose.any() or not self.separated.any():
            return loose
        signed = (self.shifts * np.sign(eta)).round(9)
        cone, shifts = (
            np.asarray(with_counts(_distinct, signed, chosen))
            for chosen in (self.separated, loose)
        )
        for shift in shifts.T:
            if nnls(cone, shift, maxiter=50 * cone.shape[1] + 100)[1] > _OUTSIDE:
                return loose
        return np.zeros_like(rows)


def identify(problem: Problem, fit: Fit) -> Identification:
    """Find the null space of the design on the rows that pin the fit down."""
    omega, response = problem.omega, problem.response
    fitted = omega > _NEGLIGIBLE * np.average(
        omega, weights=problem.weights * (omega > 0)
    )
    fitted &= problem.loss.curved(response)
    curvature = problem.loss.curvature(response, fit.eta)
    typical = response[fitted].mean() if problem.loss is POISSON else 1.0
    pinned = fitted & (curvature > _NEGLIGIBLE * typical)
    everything = np.arange(problem.design.n_columns)
    columns = problem.design.work_on(everything, keep=False)

    def null_space(rows: Bools) -> Floats:
        sizes, vectors = np.linalg.eigh(columns.gram(rows.astype(float)))
        return vectors[:, sizes <= _RANK_TOLERANCE * sizes[-1]].T

    directions = null_space(pinned)
    shifts = columns.predictor(directions)
    separated = fitted & ~pinned & (_is_moved(shifts))
    lost = len(null_space(fitted)) if separated.any() else len(directions)
    return Identification(columns.size - lost, fitted, separated, directions, shifts)
