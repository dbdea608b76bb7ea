"""Polars and Arrow data, read through narwhals one column at a time."""

import sys
from typing import Any

import numpy as np
import pandas as pd

from causalcal._types import Rows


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


def _wrapped(native: Any) -> Any:
    import narwhals.stable.v2 as nw

    if _is_instance(native, "pyarrow", "Array"):
        native = sys.modules["pyarrow"].chunked_array([native])
    return nw.from_native(native, series_only=True)


def to_pandas(native: Any, rows: Rows = slice(None)) -> pd.Series:
    """Some rows of a Polars or Arrow column. A Polars one does not need pyarrow."""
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
        converted = part.to_pandas().iloc[places - first]
        ordered = getattr(converted.dtype, "ordered", True)
        return converted if ordered else converted.astype(object)
    series = series[rows]
    if series.dtype == nw.Enum:
        values = pd.Categorical(series.to_list(), series.dtype.categories)
        return pd.Series(values, name=series.name)
    values = series.to_numpy()
    # A struct or an array has several values in a cell.
    return pd.Series(
        list(values) if np.ndim(values) > 1 else values, name=series.name or None
    )


class ForeignFrame:
    """The columns of a Polars frame or an Arrow table, each left as it is until it is read."""

    def __init__(self, data: Any) -> None:
        if _is_instance(data, "polars", "DataFrame"):
            # A clone copies no values, and later changes to the frame do not reach it.
            self.columns, self.natives = data.columns, data.clone().get_columns()
        else:
            self.columns, self.natives = data.column_names, data.columns
        self.index = pd.RangeIndex(len(data))

    def __getstate__(self) -> dict[str, Any]:
        """Polars cannot pickle a column of Python objects, but an array of them can be."""
        natives = [
            to_pandas(n) if str(getattr(n, "dtype", "")) == "Object" else n
            for n in self.natives
        ]
        return vars(self) | {"natives": natives}

    def __len__(self) -> int:
        return len(self.index)
