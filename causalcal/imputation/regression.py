"""Draws from the posterior of a linear or logistic ridge regression, with random intercepts.

A fit is made hundreds of times on nearly the same columns. So its prior is learnt once, by the
evidence iteration, and each later fit starts from the mode that was found then.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.linalg import cho_solve, cholesky, solve_triangular
from scipy.linalg.lapack import dtrtri
from scipy.special import expit

from causalcal._types import Floats, Ints
from causalcal.solvers.ridge.posterior import Prior

ROUNDS, _FIRMNESS, _FIRST_GUESS = 8, 2.0, 0.02
_LEAST_NOISE = 1e-6
# A slope so many standard deviations from 0 has a prior variance of at least so many times its
# square. Any has at least the floor, over the square of the number of slopes.
_CLEAR, _ROOM, _FLOOR = 2.5, 10.0, 4.0
# On the scale of log odds a fixed prior is wider, but not so wide as to allow separation.
_WIDER, _WIDEST = 4.0, 9.0
# Newton's method stops after a step of this squared length, in posterior standard deviations.
_CLOSE, _MOST_STEPS, _LONGEST_STEP = 4.0, 50, 3.0


@dataclass(frozen=True)
class Rows:
    """Some rows' predictors, and each one's cluster if they have any."""

    x: Floats
    cluster: Ints | None
    n_clusters: int

    def take(self, rows: Ints) -> "Rows":
        cluster = None if self.cluster is None else self.cluster[rows]
        return Rows(self.x.take(rows, axis=0), cluster, self.n_clusters)

    def times(self, coefficients: Floats) -> Floats:
        """The slopes come first, and then the clusters' intercepts."""
        slopes, intercepts = np.split(coefficients, [self.x.shape[1]])
        return self.x @ slopes + (
            0 if self.cluster is None else intercepts[self.cluster]
        )

    @cached_property
    def membership(self) -> sparse.csc_array:
        size = len(self.x)
        shape = self.n_clusters, size
        return sparse.csc_array(
            (np.ones(size), self.cluster, np.arange(size + 1)), shape
        )

    @cached_property
    def gram(self) -> Floats:
        return self.x.T @ self.x


class _Normal:
    """The posterior of weighted least squares, with the clusters' intercepts integrated out.

    `total` is the weights times the response, and `ridge` the noise over the prior variances.
    """

    def __init__(
        self, rows: Rows, weights: Floats | None, total: Floats, ridge: Floats
    ) -> None:
        x, count = rows.x, rows.x.shape[1]
        if weights is None:
            weights, gram = np.ones(len(x)), rows.gram.copy()
        else:
            rooted = x * np.sqrt(weights)[:, None]
            gram = rooted.T @ rooted
        gram.flat[:: count + 1] += ridge[:count]
        right, self.sizes = total @ x, ridge[count:]
        # By cluster, the shrunken means of the columns and of the response.
        self.means, response = np.zeros((0, count)), np.zeros(0)
        if rows.cluster is not None:
            self.sizes = self.sizes + rows.membership @ weights
            sums = rows.membership @ (x * weights[:, None])
            self.means = sums / self.sizes[:, None]
            response = rows.membership @ total / self.sizes
            gram, right = gram - sums.T @ self.means, right - response @ sums
        self.lower = cholesky(gram, lower=True, overwrite_a=True, check_finite=False)
        slopes = cho_solve((self.lower, True), right, check_finite=False)
        self.mode = np.append(slopes, response - self.means @ slopes)

    def variances(self) -> Floats:
        """For a noise of 1."""
        whiten = dtrtri(self.lower, lower=1)[0]
        of_clusters = 1 / self.sizes + np.sum((self.means @ whiten.T) ** 2, axis=1)
        return np.append(np.sum(whiten**2, axis=0), of_clusters)

    def deviation(self, rng: np.random.Generator) -> Floats:
        """A draw less the mode, for a noise of 1."""
        first, second = np.split(rng.normal(size=len(self.mode)), [len(self.lower)])
        slopes = solve_triangular(self.lower, first, "T", True, check_finite=False)
        return np.append(slopes, second / np.sqrt(self.sizes) - self.means @ slopes)


def _first_prior(fixed: Floats, n_clusters: int) -> Prior:
    """Each slope without a `fixed` variance has its own, and the clusters share one."""
    learnt, count = fixed == 0, len(fixed)
    guess = min(_FIRST_GUESS, 1 / max(learnt.sum(), 1))
    return Prior(
        np.append(
            np.where(learnt, guess, fixed), np.full(n_clusters, 5 * _FIRST_GUESS)
        ),
        np.append(np.arange(count), np.full(n_clusters, count)),
        np.append(learnt, np.full(n_clusters, 2)),
        np.append(_FIRMNESS * learnt, np.full(n_clusters, _FIRMNESS)),
    )


def _updated(prior: Prior, mode: Floats, posterior: Floats, guess: Floats) -> Prior:
    """What a slope loses to shrinkage stays as confounding.

    So one that is clearly not 0 is hardly shrunk, and nor is any if there are few.
    """
    prior = prior.updated(mode, posterior, guess)
    is_slope = prior.kinds == 1
    least = np.where(mode**2 > _CLEAR**2 * posterior, _ROOM * mode**2, 0)
    least = np.maximum(least, _FLOOR / max(is_slope.sum(), 1) ** 2) * is_slope
    return replace(prior, variances=np.maximum(prior.variances, least))


@dataclass(frozen=True)
class Linear:
    """`df` is the number of rows, less the effective number of coefficients."""

    ridge: Floats
    df: float

    @classmethod
    def learnt(cls, rows: Rows, y: Floats, fixed: Floats) -> "Linear":
        prior, noise = _first_prior(fixed, rows.n_clusters), 0.5
        guess = prior.variances
        for _ in range(ROUNDS):
            fit = _Normal(rows, None, y, ridge := noise / prior.variances)
            posterior = noise * fit.variances()
            df = max(len(y) - np.sum(1 - posterior / prior.variances), 3)
            noise = max(np.sum((y - rows.times(fit.mode)) ** 2) / df, _LEAST_NOISE)
            prior = _updated(prior, fit.mode, posterior, guess)
        return cls(ridge, df)

    def draw(
        self, rows: Rows, y: Floats, rng: np.random.Generator
    ) -> tuple[Floats, Floats, Floats]:
        """Coefficients, the fitted values, and the residuals on the scale that was drawn."""
        fit = _Normal(rows, None, y, self.ridge)
        fitted = rows.times(fit.mode)
        residuals = (y - fitted) * np.sqrt(len(y) / rng.chisquare(self.df))
        noise = np.sqrt(np.mean(residuals**2))
        return fit.mode + noise * fit.deviation(rng), fitted, residuals


@dataclass(frozen=True)
class Logistic:
    """Its posterior is taken to be normal, about the mode."""

    prior: Prior
    mode: Floats

    @classmethod
    def unlearnt(cls, fixed: Floats, n_clusters: int) -> "Logistic":
        prior = _first_prior(np.minimum(_WIDER * fixed, _WIDEST), n_clusters)
        return cls(prior, np.zeros(len(prior.variances)))

    def _fit(self, rows: Rows, y: Floats, offset: Floats | float) -> _Normal:
        eta, ridge = rows.times(self.mode), 1 / self.prior.variances
        for _ in range(_MOST_STEPS):
            chance = expit(eta + offset)
            weights = chance * (1 - chance)
            fit = _Normal(rows, weights, weights * eta + y - chance, ridge)
            step = rows.times(fit.mode) - eta
            longest = np.abs(step).max(initial=0)
            if weights @ step**2 < _CLOSE and longest < _LONGEST_STEP:
                break
            eta = eta + step * min(1, _LONGEST_STEP / longest)
        return fit

    def learnt(self, rows: Rows, y: Floats, offset: Floats | float = 0.0) -> "Logistic":
        """After one more round of the evidence iteration."""
        fit = self._fit(rows, y, offset)
        prior = _updated(self.prior, fit.mode, fit.variances(), self.prior.variances)
        return Logistic(prior, fit.mode)

    def draw(
        self,
        rows: Rows,
        y: Floats,
        rng: np.random.Generator,
        offset: Floats | float = 0.0,
    ) -> Floats:
        fit = self._fit(rows, y, offset)
        return fit.mode + fit.deviation(rng)
