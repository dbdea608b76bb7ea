"""Frames and vectors of any library read as pandas columns, and their rows matched."""

import difflib
import re
import unicodedata
from collections.abc import Mapping, Sequence
from numbers import Integral
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
from scipy import sparse

from causalcal._types import Rows
from causalcal.data import foreign, headers
from causalcal.data.arrow import readable
from causalcal.data.remote import RemoteFrame
from causalcal.data.sparse import SparseFrame
from causalcal.errors import InputError, listing, show
from causalcal.scale import on_whole
from causalcal.scale.cluster import current_client, is_collection
from causalcal.scale.on_cluster import OnCluster
from causalcal.scale.partitions import DaskCollection

Frame: TypeAlias = pd.DataFrame | foreign.ForeignFrame | SparseFrame | RemoteFrame
_WIDEST_SEARCHED = 2000
_INSTEAD_OF_SEVERAL = {
    "instrument": "Each instrument moves other people, and has its own effect. Fit a model "
    "for each, or make one column of two values from them, such as whether either is 1.",
    "treatment": "Fit a model for each, or make one column of their combinations and use "
    "MultiArmEffect.",
    "cluster": "If one is nested in the other, give the larger. Crossed clusters are not "
    "handled.",
    "weights": "Replicate weights are not handled: give the full sample's weight alone, with "
    "cluster= and strata= for the errors. Weights for separate stages are multiplied.",
    "strata": "Cross them, as in strata=data.groupby(names).ngroup().",
    "endog": "Fit a model for each outcome.",
}


def as_series(value: Any, what: str) -> pd.Series:
    """Anything with one value for each row, as a Series."""
    value = value.compute() if is_collection(value) else value
    if isinstance(value, pd.Series):
        return readable(value)
    if foreign.is_series(value):
        return foreign.to_pandas(value)
    if foreign.is_relation(value):
        raise unordered(what)
    if sparse.issparse(value) and value.ndim == 1:
        value = value.toarray()
    if isinstance(value, np.ndarray) and len(fields := value.dtype.names or ()) > 1:
        raise _structured(fields, what)
    if is_table(value) and len((frame := as_frame(value, what)).columns) == 1:
        return cells(frame, 0)
    if isinstance(value, list | tuple | range):
        value = np.array(value, dtype=object)
    if isinstance(value, np.matrix):
        value = value.A
    shape: Any = getattr(value, "shape", ())
    if len(shape) == 2 and shape[1] == 1:
        value = value.toarray()[:, 0] if hasattr(value, "toarray") else value[:, 0]
    elif len(shape) != 1:
        raise _not_a_vector(value, shape, what)
    if isinstance(value, np.ma.MaskedArray):
        value = np.array(value.tolist(), dtype=object)
    return readable(pd.Series(value))


def _structured(fields: Sequence[str], what: str) -> InputError:
    cure = f"Give one of them, as in y[{fields[0]!r}]."
    if len(fields) == 2 and what in ("endog", "status"):
        cure = (
            "If those are a status and a time, as in scikit-survival, write SurvivalEffect("
            f"y[{fields[1]!r}], exog, treatment, status=y[{fields[0]!r}], horizon=...)."
        )
    return InputError(
        f"{what} is a structured array with the fields {listing(fields)}. {cure}"
    )


def _not_a_vector(value: Any, shape: tuple[int, ...], what: str) -> InputError:
    found, cure = f"an array of shape {shape}", ""
    if not shape:
        found = show(value)
        cure = "A column is named by a string." if isinstance(value, Integral) else ""
    elif len(shape) == 2 and shape[0] == 1:
        cure = "Make a column of that row, with .T."
    elif len(shape) == 2:
        cure = one_column_only(what)
    return InputError(
        f"{what} must have one value for each row, but is {found}. {cure}".strip()
    )


def one_column_only(role: str) -> str:
    """What to do with several columns for a role that takes one."""
    return _INSTEAD_OF_SEVERAL.get(role, "Give one column.")


def unordered(what: str) -> InputError:
    return InputError(
        f"{what} cannot be matched with the rows of the other data, since a DuckDB relation "
        "may give its rows in another order each time. Run one query for all the columns, "
        "with frame = relation.df(), and take each from that frame."
    )


def is_table(data: Any) -> bool:
    if is_collection(data):
        return hasattr(data, "columns")
    if sparse.issparse(data):
        return False
    records = isinstance(data, np.ndarray) and data.dtype.names is not None
    other = foreign.is_frame(data) or foreign.is_relation(data)
    return isinstance(data, pd.DataFrame | Mapping) or other or records


def as_frame(data: Any, what: str) -> Frame:
    """A pandas or Polars frame, an Arrow table or a dict of columns, for `cells` to read."""
    if is_collection(data) and is_table(data):
        if len(data.columns) > 1 and (client := current_client()):
            return RemoteFrame(data, client)
        data = data.compute()
    if foreign.is_relation(data):
        return data.df()
    if isinstance(data, pd.DataFrame):
        return data.copy(deep=False)
    lazy = type(data).__name__ == "LazyFrame"
    if lazy or not is_table(data):
        cure = f" Use {what}.collect()." if lazy else ""
        raise InputError(
            f"{what} must be a pandas or Polars data frame, an Arrow table or a dict "
            f"of columns, not a {type(data).__name__}.{cure}"
        )
    if isinstance(data, np.ndarray):
        return pd.DataFrame(data)
    if not len(data if isinstance(data, Mapping) else data.schema):
        raise InputError(f"{what} has no columns.")
    if not isinstance(data, Mapping):
        return foreign.ForeignFrame(data)
    named = list(data.items())
    index = first_index([value for _, value in named], f"Column {named[0][0]!r}")
    arrays = [align(v, index, f"Column {name!r}").array for name, v in named]
    frame = pd.DataFrame(dict(enumerate(arrays)), index=index)
    return frame.set_axis(
        pd.Index([name for name, _ in named], tupleize_cols=False), axis=1
    )


def cells(frame: Frame, place: int, rows: Rows = slice(None)) -> pd.Series:
    """Some rows of one column."""
    if isinstance(frame, pd.DataFrame):
        return readable(frame.iloc[:, place]).iloc[rows]
    return readable(frame.cells(place, rows))


def are_names(value: Any) -> bool:
    """Whether it is a list of distinct texts, as a list of columns' names is."""
    listed = isinstance(value, list | tuple | set | pd.Index) and len(value) > 0
    return (
        listed
        and all(isinstance(v, str) for v in value)
        and len(set(value)) == len(value)
    )


def top_rows(frame: Frame, count: int) -> list[list[Any]]:
    """With their index, where read_csv puts the cells that the header is too short for."""
    rows = np.arange(min(count, len(frame)))
    places = range(min(len(frame.columns), _WIDEST_SEARCHED))
    if isinstance(frame, SparseFrame | RemoteFrame):
        return []
    index = frame.index[rows].to_frame(index=False)
    columns = [*(c for _, c in index.items()), *(cells(frame, j, rows) for j in places)]
    return [list(row) for row in zip(*columns, strict=True)]


def first_index(vectors: list[Any], what: str) -> pd.Index:
    """The index for data that has none: that of its Series, which must all agree."""
    indexes = [v.index for v in vectors if isinstance(v, pd.Series | pd.DataFrame)]
    if not indexes:
        first = next(
            (v for v in vectors if is_collection(v) and has_index(v)), vectors[0]
        )
        return as_series(first, what).index
    mixed = len(indexes) < len(vectors)
    if mixed and any(
        len(i) == len(indexes[0]) and not i.equals(indexes[0]) for i in indexes
    ):
        raise InputError(
            "The Series have different indexes, and the arrays beside them have none, "
            "so their rows cannot be matched. Put all the columns in one data frame."
        )
    return indexes[0]


def covariate_frame(exog: Any, beside: list[Any]) -> Frame:
    """An `exog` that is not a table. Its columns are x1, x2, ..., as in statsmodels."""
    if isinstance(exog, pd.Series):
        return exog.to_frame("x1" if exog.name is None else exog.name)
    if exog is None:
        return pd.DataFrame(index=first_index(beside, "endog"))
    spread = (
        is_collection(exog)
        and exog.ndim == 2
        and exog.shape[1] > 0
        and current_client()
    )
    if is_collection(exog) and not spread:
        return covariate_frame(exog.compute(), beside)
    if hasattr(exog, "toarray") and not (sparse.issparse(exog) and exog.ndim == 2):
        exog = exog.toarray()
    if isinstance(exog, list | tuple):
        exog = np.array(exog, dtype=object)
    frame: Any
    if spread:
        frame = RemoteFrame(exog, spread)
    elif sparse.issparse(exog):
        frame = SparseFrame(exog)
    elif len(getattr(exog, "shape", ())) == 2:
        masked = isinstance(exog, np.ma.MaskedArray)
        matrix = np.array(exog.tolist(), dtype=object) if masked else np.asarray(exog)
        frame = pd.DataFrame(matrix, copy=False)
    else:
        frame = as_series(exog, "exog").to_frame()
    frame.columns = [f"x{j + 1}" for j in range(len(frame.columns))]
    if not beside:
        return frame
    if spread and not any(isinstance(v, pd.Series | pd.DataFrame) for v in beside):
        labelled = [left_on_workers(v, spread) for v in beside if has_index(v)]
        index = on_whole(first_index, labelled, "endog") if labelled else frame.index
    else:
        index = first_index([*beside, exog], "endog")
    if len(index) == len(frame):
        frame.index = index
    return frame


def left_on_workers(value: Any, client: Any) -> Any:
    """A vector that Dask has, as one block on a worker. Any other stays as it is."""
    if not isinstance(value, DaskCollection):
        return value.compute() if is_collection(value) else value
    future, rows = value.on_one_worker()
    return OnCluster(client, {0: rows}).holding([future])


def align(value: Any, index: pd.Index, what: str, by_label: bool = True) -> pd.Series:
    """A vector in the order of `index`: by its labels if it has any, else by position."""
    value = value.compute() if is_collection(value) else value
    series = as_series(value, what)
    if len(series) != len(index):
        raise InputError(
            f"Lengths differ: {what} has {len(series):,} values, and the data have "
            f"{len(index):,} rows. Give one value for each row."
        )
    if not isinstance(value, pd.Series | pd.DataFrame) or series.index.equals(index):
        return series
    unique = series.index.is_unique and index.is_unique
    if by_label and unique and series.index.nlevels == index.nlevels:
        places = series.index.get_indexer(index)
        if (places >= 0).all():
            return series.iloc[places]
    theirs = (
        f"the data's ({listing(index[:3])}, ...)" if by_label else "the data's rows"
    )
    raise InputError(
        f"{what} is a Series whose index ({listing(series.index[:3])}, ...) cannot be "
        f"matched with {theirs}. Give both the same index, or use .to_numpy() to match "
        "by position."
    )


def has_index(data: Any) -> bool:
    """Whether the data label their rows. If not, 0, 1, ... are only positions."""
    parts = data.values() if isinstance(data, Mapping) else [data]
    return any(
        isinstance(part, pd.Series | pd.DataFrame)
        or (is_collection(part) and hasattr(part, "index"))
        for part in parts
    )


def _loosely(name: str) -> str:
    return "".join(unicodedata.normalize("NFKC", name).casefold().split()).lstrip(
        "\ufeff"
    )


def unknown_name(name: str, frame: Frame) -> InputError:
    """The error for a name that is not a column, with the nearest that is."""
    names = [str(label) for label in frame.columns]
    loose = {_loosely(known): known for known in names}
    near = difflib.get_close_matches(_loosely(name), loose, n=1)
    lumped = len(names) == 1 and re.search(r"[;,|\t]", names[0])
    if lumped and name in names[0] and not names[0].startswith("sep="):
        hint = f"They were read as one column. Use read_csv(..., sep={lumped[0]!r})."
    elif near and near[0] == _loosely(name):
        hint = f"Did you mean {loose[near[0]]!r}? It differs by letter case or spaces."
    elif misplaced := headers.misplaced_names(
        name,
        frame.columns,
        top_rows(frame, headers.ROWS_SEARCHED),
    ):
        hint = misplaced
    elif not near:
        hint = f"Its columns are {listing(names, 8)}." if names else ""
    else:
        hint = f"Did you mean {loose[near[0]]!r}?"
    return InputError(f"{name!r} is not a column of the data. {hint}".strip())
