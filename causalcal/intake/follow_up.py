"""Read how long each row was followed, how that ended, and the horizon."""

import datetime
import math
import numbers
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from causalcal._types import Bools, Floats, Ints, Rows
from causalcal.errors import InputError, Notes, counted, listing, show
from causalcal.intake.columns import Column, with_true_zeros
from causalcal.intake.dates import holds_dates
from causalcal.intake.roles import as_numeric, find_level, plain_label, read_numbers
from causalcal.intake.text import warn_of_lookalikes

# How a row's follow-up ends.
CENSORED, EVENT, COMPETING = 0, 1, 2
_DURATIONS = (datetime.timedelta, np.timedelta64)
_DAY = pd.Timedelta(days=1)
_MOST_KINDS = 50


@dataclass(frozen=True)
class FollowUp:
    """With `in_days`, the user's times were durations, and these are their days."""

    times: Floats
    ends: Ints
    horizon: float
    in_days: bool
    # The column of the status, and its values for each way to end.
    status: str
    labels: list[list[Any]]

    def take(self, rows: Rows | Bools) -> "FollowUp":
        return replace(self, times=self.times[rows], ends=self.ends[rows])

    def by_horizon(self, end: int) -> Bools:
        """The rows that ended so. To be censored at the horizon is to have reached it."""
        early = (
            self.times < self.horizon if end == CENSORED else self.times <= self.horizon
        )
        return early & (self.ends == end)

    def written(self, time: float) -> str:
        """A time as the user would give it."""
        return f"pd.Timedelta(days={time:g})" if self.in_days else f"{time:g}"


def read_times(column: Column, role: str) -> tuple[Floats, bool]:
    """Numbers of at least 0, with NaN where missing, and whether they are a duration's days."""
    column = with_true_zeros(column.plain())
    seen = column.values[~column.missing]
    in_days = column.kind == "date" and all(
        isinstance(v, _DURATIONS) for v in seen[:100]
    )
    if in_days:
        times = np.full(len(column.missing), np.nan)
        times[~column.missing] = pd.to_timedelta(seen) / _DAY
    elif holds_dates(column):
        raise InputError(
            f"The {role} {column.name!r} holds dates, or text for dates or durations, and "
            "must be the length of follow-up. Subtract each row's start, as in "
            f"(pd.to_datetime(data[{column.name!r}]) - pd.to_datetime(data['start'])).dt.days"
            ", or read durations with pd.to_timedelta."
        )
    else:
        times = read_numbers(column, role)
    if (negative := times < 0).any():
        raise InputError(
            f"The {role} {column.name!r} is negative in {counted(negative.sum(), 'row')}: "
            f"{listing(np.unique(times[negative]))}. Check that it is the end less the start, "
            "and that no code such as -9 stands for missing. Correct those rows, or leave them "
            "out with subset=."
        )
    return times, in_days


def read_time(value: Any, name: str, in_days: bool) -> float:
    """One time that is given as an argument, in the form that the data's times have."""
    if isinstance(value, _DURATIONS):
        if not in_days:
            raise InputError(
                f"{name} is a duration, but the times are numbers, whose unit is not known. "
                "Give a number in that unit."
            )
        return float(pd.Timedelta(value) / _DAY) if pd.notna(value) else math.nan
    if in_days:
        raise InputError(
            f"The times are durations, so {name} must be one too, such as "
            f"pd.Timedelta(days=365), and not {show(value)}."
        )
    if not isinstance(value, numbers.Real) or isinstance(value, bool):
        raise InputError(
            f"{name} must be a number in the units of the times, such as 365 for a year of "
            f"days, and not {show(value)}."
        )
    return float(value)


def _places(
    given: Any, name: str, column: Column, levels: list[Any], numeric: bool
) -> set[int]:
    """Where the value or values of an argument stand among the status's levels."""
    values = (
        list(given) if isinstance(given, list | tuple | set | np.ndarray) else [given]
    )
    found = [find_level(value, levels, numeric) for value in values]
    # That no one was censored is no mistake.
    absent = [
        value
        for value, place in zip(values, found, strict=True)
        if place is None
        and not (name == "censored" and np.isscalar(value) and value == 0)
    ]
    if absent or not values:
        raise InputError(
            f"{name}={show(absent[0] if absent else given)} is not a value of the status "
            f"{column.name!r} in the rows used. Use one of {listing(column.codes()[1], 10)}."
        )
    return {place for place in found if place is not None}


def _ambiguous(column: Column, levels: list[Any]) -> InputError:
    advice = (
        "Name the event, and the censored if that is not 0, with event= and censored="
    )
    if levels == [1, 2]:
        advice = (
            "If 1 is censored and 2 the event, as in R, write event=2, censored=1. If they are "
            "two kinds of event and no one is censored, write event=1, censored=0"
        )
    return InputError(
        f"The status {column.name!r} has the values {listing(column.codes()[1], 10)}, so it is "
        f"not clear which is the event. {advice}. Any value left is a competing event."
    )


def read_status(
    column: Column, event: Any, censored: Any, notes: Notes
) -> tuple[Ints, list[list[Any]]]:
    """How each row ended, and the user's values for each way to end."""
    column = with_true_zeros(column.plain())
    numeric = as_numeric(column)
    codes, levels = (numeric or column).codes()
    if len(levels) > _MOST_KINDS or column.kind == "date":
        raise InputError(
            f"The status {column.name!r} has {counted(len(levels), 'value')} "
            f"({listing(levels, 3)}). It must say how each row's follow-up ended, as 1 for the "
            "event and 0 for censored. The time goes on the left of the formula. For a date of "
            f"the event, write status=data[{column.name!r}].notna()."
        )
    warn_of_lookalikes(column.name, levels, notes)
    if event is None and not (numeric and set(levels) <= {0, 1}):
        raise _ambiguous(column, levels)
    if event is None:
        events = {k for k, level in enumerate(levels) if level == 1}
    else:
        events = _places(event, "event", column, levels, bool(numeric))
    lost = _places(
        0 if censored is None else censored, "censored", column, levels, bool(numeric)
    )
    if events & lost:
        raise InputError(
            f"{listing(levels[k] for k in events & lost)} would be both the event and censored "
            f"in the status {column.name!r}. Name each, as in event=0, censored=1."
        )
    ends = np.full(len(levels), COMPETING)
    ends[list(events)], ends[list(lost)] = EVENT, CENSORED
    written, texts = column.codes()
    shown = [
        plain_label(texts[written[np.argmax(codes == k)]]) for k in range(len(levels))
    ]
    labels = [[shown[k] for k in np.flatnonzero(ends == end)] for end in range(3)]
    if censored is None and not lost and (others := labels[COMPETING]):
        doubt = (
            f"No row of the status {column.name!r} is 0, so none would be censored, and "
            f"{listing(others)} would be a competing event. If it means censored, write "
            f"censored={show(others[0])}. If no one is censored, write censored=0."
        )
        if not numeric:
            raise InputError(doubt)
        notes.warn(doubt)
    return ends[codes], labels


def read_follow_up(
    time: Column, status: Column, horizon: Any, event: Any, censored: Any, notes: Notes
) -> FollowUp:
    times, in_days = read_times(time, "time")
    if (unknown := np.isnan(times)).any():
        raise InputError(
            f"The time {time.name!r} is missing in {counted(unknown.sum(), 'row')}. A row "
            "without the event needs the time of its last contact, since leaving such rows out "
            "biases the risk. Fill those in, as with data['event_time'].fillna("
            "data['last_contact']). If they are truly unknown, missing='drop' leaves them out."
        )
    limit = read_time(horizon, "horizon", in_days)
    if not 0 < limit < math.inf:
        raise InputError(
            f"horizon must be a time after 0, at which to compare risks, not {show(horizon)}."
        )
    ends, labels = read_status(status, event, censored, notes)
    return FollowUp(times, ends, limit, in_days, status.name, labels)
