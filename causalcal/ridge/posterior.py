"""The mode of a GLM's posterior, and how it answers to small changes."""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import cholesky, solve_triangular

from causalcal._types import Floats
from causalcal.data.sampling import effective_size
from causalcal.lasso.losses import BINOMIAL, Family
from causalcal.ridge.interacted import Interacted
from causalcal.ridge.prior import Prior

_MOST_STEPS, _MOST_HALVINGS, _CLOSE = 50, 60, 1e-8
# Shares of the noise at the start, and of the Hessian's diagonal. They let a fit be exact.
_LEAST_NOISE, _JITTER = 1e-8, 1e-12


@dataclass(frozen=True)
class Observed:
    """A response. Its `weights` have mean 1 in the rows that have it, and are 0 elsewhere."""

    family: Family
    values: Floats
    weights: Floats

    def scores(self, eta: Floats) -> Floats:
        return -self.weights * self.family.slope(self.values, eta)

    def information(self, eta: Floats) -> Floats:
        return self.weights * self.family.curvature(self.values, eta)

    def noise(self, eta: Floats, relevance: Floats | float = 1.0) -> float:
        """The variance of the scores over their information: sigma^2, in a linear fit."""
        variance = np.sum(relevance * self.scores(eta) ** 2)
        return float(variance / max(np.sum(relevance * self.information(eta)), 1e-300))

    @property
    def has_fixed_noise(self) -> bool:
        """Whether a closer fit says nothing of the noise."""
        return self.family is BINOMIAL


@dataclass(frozen=True)
class Ridge:
    """A fit. `whiten` is a matrix W for which W H W' is the identity, with H the Hessian."""

    columns: Interacted
    prior: Prior
    noise: float
    coefficients: Floats
    eta: Floats
    whiten: Floats

    def reply(self, total: Floats) -> Floats:
        """How each row's score moves a sum of multiples, `total`, of the coefficients."""
        return self.columns.predictor(self.whiten @ total @ self.whiten)


def fit_ridge(
    columns: Interacted,
    observed: Observed,
    offset: Floats,
    prior: Prior,
    noise: float,
    rounds: int = 0,
    learn_noise: bool = False,
) -> Ridge:
    """Newton steps from the `offset`. Each of the first `rounds` also updates the prior.

    Every step descends, and the fit is only the offset of others whose convergence is checked.
    So one that runs out of steps is used as it stands.
    """
    family, least = observed.family, _LEAST_NOISE * noise
    units = effective_size(observed.weights)
    b, eta, gram = np.zeros(len(prior.variances)), offset, None
    guess = prior.variances
    for number in range(rounds + _MOST_STEPS):
        if gram is None or not family.quadratic:
            gram = columns.gram(observed.information(eta))
        ridge = noise / prior.variances
        lower = cholesky(gram + np.diag(ridge + _JITTER * gram.diagonal()), lower=True)
        whiten = solve_triangular(lower, np.eye(len(b)), lower=True)
        half = whiten @ (columns.total(observed.scores(eta)) - ridge * b)
        step = half @ whiten
        move = columns.predictor(step)
        share = descending(observed, ridge, b, eta, step, move)
        b, eta = b + share * step, eta + share * move
        if number < rounds:
            posterior = noise * np.einsum("ij,ij->j", whiten, whiten)
            if learn_noise:
                used = np.sum(1 - posterior / prior.variances)
                noise = max(observed.noise(eta) / max(1 - used / units, 0.05), least)
            prior = prior.updated(b, posterior, guess)
        elif family.quadratic or half @ half < _CLOSE * noise:
            break
    return Ridge(columns, prior, noise, b, eta, whiten)


def descending(
    observed: Observed,
    ridge: Floats,
    b: Floats,
    eta: Floats,
    step: Floats,
    move: Floats,
) -> float:
    """The share of a step that lowers the objective."""

    def objective(share: float) -> float:
        losses = observed.family.value(observed.values, eta + share * move)
        return float(observed.weights @ losses + ridge @ (b + share * step) ** 2 / 2)

    if observed.family.quadratic:
        return 1.0
    before = objective(0.0)
    shares = (0.5**k for k in range(_MOST_HALVINGS))
    return next((s for s in shares if objective(s) <= before + 1e-9 * abs(before)), 0.0)
