"""How strongly each measured covariate drives the treatment, on the scale of the bounds."""

from collections.abc import Sequence

import numpy as np
from scipy.special import expit

from causalcal._types import Floats, Ints
from causalcal.errors import NoSolutionError
from causalcal.estimates.sampling import Sampling, effective_size

# That of a standardized coefficient. It matters only for collinear or separating columns.
_PRIOR_SD = 2.5


def _logistic_fit(x: Floats, treated: Floats, weights: Floats, ridge: float) -> Floats:
    from scipy.optimize import minimize

    def loss(b: Floats) -> tuple[float, Floats]:
        eta = b @ x
        value = weights @ (np.logaddexp(0, eta) - treated * eta) + ridge * b @ b / 2
        return float(value), x @ (weights * (expit(eta) - treated)) + ridge * b

    def hessian(b: Floats) -> Floats:
        score = expit(b @ x)
        return (x * (weights * score * (1 - score))) @ x.T + ridge * np.eye(len(b))

    found = minimize(
        loss, np.zeros(len(x)), jac=True, hess=hessian, method="trust-exact", tol=1e-7
    )
    if np.abs(found.jac).max() > 1e-5:
        raise NoSolutionError(
            "The logistic fit behind the benchmarks did not converge. Look for extreme values."
        )
    return found.x


def _mean_distance(values: Floats, shares: Floats) -> float:
    """From the weighted median."""
    order = np.argsort(values)
    median = values[order[np.searchsorted(np.cumsum(shares[order]), 0.5)]]
    return float(shares @ np.abs(values - median))


def strengths(
    x: Floats, treated: Floats, sampling: Sampling, covariates: Sequence[Ints]
) -> Floats:
    """For each covariate, given by its lines of `x`, whose first line is ones.

    Let d be what a covariate adds to a row's log odds of treatment, beyond what the others
    tell of it. With rows weighted by p (1 - p),

        log strength = E[d^2] / E|d - median d|

    To first order, the bounds at that strength just hold the bias of leaving out a covariate
    that moves the outcome in proportion to d. If d has two values, it is the larger in size.
    The largest of many would follow one row, or a term that was added by chance.

    First d is shrunk, to take off what chance adds to E[d^2].
    """
    weights = sampling.weights
    ridge = 1 / (_PRIOR_SD**2 * effective_size(weights))
    slopes = _logistic_fit(x, treated, weights, ridge)
    score = expit(slopes @ x)
    information = weights * score * (1 - score)
    gram, shares = (x * information) @ x.T, information / information.sum()
    inverse = np.linalg.inv(gram + ridge * np.eye(len(x)))
    covariance = inverse @ sampling.covariance(x * (treated - score)) @ inverse
    found = np.ones(len(covariates))
    for k, own in enumerate(covariates):
        # One Newton step gives how the slopes move as its own are held at 0.
        moves = np.linalg.solve(inverse[np.ix_(own, own)], inverse[own])
        d = slopes[own] @ moves @ x
        square = shares @ d**2
        chance = np.sum(moves @ gram @ moves.T * covariance[np.ix_(own, own)])
        if (real := square - chance / information.sum()) > 0:
            found[k] = np.exp(np.sqrt(real * square) / _mean_distance(d, shares))
    return found
