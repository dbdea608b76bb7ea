"""Columns that are mostly zero, read without ever being made dense together."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from causalcal._types import Ints, Rows
from causalcal.data.columns import Column


@dataclass(frozen=True)
class Support:
    """The rows, out of `size`, in which a column is not zero.

    Its values are compressed: one for each of those rows, and a last for all the others.
    """

    rows: Ints
    size: int

    def spread(self, values: np.ndarray) -> np.ndarray:
        whole = np.full(self.size, values[-1])
        whole[self.rows] = values[:-1]
        return whole

    def fold(self, values: np.ndarray, total: Any) -> np.ndarray:
        """Values by row, along the last axis, with those of the other rows summed."""
        at_nonzeros = values.take(self.rows, axis=-1)
        rest = total - at_nonzeros.sum(axis=-1)
        return np.concatenate([at_nonzeros, np.asarray(rest)[..., None]], axis=-1)

    def places(self, rows: Ints) -> Ints:
        """Where some rows are among the compressed values."""
        places = np.searchsorted(self.rows, rows)
        if len(self.rows):
            places[self.rows.take(places, mode="clip") != rows] = len(self.rows)
        return places

    def take(self, rows: Ints) -> tuple["Support | None", Ints]:
        """Among some rows, in order: the support if any zero is left, and the values
        to keep.
        """
        places = np.minimum(np.searchsorted(rows, self.rows), len(rows) - 1)
        inside = np.flatnonzero(rows[places] == self.rows)
        if len(inside) == len(rows):
            return None, inside
        return Support(places[inside], len(rows)), np.append(inside, len(self.rows))


class SparseFrame:
    """A SciPy matrix, with the names and the index of a frame."""

    def __init__(self, matrix: Any) -> None:
        self.matrix = sparse.csc_array(matrix, copy=True)
        self.matrix.sum_duplicates()
        self.matrix.eliminate_zeros()
        self.index, self.columns = map(pd.RangeIndex, matrix.shape)

    def __len__(self) -> int:
        return len(self.index)

    def cells(self, place: int, rows: Rows = slice(None)) -> pd.Series:
        return pd.Series(
            self.matrix[:, [place]].toarray()[rows, 0], name=self.columns[place]
        )


@dataclass(frozen=True)
class SparseColumns:
    """Those of a frame's columns that are zero in most rows. `places` are in `matrix`."""

    places: dict[str, int]
    boolean: set[str]
    matrix: Any

    @classmethod
    def of(cls, frame: Any) -> "SparseColumns":
        names, matrix, boolean = [], sparse.csc_array((len(frame), 0)), set()
        if isinstance(frame, SparseFrame) and frame.matrix.dtype.kind in "biuf":
            names, matrix = list(map(str, frame.columns)), frame.matrix
            boolean = set(names if matrix.dtype == bool else ())
        elif isinstance(frame, pd.DataFrame) and any(map(_is_sparse, frame.dtypes)):
            arrays = {str(n): c.array for n, c in frame.items() if _is_sparse(c.dtype)}
            names = list(arrays)
            boolean = {n for n, a in arrays.items() if a.dtype.kind == "b"}
            values = np.concatenate([a.sp_values for a in arrays.values()], dtype=float)
            rows = np.concatenate(
                [a.sp_index.to_int_index().indices for a in arrays.values()]
            )
            starts = np.cumsum([0, *(a.npoints for a in arrays.values())])
            starts = starts.astype(np.int32 if starts[-1] < 2**31 else np.int64)
            matrix = sparse.csc_array((values, rows, starts), (len(frame), len(names)))
            matrix.eliminate_zeros()
        few = 2 * np.diff(matrix.indptr) < len(frame)
        return cls({name: j for j, name in enumerate(names) if few[j]}, boolean, matrix)

    def __contains__(self, name: str) -> bool:
        return name in self.places

    def take(self, rows: Rows) -> "SparseColumns":
        if isinstance(rows, slice) or not self.places:
            return self
        matrix = self.matrix[rows]
        matrix.sort_indices()
        return replace(self, matrix=matrix)

    def compressed(self, name: str) -> tuple[Column, Support | None]:
        """Without a support, no row is zero and the column is whole."""
        matrix, j = self.matrix, self.places[name]
        span, size = slice(*matrix.indptr[j : j + 2].tolist()), matrix.shape[0]
        support = (
            Support(matrix.indices[span], size)
            if span.stop - span.start < size
            else None
        )
        values = np.zeros(span.stop - span.start + bool(support))
        values[: span.stop - span.start] = matrix.data[span]
        return Column(
            name,
            "boolean" if name in self.boolean else "number",
            values,
            np.isnan(values),
        ), support

    def gaps(self, name: str) -> Ints:
        """The rows in which a column is missing."""
        span = slice(*self.matrix.indptr[self.places[name] :][:2])
        return self.matrix.indices[span][np.isnan(self.matrix.data[span])]

    def as_full_as(self, column: Column) -> set[str]:
        """The names of those that could be equal to a column."""
        if column.labelled or column.kind == "date" or not self.places:
            return set()
        same = np.diff(self.matrix.indptr) == np.count_nonzero(column.floats())
        return {name for name, j in self.places.items() if same[j]}


def _is_sparse(dtype: Any) -> bool:
    return (
        isinstance(dtype, pd.SparseDtype)
        and dtype.kind in "biuf"
        and dtype.fill_value is not pd.NA
        and dtype.fill_value == 0
    )
