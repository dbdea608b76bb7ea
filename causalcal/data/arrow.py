"""Arrow's ways of storing a column that pandas cannot read, put in ways that it can."""

from typing import Any

import numpy as np
import pandas as pd

_VIEWS = {"string_view": "large_string", "binary_view": "large_binary"}
_ENCODED = ("dictionary", "run_end_encoded", "time64[ns]", *_VIEWS)


def decoded(array: Any) -> Any:
    """An array, chunked or not, with the same values. A dictionary stays a dictionary."""
    import pyarrow as pa

    kind = str(array.type)
    if not kind.startswith(_ENCODED):
        return array
    if isinstance(array, pa.ChunkedArray):
        chunks = [decoded(chunk) for chunk in array.chunks if len(chunk)]
        return pa.chunked_array(chunks or [pa.nulls(0)])
    if kind in _VIEWS:
        return pa.array(array.to_numpy(zero_copy_only=False), _VIEWS[kind])
    if kind == "time64[ns]":
        # Python's times of day end at microseconds.
        return array.cast(pa.time64("us"), safe=False)
    if kind.startswith("dictionary"):
        return _with_distinct_labels(array)
    rows = array.offset + np.arange(len(array))
    runs = np.searchsorted(array.run_ends.to_numpy(), rows, side="right")
    return decoded(array.values).take(runs)


def _with_distinct_labels(array: Any) -> Any:
    """A dictionary's labels may repeat, or be null or NaN. Those of a categorical may not."""
    import pyarrow as pa
    import pyarrow.compute as pc

    labels = decoded(array.dictionary)
    if pa.types.is_nested(labels.type) or pa.types.is_null(labels.type):
        return labels.take(array.indices)
    if pa.types.is_floating(labels.type):
        labels = pa.array(labels.to_numpy(zero_copy_only=False), from_pandas=True)
    distinct = pc.dictionary_encode(labels)
    return pa.DictionaryArray.from_arrays(
        distinct.indices.take(array.indices),
        distinct.dictionary,
        ordered=array.type.ordered,
    )


def converted(array: Any) -> pd.Series:
    """As pandas' own types, with whole numbers exact and times in their zone."""
    array = decoded(array)
    series = array.to_pandas(integer_object_nulls=True)
    if zone := getattr(getattr(array.type, "value_type", None), "tz", None):
        times = getattr(series.dtype, "categories", None)
        if times is not None and times.tz is None:
            return series.cat.rename_categories(
                times.tz_localize("UTC").tz_convert(zone)
            )
    return series


def readable(series: pd.Series) -> pd.Series:
    """Any Series, in a type whose rows pandas can take."""
    if not isinstance(series.dtype, pd.ArrowDtype):
        return series
    if not str(series.dtype).startswith(_ENCODED):
        return series
    array = decoded(series.array.__arrow_array__())
    if str(array.type).startswith("dictionary"):
        values = converted(array).array
    else:
        values = pd.arrays.ArrowExtensionArray(array)
    return pd.Series(values, series.index, name=series.name)


def as_arrow_dates(series: pd.Series) -> pd.Series | None:
    """Python's dates with the `.dt` that Arrow gives them, if it is there."""
    try:
        import pyarrow as pa

        array = pa.array(series.to_numpy(object), from_pandas=True)
    except (ImportError, TypeError, ValueError):
        return None
    values = pd.arrays.ArrowExtensionArray(array)
    return pd.Series(values, series.index, name=series.name)
