"""Any pandas index as a list of plain values, of which the first names its kind."""

import datetime
import functools
import re
import zoneinfo
from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd

from causalcal.notes import warn
from causalcal.scale import check_memory
from causalcal.storage.allowance import Allowance

# Of a dtype, a frequency or a time zone.
_LONGEST_NAME = 300
# The numbers that pandas makes for each label of a level, while it codes them.
_ROOM_FOR_A_LABEL = 4
# Those of pandas. It would copy times in any other.
_UNITS = [(unit, 1) for unit in ("s", "ms", "us", "ns")]
# The labels that a dtype other than object may have had.
_TYPED = (int, float, str, bytes, datetime.date, datetime.time, datetime.timedelta)
_MISSING = (type(None), type(pd.NA), type(pd.NaT))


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


def only_holds(kind: Any, part: Any) -> bool:
    """Whether `put_together` leaves the values of a part, still in JSON, untouched."""
    match kind, part:
        case "categorical", {"index": [_, "range", *_]}:
            return True
    return kind in ("numpy", "labels")


def _is_vector(part: Any, kinds: str) -> bool:
    if not isinstance(part, np.ndarray) or part.ndim != 1:
        return False
    dtype = part.dtype
    if dtype.kind in "mM" and not (
        dtype.isnative and np.datetime_data(dtype) in _UNITS
    ):
        return False
    return dtype.kind in kinds


def _is_flat(part: Any) -> bool:
    return isinstance(part, pd.Index) and not isinstance(part, pd.MultiIndex)


def _is_name(part: Any) -> bool:
    return isinstance(part, str) and len(part) <= _LONGEST_NAME


def put_together(kind: str, parts: list[Any], allowance: Allowance) -> pd.Index:
    """The reverse of `take_apart`. It takes only the forms which that gives."""
    match kind, parts:
        case "range", [int(start), int(stop), int(step)]:
            return pd.RangeIndex(start, stop, step)
        case "multi", [list(levels)] if all(map(_is_flat, levels)):
            return _multi(levels, allowance)
        case "categorical", [codes, pd.Index() as categories, bool(ordered)] if (
            _is_vector(codes, "i")
        ):
            _spend_on_labels(categories, allowance)
            return pd.CategoricalIndex(
                pd.Categorical.from_codes(codes, categories, ordered)
            )
        case "interval", [left, right, str(closed)] if _is_flat(left) and _is_flat(
            right
        ):
            return pd.IntervalIndex.from_arrays(left, right, closed)
        case "zoned", [times, str(zone)] if _is_vector(times, "M"):
            return _zoned(times, zone)
        case "ordinals", [values, step] if _is_vector(values, "i") and _is_name(step):
            return pd.PeriodIndex(pd.arrays.PeriodArray(values, pd.PeriodDtype(step)))
        # Only version 1 has periods in this form.
        case "period", [times, step] if _is_vector(times, "M") and _is_name(step):
            return pd.DatetimeIndex(times).to_period(step)
        case "numpy", [values] if _is_vector(values, "biufmM"):
            return pd.Index(values, copy=False)
        case "labels", [list(labels), str(dtype)]:
            return _labels(labels, dtype)
    raise ValueError("it has an index in a form that is never saved")


def _spend_on_labels(index: pd.Index, allowance: Allowance) -> None:
    if index.dtype == object:
        allowance.spend_on_hashing(index)


def _multi(levels: list[pd.Index], allowance: Allowance) -> pd.Index:
    room = _ROOM_FOR_A_LABEL * sum(map(len, levels))
    check_memory(room, "An index in the file", "Open it on a larger machine.")
    for level in levels:
        _spend_on_labels(level, allowance)
    return pd.MultiIndex.from_arrays(levels)


def _may_cast(labels: list[Any], name: str) -> bool:
    """Not if that would parse text, read a file, or give all labels a width of its choice."""
    if not _is_name(name) or re.search(r"(?i)dateutil/|categor|interval|period", name):
        return False
    dtype, kinds = pd.api.types.pandas_dtype(name), set(map(type, labels))
    inner = getattr(dtype, "subtype", dtype)
    if isinstance(inner, np.dtype) and inner.kind in "SUV" and name != "str":
        return False
    if str in kinds and dtype.kind not in "OU":
        return False
    return all(issubclass(kind, _TYPED + _MISSING) for kind in kinds)


def _labels(labels: list[Any], dtype: str) -> pd.Index:
    index = pd.Index(np.fromiter(labels, object, len(labels)), dtype=object)
    # The labels matter, and their dtype may be one that this installation lacks.
    with suppress(ImportError, TypeError, ValueError, NotImplementedError):
        if _may_cast(labels, dtype):
            typed = index.astype(dtype)
            if typed.isna().sum() == index.isna().sum():
                return typed
    return index


def _zone_name(zone: datetime.tzinfo) -> str:
    """A fixed offset by its size, since its name may be anything."""
    offset = None if str(zone) == "tzlocal()" else zone.utcoffset(None)
    named = getattr(zone, "key", None) or getattr(zone, "zone", None)
    return (
        str(zone) if named or offset is None else f"offset({offset.total_seconds():g})"
    )


@functools.cache
def _known_zones() -> set[str]:
    return zoneinfo.available_timezones()


def _zone(name: str) -> Any:
    """A zone as pandas takes it. Libraries print theirs in ways that it cannot read."""
    if not _is_name(name):
        raise KeyError(name)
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
        parts, known = re.findall(r"[\w+-]+", found[1]), _known_zones()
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
        "unknown_zone",
        f"The time zone {name} is not known here, so the index has the same instants in "
        "UTC. Use .tz_convert() to see them in another zone.",
    )
    return index
