"""The medians and quartiles of skewed covariates, for a report's Table 1."""

from typing import Any

import numpy as np

from causalcal._digits import decimals_for
from causalcal._types import Floats, Ints
from causalcal.design.covariate_store import CovariateStore
from causalcal.design.covariates import Covariate

_SHARES = np.array([0.25, 0.5, 0.75])
_MOST_SKEWNESS, _GLANCE = 1.0, 20_000
# A quartile is someone's own value, which among fewer would say too much of them.
_FEWEST_ROWS = 20


def _shape(values: Floats, mass: Floats) -> tuple[float, float]:
    """The standard deviation and the skewness, which for two values does not count."""
    if not np.any((values > values.min()) & (values < values.max())):
        return 0.0, 0.0
    shares = mass / mass.sum()
    offsets = values - shares @ values
    squares = shares * offsets * offsets
    return squares.sum() ** 0.5, squares @ offsets / squares.sum() ** 1.5


def _quartiles(values: Floats, mass: Floats) -> Floats:
    """Where a share falls between two values, their mean, as SAS and Stata have it."""
    if not np.ptp(mass):
        return np.quantile(values, _SHARES, method="averaged_inverted_cdf")
    order = np.argsort(values)
    shares = np.cumsum(mass[order]) / mass.sum()
    places = np.searchsorted(shares, [_SHARES - 1e-10, _SHARES + 1e-10])
    return values[order[places]].mean(axis=0)


def _by_arm(
    covariate: Covariate, codes: Ints, weights: Floats, counts: Any, n_arms: int
) -> tuple[str, Floats | None]:
    name, values, seen = covariate.name, covariate.values, ~covariate.missing
    if covariate.levels is not None or covariate.support or not seen.any():
        return name, None
    counts = np.broadcast_to(counts, seen.shape)
    some = np.flatnonzero(seen)[:: 1 + int(seen.sum()) // _GLANCE]
    spread, skewness = _shape(values[some], weights[some] * counts[some])
    if abs(skewness) <= _MOST_SKEWNESS:
        return name, None
    found = np.full((n_arms + 1, 3), np.nan)
    for arm in range(n_arms + 1):
        rows = seen & (codes == arm if arm < n_arms else codes < n_arms)
        if counts[rows].sum() >= _FEWEST_ROWS:
            found[arm] = _quartiles(values[rows], weights[rows] * counts[rows])
    # To the digits that a table shows, so that no one's exact value is kept.
    return name, found.round(decimals_for(spread, 3))


def quartiles_of(
    store: CovariateStore, codes: Ints, weights: Floats, n_arms: int
) -> dict[str, Floats]:
    """By covariate, a line for each arm, and a last for all. The arms are the first groups."""
    found = store.each("measured", _by_arm, codes, weights, store.counts, n_arms)
    return {name: lines for name, lines in found if lines is not None}
