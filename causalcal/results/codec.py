"""Turn records into JSON and plain arrays, and back. Nothing here runs stored code."""

import dataclasses
import datetime
import math
import uuid
from collections.abc import Callable
from contextlib import suppress
from decimal import Decimal
from typing import Any

import numpy as np
import pandas as pd

from causalcal.design.encoder import Encoder, Encoding
from causalcal.design.matrix import Design
from causalcal.diagnostics.balance import ArmMeans
from causalcal.errors import DataWarning, warn
from causalcal.lasso.search import Curve
from causalcal.results.records import About, EffectRecord, Estimates, FitRecord, RowData
from causalcal.terms.factors import Factor
from causalcal.terms.layout import Block

_RECORDS = {
    record.__name__: record
    for record in (
        *(About, EffectRecord, Estimates, FitRecord, RowData, ArmMeans, Curve),
        *(Design, Encoder, Encoding, Factor, Block),
    )
}
# Values that are kept as text: by tag, their type and how to read them. Order matters,
# as a Timestamp is a datetime, and a datetime is a date.
_TEXTUAL: dict[str, tuple[type, Callable[[str], Any]]] = {
    "float": (float, float),
    "decimal": (Decimal, Decimal),
    "uuid": (uuid.UUID, uuid.UUID),
    "na": (type(pd.NA), lambda _: pd.NA),
    "nat": (type(pd.NaT), lambda _: pd.NaT),
    "timestamp": (pd.Timestamp, pd.Timestamp),
    "datetime": (datetime.datetime, datetime.datetime.fromisoformat),
    "date": (datetime.date, datetime.date.fromisoformat),
    "time": (datetime.time, datetime.time.fromisoformat),
    "timedelta": (datetime.timedelta, pd.Timedelta),
}


class NotPlainError(TypeError):
    """A value that is not plain data."""


def encode(value: Any, arrays: list[np.ndarray]) -> Any:
    """`value` as JSON, in which an array is its place in `arrays`."""
    if isinstance(value, np.generic) and value.dtype.kind in "biufU":
        value = value.item()
    if value is None or isinstance(value, bool | int | str):
        return value
    if isinstance(value, float) and math.isfinite(value):
        return value
    if isinstance(value, list):
        return [encode(item, arrays) for item in value]
    if isinstance(value, tuple):
        return {"tuple": encode(list(value), arrays)}
    if isinstance(value, dict):
        return {
            "dict": [encode(list(side), arrays) for side in (value, value.values())]
        }
    if isinstance(value, np.ndarray) and value.dtype.kind in "biufmMU":
        arrays.append(value)
        return {"array": len(arrays) - 1}
    if isinstance(value, pd.Index):
        return {"index": encode([list(value.names), *_take_apart(value)], arrays)}
    if isinstance(value, bytes):
        return {"bytes": value.hex()}
    if _RECORDS.get(type(value).__name__) is type(value):
        fields = dataclasses.fields(value)
        return {
            type(value).__name__: {
                f.name: encode(getattr(value, f.name), arrays) for f in fields
            }
        }
    for tag, (kind, _) in _TEXTUAL.items():
        if isinstance(value, kind):
            return {tag: str(value)}
    raise NotPlainError(type(value).__name__)


def decode(node: Any, array: Callable[[int], np.ndarray]) -> Any:
    if isinstance(node, list):
        return [decode(item, array) for item in node]
    if not isinstance(node, dict):
        return node
    ((tag, content),) = node.items()
    if tag in _RECORDS:
        return _RECORDS[tag](**{name: decode(v, array) for name, v in content.items()})
    if tag in _TEXTUAL:
        return _TEXTUAL[tag][1](content)
    readers: dict[str, Callable[[Any], Any]] = {
        "tuple": tuple,
        "dict": lambda sides: dict(zip(*sides, strict=True)),
        "array": array,
        "bytes": bytes.fromhex,
        "index": lambda parts: _put_together(*parts[1:]).set_names(parts[0]),
    }
    return readers[tag](decode(content, array))


def is_plain(value: Any) -> bool:
    try:
        encode(value, [])
    except (NotPlainError, RecursionError):
        return False
    return True


def _take_apart(index: pd.Index) -> list[Any]:
    if isinstance(index, pd.RangeIndex):
        return ["range", index.start, index.stop, index.step]
    if isinstance(index, pd.MultiIndex):
        return ["multi", [index.get_level_values(i) for i in range(index.nlevels)]]
    if isinstance(index, pd.CategoricalIndex):
        return ["categorical", index.codes, index.categories, bool(index.ordered)]
    if isinstance(index, pd.IntervalIndex):
        return ["interval", index.left, index.right, index.closed]
    if isinstance(index, pd.DatetimeIndex) and index.tz is not None:
        return ["zoned", index.tz_convert(None).to_numpy(), str(index.tz)]
    if isinstance(index, pd.PeriodIndex):
        return ["period", index.to_timestamp().to_numpy(), index.freqstr]
    if isinstance(index.dtype, np.dtype) and index.dtype.kind in "biufmM":
        return ["numpy", index.to_numpy()]
    labels = index.tolist()
    if not is_plain(labels):
        warn(
            "The index has labels that are not plain data, so they are saved as text.",
            DataWarning,
        )
        return ["labels", [v if is_plain(v) else str(v) for v in labels], "object"]
    return ["labels", labels, str(index.dtype)]


def _put_together(kind: str, *parts: Any) -> pd.Index:
    builders: dict[str, Callable[..., pd.Index]] = {
        "range": pd.RangeIndex,
        "multi": pd.MultiIndex.from_arrays,
        "categorical": lambda *parts: pd.CategoricalIndex(
            pd.Categorical.from_codes(*parts)
        ),
        "interval": pd.IntervalIndex.from_arrays,
        "zoned": lambda times, zone: pd.DatetimeIndex(times, tz="UTC").tz_convert(zone),
        "period": lambda times, frequency: pd.DatetimeIndex(times).to_period(frequency),
        "numpy": pd.Index,
        "labels": _labels,
    }
    return builders[kind](*parts)


def _labels(labels: list[Any], dtype: str) -> pd.Index:
    index = pd.Index(labels, dtype=object, tupleize_cols=False)
    # The labels matter, and their dtype may be one that this installation lacks.
    with suppress(ImportError, TypeError, ValueError, NotImplementedError):
        if (typed := index.astype(dtype)).isna().sum() == index.isna().sum():
            return typed
    return index
