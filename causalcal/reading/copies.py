"""Columns that are the outcome again: in other units, rounded, or cut into classes."""

import numpy as np
from scipy.special import gammaln

from causalcal._types import Floats, Ints
from causalcal.design.covariates import Covariate

_GLANCE, _MOST_LEVELS, _MANY_VALUES = 200, 20, 5
_CHANCE = 1e-8


def _never_disagree(x: Floats, y: Floats) -> bool:
    return any((np.diff(v[np.lexsort((v, y))]) >= 0).all() for v in (x, -x))


def _agreeing(covariate: Covariate, outcome: Floats) -> tuple[Floats, Floats] | None:
    """A covariate that merely predicts the outcome well still puts some rows out of order."""
    seen = ~(covariate.missing | np.isnan(outcome))
    x, y = covariate.values[seen], outcome[seen]
    if covariate.levels is not None:
        x = (np.bincount(x, y) / np.maximum(np.bincount(x), 1))[x]
    return (x, y) if _never_disagree(x, y) else None


def _counts(x: Floats, y: Floats) -> tuple[Ints, bool]:
    """Those of the values of the one that has fewer, and whether the other settles it."""
    few, many = sorted((np.unique(v, return_counts=True)[1] for v in (x, y)), key=len)
    return few, len(np.unique(x + 1j * y)) == len(many)


def is_copy(covariate: Covariate, outcome: Floats) -> bool:
    rows = np.arange(min(_GLANCE, len(outcome)))
    if covariate.support:
        rows = np.append(rows, covariate.support.rows[:_GLANCE])
    if len(covariate.levels or ()) > _MOST_LEVELS or not (
        found := _agreeing(covariate.at(rows), outcome[rows])
    ):
        return False
    # With few values and ties, one must settle the other. A rare code may only imply an event.
    few, settled = _counts(*found)
    if covariate.support and not settled and len(few) <= 2:
        return False
    if not (found := _agreeing(covariate.at(slice(None)), outcome)):
        return False
    few, settled = _counts(*found)
    chance = gammaln(few + 1).sum() - gammaln(few.sum() + 1)
    return (settled or len(few) >= _MANY_VALUES) and bool(chance < np.log(_CHANCE))


def cuts_the_outcome(classes: Ints, outcome: Floats, arms: Ints) -> bool:
    """Whether, in each arm, the classes are a few ranges of the outcome, far beyond chance."""
    chance = 0.0
    for arm in np.unique(arms):
        rows = np.flatnonzero((arms == arm) & ~np.isnan(outcome))
        rows = rows[np.argsort(outcome[rows])]
        changes = np.diff(classes[rows]) != 0
        if (changes & (np.diff(outcome[rows]) == 0)).any():
            return False
        # The orders of the rows that have so few changes, over all of their orders.
        counts, cuts = np.unique(classes[rows], return_counts=True)[1], changes.sum()
        few = cuts * np.log(len(rows) or 1) - gammaln(cuts + 1)
        few += (cuts + 1) * np.log(len(counts) or 1)
        chance += few + gammaln(counts + 1).sum() - gammaln(len(rows) + 1)
    return bool(chance < np.log(_CHANCE))
