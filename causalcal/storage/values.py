"""Plain values as JSON and arrays, and back. Nothing here runs stored code.

None, Booleans, whole and finite numbers, text and lists are themselves. Anything else is
{tag: content}, under a tag of `_TEXTUAL` or `_READERS`. Any other tag is a record's.
"""

import datetime
import dis
import math
import uuid
from collections import Counter, defaultdict, namedtuple
from collections.abc import Callable
from dataclasses import dataclass
from decimal import Decimal
from fractions import Fraction
from types import FunctionType
from typing import Any

import numpy as np
import pandas as pd

from causalcal.storage import indexes


@dataclass(frozen=True)
class Tagged:
    """A record as a file has it."""

    tag: str
    fields: dict[str, Any]

    def __getitem__(self, name: str) -> Any:
        return self.fields[name]


@dataclass(frozen=True)
class Exact:
    """A NumPy number that must come back as one. Others come back as Python's."""

    number: np.number


class NotPlainError(TypeError):
    """A value that is not plain data."""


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


def _objects(shape: list[int], items: list[Any]) -> np.ndarray:
    return np.fromiter(items, object, len(items)).reshape(shape)


@dataclass(frozen=True)
class _Always:
    value: Any

    def __call__(self) -> Any:
        return self.value


def loses_default(value: Any) -> bool:
    """Whether it is a dict whose default takes code to find. A constant is saved."""
    if isinstance(value, Counter) or not (
        isinstance(value, dict) and hasattr(value, "__missing__")
    ):
        return False
    factory = getattr(value, "default_factory", value)
    if factory in (None, int, float, str, bool) or isinstance(factory, _Always):
        return False
    if not isinstance(factory, FunctionType):
        return True
    steps = {step.opname for step in dis.get_instructions(factory)}
    return not all(
        step.startswith(("LOAD_", "RETURN_", "RESUME", "COPY_FREE")) for step in steps
    )


# Each takes the decoded content.
_READERS: dict[str, Callable[[Any], Any]] = {
    "tuple": tuple,
    "named tuple": lambda c: namedtuple("Saved", c[0], rename=True)(*c[1]),
    "set": set,
    "range": lambda c: indexes.checked_range(*c),
    "dict": lambda c: dict(zip(*c, strict=True)),
    "dict with default": lambda c: defaultdict(_Always(c[1]), c[0]),
    "counter": Counter,
    "bytes": bytes.fromhex,
    "fraction": lambda c: Fraction(*c),
    "scalar": lambda c: c[0],
    "objects": lambda c: _objects(*c),
    "index": lambda c: indexes.put_together(*c[1:]).set_names(c[0]),
    "column": lambda c: c.array,
    "series": lambda c: pd.Series(c[0].array, c[1], c[0].dtype, c[2]),
}


class Writer:
    """Turns values into JSON, in which an array is its place in `arrays`."""

    def __init__(self) -> None:
        self.arrays: list[np.ndarray] = []
        self._places: dict[int, int] = {}

    def encode(self, value: Any) -> Any:
        if isinstance(value, Exact):
            return {"scalar": self.encode(np.array([value.number]))}
        if isinstance(value, np.generic) and value.dtype.kind in "biufU":
            value = value.item()
        if value is None or isinstance(value, bool | int | str):
            return value
        if isinstance(value, float) and math.isfinite(value):
            return value
        if isinstance(value, list):
            return [self.encode(item) for item in value]
        if isinstance(value, Tagged):
            return {value.tag: {n: self.encode(v) for n, v in value.fields.items()}}
        if isinstance(value, np.ma.MaskedArray):
            raise NotPlainError("masked array")
        if isinstance(value, np.ndarray) and value.dtype.kind in "biufmMU":
            if self._places.setdefault(id(value), len(self.arrays)) == len(self.arrays):
                self.arrays.append(value)
            return {"array": self._places[id(value)]}
        tag, content = _taken_apart(value)
        return {tag: self.encode(content)}


def _taken_apart(value: Any) -> tuple[str, Any]:
    match value:
        case tuple() if fields := getattr(value, "_fields", None):
            return "named tuple", [list(fields), list(value)]
        case tuple():
            return "tuple", list(value)
        case set() | frozenset():
            return "set", list(value)
        case range():
            return "range", [value.start, value.stop, value.step]
        case Counter():
            return "counter", dict(value)
        case defaultdict() if value.default_factory and not loses_default(value):
            return "dict with default", [dict(value), value.default_factory()]
        case dict():
            return "dict", [list(value), list(value.values())]
        case bytes():
            return "bytes", value.hex()
        case Fraction():
            return "fraction", [value.numerator, value.denominator]
        case np.datetime64() | np.timedelta64():
            return "scalar", np.array([value])
        case pd.Interval() | pd.Period():
            return "scalar", pd.Index([value])
        case np.ndarray() if value.dtype.kind in "OS":
            return "objects", [list(value.shape), list(value.flat)]
        case pd.Index():
            return "index", [list(value.names), *indexes.take_apart(value)]
        case pd.api.extensions.ExtensionArray():
            return "column", pd.Index(value)
        case pd.Series():
            values = pd.Index(value.array, dtype=value.dtype, tupleize_cols=False)
            return "series", [values, value.index, value.name]
    for tag, (kind, _) in _TEXTUAL.items():
        if isinstance(value, kind):
            return tag, str(value)
    raise NotPlainError(type(value).__name__)


def decode(node: Any, array: Callable[[int], np.ndarray]) -> Any:
    if isinstance(node, list):
        return [decode(item, array) for item in node]
    if not isinstance(node, dict):
        return node
    ((tag, content),) = node.items()
    if tag == "array":
        return array(content)
    if tag in _TEXTUAL:
        return _TEXTUAL[tag][1](content)
    if tag in _READERS:
        return _READERS[tag](decode(content, array))
    return Tagged(tag, {name: decode(value, array) for name, value in content.items()})


def is_plain(value: Any) -> bool:
    try:
        Writer().encode(value)
    except (NotPlainError, NotImplementedError, RecursionError):
        return False
    return True
