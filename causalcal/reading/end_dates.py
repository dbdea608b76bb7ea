"""Two covariates that are the dates on which follow-up began and ended."""

import numpy as np

from causalcal._types import Floats, Ints
from causalcal.design.covariate_store import CovariateStore
from causalcal.design.covariates import Covariate

_MOST_ROWS, _MOST_COLUMNS, _FEWEST_VALUES = 500, 1000, 3
# Of what each leaves unexplained by itself, the most that their difference does. Dates may
# have been rounded.
_LEFT, _ROUNDING = 0.05, 1e-9


def _if_like_dates(covariate: Covariate, rows: Ints) -> Floats | None:
    if covariate.levels is not None or covariate.support:
        return None
    values, is_whole = covariate.values[rows], not covariate.missing[rows].any()
    return values if is_whole and len(np.unique(values)) >= _FEWEST_VALUES else None


def start_and_end(store: CovariateStore, times: Floats) -> tuple[str, str] | None:
    """The names of two whose difference is the time, in any unit."""
    rows = np.arange(0, len(times), 1 + len(times) // _MOST_ROWS)
    found = zip(
        store.metadata, store.each("covariates", _if_like_dates, rows), strict=True
    )
    numbers = [(own.name, x) for own, x in found if x is not None][:_MOST_COLUMNS]
    if len(numbers) < 2 or np.ptp(times[rows]) == 0:
        return None
    names, columns = zip(*numbers, strict=True)
    whole = np.cov([*columns, times[rows] / times[rows].std(ddof=1)])
    among, with_time, own = whole[:-1, :-1], whole[:-1, -1], np.diag(whole)[:-1]
    # By end and start, the difference's variance, and the share of the time's that is left.
    variances = np.maximum(own[:, None] + own - 2 * among, _ROUNDING * own)
    left = 1 - np.maximum(with_time[:, None] - with_time, 0) ** 2 / variances
    alone = 1 - with_time**2 / own
    least = np.minimum(alone[:, None], alone)
    pairs = np.argwhere((left < _LEFT * least) & (least > _ROUNDING))
    return (names[pairs[0, 1]], names[pairs[0, 0]]) if len(pairs) else None
