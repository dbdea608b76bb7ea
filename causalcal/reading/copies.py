"""Columns that are the outcome again: in other units, rounded, or cut into classes."""

from dataclasses import replace

import numpy as np
from scipy.special import gammaln

from causalcal._types import Floats, Ints
from causalcal.design.covariates import Covariate
from causalcal.intake.follow_up import CENSORED, EVENT, FollowUp

_GLANCE, _MOST_LEVELS, _MANY_VALUES = 200, 20, 5
_CHANCE = 1e-8
# The share of the rows in which a covariate must equal the time, and that over chance.
_LEAST_SAME, _TIMES_CHANCE = 0.2, 5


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


def gives_away(covariate: Covariate, follow_up: FollowUp) -> bool:
    """Whether it is a copy of the time or of the status, or is missing just as that is.

    So does the time of another event, which is the same in all who did not have that one.
    """
    marks = [
        follow_up.ends == EVENT,
        follow_up.ends == CENSORED,
        follow_up.by_horizon(EVENT),
    ]
    outcomes = [follow_up.times, *(mark.astype(float) for mark in marks)]
    if any(is_copy(covariate, outcome) for outcome in outcomes):
        return True
    if covariate.support:
        return False
    if (
        covariate.levels is None
        and len(np.unique(covariate.values[:_GLANCE])) <= _MOST_LEVELS
    ):
        # Numbers may be the codes of causes, in any order.
        levels, codes = np.unique(np.nan_to_num(covariate.values), return_inverse=True)
        coded = replace(covariate, values=codes, levels=levels.tolist())
        if any(is_copy(coded, outcome) for outcome in outcomes[1:]):
            return True
    if (missing := covariate.missing).any():
        gaps = Covariate(covariate.encoding, 1.0 * missing, np.zeros_like(missing))
        if any(is_copy(gaps, outcome) for outcome in outcomes[1:]):
            return True
    values, times = covariate.values, follow_up.times
    same = np.count_nonzero(values == times)
    if covariate.levels is not None or same < max(
        _LEAST_SAME * len(times), _MOST_LEVELS
    ):
        return False
    # How many would be the same by chance.
    distinct, counts = np.unique(times, return_counts=True)
    ordered = np.sort(values)
    matches = np.searchsorted(ordered, distinct, "right") - np.searchsorted(
        ordered, distinct
    )
    return bool(same > _TIMES_CHANCE * (matches @ counts) / len(times))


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
