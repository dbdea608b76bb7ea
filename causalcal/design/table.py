"""The user's data as named columns, and vectors matched to its rows."""

import difflib
import re
import unicodedata
from collections import Counter
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from causalcal._types import Bools, Ints, Rows
from causalcal.design.columns import Column, clean
from causalcal.design.limits import check_memory
from causalcal.errors import InputError, listing, show


def _library(value: Any) -> str:
    return type(value).__module__.partition(".")[0]


def as_series(value: Any, what: str) -> pd.Series:
    """Anything with one value for each row, as a Series."""
    if isinstance(value, pd.Series):
        return value
    if _library(value) == "polars" and hasattr(value, "dtype"):
        if type(value.dtype).__name__ == "Enum":
            order = value.dtype.categories.to_list()
            return pd.Series(pd.Categorical(value.to_list(), order), name=value.name)
        return pd.Series(value.to_numpy(), name=value.name or None)
    if _library(value) == "pyarrow" and hasattr(value, "type"):
        series = value.to_pandas()
        # The order of a dictionary is an accident of the file, unless it says otherwise.
        return series if getattr(value.type, "ordered", True) else series.astype(object)
    if is_table(value) and (frame := as_frame(value, what)).shape[1] == 1:
        return frame.iloc[:, 0]
    if isinstance(value, list | tuple | range):
        value = np.array(value, dtype=object)
    if isinstance(value, np.matrix):
        value = value.A
    shape: Any = getattr(value, "shape", ())
    if len(shape) == 2 and shape[1] == 1:
        value = value.toarray()[:, 0] if hasattr(value, "toarray") else value[:, 0]
    elif len(shape) != 1:
        found = f"an array of shape {shape}" if shape else show(value)
        raise InputError(f"{what} must have one value for each row, but is {found}.")
    if isinstance(value, np.ma.MaskedArray):
        value = np.array(value.tolist(), dtype=object)
    return pd.Series(value)


def is_table(data: Any) -> bool:
    foreign = _library(data) in ("polars", "pyarrow") and hasattr(data, "schema")
    records = isinstance(data, np.ndarray) and data.dtype.names is not None
    return isinstance(data, pd.DataFrame | Mapping) or foreign or records


def as_frame(data: Any, what: str) -> pd.DataFrame:
    """A pandas or Polars frame, an Arrow table or a dict of columns, as a DataFrame."""
    if isinstance(data, pd.DataFrame):
        return data.copy(deep=False)
    if not is_table(data) or type(data).__name__ == "LazyFrame":
        raise InputError(
            f"{what} must be a pandas or Polars data frame, an Arrow table or a dict "
            f"of columns, not a {type(data).__name__}."
        )
    if isinstance(data, np.ndarray):
        return pd.DataFrame(data)
    if isinstance(data, Mapping):
        named = list(data.items())
    elif _library(data) == "polars":
        named = [(column.name, column) for column in data.get_columns()]
    else:
        named = list(zip(data.column_names, data.columns, strict=True))
    if not named:
        raise InputError(f"{what} has no columns.")
    index = first_index([value for _, value in named], f"Column {named[0][0]!r}")
    arrays = [align(v, index, f"Column {name!r}").array for name, v in named]
    frame = pd.DataFrame(dict(enumerate(arrays)), index=index)
    return frame.set_axis(
        pd.Index([name for name, _ in named], tupleize_cols=False), axis=1
    )


def first_index(vectors: list[Any], what: str) -> pd.Index:
    """The index for data that has none: that of its Series, which must all agree."""
    indexes = [v.index for v in vectors if isinstance(v, pd.Series | pd.DataFrame)]
    if not indexes:
        return as_series(vectors[0], what).index
    mixed = len(indexes) < len(vectors)
    if mixed and any(
        len(i) == len(indexes[0]) and not i.equals(indexes[0]) for i in indexes
    ):
        raise InputError(
            "The Series have different indexes, and the arrays beside them have none, "
            "so their rows cannot be matched. Put all the columns in one data frame."
        )
    return indexes[0]


def covariate_frame(exog: Any, beside: list[Any]) -> pd.DataFrame:
    """`exog` as a DataFrame. Unnamed columns are x1, x2, ..., as in statsmodels."""
    if is_table(exog):
        return as_frame(exog, "exog")
    if isinstance(exog, pd.Series):
        return exog.to_frame("x1" if exog.name is None else exog.name)
    if exog is None:
        return pd.DataFrame(index=first_index(beside, "endog"))
    if hasattr(exog, "toarray"):
        cure = "A sparse exog is made dense, so use fewer rows or columns."
        check_memory(3.0 * np.prod(exog.shape, dtype=float), "exog", cure)
        exog = exog.toarray()
    if isinstance(exog, list | tuple):
        exog = np.array(exog, dtype=object)
    if len(getattr(exog, "shape", ())) == 2:
        masked = isinstance(exog, np.ma.MaskedArray)
        matrix = np.array(exog.tolist(), dtype=object) if masked else np.asarray(exog)
        frame = pd.DataFrame(matrix, copy=False)
    else:
        frame = as_series(exog, "exog").to_frame()
    frame.columns = [f"x{j + 1}" for j in range(frame.shape[1])]
    index = first_index([*beside, exog], "endog") if beside else frame.index
    if len(index) == len(frame):
        frame.index = index
    return frame


def align(value: Any, index: pd.Index, what: str) -> pd.Series:
    """A vector in the order of `index`: by its labels if it has any, else by position."""
    series = as_series(value, what)
    if isinstance(value, pd.Series | pd.DataFrame) and not series.index.equals(index):
        if series.index.is_unique and series.index.nlevels == index.nlevels:
            places = series.index.get_indexer(index)
            if (places >= 0).all() and (index.is_unique or len(series) != len(index)):
                return series.iloc[places]
        if len(series) == len(index):
            raise InputError(
                f"{what} is a Series whose index ({listing(series.index[:3])}, ...) "
                f"cannot be matched with the data's ({listing(index[:3])}, ...). Give "
                "both the same index, or pass .to_numpy() to match by position."
            )
    if len(series) != len(index):
        raise InputError(
            f"Lengths differ: {what} has {len(series):,} values, and the data have "
            f"{len(index):,} rows. Give one value for each row."
        )
    return series


def _loosely(name: str) -> str:
    return "".join(unicodedata.normalize("NFKC", name).casefold().split()).lstrip(
        "\ufeff"
    )


def _blank(cells: pd.Series) -> Bools:
    blank = cells.isna().to_numpy(bool)
    if cells.dtype.kind in "OU":
        return blank | [isinstance(cell, str) and not cell.strip() for cell in cells]
    return blank


class Table:
    """Columns by name, cleaned when first used, on the rows that `subset` leaves."""

    def __init__(self, frame: pd.DataFrame, subset: Any = None) -> None:
        self.names = [str(name) for name in frame.columns]
        if twice := [name for name, n in Counter(self.names).items() if n > 1]:
            raise InputError(
                f"The data have duplicate column names: {listing(twice)}. "
                "Rename or drop the repeats."
            )
        self._frame = frame
        self._places = {name: j for j, name in enumerate(self.names)}
        self._cleaned: dict[str, Column] = {}
        self.full_index, self.size = frame.index, len(frame)
        self._rows: Rows = slice(None)
        if subset is not None:
            self._rows = self._subset_rows(subset)
            self._cleaned.clear()
        self.index = frame.index[self._rows]

    def __contains__(self, name: str) -> bool:
        return name in self._places or name in self._cleaned

    def __getitem__(self, name: str) -> Column:
        if name not in self._cleaned:
            if name not in self._places:
                raise self.unknown(name)
            series = self._frame.iloc[self._rows, self._places[name]]
            self._cleaned[name] = clean(series, name)
        return self._cleaned[name]

    def unknown(self, name: str) -> InputError:
        """The error for a name that is not a column, with the nearest that is."""
        loose = {_loosely(known): known for known in self.names}
        near = difflib.get_close_matches(_loosely(name), loose, n=1)
        lumped = len(self.names) == 1 and re.search(r"[;,|\t]", self.names[0])
        if lumped and name in self.names[0]:
            hint = (
                f"They were read as one column. Use read_csv(..., sep={lumped[0]!r})."
            )
        elif not near:
            hint = f"Its columns are {listing(self.names, 8)}." if self.names else ""
        elif near[0] == _loosely(name):
            hint = (
                f"Did you mean {loose[near[0]]!r}? It differs by letter case or spaces."
            )
        else:
            hint = f"Did you mean {loose[near[0]]!r}?"
        return InputError(f"{name!r} is not a column of the data. {hint}".strip())

    def vector(self, value: Any, what: str) -> Column:
        """A column named by a string, or a vector given beside the data."""
        if isinstance(value, str):
            return self[value]
        series = align(value, self.full_index, what)
        return clean(
            series.iloc[self._rows], what if series.name is None else str(series.name)
        )

    def adopt(self, name: str, value: Any) -> None:
        """Take in a vector that a formula found outside the data."""
        series = align(value, self.full_index, f"The variable {name!r}")
        self._cleaned[name] = clean(series.iloc[self._rows], name)

    def is_blank(self, name: str) -> bool:
        """Whether a column has no value. This does not clean it, as it may not be used."""
        cells = self._frame.iloc[self._rows, self._places[name]]
        return bool(len(cells) and _blank(cells.iloc[:5]).all() and _blank(cells).all())

    def blank_among(self, candidates: Bools) -> Bools:
        """Those of some rows that have no value in any column."""
        rows = np.flatnonzero(candidates)
        places = np.arange(len(self._frame))[self._rows]
        for j in range(len(self.names)):
            if not len(rows):
                break
            rows = rows[_blank(self._frame.iloc[places[rows], j])]
        empty = np.zeros_like(candidates)
        empty[rows] = True
        return empty

    def _subset_rows(self, subset: Any) -> Ints:
        """As in statsmodels, a Boolean for each row or the labels of the rows to keep."""
        index = self.full_index
        if isinstance(subset, slice):
            return pd.Series(np.arange(len(index)), index).loc[subset].to_numpy()
        if isinstance(subset, pd.MultiIndex):
            subset = subset.to_flat_index()
        named = isinstance(subset, str)
        given = self[subset] if named else clean(as_series(subset, "subset"), "subset")
        if given.kind == "boolean":
            chosen = self.vector(subset, "subset")
            if not chosen.missing.any():
                return np.flatnonzero(chosen.values)
        flags = not given.labelled and len(given.missing) == len(index) > 2
        if (
            named
            or given.kind == "boolean"
            or (flags and set(given.codes()[1]) <= {0, 1})
        ):
            raise InputError(
                "subset must be True or False in every row, or a list of index labels. "
                f"It has {listing(given.codes()[1])}"
                f"{' and missing values' * bool(given.missing.any())}. "
                "Use a comparison, such as data['keep'].eq(1).fillna(False)."
            )
        labels = pd.Index(list(as_series(subset, "subset")))
        if len(absent := labels[~labels.isin(index)]):
            raise InputError(
                f"subset has labels that are not in the index: {listing(absent)}."
            )
        return (
            index.get_indexer_for(labels)
            if index.is_unique
            else np.flatnonzero(index.isin(labels))
        )
