"""Forward selection of the columns that clearly predict a response, at a Bonferroni bar."""

import numpy as np
from scipy.special import ndtri

from causalcal._types import Floats, Ints
from causalcal.solvers.lasso.problem import Columns
from causalcal.solvers.ridge.interacted import Interacted
from causalcal.solvers.ridge.posterior import Observed, Prior, Ridge, fit_ridge

_LEVEL = 0.05
_MOST_ROUNDS, _CANDIDATES = 8, 100
_MOST_STRONG, _ROWS_FOR_A_STRONG = 200, 10
# The prior variance of a free coefficient, in units of the noise. It keeps a fit finite.
_WIDE = 100.0


def bonferroni_bar(tests: int) -> float:
    """The square of the z that one of so many tests passes by chance, one time in twenty."""
    return float(ndtri(_LEVEL / 2 / max(tests, 1)) ** 2)


def fit_freely(
    columns: Columns, indices: Ints, observed: Observed, offset: Floats | float = 0.0
) -> Ridge:
    """The GLM on the intercept and a few columns, without a penalty to speak of."""
    working, ones = columns.work_on(indices), np.ones_like(observed.values)
    level = observed.family.link(
        float(np.average(observed.values, weights=observed.weights))
    )
    numbers = np.arange(working.size)
    wide = _WIDE * (1e6 if observed.family.quadratic else 1)
    prior = Prior(
        np.full(working.size, wide), numbers, 0 * numbers, np.zeros(working.size)
    )
    plain = Interacted(working, np.vstack([ones]), [np.eye(working.size)])
    return fit_ridge(plain, observed, level * ones + offset, prior, noise=1.0)


def _admitted(gram: Floats, scores: Floats, least: float, room: int) -> list[int]:
    """One at a time, the places whose squared score over its information passes `least`."""
    whole, found = gram.diagonal().copy(), list[int]()
    while len(found) < room:
        left = gram.diagonal()
        gains = scores**2 / np.where(left > 1e-6 * whole, left, np.inf)
        # Rounding, which follows the order of the rows, must break no tie.
        best = int(np.argmax(gains >= gains.max() * (1 - 1e-7)))
        if gains[best] <= least:
            break
        along = gram[best] / left[best]
        gram, scores = gram - np.outer(along, gram[best]), scores - along * scores[best]
        found.append(best)
    return found


def strong_columns(
    columns: Columns,
    given: Ints,
    offered: Ints,
    observed: Observed,
    offset: Floats | float = 0.0,
) -> Ints:
    """Some of those `offered`, each beside the `given` and the others."""
    most = min(_MOST_STRONG, int(np.sum(observed.weights > 0)) // _ROWS_FOR_A_STRONG)
    strong, bar = offered[:0], bonferroni_bar(len(offered))
    for _ in range(_MOST_ROUNDS):
        free, rest = np.append(given, strong), np.setdiff1d(offered, strong)
        if not len(rest):
            break
        fit = fit_freely(columns, free, observed, offset)
        scores = columns.gradient(observed.scores(fit.eta))
        rest = np.sort(rest[np.argsort(-np.abs(scores[rest]))[:_CANDIDATES]])
        both = columns.work_on(np.append(free, rest), keep=False)
        gram, count = both.gram(observed.information(fit.eta)), 1 + len(free)
        cross = fit.whiten @ gram[:count, count:]
        new = _admitted(
            gram[count:, count:] - cross.T @ cross,
            scores[rest],
            bar * observed.noise(fit.eta),
            most - len(strong),
        )
        if not new:
            break
        strong = np.append(strong, rest[new])
    return strong
