"""Cut the time up to the horizon into steps, in each of which events come before censoring."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from causalcal._types import Bools, Floats, Ints
from causalcal.data.follow_up import CENSORED, FollowUp
from causalcal.scale import stored_at, value_counts

MOST_STEPS = 200
# How a row ends that reaches the horizon.
FOLLOWED = 3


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
    starts, medians, centres = np.transpose([_within_step(*own) for own in by_step])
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
