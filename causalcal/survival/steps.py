"""Cut the time up to the horizon into steps, in each of which events come before censoring."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from causalcal._types import Bools, Floats, Ints
from causalcal.intake.follow_up import CENSORED, FollowUp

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


def _step_ends(events: Floats, horizon: float) -> Floats:
    distinct, counts = np.unique(events, return_counts=True)
    if len(distinct) > MOST_STEPS:
        quantile = np.cumsum(counts) * MOST_STEPS // len(events)
        ends = np.diff(quantile, prepend=0) > 0
        # A time that many share is a step by itself.
        ends[:-1] |= counts[1:] * MOST_STEPS > len(events)
        distinct = distinct[ends]
    return np.union1d(distinct, [0.0, horizon])


def steps_of_time(follow_up: FollowUp) -> tuple[Steps, Endings]:
    times, horizon = follow_up.times, follow_up.horizon
    ended = (follow_up.ends != CENSORED) & (times <= horizon)
    ends = _step_ends(times[ended], horizon)
    events = np.sort(times[ended])
    by_step = np.split(events, np.searchsorted(events, ends[:-1], "right"))
    by_step = [own if len(own) else ends[[k]] for k, own in enumerate(by_step)]
    # A censored row is at risk in a step if it saw at least half of that step's events.
    medians = np.array([own[(len(own) - 1) // 2] for own in by_step])
    step = np.where(
        ended,
        np.searchsorted(ends, times),
        np.searchsorted(medians, times, "right") - 1,
    )
    how = np.where(
        ended, follow_up.ends, np.where(step == len(ends) - 1, FOLLOWED, CENSORED)
    )
    starts = np.array([own[0] for own in by_step])
    centres = np.array([own[0] + np.mean(own - own[0]) for own in by_step])
    return Steps(starts, ends, centres), Endings(step, how)
