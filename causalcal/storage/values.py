"""Plain values as JSON and arrays, and back. Nothing here runs stored code.

None, Booleans, whole and finite numbers, text and lists are themselves. Anything else is
{tag: content}, under a tag of `_TEXTUAL` or `_COMPOSITE`. Any other tag is a record's.
"""

import datetime
import dis
import math
import re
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
from causalcal.storage.allowance import Allowance

ARRAY_KINDS = "biufmMU"
_LARGEST_EXPONENT, _LONGEST_TEXT = 10_000, 100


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


def _decimal(text: str) -> Decimal:
    if abs((number := Decimal(text)).adjusted()) > _LARGEST_EXPONENT:
        raise ValueError("it has a decimal with a huge exponent")
    return number


def _timestamp(text: str) -> pd.Timestamp:
    """pandas would guess at any other text, slowly."""
    if not re.fullmatch(r"-?\d+-\d\d-\d\d \d\d:\d\d:\d\d[\d.:+-]*", text):
        raise ValueError(f"it has the timestamp {text!r}")
    return pd.Timestamp(text)


# Values that are kept as text: by tag, their type and how to read them. Order matters,
# as a Timestamp is a datetime, and a datetime is a date.
_TEXTUAL: dict[str, tuple[type, Callable[[str], Any]]] = {
    "float": (float, float),
    "decimal": (Decimal, _decimal),
    "uuid": (uuid.UUID, uuid.UUID),
    "na": (type(pd.NA), lambda _: pd.NA),
    "nat": (type(pd.NaT), lambda _: pd.NaT),
    "timestamp": (pd.Timestamp, _timestamp),
    "datetime": (datetime.datetime, datetime.datetime.fromisoformat),
    "date": (datetime.date, datetime.date.fromisoformat),
    "time": (datetime.time, datetime.time.fromisoformat),
    "timedelta": (datetime.timedelta, pd.Timedelta),
}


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


_COMPOSITE = {
    *("tuple", "named tuple", "set", "range", "dict", "dict with default", "counter"),
    *("bytes", "fraction", "scalar", "objects", "index", "column", "series"),
}
# The fields, of any version, whose values loading only holds. A range there may be of any
# length, and an array may be repeated at will.
_ONLY_HELD = {
    *("outside", "state", "memory", "contrast", "products", "recipes"),
    *("index", "cluster_labels"),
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
        if isinstance(value, np.ndarray) and value.dtype.kind in ARRAY_KINDS:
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
        case Decimal() if abs(value.adjusted()) > _LARGEST_EXPONENT:
            raise NotPlainError("Decimal")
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


def _is_stored(value: Any) -> bool:
    """Whether it is an index with an array of its values, as a column's always is."""
    return isinstance(value, pd.Index) and not isinstance(
        value, pd.RangeIndex | pd.MultiIndex
    )


def _extent(shape: tuple[int, ...]) -> int:
    """An array's size, but one with no columns still has rows to go through."""
    return math.prod(max(length, 1) for length in shape)


class Reader:
    """The reverse of `Writer`. It takes only the forms which that writes."""

    def __init__(self, load: Callable[[int], np.ndarray], allowance: Allowance) -> None:
        self._load = load
        self._allowance = allowance
        self._arrays: dict[int, np.ndarray] = {}
        self._classes: dict[tuple[str, ...], Any] = {}

    def decode(self, node: Any, held: bool = False) -> Any:
        """Unless a value is only `held`, the allowance pays for what it stands for."""
        if isinstance(node, list):
            return [self.decode(item, held) for item in node]
        if not isinstance(node, dict):
            return node
        ((tag, content),) = node.items()
        if tag == "array" and type(content) is int:
            return self._array(content, held)
        if tag in _TEXTUAL:
            if not isinstance(content, str) or (
                len(content) > _LONGEST_TEXT and tag != "decimal"
            ):
                raise _malformed(tag)
            return _TEXTUAL[tag][1](content)
        if tag in _COMPOSITE:
            value = self._put_together(tag, self._content(tag, content, held))
            if not held:
                self._allowance.spend_values(_unstored(value))
            return value
        if not isinstance(content, dict):
            raise _malformed(tag)
        return Tagged(
            tag, {n: self.decode(v, n in _ONLY_HELD) for n, v in content.items()}
        )

    def _content(self, tag: str, node: Any, held: bool) -> Any:
        match tag, node:
            case "index", [_, kind, *_]:
                return [
                    self.decode(p, held and indexes.only_holds(kind, p)) for p in node
                ]
            case "index", _:
                raise _malformed(tag)
        return self.decode(node, held)

    def _array(self, number: int, held: bool) -> np.ndarray:
        if repeated := number in self._arrays:
            array = self._arrays[number]
        else:
            array = self._arrays[number] = self._load(number)
        if not held:
            again = max(array.size, array.nbytes // 8) if repeated else 0
            self._allowance.spend_values(again + _unstored(array))
        return array

    def _class(self, fields: tuple[str, ...]) -> Any:
        if fields not in self._classes:
            self._allowance.spend_objects(1 + len(fields) // 10)
            self._classes[fields] = namedtuple("Saved", fields, rename=True)
        return self._classes[fields]

    def _put_together(self, tag: str, content: Any) -> Any:
        match tag, content:
            case "tuple", list():
                return tuple(content)
            case "named tuple", list([list(fields), list(items)]) if all(
                isinstance(name, str) for name in fields
            ):
                return self._class(tuple(fields))(*items)
            case "set", list():
                self._allowance.spend_on_hashing(content)
                return set(content)
            case "range", list([int(start), int(stop), int(step)]):
                return range(start, stop, step)
            case "dict", list([list(keys), list(items)]):
                self._allowance.spend_on_hashing(keys)
                return dict(zip(keys, items, strict=True))
            case "dict with default", list([items, default]) if type(items) is dict:
                return defaultdict(_Always(default), items)
            case "counter", _ if type(content) is dict:
                return Counter(content)
            case "bytes", str():
                return bytes.fromhex(content)
            case "fraction", list([int(numerator), int(denominator)]):
                return Fraction(numerator, denominator)
            case "scalar", np.ndarray() | pd.IntervalIndex() | pd.PeriodIndex() if (
                content.shape == (1,)
            ):
                return content[0]
            case "objects", list([list(shape), list(items)]) if all(
                isinstance(length, int) and length >= 0 for length in shape
            ):
                return np.fromiter(items, object, len(items)).reshape(shape)
            case "index", list([list(names), str(kind), *parts]):
                self._allowance.spend_objects(1)
                return indexes.put_together(kind, parts, self._allowance).set_names(
                    names
                )
            case "column", _ if _is_stored(content):
                return content.array
            case "series", list([values, pd.Index() as index, name]) if _is_stored(
                values
            ) and len(values) == len(index):
                # Without a dtype, pandas would look for a better one than object.
                dtype = object if values.dtype == object else None
                return pd.Series(values.array, index, dtype, name, copy=False)
        raise _malformed(tag)


def _unstored(value: Any) -> int:
    """How many values it stands for without holding them."""
    if isinstance(value, range | pd.RangeIndex):
        return len(value)
    if isinstance(value, np.ndarray):
        return _extent(value.shape) - value.size
    return 0


def _malformed(tag: str) -> ValueError:
    return ValueError(f"it has a {tag[:_LONGEST_TEXT]!r} in a form that is never saved")


def is_plain(value: Any) -> bool:
    try:
        Writer().encode(value)
    except (NotPlainError, NotImplementedError, RecursionError):
        return False
    return True
