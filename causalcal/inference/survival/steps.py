"""Cut the time up to the horizon into steps, and count what became of an arm's rows.

In each step, events come before censoring.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from causalcal._types import Bools, Floats, Ints
from causalcal.data.follow_up import CENSORED, COMPETING, EVENT, FollowUp
from causalcal.scale import quantiles, stored_at, value_counts

MOST_STEPS = 200
# How a row ends that reaches the horizon.
FOLLOWED = 3
_ROUND = np.array([1, 2, 2.5, 3, 5, 6])


@dataclass(frozen=True)
class Steps:
    """Step k has the events from `starts[k]` to `times[k]`, whose mean time is `centres[k]`.

    The first is at 0, and the last ends at the horizon. Unless the events have more than
    `MOST_STEPS` times, a step has one, and the three are the same.
    """

    starts: Floats
    times: Floats
    centres: Floats

    @cached_property
    def widths(self) -> Floats:
        """The area under a curve of risks is their sum with these weights."""
        return np.diff(self.centres, append=self.times[-1])

    def shares(self, times: Floats) -> Floats:
        """A line for each time, with the multiples of the steps' risks that give its own."""
        length = self.times - self.starts
        elapsed = times[:, None] - self.starts
        passed = np.where(
            length > 0,
            np.clip(elapsed / np.where(length > 0, length, 1), 0, 1),
            elapsed >= 0,
        )
        return -np.diff(passed, append=0, axis=1)


@dataclass(frozen=True)
class Endings:
    """The step in which each row ends, and how."""

    step: Ints
    how: Ints

    def take(self, rows: Ints | Bools) -> "Endings":
        return Endings(self.step[rows], self.how[rows])

    def last_at_risk(self, end: int) -> Ints:
        """Each row's last step in which it could end so. It may be -1."""
        if end != CENSORED:
            return self.step
        return self.step - (self.how != CENSORED)


def _step_ends(distinct: Floats, counts: Ints, horizon: float) -> Floats:
    """From the events' times, and how many have each."""
    if len(distinct) > MOST_STEPS:
        quantile = np.cumsum(counts) * MOST_STEPS // counts.sum()
        ends = np.diff(quantile, prepend=0) > 0
        # A time that many share is a step by itself.
        ends[:-1] |= counts[1:] * MOST_STEPS > counts.sum()
        distinct = distinct[ends]
    return np.union1d(distinct, [0.0, horizon])


def _within_step(times: Floats, counts: Ints, end: float) -> tuple[float, float, float]:
    """The first, the median and the mean time of its events."""
    if not len(times):
        return end, end, end
    median = times[stored_at(counts, (counts.sum() - 1) // 2)]
    return times[0], median, times[0] + np.average(times - times[0], weights=counts)


def steps_of_time(follow_up: FollowUp) -> tuple[Steps, Endings]:
    times, horizon = follow_up.times, follow_up.horizon
    ended = (follow_up.ends != CENSORED) & (times <= horizon)
    distinct, counts = value_counts(times[ended])
    ends = _step_ends(distinct, counts, horizon)
    cuts = np.searchsorted(distinct, ends[:-1], "right")
    by_step = zip(np.split(distinct, cuts), np.split(counts, cuts), ends, strict=True)
    starts, medians, centres = np.transpose([_within_step(*step) for step in by_step])
    # A censored row is at risk in a step if it saw at least half of that step's events.
    step = np.where(
        ended,
        np.searchsorted(ends, times),
        np.searchsorted(medians, times, "right") - 1,
    )
    how = np.where(
        ended, follow_up.ends, np.where(step == len(ends) - 1, FOLLOWED, CENSORED)
    )
    return Steps(starts, ends, centres), Endings(step, how)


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
    # Up to the horizon. Older files lack it.
    person_time: float | None = None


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
        person_time=float(np.minimum(follow_up.times, follow_up.horizon).sum()),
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
