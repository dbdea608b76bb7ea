"""Where a curve rests on few rows, their residuals say too little of its variance.

A t distribution would allow for that, but it would need other degrees of freedom at each
point. So the variance grows by about as much, through the rows' leverage on the curve.
"""

import numpy as np

from causalcal._types import Floats
from causalcal.data.sampling import BlockUnits
from causalcal.inference.estimands import Estimand
from causalcal.inference.fitted import FittedAnalysis
from causalcal.scale import stored_of


def _squared_errors(fitted: FittedAnalysis, effect: Estimand) -> Floats:
    """Twice each squared residual. For events it is at least that of half an event.

    Rows that all have one outcome would otherwise seem to have no noise.
    """
    pairs = [pair for mean in effect.means for pair in fitted.pairs_of(mean)[:1]]
    residuals = (p.rows.source * (p.rows.outcome - p.predicted) for p in pairs)
    squares = 2 * sum(map(stored_of, residuals)) ** 2
    outcome = fitted.analysis.outcome
    values = stored_of(outcome.values)
    if outcome.family.quadratic or not (values > 0).any():
        return np.asarray(squares)
    return np.maximum(squares, values[values > 0].min() ** 2 / 2)


def doubt_in_thin_parts(
    fitted: FittedAnalysis, effect: Estimand, lines: Floats
) -> Floats:
    """A root of the covariance to add to that of the coefficients of some `lines`.

    They are by stored row, and orthonormal in the effect's population. The first is constant,
    and leverage on that does not count, so the average keeps its variance.
    """
    sampling = fitted.analysis.sampling
    counts = np.ones(lines.shape[1]) * fitted.analysis.data.stored.covariates.counts
    shares = sampling.weights / (sampling.weights @ fitted.base(effect.means[0]))
    weights = sum(stored_of(shares * fitted.multiplier(mean)) for mean in effect.means)
    pulls = (lines * weights * np.sqrt(counts)).T
    leverage = np.sum(np.linalg.qr(pulls)[0][:, 1:] ** 2, axis=1)
    cluster = None if sampling.cluster is None else stored_of(sampling.cluster)
    units = BlockUnits.of(cluster, counts)
    leverage = units.cluster_total_by_row(leverage / counts)
    sizes = np.sqrt(leverage * _squared_errors(fitted, effect))
    return np.transpose(np.linalg.qr(pulls * sizes[:, None], mode="r"))
