"""What became of an arm's rows, before any adjustment."""

from dataclasses import dataclass

import numpy as np

from causalcal._types import Floats, Ints
from causalcal.data.follow_up import CENSORED, COMPETING, EVENT, FollowUp
from causalcal.scale import quantiles, value_counts

_ROUND = np.array([1, 2, 2.5, 3, 5, 6])


@dataclass(frozen=True)
class Course:
    """The counts are of rows, and by the horizon. `at_risk` is at each of some times."""

    events: int
    competing: int
    censored: int
    followed: int
    # By the reverse Kaplan-Meier curve, and NaN if that does not fall to a half.
    median_follow_up: float
    median_time: float
    at_risk: Ints


def at_risk(times: Floats, marks: Floats) -> Ints:
    distinct, counts = value_counts(times)
    return (
        counts.sum() - np.append(0, np.cumsum(counts))[np.searchsorted(distinct, marks)]
    )


def _median_follow_up(follow_up: FollowUp) -> float:
    times = follow_up.times
    distinct, counts = value_counts(times[follow_up.ends == CENSORED])
    # At a tie, events come first.
    exposed = at_risk(times, np.nextafter(distinct, np.inf)) + counts
    past = distinct[np.cumprod(1 - counts / exposed) <= 0.5 + 1e-12]
    return float(past[0]) if len(past) else np.nan


def course_of(follow_up: FollowUp, marks: Floats) -> Course:
    counts = [
        int(follow_up.by_horizon(end).sum()) for end in (EVENT, COMPETING, CENSORED)
    ]
    return Course(
        events=counts[0],
        competing=counts[1],
        censored=counts[2],
        followed=len(follow_up.times) - sum(counts),
        median_follow_up=_median_follow_up(follow_up),
        median_time=float(quantiles(follow_up.times, 0.5)),
        at_risk=at_risk(follow_up.times, marks),
    )


def round_times(horizon: float) -> Floats:
    """A few times for an axis, from 0 to the horizon."""
    counts = [5, 4, 6, 3]
    # Whole steps come first, so that three years are marked at each and not at 0.6.
    for count in sorted(counts, key=lambda count: horizon % count != 0):
        step = horizon / count
        if np.isclose(step / 10 ** np.floor(np.log10(step)), _ROUND).any():
            return np.append(np.round(step * np.arange(count), 12), horizon)
    steps = np.array([1, 2, 5, 10]) * 10 ** np.floor(np.log10(horizon / 6))
    step = steps[steps >= horizon / 6][0]
    return np.append(np.round(np.arange(0, horizon - 0.6 * step, step), 12), horizon)
