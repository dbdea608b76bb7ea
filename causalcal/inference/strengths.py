"""How strongly each measured covariate drives the treatment, on the scale of the bounds."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from scipy.special import chdtri, expit

from causalcal._types import Bools, Floats, Ints
from causalcal.data.sampling import Sampling, effective_size
from causalcal.errors import NoSolutionError

# That of a 0/1 column's log odds ratio. It matters for rare or collinear columns.
_PRIOR_SD = 1.0
# The level of a covariate's test. It is shared among all if the log of its strength has a
# larger standard error than this, since a false one would then be large.
_LEVEL, _PRECISE = 0.05, 0.15
# The z that the best of a search's many terms has by chance.
_CHANCE_Z = 4.0
_NOTHING = 1e-12


def _logistic_fit(x: Floats, treated: Floats, weights: Floats, ridge: Floats) -> Floats:
    from scipy.optimize import minimize

    def loss(b: Floats) -> tuple[float, Floats]:
        eta = b @ x
        value = weights @ (np.logaddexp(0, eta) - treated * eta) + ridge * b @ b / 2
        return float(value), x @ (weights * (expit(eta) - treated)) + ridge * b

    def hessian(b: Floats) -> Floats:
        score = expit(b @ x)
        return (x * (weights * score * (1 - score))) @ x.T + np.diag(ridge)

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


def _log_strength(d: Floats, shares: Floats) -> float:
    square = shares @ d**2
    return float(square / _mean_distance(d, shares)) if square > _NOTHING else 0.0


def _passes(d: Floats, shares: Floats, chance: float, df: int, n_tests: int) -> bool:
    if (square := shares @ d**2) <= chance:
        return False
    error = _log_strength(d, shares) * np.sqrt(chance / square)
    level = _LEVEL if error < _PRECISE else _LEVEL / n_tests
    return bool(df * square > chance * chdtri(df, level))


def strengths(
    x: Floats,
    treated: Floats,
    sampling: Sampling,
    covariates: Sequence[Ints],
    searched: Bools,
) -> Floats:
    """For each covariate, given by its lines of `x`, whose first line is ones.

    Let d be what a covariate adds to a row's log odds of treatment, beyond what the others
    tell of it. With rows weighted by p (1 - p),

        log strength = E[d^2] / E|d - median d|

    To first order, the bounds at that strength just hold the bias of leaving out a covariate
    that moves the outcome in proportion to d. If d has two values, it is the larger in size.
    The largest of many would follow one row.

    First d is shrunk, to take off what chance adds to E[d^2]. That is more for the part from
    lines that were `searched` for among many. The other part counts only if it passes a test,
    or chance would often make a rare flag the strongest.
    """
    weights = sampling.weights
    size = effective_size(weights)
    # For a standardized 0/1 column, E|x|^3 is about the distance between its two values.
    ridge = (np.abs(x) ** 3 @ weights / _PRIOR_SD) ** 2 / size
    ridge[0] = 0
    slopes = _logistic_fit(x, treated, weights, ridge)
    score = expit(slopes @ x)
    information = weights * score * (1 - score)
    gram, shares = (x * information) @ x.T, information / information.sum()
    inverse = np.linalg.inv(gram + np.diag(ridge))
    covariance = inverse @ sampling.covariance(x * (treated - score)) @ inverse

    def added_by(lines: Ints) -> tuple[Floats, float]:
        """Their d, from one Newton step to slopes of 0, and what chance adds to E[d^2]."""
        moves = np.linalg.solve(inverse[np.ix_(lines, lines)], inverse[lines])
        # The sandwich collapses for a column that is all in one arm.
        spread = moves @ gram @ moves.T
        chance = max(
            np.sum(spread * matrix[np.ix_(lines, lines)])
            for matrix in (covariance, inverse / size)
        )
        return slopes[lines] @ moves @ x, chance / information.sum()

    def shrunk(d: Floats, chance: float) -> Floats:
        square = shares @ d**2
        return d * np.sqrt(1 - chance / square) if square > chance else 0 * d

    found = np.ones(len(covariates))
    for k, covariate in enumerate(covariates):
        terms = covariate[searched[covariate]]
        (whole, chance), (bent, of_terms) = added_by(covariate), added_by(terms)
        of_search = of_terms * (_CHANCE_Z**2 - 1) / max(len(terms), 1)
        d = shrunk(bent, of_terms + of_search)
        plain, of_plain = whole - bent, max(chance - of_terms, 0)
        if _passes(
            plain, shares, of_plain, max(len(covariate) - len(terms), 1), len(found)
        ):
            d += shrunk(plain, of_plain)
        found[k] = np.exp(_log_strength(d, shares))
    return found


def beside_the_tipping_point(strength: pd.Series, tipping: pd.Series) -> pd.DataFrame:
    """Strengths multiply, so k confounders alike have the strength of one to the power k."""
    table = strength.to_frame()
    for name, point in tipping.items():
        times = np.log(point) / np.log(strength.where(strength > 1))
        table[f"times_for_{name}"] = times
    return table
