"""Read a column of periods, and a column that says in which of them a treatment began."""

import datetime
import numbers
import re
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from causalcal._types import Bools, Floats, Ints
from causalcal.data.columns import Column, with_true_zeros
from causalcal.data.roles import plain_label
from causalcal.errors import InputError, listing
from causalcal.notes import Notes

_DAY = re.compile(r"\d{4}-\d\d-\d\d([ T].+)?")
_SPAN = re.compile(r"\d{4}(-\d\d|-?Q[1-4])")
# pandas cannot count the nanoseconds of a later one.
_LAST_YEAR = 2261


def period_text(label: Any) -> str:
    """A date has no time of day, unless it was given one."""
    return str(label).removesuffix(" 00:00:00")


def _parsed(label: Any) -> Any:
    """A number, a `Timestamp` or a `Period`. Text that is none of those stays as it is."""
    with suppress(ValueError):
        if not isinstance(label, str):
            if isinstance(label, datetime.timedelta):
                return label / datetime.timedelta(days=1)
            is_date = isinstance(label, datetime.date | np.datetime64)
            return pd.Timestamp(label) if is_date else label
        if _DAY.fullmatch(label):
            return pd.Timestamp(label)
        if _SPAN.fullmatch(label):
            return pd.Period(label)
        return np.inf if label.lower() == "never" else float(label)
    return label


def _is_date(value: Any) -> bool:
    return isinstance(value, pd.Timestamp | pd.Period)


def _number(value: Any, at_its_end: bool = False) -> float:
    """A date's is in seconds. It is NaN for what has no order."""
    if not _is_date(value):
        return float(value) if isinstance(value, numbers.Real) else np.nan
    if value.year > _LAST_YEAR:
        return np.inf
    if isinstance(value, pd.Period):
        value = value.end_time.floor("s") if at_its_end else value.start_time
    return float(value.tz_localize(None).timestamp())


@dataclass(frozen=True)
class Periods:
    """`places` has each row's period by number, or -1. `ends` are in order, as `labels` are."""

    column: Column
    labels: pd.Index
    places: Ints
    ends: Floats
    are_dates: bool
    # Whether only the order of a categorical column says which is first.
    by_category: bool

    @classmethod
    def of(cls, column: Column) -> "Periods":
        codes, levels = with_true_zeros(column).codes()
        values = list(map(_parsed, levels))
        ends = np.array([_number(value, at_its_end=True) for value in values])
        kinds, unread = set(map(_is_date, values)), ~np.isfinite(ends)
        if by_category := bool(column.ordered and unread.any()):
            ends = np.array(list(map(column.levels.index, levels)), float)
        elif unread.any() or len(kinds) > 1:
            odd = [levels[k] for k in np.flatnonzero(unread)] or levels
            raise InputError(
                f"The time {column.name!r} has {listing(odd)}, whose order is not known. Give "
                "numbers, dates, pandas periods or an ordered categorical, as from "
                "pd.to_datetime(..., format=)."
            )
        ends, firsts, places = np.unique(ends, return_index=True, return_inverse=True)
        labels = [levels[k] for k in firsts]
        if column.kind == "number":
            labels = list(map(plain_label, labels))
        index = pd.Index(labels, name=column.name)
        places = np.append(places, -1)[codes]
        return cls(column, index, places, ends, True in kinds, by_category)

    def _moments(self, first: Column, levels: list[Any]) -> Floats:
        """Some values of `first`, on the scale of `ends`."""
        values = list(map(_parsed, levels))
        moments = np.array(list(map(_number, values)))
        never = np.isposinf(moments) | (moments == 0) & ~np.array(
            list(map(_is_date, values)), bool
        )
        if self.by_category:
            known = {label: k for k, label in enumerate(self.column.levels)}
            moments = np.array([known.get(label, np.nan) for label in levels], float)
        else:
            moments[[_is_date(value) != self.are_dates for value in values]] = np.nan
            never &= ~np.isin(moments, self.ends)
        moments[never] = np.inf
        if unread := [levels[k] for k in np.flatnonzero(np.isnan(moments))]:
            raise InputError(
                f"first_treated={first.name!r} has {listing(unread)}, but the periods of "
                f"{self.column.name!r} are such as {period_text(self.labels[0])}. Write both "
                "in one form, with a blank for those never treated."
            )
        return moments

    def starts(
        self, first: Column, treated: Bools | None, anticipation: int, notes: Notes
    ) -> Floats:
        """Each row's first treated period by number. Infinity is for never.

        So is any time after the last period, unless that period anticipates it. If it is known
        which rows are `treated`, that says whether a 0 is a period.
        """
        codes, levels = with_true_zeros(first).codes()
        moments, ends = self._moments(first, levels), self.ends
        places = np.searchsorted(ends, moments).astype(float)
        late, step = moments > ends[-1], np.diff(ends)[-1] if len(ends) > 1 else 1.0
        steps = np.maximum(np.round((moments[late] - ends[-1]) / step), 1)
        places[late] = np.where(steps <= anticipation, len(ends) - 1 + steps, np.inf)
        is_span = isinstance(_parsed(self.labels[0]), pd.Period)
        between = ~np.isin(moments, ends) & (moments > ends[0]) & ~late
        if between.any() and not is_span:
            notes.add(
                "starts_between_periods",
                "{column!r} has values between the periods, such as {value}. Each counts from "
                "the next period.",
                "If the period before was partly under treatment, write anticipation=1.",
                column=first.name,
                value=period_text(levels[between.argmax()]),
            )
        starts = np.append(places, np.inf)[codes]
        zeros = np.append(moments == 0, False)[codes] & (self.places >= 0)
        if self.are_dates or self.by_category or not zeros.any():
            return starts
        if treated is not None:
            return np.where(zeros & ~treated[zeros].any(), np.inf, starts)
        if not np.isinf(starts[self.places >= 0]).any():
            raise InputError(
                f"first_treated={first.name!r} has 0, which is also a period of "
                f"{self.column.name!r}. Does it mean never? If so, write a blank, as with "
                ".replace(0, np.nan). If it is that period, add 1 to both columns, or name "
                "the treatment too."
            )
        return starts
