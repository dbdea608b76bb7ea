"""Covariates that are the outcome again: in other units, rounded, or cut into classes."""

from collections.abc import Sequence

import numpy as np
from scipy.special import gammaln

from causalcal._types import Floats
from causalcal.design.covariates import Covariate

_GLANCE, _MOST_LEVELS, _MANY_VALUES = 200, 20, 5
_CHANCE = 1e-8


def _never_disagree(x: Floats, y: Floats) -> bool:
    return any((np.diff(v[np.lexsort((v, y))]) >= 0).all() for v in (x, -x))


def _is_copy(covariate: Covariate, outcome: Floats) -> bool:
    """A covariate that merely predicts the outcome well still puts some rows out of order."""
    seen = ~(covariate.missing | np.isnan(outcome))
    x, y = covariate.values[seen], outcome[seen]
    if not len(y) or len(covariate.levels or ()) > _MOST_LEVELS:
        return False
    if covariate.levels is not None:
        x = (np.bincount(x, y) / np.maximum(np.bincount(x), 1))[x]
    if not (_never_disagree(x[:_GLANCE], y[:_GLANCE]) and _never_disagree(x, y)):
        return False
    few, many = sorted((np.unique(v, return_counts=True)[1] for v in (x, y)), key=len)
    # With few values and ties, one must settle the other. A rare code may only imply an event.
    settled = (
        np.unique([x, y], axis=1).shape[1] == len(many) or len(few) >= _MANY_VALUES
    )
    return settled and gammaln(few + 1).sum() - gammaln(len(y) + 1) < np.log(_CHANCE)


def copies_of(outcome: Floats, covariates: Sequence[Covariate]) -> list[str]:
    return [covariate.name for covariate in covariates if _is_copy(covariate, outcome)]
