"""Advice for a column of dates or times: the code that makes a number of it."""

import datetime
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import pandas as pd

from causalcal.data import date_formats
from causalcal.data.columns import Column, label_key
from causalcal.data.date_formats import DATES, Reading
from causalcal.errors import listing, plural

_DAY, _HOUR = "pd.Timedelta(days=1)", "pd.Timedelta(hours=1)"
_DAYS_IN_A_CENTURY = 36525
_MOST_UNREAD = 0.05


class Conversion(NamedTuple):
    """`code` makes numbers of `DATES`, and `lead` introduces it."""

    lead: str
    code: str


def _labels(column: Column) -> list[str]:
    return [label_key(label) for label in column.counts()]


def holds_dates(column: Column) -> bool:
    """Whether it has dates, times or durations: as such, as text or as categories."""
    if not column.labelled:
        return column.kind == "date"
    return column.plain().kind == "date" or date_formats.are_dates(_labels(column))


def _days(code: str, year: int, zoned: bool) -> str:
    zone = ", tz='UTC'" if zoned else ""
    return f"({code} - pd.Timestamp('{year:04}-01-01'{zone})) / {_DAY}"


def _of_values(column: Column, source: str) -> Conversion:
    """For real dates, times or durations."""
    seen = column.values[~column.missing]
    first, lead = seen[0], "Make days of them"
    if isinstance(first, datetime.timedelta | np.timedelta64):
        return Conversion(lead, f"pd.to_timedelta({source}) / {_DAY}")
    if isinstance(first, datetime.time):
        code = f"pd.to_timedelta({source}.astype('string')) / {_HOUR}"
        return Conversion("Make hours of them", code)
    zoned = getattr(first, "tzinfo", None) is not None
    if isinstance(first, pd.Period):
        source = f"pd.PeriodIndex({source}).to_timestamp()"
    elif not isinstance(seen, pd.arrays.DatetimeArray):
        source = f"pd.to_datetime({source}{', utc=True' if zoned else ''})"
    year = first.year if isinstance(first, pd.Period) else pd.Timestamp(first).year
    return Conversion(lead, _days(source, year, zoned))


def _of_reading(reading: Reading, labels: list[str], only: bool) -> Conversion:
    times = reading.times.dropna()
    years = np.unique(times.dt.year)
    code = _days(reading.code, years[0], times.dt.tz is not None)
    # An example whose day is not its month shows the order.
    place = (times.dt.day != times.dt.month).idxmax()
    example = times[place]
    gaps = np.diff(years)
    if "%y" in code and len(gaps) and gaps.max() > 100 - np.ptp(years):
        # Years of two digits are read as 1969 to 2068, which would split these in two.
        start = years[gaps.argmax() + 1] - 100
        code = f"{_days(reading.code, start, times.dt.tz is not None)} % {_DAYS_IN_A_CENTURY}"
        if example.year >= start + 100:
            example -= pd.DateOffset(years=100)
    lead = (
        f"If {labels[place]!r} is {example.day} {example.month_name()} {example.year}"
    )
    return Conversion(f"{lead}, make days of them" if only else lead, code)


def _of_text(labels: list[str]) -> tuple[list[Conversion], str]:
    """The conversions that the labels leave open, and what else to know of them."""
    if date_formats.are_clock_times(labels):
        times = (
            f"pd.to_datetime('2000-01-01 ' + {DATES}, format='mixed', errors='coerce')"
        )
        unread = date_formats.run(times, labels).isna()
        code = f"({times} - pd.Timestamp('2000-01-01')) / {_HOUR}"
        conversions = [Conversion("Make hours of them", code)]
        return _unless_many(
            conversions, [labels[k] for k in np.flatnonzero(unread)], labels
        )
    readings = date_formats.readings_of(labels)
    if not any(reading.times.count() for reading in readings):
        return [], ""
    best = max(readings, key=lambda reading: reading.times.count()).times.notna()
    # With the year first, a mistyped date such as 31-02-19 can still be read.
    for other in (r for r in readings if "%y-%m" not in r.code):
        if (newly_read := other.times.notna() & ~best).any():
            apart = (
                labels[(best & other.times.isna()).idxmax()],
                labels[newly_read.idxmax()],
            )
            return [], f"Some have the day first, and some the month: {listing(apart)}."
    readings = [r for r in readings if r.times.count() == best.sum()]
    conversions = [_of_reading(r, labels, len(readings) == 1) for r in readings]
    return _unless_many(conversions, [labels[k] for k in np.flatnonzero(~best)], labels)


def _unless_many(
    conversions: list[Conversion], unread: list[str], labels: list[str]
) -> tuple[list[Conversion], str]:
    if len(unread) > max(_MOST_UNREAD * len(labels), 2):
        return [], f"They are not all spelled alike, as {listing(unread, 2)} show."
    lost = f"{plural(len(unread), 'label')} will be unread, and missing: {listing(unread)}."
    return conversions, lost if unread else ""


def _as_text(cells: pd.Series | None, column: Column) -> str:
    """The step from a column as the user has it to its labels."""
    if cells is None:
        return "" if column.kind == "text" else ".astype('string')"
    found = cells.dropna().unique()
    if all(isinstance(cell, bytes) for cell in found):
        return ".astype(object).str.decode('utf-8').str.strip()"
    tidy = all(isinstance(cell, str) and cell == cell.strip() for cell in found)
    return "" if tidy and column.kind == "text" else ".astype('string').str.strip()"


def how_to_count(
    column: Column, source: str, line: Callable[[str], str], cells: pd.Series | None
) -> str:
    """Advice that ends in code, on a line of its own. `source` is the code for the column,
    and `line` makes a line of an expression. The code gets the `cells`, or else the column.
    """
    plain = column.plain()
    if plain.kind == "date":
        step = ".astype(object)" if column.labelled else ""
        conversions, remark = [_of_values(plain, DATES + step)], ""
    else:
        conversions, remark = _of_text(_labels(column))
        source += _as_text(cells, column)
    if not conversions:
        return (
            f"{remark} Spell them alike, read them with pd.to_datetime(..., format=), and "
            "take the days since a start."
        ).strip()
    if len(conversions) > 1:
        remark += " The values do not show the order of day and month, so choose."
    lines = [
        f"{c.lead}:\n    {line(c.code.replace(DATES, source))}" for c in conversions
    ]
    return f"{remark} ".lstrip() + "\n".join(lines)
