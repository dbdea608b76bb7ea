"""Read how long each row was followed, how that ended, and the horizon."""

import datetime
import math
import numbers
import re
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from causalcal._types import Bools, Floats, Ints, Rows
from causalcal.data.columns import Column, label_key, with_true_zeros
from causalcal.data.dates import holds_dates
from causalcal.data.roles import as_numeric, find_level, plain_label, read_numbers
from causalcal.data.text import warn_of_lookalikes
from causalcal.errors import InputError, listing, plural, show
from causalcal.notes import Note, Notes

# How a row's follow-up ends.
CENSORED, EVENT, COMPETING = 0, 1, 2
_DURATIONS = (datetime.timedelta, np.timedelta64)
_DAY = pd.Timedelta(days=1)
_MOST_KINDS = 50
# Names under which 1 is likely to mean censored. Under "cens" it is often the event.
_REVERSED = re.compile(r"(is_?)?(censor(ed)?|cnsr|alive|survived)", re.I)
_CENSORING = re.compile(
    r"^(alive|lost|moved|withdr[ae]wn?|living|none|no.event|event.free)$|censor|lost.to|ltfu"
    r"|emigr|drop.?out|complet|ongoing|end.of|cut.?off|consent|transferred",
    re.I,
)
_UNKNOWN = re.compile(
    r"(-[1-9]+|9+|9+[78]|88+|77+)(\.0)?|unk(nown)?|missing|n/?a|not.known|\?|\.", re.I
)
# Of the horizon. Times in single precision miss it by less.
_ROUNDING = 1e-6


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
    # Where the clock starts, on that of the data. The times and the horizon count from there.
    landmark: float = 0.0
    # Whether one arm has almost no early events.
    starts_quietly: bool = False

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
        number = f"{time + self.landmark:.12g}"
        return f"pd.Timedelta(days={number})" if self.in_days else number


def _are_dates_as_numbers(column: Column) -> bool:
    """As 20200315 is."""
    if column.kind not in ("number", "integer"):
        return False
    values = column.floats()[~column.missing]
    if not np.isfinite(values).all():
        return False
    month, day = values // 100 % 100, values % 100
    in_range = (values > 19_000_000) & (values < 21_000_000) & (values % 1 == 0)
    return bool(len(values) and np.all(in_range & (month <= 12) & (day <= 31)))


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
    elif holds_dates(column) or _are_dates_as_numbers(column):
        raise InputError(
            f"The {role} {column.name!r} holds dates, or text for dates or durations, and "
            "must be a length of time. Subtract each row's start, as in "
            f"(pd.to_datetime(data[{column.name!r}]) - pd.to_datetime(data['start'])).dt.days"
            ", or read durations with pd.to_timedelta."
        )
    else:
        times = read_numbers(column, role)
    if (negative := times < 0).any():
        raise InputError(
            f"The {role} {column.name!r} is negative in "
            f"{plural(column.count(negative), 'row')}: "
            f"{listing(np.unique(times[negative]))}. It must be the end less the start, and "
            "not a logarithm, and no code such as -9 may stand for missing. Correct those "
            "rows, or leave them out with subset=."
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
        try:
            return float(pd.Timedelta(value) / _DAY) if pd.notna(value) else math.nan
        except ValueError:
            raise InputError(
                f"{name} is in months or years, whose length varies. Give it in days, as in "
                "pd.Timedelta(days=365)."
            ) from None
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


def _places(given: Any, levels: list[Any], numeric: bool) -> tuple[set[int], list[Any]]:
    """Where an argument's value or values stand among the status's, and those that do not."""
    values = (
        list(given) if isinstance(given, list | tuple | set | np.ndarray) else [given]
    )
    found = [find_level(value, levels, numeric) for value in values]
    absent = [
        value for value, place in zip(values, found, strict=True) if place is None
    ]
    return {place for place in found if place is not None}, absent


def _not_a_value(name: str, value: Any, column: Column) -> InputError:
    return InputError(
        f"{name}={show(value)} is not a value of the status {column.name!r} in the rows used. "
        f"Use one of {listing(column.codes()[1], 10)}."
    )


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
            f"The status {column.name!r} has {plural(len(levels), 'value')} "
            f"({listing(levels, 3)}). It must say how each row's follow-up ended, as 1 for the "
            "event and 0 for censored. The time goes on the left of the formula. For a date of "
            f"the event, write status=data[{column.name!r}].notna()."
        )
    warn_of_lookalikes(column.name, levels, notes)
    if event is None and not (numeric and set(levels) <= {0, 1}):
        raise _ambiguous(column, levels)
    if event is None and _REVERSED.fullmatch(column.name):
        notes.warn(
            "reversed_status",
            "A status of 1 or true is taken for the event, but the name {column!r} says that "
            "it may mean censored.",
            "If so, write event=0, censored=1. If not, write event=1.",
            column=column.name,
        )
    events, no_events = _places(1 if event is None else event, levels, bool(numeric))
    lost, no_lost = _places(0 if censored is None else censored, levels, bool(numeric))
    # A value that is absent does no harm, unless a misspelling leaves one to compete.
    some_left = len(events | lost) < len(levels)
    if event is not None and (not events or (no_events and some_left)):
        raise _not_a_value("event", (no_events or [event])[0], column)
    if some_left and (misspelt := [v for v in no_lost if label_key(v) != "0"]):
        raise _not_a_value("censored", misspelt[0], column)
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
        cure = f"If it means censored, write censored={show(others[0])}."
        if len(others) > 1:
            cure = (
                "List every value that means that follow-up merely ended. If all do, write "
                f"censored={others!r}."
            )
        doubt = Note.of(
            "no_one_censored",
            "No row of the status {column!r} is 0, so none would be censored, and {values!r} "
            "would be a competing event.",
            f"{cure} If no one is censored, write censored=0.",
            "doubt",
            column=column.name,
            values=others,
        )
        if not numeric:
            raise InputError(str(doubt))
        notes.take(doubt)
    elif left := [
        label
        for label in labels[COMPETING]
        if _CENSORING.search(str(label)) or _REVERSED.fullmatch(column.name)
    ]:
        notes.warn(
            "censoring_competes",
            "{values!r} in the status {column!r} is taken for a competing event, after which "
            "the event cannot happen. If follow-up merely ended, do not trust the risks.",
            f"Then write censored={[*labels[CENSORED], *left]!r}.",
            column=column.name,
            values=left,
        )
    # A cause numbered 9 is no code if the causes count up to it.
    unknown = [label for label in labels[COMPETING] if _UNKNOWN.fullmatch(str(label))]
    if unknown and not (numeric and 8 in levels and 7 in levels):
        notes.warn(
            "unknown_competes",
            "{values!r} in the status {column!r} looks like a code for unknown, but is taken "
            "for a competing event, after which the event cannot happen. If it is not known "
            "whether those rows had any event, do not trust the risks.",
            f"Then write censored={[*labels[CENSORED], *unknown]!r}, with the time at which "
            "each was last known to be free of it.",
            column=column.name,
            values=unknown,
        )
    return ends[codes], labels


def _snapped(times: Floats, horizon: float) -> Floats:
    """Those that miss the horizon only by rounding are put on it.

    Whole numbers are exact. The slack follows the times' range, so their origin is no matter.
    """
    slack = _ROUNDING * min(horizon, np.ptp(times))
    is_rounded = (np.abs(times - horizon) < slack) & (times % 1 + horizon % 1 > 0)
    return np.where(is_rounded, horizon, times)


def read_follow_up(
    time: Column,
    status: Column,
    horizon: Any,
    event: Any,
    censored: Any,
    landmark: float,
    notes: Notes,
) -> FollowUp:
    times, in_days = read_times(time, "time")
    if (unknown := np.isnan(times)).any():
        raise InputError(
            f"The time {time.name!r} is missing in {plural(time.count(unknown), 'row')}. "
            "A row without the event needs the time of its last contact, since leaving such "
            "rows out biases the risk. Fill those in, as with data['event_time'].fillna("
            "data['last_contact']). If they are truly unknown, missing='drop' leaves them out, "
            "as subset= can."
        )
    limit = read_time(horizon, "horizon", in_days)
    if not 0 < limit < math.inf:
        raise InputError(
            f"horizon must be a time after 0, at which to compare risks, not {show(horizon)}."
        )
    if limit <= landmark:
        raise InputError(
            f"horizon={show(horizon)} must be after the landmark. Both are on the data's clock."
        )
    ends, labels = read_status(status, event, censored, notes)
    times = _snapped(times, limit) - landmark
    return FollowUp(
        times, ends, limit - landmark, in_days, status.name, labels, landmark
    )
