"""A mark by which to tell that a partition, computed again, has the same rows in order."""

import hashlib
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

TO_FIX_THE_ROWS = (
    "Write the data to Parquet, and pass one frame that reads those files, with the "
    "roles by name."
)


@dataclass(frozen=True)
class Mark:
    rows: int
    digest: bytes


def _is_bytes(dtype: Any) -> bool:
    """Whether equal values have equal bytes. Those of a long double have padding."""
    return (
        isinstance(dtype, np.dtype) and dtype.kind in "biufmM" and dtype.itemsize <= 8
    )


def _of_column(column: pd.Series | pd.Index) -> Iterator[Any]:
    if _is_bytes(column.dtype):
        yield from _contents(column.to_numpy())
        return
    if isinstance(column.dtype, pd.CategoricalDtype):
        yield from _of_column(column.dtype.categories)
    try:
        yield from _contents(pd.util.hash_pandas_object(column, index=False).to_numpy())
    except (TypeError, ValueError, KeyError, NotImplementedError):
        # Cells such as lists have no hash.
        yield ascii(column.tolist()).encode()


def _contents(part: Any) -> Iterator[Any]:
    """Buffers that hold all its values, and the labels of its rows."""
    if isinstance(part, pd.Index):
        yield from _of_column(part)
    elif isinstance(part, pd.Series | pd.DataFrame):
        yield from _of_column(part.index)
        for _, column in pd.DataFrame(part).items():
            yield from _of_column(column)
    elif isinstance(part, np.ma.MaskedArray):
        yield from _contents(np.ma.getmaskarray(part))
        yield from _contents(part.filled())
    elif _is_bytes((array := np.asarray(part)).dtype):
        yield f"{array.dtype}{array.shape}".encode()
        yield array.ravel().view(np.uint8)
    else:
        yield from _of_column(pd.Series(array.ravel().astype(object), dtype=object))


def mark_of(part: Any) -> Mark:
    digest = hashlib.sha256()
    for content in _contents(part):
        digest.update(content)
    return Mark(part.shape[0], digest.digest())


def marked(part: Any) -> tuple[Any, Mark]:
    return part, mark_of(part)


def verified(first: Mark, found: tuple[Any, Mark]) -> Any:
    """The partition that `marked` gave, if it is the one that it gave at first."""
    part, mark = found
    if mark != first:
        raise RuntimeError(
            "A Dask worker was lost, and its part of the data came back with other rows, "
            "or in another order, as it may after a merge, a shuffle, a random sample or "
            f"a change to a file. Nothing was estimated. {TO_FIX_THE_ROWS}"
        )
    return part
