"""A second try for code that was written for another form of its dates or categories."""

from collections.abc import Callable
from typing import TypeVar

import pandas as pd

from causalcal.data.arrow import as_arrow_dates
from causalcal.data.columns import Column
from causalcal.errors import DataWarning, warn
from causalcal.terms.factors import quoted

Result = TypeVar("Result")


def _polars_zone(column: Column) -> str | None:
    zone = getattr(column.values, "tz", None)
    return str(zone) if column.from_polars and zone is not None else None


def _other_form(series: pd.Series, column: Column) -> pd.Series | None:
    if _polars_zone(column):
        # As NumPy gets them from Polars: in UTC, without a zone.
        return series.dt.tz_convert(None)
    if column.from_polars and column.ordered:
        # Two Enums can then be equal, although their orders differ.
        return series.cat.as_unordered()
    if column.kind == "date" and column.values.dtype == object:
        return as_arrow_dates(series)
    return None


def in_other_forms(
    attempt: Callable[[dict[str, pd.Series]], Result],
    data: dict[str, pd.Series],
    columns: dict[str, Column],
    name: str,
) -> Result | None:
    """What the factor `name` gives on other forms of the `data` on which it failed."""
    forms = {key: _other_form(data[key], column) for key, column in columns.items()}
    others = {key: form for key, form in forms.items() if form is not None}
    if not others:
        return None
    try:
        result = attempt(data | others)
    except Exception:
        return None
    for column in columns.values():
        if (zone := _polars_zone(column)) not in (None, "UTC"):
            warn(
                f"{name} does not work on times with a zone, so it got {column.name!r} in "
                f"UTC, and not in {zone}. {quoted(column.name)}.dt.tz_localize(None) is the "
                f"local time, and pd.Timestamp(..., tz={zone!r}) a time to compare with.",
                DataWarning,
            )
    return result
