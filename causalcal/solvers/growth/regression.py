"""The unpenalized fit that a search improves on, its tests, and the terms it can bear."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from causalcal._types import Bools, Floats, Ints
from causalcal.data.sampling import count_units
from causalcal.solvers.lasso.leverage import inverse_factor
from causalcal.solvers.lasso.losses import Family

LEAST_UNITS = 10
# A weak prior on logs and logits. It keeps a term that separates the rows finite, and so
# testable. A linear fit has only enough to bear collinear columns.
_PRIOR, _JITTER = 0.05, 1e-9
# A last Newton step is so short, in squared standard errors.
_MOST_STEPS, _CLOSE = 30, 1e-3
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


def _standardized(base: Floats, terms: Floats) -> Floats:
    """The base, and the terms about their means and over their usual size where not 0."""
    x = np.empty((len(base) + len(terms), base.shape[1]))
    x[: len(base)] = base
    for row, term in zip(x[len(base) :], terms, strict=True):
        np.subtract(term, term.mean(), out=row)
        row *= np.sqrt(np.count_nonzero(term != 0) / (term @ term))
    return x


def _first_guess(
    target: Target, x: Floats, ridge: Floats, start: Floats | None
) -> tuple[Floats, Floats]:
    """The coefficients and eta of the intercept, or of one step from the fit before."""
    family, y, v = target.family, target.values, target.weights
    b: Floats = np.zeros(len(x))
    b[0] = family.link(float(v @ y / len(y)))
    guesses = [(b, b[0] * x[0] + target.offset)]
    if start is None or family.quadratic:
        return guesses[0]
    w = v * family.curvature(y, start)
    scaled = x * np.sqrt(w)
    working_response = w * (start - target.offset) - v * family.slope(y, start)
    near: Any = np.linalg.solve(
        scaled @ scaled.T + np.diag(ridge), x @ working_response
    )
    guesses.append((near, near @ x + target.offset))
    return min(guesses, key=lambda guess: _objective(target, ridge, *guess))


def _objective(target: Target, ridge: Floats, b: Floats, eta: Floats) -> float:
    losses = target.family.value(target.values, eta)
    return float(target.weights @ losses + ridge @ b**2 / 2)


class Regression:
    """The fit of the base and some terms, as weighted least squares at its solution.

    With w the rows' curvature, `roots` is sqrt(w), `basis` spans the columns times
    `roots`, and `residual` times `roots` is each row's score.
    """

    def __init__(self, target: Target, terms: Floats, start: Floats | None) -> None:
        family, y, v = target.family, target.values, target.weights
        x = _standardized(target.base, terms)
        ridge = np.full(len(x), _JITTER if family.quadratic else _PRIOR)
        ridge[0] = 0
        b, eta = _first_guess(target, x, ridge, start)
        for _ in range(_MOST_STEPS):
            self.roots = np.sqrt(v * np.maximum(family.curvature(y, eta), 1e-10))
            scaled = x if np.all(self.roots == 1) else x * self.roots
            inverse = inverse_factor(scaled @ scaled.T + np.diag(ridge))
            half = inverse @ (x @ (v * family.slope(y, eta)) + ridge * b)
            step = -half @ inverse
            move = step @ x
            if not family.quadratic:
                limit = _objective(target, ridge, b, eta)
                limit += 1e-9 * abs(limit)
                while _objective(target, ridge, b + step, eta + move) > limit:
                    step, move = step / 2, move / 2
            b, eta = b + step, eta + move
            if family.quadratic or half @ half < _CLOSE:
                break
        self.eta, self._inverse, self._scaled = eta, inverse, scaled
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

    @cached_property
    def basis(self) -> Floats:
        return self._inverse @ self._scaled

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
