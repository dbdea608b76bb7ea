"""How much many columns predict together, by restricted maximum likelihood (REML).

Their slopes are taken to be independent and normal, with the variance noise / ridge. The
model is linear, in the working response of the fit that has none of them.
"""

from dataclasses import dataclass

import numpy as np
from scipy.optimize import minimize_scalar

from causalcal._types import Floats
from causalcal.ridge.posterior import Observed
from causalcal.ridge.spectrum import INTEGRATED, ResidualGram

# The range of what they may explain, over the noise. With more columns than rows, the
# likelihood can be highest with no noise at all.
_LEAST_SIGNAL, _MOST_SIGNAL, _GRID = 1e-4, 20.0, 40


@dataclass(frozen=True)
class VarianceComponent:
    """`signal` is what the columns explain over the noise, and `z` tests that it is 0.

    `units` are the rows of equal weight that the sample is worth.
    """

    ridge: float
    noise: float
    signal: float
    z: float
    units: float


def variance_component(
    gram: ResidualGram, observed: Observed, eta: Floats, probes: Floats, least: float
) -> VarianceComponent | None:
    """None if the data show none. The signal times the units is known to be at `least` this.

    With e the eigenvalues of G and q the scores along them,

    -2 log likelihood = (n - few) log(squares - sum q^2 / (e + ridge)) + sum log(1 + e / ridge)
    """
    scores, information = observed.scores(eta), gram.information
    squares = float(np.sum(scores**2 / np.maximum(information, 1e-12)))
    if not squares > 0:
        return None
    units = squares / observed.noise(eta)
    # About the trace of G, for each unit.
    reach = len(gram.many) * float(information.sum()) / units
    sizes, counts = gram.eigenvalues(probes, reach / _MOST_SIGNAL)
    seen = gram.expand(gram.totals(scores), reach / _MOST_SIGNAL, INTEGRATED)
    trace, spare = float(counts @ sizes), units - gram.few.size
    if spare < 1 or trace < 1e-6 * reach:
        return None

    def ridge_at(log_signal: float) -> float:
        return trace / units / np.exp(log_signal)

    def unexplained(ridge: float) -> float:
        explained = float(seen.loadings**2 @ (1 / (seen.sizes + ridge)))
        return max(squares - explained, 1e-9 * squares)

    def deviance(log_signal: float) -> float:
        ridge = ridge_at(log_signal)
        return spare * np.log(unexplained(ridge) / squares) + counts @ np.log1p(
            sizes / ridge
        )

    lowest = np.clip(least / units, _LEAST_SIGNAL, 1)
    grid = np.linspace(np.log(lowest), np.log(_MOST_SIGNAL), _GRID)
    best = int(np.argmin(list(map(deviance, grid))))
    bounds = grid[max(best - 1, 0)], grid[min(best + 1, _GRID - 1)]
    found = minimize_scalar(deviance, bounds=bounds, options={"xatol": 1e-9})
    if not least and (not best or found.fun >= 0):
        return None
    ridge, z = ridge_at(found.x), np.sqrt(max(-found.fun, 0))
    return VarianceComponent(
        ridge, unexplained(ridge) / spare, np.exp(found.x), z, units
    )
