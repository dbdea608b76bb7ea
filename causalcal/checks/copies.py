"""Covariates that give the outcome away: in other units, rounded, in classes, or as dates."""

from collections.abc import Callable
from dataclasses import replace
from itertools import compress
from typing import Any

import numpy as np
from scipy.special import gammaln

from causalcal._types import Floats, Ints
from causalcal.data.follow_up import CENSORED, EVENT, FollowUp
from causalcal.design.covariate_store import CovariateStore
from causalcal.design.covariates import Covariate
from causalcal.design.dataset import Dataset
from causalcal.scale import counts_at, stored_of, tally_by_code

_GLANCE, _MOST_LEVELS, _MANY_VALUES = 200, 20, 5
_CHANCE = 1e-8
# The share of the rows in which a covariate must equal the time, and that over chance.
_LEAST_SAME, _TIMES_CHANCE = 0.2, 5
_MOST_ROWS, _MOST_COLUMNS, _FEWEST_VALUES = 500, 1000, 3
# Of what each leaves unexplained by itself, the most that their difference does. Dates may
# have been rounded.
_LEFT, _ROUNDING = 0.05, 1e-9


def _never_disagree(x: Floats, y: Floats) -> bool:
    return any((np.diff(v[np.lexsort((v, y))]) >= 0).all() for v in (x, -x))


def _agreeing(
    covariate: Covariate, outcome: Floats, counts: Any
) -> tuple[Floats, Floats, Any] | None:
    """A covariate that merely predicts the outcome well still puts some rows out of order."""
    seen = ~(covariate.missing | np.isnan(outcome))
    x, y = covariate.values[seen], outcome[seen]
    if covariate.levels is not None:
        x = (np.bincount(x, y) / np.maximum(np.bincount(x), 1))[x]
    return (x, y, counts_at(counts, seen)) if _never_disagree(x, y) else None


def _counts(x: Floats, y: Floats, counts: Any) -> tuple[Any, bool]:
    """Those of the values of the one that has fewer, and whether the other settles it."""
    codes = (np.unique(v, return_inverse=True)[1] for v in (x, y))
    few, many = sorted((tally_by_code(classes, counts) for classes in codes), key=len)
    return few, len(np.unique(x + 1j * y)) == len(many)


def _is_plainly_none(covariate: Covariate, outcome: Floats) -> bool:
    """For one that is mostly 0: whether it has one other value, at which the outcomes
    span that of a row with 0.
    """
    assert covariate.support
    rows, values = covariate.support.rows[:_GLANCE], covariate.values[:-1]
    first_zero = np.count_nonzero(rows == np.arange(len(rows)))
    if not len(rows) > 0 or first_zero == _GLANCE or not (values == values[0]).all():
        return False
    seen = outcome[rows]
    return (
        bool(seen.min() <= outcome[first_zero] <= seen.max())
        and not covariate.missing.any()
    )


def is_copy(covariate: Covariate, outcome: Floats, counts: Any) -> bool:
    """Each row stands for its `counts`."""
    if covariate.support and _is_plainly_none(covariate, outcome):
        return False
    rows = np.arange(min(_GLANCE, len(outcome)))
    if covariate.support:
        rows = np.append(rows, covariate.support.rows[:_GLANCE])
    if len(covariate.levels or ()) > _MOST_LEVELS or not (
        found := _agreeing(covariate.at(rows), outcome[rows], 1.0)
    ):
        return False
    # With few values and ties, one must settle the other. A rare code may only imply an event.
    few, settled = _counts(*found)
    if covariate.support and not settled and len(few) <= 2:
        return False
    if not (found := _agreeing(covariate.at(slice(None)), outcome, counts)):
        return False
    few, settled = _counts(*found)
    chance = gammaln(few + 1).sum() - gammaln(few.sum() + 1)
    return (settled or len(few) >= _MANY_VALUES) and bool(chance < np.log(_CHANCE))


def _gives_away(covariate: Covariate, follow_up: FollowUp, counts: Any) -> bool:
    """Whether it is a copy of the time or of the status, or is missing just as that is.

    So does the time of another event, which is the same in all who did not have that one.
    """
    marks = [
        follow_up.ends == EVENT,
        follow_up.ends == CENSORED,
        follow_up.by_horizon(EVENT),
    ]
    outcomes = [follow_up.times, *(mark.astype(float) for mark in marks)]
    if any(is_copy(covariate, outcome, counts) for outcome in outcomes):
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
        if any(is_copy(coded, outcome, counts) for outcome in outcomes[1:]):
            return True
    if (missing := covariate.missing).any():
        gaps = Covariate(covariate.encoding, 1.0 * missing, np.zeros_like(missing))
        if any(is_copy(gaps, outcome, counts) for outcome in outcomes[1:]):
            return True
    values, times = covariate.values, follow_up.times
    counts = np.broadcast_to(counts, times.shape)
    same, total = counts @ (values == times), counts.sum()
    if covariate.levels is not None or same < max(_LEAST_SAME * total, _MOST_LEVELS):
        return False
    # How many would be the same by chance.
    distinct, codes = np.unique(np.append(times, values), return_inverse=True)
    ties, matches = (
        np.bincount(half, counts, len(distinct)) for half in np.split(codes, 2)
    )
    return bool(same > _TIMES_CHANCE * (matches @ ties) / total)


def cuts_the_outcome(counts: Any, classes: Ints, outcome: Floats, arms: Floats) -> bool:
    """Whether, in each arm, the classes are a few ranges of the outcome, far beyond chance."""
    chance = 0.0
    for arm in np.unique(arms):
        rows = np.flatnonzero((arms == arm) & ~np.isnan(outcome))
        rows = rows[np.argsort(outcome[rows])]
        changes = np.diff(classes[rows]) != 0
        if (changes & (np.diff(outcome[rows]) == 0)).any():
            return False
        # The orders of the rows that have so few changes, over all of their orders.
        sizes = tally_by_code(classes[rows], counts_at(counts, rows))
        sizes, cuts, total = sizes[sizes > 0], changes.sum(), sizes.sum()
        few = cuts * np.log(total or 1) - gammaln(cuts + 1)
        few += (cuts + 1) * np.log(len(sizes) or 1)
        chance += few + gammaln(sizes + 1).sum() - gammaln(total + 1)
    return bool(chance < np.log(_CHANCE))


def _if_like_dates(covariate: Covariate, rows: Ints) -> Floats | None:
    if covariate.levels is not None or covariate.support:
        return None
    values, is_whole = covariate.values[rows], not covariate.missing[rows].any()
    return values if is_whole and len(np.unique(values)) >= _FEWEST_VALUES else None


def _start_and_end(store: CovariateStore, times: Floats) -> tuple[str, str] | None:
    """The names of two whose difference is the time, in any unit."""
    rows = np.arange(0, len(times), 1 + len(times) // _MOST_ROWS)
    found = zip(
        store.metadata, store.each("covariates", _if_like_dates, rows), strict=True
    )
    numbers = [(column.name, x) for column, x in found if x is not None][:_MOST_COLUMNS]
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


def _covariates_that(
    data: Dataset, test: Callable[..., bool], outcome: Any
) -> list[str]:
    store = data.stored.covariates
    found = store.each("covariates", test, outcome, store.counts)
    return [covariate.name for covariate in compress(store.metadata, found)]


def warn_of_copies(data: Dataset, outcome: Floats) -> None:
    if copies := _covariates_that(data, is_copy, outcome):
        data.notes.warn(
            "copies_outcome",
            "The covariate {columns!r} orders the rows exactly as the outcome {outcome!r} "
            "does, like a copy in other units or rounded. Adjusting for that removes any "
            "effect.",
            "Leave it out of the covariates.",
            columns=copies,
            outcome=data.response.name,
        )


def warn_of_giveaways(data: Dataset, follow_up: FollowUp) -> None:
    if names := _covariates_that(data, _gives_away, follow_up):
        data.notes.warn(
            "copies_outcome",
            "The covariate {columns!r} gives away the time {time!r} or the status "
            "{status!r}, as something recorded after the start does. Adjusting for that "
            "distorts the effect.",
            "Leave it out of the covariates.",
            columns=names,
            time=data.response.name,
            status=follow_up.status,
        )
    if dates := _start_and_end(data.stored.covariates, stored_of(follow_up.times)):
        start, end = dates
        data.notes.warn(
            "dates_give_time",
            "The covariate {end!r} less {start!r} is the time {time!r}, as if they were "
            "the dates of its end and its start. So do not trust the effect.",
            f"Leave {end!r} out of the covariates.",
            end=end,
            start=start,
            time=data.response.name,
        )
