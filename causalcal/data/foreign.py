"""Polars and Arrow data, read through narwhals one column at a time."""

import re
import sys
from typing import Any

import numpy as np
import pandas as pd

from causalcal._types import Rows
from causalcal.data import arrow

_UNNAMED_LEVEL = re.compile(r"__index_level_\d+__")


def _is_instance(value: Any, library: str, *classes: str) -> bool:
    """Without importing the library: if it is not loaded, nothing is of its classes."""
    module = sys.modules.get(library)
    return module is not None and isinstance(
        value, tuple(getattr(module, name) for name in classes)
    )


def is_frame(value: Any) -> bool:
    return _is_instance(value, "polars", "DataFrame", "LazyFrame") or _is_instance(
        value, "pyarrow", "Table", "RecordBatch"
    )


def is_series(value: Any) -> bool:
    return _is_instance(value, "polars", "Series") or _is_instance(
        value, "pyarrow", "Array", "ChunkedArray"
    )


def is_relation(value: Any) -> bool:
    return _is_instance(value, "duckdb", "DuckDBPyRelation")


def _wrapped(native: Any) -> Any:
    import narwhals.stable.v2 as nw

    if _is_instance(native, "pyarrow", "Array"):
        native = sys.modules["pyarrow"].chunked_array([native])
    return nw.from_native(native, series_only=True)


def to_pandas(
    native: Any, rows: Rows = slice(None), categorical: bool = False
) -> pd.Series:
    """Some rows of a Polars or Arrow column. A Polars one does not need pyarrow.

    A dictionary is only a way to store labels, unless it is ordered or was a `categorical`.
    """
    import narwhals.stable.v2 as nw

    if isinstance(native, pd.Series):
        return native.iloc[rows]
    series = _wrapped(native)
    if series.implementation.is_pyarrow():
        # Arrow can slice every type, but cannot gather the rows of some.
        places = np.arange(len(series))[rows]
        first, last = (places.min(), places.max()) if len(places) else (0, -1)
        # narwhals' own to_pandas would lose the order of a dictionary.
        part = native if len(places) == len(series) else native[first : last + 1]
        converted = arrow.converted(part).iloc[places - first]
        ordered = getattr(converted.dtype, "ordered", True)
        return converted if ordered or categorical else converted.astype(object)
    if not (isinstance(rows, slice) and rows == slice(None)):
        series = series[rows]
    if series.dtype == nw.Enum:
        values = pd.Categorical(series.to_list(), series.dtype.categories, True)
        return pd.Series(values, name=series.name)
    if series.dtype.is_integer() and (
        series.null_count() or "128" in str(series.dtype)
    ):
        # NumPy would take these through floats, which merge large identifiers.
        return pd.Series(series.to_list(), dtype=object, name=series.name or None)
    if zone := getattr(series.dtype, "time_zone", None):
        utc = series.dt.convert_time_zone("UTC").dt.replace_time_zone(None)
        times = pd.Series(utc.to_numpy(), name=series.name or None)
        return times.dt.tz_localize("UTC").dt.tz_convert(zone)
    values = series.to_numpy()
    # A struct or an array has several values in a cell.
    return pd.Series(
        list(values) if np.ndim(values) > 1 else values, name=series.name or None
    )


class ForeignFrame:
    """The columns of a Polars frame or an Arrow table, each left as it is until it is read."""

    def __init__(self, data: Any) -> None:
        self.polars = _is_instance(data, "polars", "DataFrame")
        if self.polars:
            # A clone copies no values, and later changes to the frame do not reach it.
            self.columns, self.natives = data.columns, data.clone().get_columns()
        else:
            self.columns, self.natives = data.column_names, data.columns
        # What pandas wrote beside a frame that it gave to Arrow.
        stored = getattr(data.schema, "pandas_metadata", None) or {}
        described = {c.get("field_name"): c for c in stored.get("columns", [])}
        self.categoricals = {
            n for n, c in described.items() if c["pandas_type"] == "categorical"
        }
        levels = stored.get("index_columns") or filter(
            _UNNAMED_LEVEL.fullmatch, self.columns
        )
        self.index: pd.Index = pd.RangeIndex(len(data))
        self.levels: list[str] = []
        self._take_index(list(levels))

    def _take_index(self, levels: list[Any]) -> None:
        """The columns of a stored index can still be named, but `.` passes over them."""
        values, names = list[Any](), []
        for level in levels:
            if isinstance(level, dict):
                counted = pd.RangeIndex(level["start"], level["stop"], level["step"])
                if len(counted) == len(self):
                    values.append(counted)
                    names.append(level["name"])
            elif level in self.columns:
                self.levels.append(level)
                values.append(self.cells(self.columns.index(level)))
                names.append(None if _UNNAMED_LEVEL.fullmatch(level) else level)
        if self.levels or len(values) > 1:
            index = pd.MultiIndex.from_arrays(values, names=names)
            self.index = index if len(names) > 1 else index.get_level_values(0)
        elif values:
            self.index = values[0].rename(names[0])

    def cells(self, place: int, rows: Rows = slice(None)) -> pd.Series:
        name = self.columns[place]
        return to_pandas(self.natives[place], rows, name in self.categoricals).rename(
            name
        )

    def __getstate__(self) -> dict[str, Any]:
        """Polars cannot pickle a column of Python objects, but an array of them can be."""
        natives = [
            to_pandas(n) if str(getattr(n, "dtype", "")) == "Object" else n
            for n in self.natives
        ]
        return vars(self) | {"natives": natives}

    def __len__(self) -> int:
        return len(self.index)
