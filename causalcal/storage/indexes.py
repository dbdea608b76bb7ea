"""Any pandas index as a list of plain values, of which the first names its kind."""

import datetime
import re
import zoneinfo
from collections.abc import Callable
from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd

from causalcal._memory import check_memory
from causalcal.errors import DataWarning, warn


def take_apart(index: pd.Index) -> list[Any]:
    if isinstance(index, pd.RangeIndex):
        return ["range", index.start, index.stop, index.step]
    if isinstance(index, pd.MultiIndex):
        return ["multi", [index.get_level_values(i) for i in range(index.nlevels)]]
    if isinstance(index, pd.CategoricalIndex):
        return ["categorical", index.codes, index.categories, bool(index.ordered)]
    if isinstance(index, pd.IntervalIndex):
        return ["interval", index.left, index.right, index.closed]
    if isinstance(index, pd.DatetimeIndex) and index.tz is not None:
        return ["zoned", index.tz_convert(None).to_numpy(), _zone_name(index.tz)]
    if isinstance(index, pd.PeriodIndex):
        return ["ordinals", index.asi8, index.freqstr]
    if isinstance(index.dtype, np.dtype) and index.dtype.kind in "biufmM":
        return ["numpy", index.to_numpy()]
    return ["labels", index.tolist(), str(index.dtype)]


def put_together(kind: str, *parts: Any) -> pd.Index:
    builders: dict[str, Callable[..., pd.Index]] = {
        "range": lambda *ends: pd.RangeIndex.from_range(checked_range(*ends)),
        "multi": pd.MultiIndex.from_arrays,
        "categorical": lambda *p: pd.CategoricalIndex(pd.Categorical.from_codes(*p)),
        "interval": pd.IntervalIndex.from_arrays,
        "zoned": _zoned,
        "ordinals": lambda values, frequency: pd.PeriodIndex(
            pd.arrays.PeriodArray(values, pd.PeriodDtype(frequency))
        ),
        # Only version 1 has periods in this form.
        "period": lambda times, frequency: pd.DatetimeIndex(times).to_period(frequency),
        "numpy": pd.Index,
        "labels": _labels,
    }
    return builders[kind](*parts)


def checked_range(start: int, stop: int, step: int) -> range:
    """Three numbers in a file can stand for any number of values."""
    values = range(start, stop, step)
    check_memory(len(values), "A range in the file", "Use another copy.")
    return values


def _labels(labels: list[Any], dtype: str) -> pd.Index:
    index = pd.Index(labels, dtype=object, tupleize_cols=False)
    # The labels matter, and their dtype may be one that this installation lacks.
    with suppress(ImportError, TypeError, ValueError, NotImplementedError):
        if (typed := index.astype(dtype)).isna().sum() == index.isna().sum():
            return typed
    return index


def _zone_name(zone: datetime.tzinfo) -> str:
    """A fixed offset by its size, since its name may be anything."""
    offset = None if str(zone) == "tzlocal()" else zone.utcoffset(None)
    named = getattr(zone, "key", None) or getattr(zone, "zone", None)
    return (
        str(zone) if named or offset is None else f"offset({offset.total_seconds():g})"
    )


def _zone(name: str) -> Any:
    """A zone as pandas takes it. Libraries print theirs in ways that it cannot read."""
    if name == "tzutc()":
        return datetime.UTC
    if name == "tzlocal()":
        return name
    for pattern, unit in (
        (r"offset\((?:.*, )?(-?\d+)\)", 1),
        (r"FixedOffset\((-?\d+)\)", 60),
    ):
        if found := re.search(pattern, name):
            return datetime.timezone(datetime.timedelta(seconds=unit * int(found[1])))
    if found := re.fullmatch(r"tzfile\('(.*)'\)", name):
        # The path is that of the machine which saved it. Its end is the zone's name.
        parts, known = re.findall(r"[\w+-]+", found[1]), zoneinfo.available_timezones()
        ends = ("/".join(parts[-count:]) for count in (3, 2, 1))
        return "dateutil/" + next(end for end in ends if end in known - {"localtime"})
    if re.fullmatch(r"[\w+:-]+(/[\w+-]+)*", name):
        return name
    raise KeyError(name)


def _zoned(times: np.ndarray, name: str) -> pd.Index:
    index = pd.DatetimeIndex(times, tz="UTC")
    with suppress(KeyError, OSError, StopIteration, ValueError):
        return index.tz_convert(_zone(name))
    warn(
        f"The time zone {name} is not known here, so the index has the same instants in "
        "UTC. Use .tz_convert() to see them in another zone.",
        DataWarning,
    )
    return index
