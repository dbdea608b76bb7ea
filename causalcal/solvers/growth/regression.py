"""The unpenalized fit that a search improves on, its tests, and the terms it can bear."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.linalg import cholesky, solve_triangular

from causalcal._types import Bools, Floats, Ints
from causalcal.data.sampling import count_units
from causalcal.solvers.lasso.losses import Family

LEAST_UNITS = 10
# A weak prior on logs and logits. It keeps a term that separates the rows finite, and so
# testable. A linear fit has only enough to bear collinear columns.
_PRIOR, _JITTER = 0.05, 1e-9
_MOST_STEPS, _CLOSE = 30, 1e-8
_MOST_LEVERAGE = 0.9


def worth(weights: Floats, rows: Bools | slice = slice(None)) -> float:
    """How many rows of equal weight some of the rows are worth.

    That is their effective size, or less if they are light: among controls who each stand for
    forty people, ten cases who stand for themselves mark a region that a control may miss.
    """
    row_weights = weights[rows]
    if not len(row_weights):
        return 0.0
    typical = max(
        row_weights @ row_weights / row_weights.sum(), weights @ weights / weights.sum()
    )
    return round(float(row_weights.sum() / typical), 6)


class Budget:
    """One term for so many rows, and as strictly for events and for clusters.

    Rows count for what their weights make them worth. A term that is constant within clusters
    is also measured in clusters.
    """

    def __init__(
        self,
        response: Floats,
        weights: Floats,
        cluster: Ints | None,
        units: float,
    ) -> None:
        self.weights, self.cluster = weights, cluster
        # Two rows for each of the rarer outcome is what an even split would have.
        sides = response > response.min(), response < response.max()
        rows = min(worth(weights), *(2 * worth(weights, side) for side in sides))
        self.terms = rows / units
        if cluster is not None:
            _, first, inverse = np.unique(
                cluster, return_index=True, return_inverse=True
            )
            self._first, self.cluster_terms = first[inverse], len(first) / units

    def _is_by_cluster(self, values: Floats) -> bool:
        return self.cluster is not None and np.array_equal(values, values[self._first])

    def allows(self, values: Floats, least: int = LEAST_UNITS) -> bool:
        """Whether there is room, and enough units have the term and enough do not."""
        whole = self._is_by_cluster(values)
        if self.terms < 1 or (whole and self.cluster_terms < 1):
            return False
        varied = (values != 0, values != values.max(), values != values.min())
        if whole and any(count_units(rows, self.cluster) < least for rows in varied):
            return False
        return all(worth(self.weights, rows) >= least for rows in varied)

    def spend(self, values: Floats) -> None:
        self.terms -= 1
        if self._is_by_cluster(values):
            self.cluster_terms -= 1


@dataclass(frozen=True)
class Target:
    """What a search predicts, on its own rows. `weights` have mean 1."""

    family: Family
    values: Floats
    weights: Floats
    cluster: Ints | None
    # The intercept and the kept columns, one to a row.
    base: Floats
    # For a hazard, the log of the baseline that each row has been through.
    offset: Floats | float = 0.0

    @property
    def weighted(self) -> bool:
        return bool(np.ptp(self.weights) > 0)


class Regression:
    """The fit of the base and some terms, as weighted least squares at its solution.

    With w the rows' curvature, `roots` is sqrt(w), `basis` spans the columns times
    `roots`, and `residual` times `roots` is each row's score.
    """

    def __init__(self, target: Target, terms: Floats, start: Floats | None) -> None:
        family, y, v = target.family, target.values, target.weights
        sizes = np.sqrt((terms**2).sum(axis=1) / np.count_nonzero(terms, axis=1))
        x = np.vstack(
            [target.base, (terms - terms.mean(axis=1)[:, None]) / sizes[:, None]]
        )
        ridge = np.full(len(x), _JITTER if family.quadratic else _PRIOR)
        ridge[0] = 0
        b: Floats = np.zeros(len(x))
        b[0] = family.link(float(v @ y / len(y)))
        eta = b @ x + target.offset

        def objective(b: Floats, eta: Floats) -> float:
            return float(v @ family.value(y, eta) + ridge @ b**2 / 2)

        if start is not None and not family.quadratic:
            # Begin from the columns' best imitation of the fit before.
            w = v * family.curvature(y, start)
            near: Any = np.linalg.solve(
                x * w @ x.T + np.diag(ridge), x @ (w * (start - target.offset))
            )
            if objective(near, near @ x + target.offset) < objective(b, eta):
                b, eta = near, near @ x + target.offset
        for _ in range(_MOST_STEPS):
            self.roots = np.sqrt(v * np.maximum(family.curvature(y, eta), 1e-10))
            scaled = x * self.roots
            lower = cholesky(scaled @ scaled.T + np.diag(ridge), lower=True)
            inverse = solve_triangular(lower, np.eye(len(x)), lower=True)
            half = inverse @ (x @ (v * family.slope(y, eta)) + ridge * b)
            step, before = -half @ inverse, objective(b, eta)
            while objective(b + step, eta + step @ x) > before + 1e-9 * abs(before):
                step /= 2
            b, eta = b + step, eta + step @ x
            if family.quadratic or half @ half < _CLOSE:
                break
        self.eta, self.basis = eta, inverse @ scaled
        scores = -v * family.slope(y, eta)
        self.residual = scores / self.roots
        spare = max(len(y) - len(x), 1) / len(y)
        self.dispersion = float(scores @ scores / (self.roots @ self.roots) / spare)
        added = slice(len(target.base), None)
        self._coefficients = b[added]
        self._covariance = (inverse.T @ inverse)[added, added] * self.dispersion
        self.dispersions = np.full(len(y), self.dispersion)
        self._sandwiches = np.zeros((0, *self._covariance.shape))
        if target.weighted:
            # No one dispersion suits all terms then. Each must pass with the variance that
            # its rows have shown, and with that which the fit expects of them.
            self.dispersions = np.maximum(self.dispersion, _expected(target, eta))
            moves, prior = inverse.T[added] @ self.basis, inverse.T[added] @ inverse
            leverage = np.minimum((self.basis**2).sum(axis=0), _MOST_LEVERAGE)
            shown = moves * (self.residual / (1 - leverage)) ** 2 @ moves.T
            expected = moves * self.dispersions @ moves.T
            expected += prior * ridge @ prior.T * self.dispersions.max()
            self._sandwiches = np.array([shown, expected])

    def survivors(self, least: float) -> tuple[Ints, Floats]:
        """Drop the weakest term until each has |z| of at least `least`. Also return those."""
        b, covariance = self._coefficients, self._covariance
        variances = np.array([covariance, *self._sandwiches])
        places = np.arange(len(b))
        while True:
            largest = variances.diagonal(axis1=1, axis2=2).max(axis=0)
            z = np.abs(b) / np.sqrt(np.maximum(largest, 1e-300))
            if not len(z) or z.min() >= least:
                return places, z
            j = len(z) - 1 - first_best(-z[::-1])
            rest, along = np.arange(len(z)) != j, variances[0, j] / variances[0, j, j]
            b = (b - along * b[j])[rest]
            variances = variances - along[:, None] * variances[:, None, j]
            variances = variances - variances[:, :, j, None] * along
            variances = variances[:, rest][:, :, rest]
            places = places[rest]


def _expected(target: Target, eta: Floats) -> Floats:
    """The dispersion that the weights give to each row's score, if they follow the outcome.

    Where events are likely, the variance comes from the rows without one. In a case-control
    study those are heavy and few, so the residuals of a small region do not show it.
    """
    if target.family.quadratic:
        return np.zeros(len(eta))
    lowest = target.values == target.values.min()
    without, events = (
        target.weights[rows] @ target.weights[rows] / target.weights[rows].sum()
        for rows in (lowest, ~lowest)
    )
    mean = np.minimum(target.family.mean(eta), 1)
    return mean * without + (1 - mean) * events


def first_best(scores: Floats) -> int:
    """The first of the largest. Rounding, which follows the units and rows, breaks no tie."""
    best = scores.max()
    return int(np.argmax(scores >= best - 1e-7 * max(abs(best), 1)))


def ranking(scores: Floats) -> Ints:
    """The largest first, with ties as in `first_best`."""
    order = np.argsort(-scores, kind="stable")
    falls = -np.diff(scores[order], prepend=np.inf) > 1e-7 * np.maximum(
        np.abs(scores[order]), 1
    )
    return order[np.lexsort((order, np.cumsum(falls)))]
