"""The rows that `subset` chooses: by labels, by flags, or by a condition such as "age > 30"."""

import inspect
import re
from collections import ChainMap
from collections.abc import Callable, Collection, Mapping
from typing import Any

import numpy as np
import pandas as pd

from causalcal._types import Bools, Ints
from causalcal.data.columns import Column, clean
from causalcal.data.foreign import ForeignFrame
from causalcal.data.frames import Frame, align, are_names, as_series, cells, unordered
from causalcal.data.headers import second_header
from causalcal.data.table import Table
from causalcal.errors import InputError, listing, show
from causalcal.scale import on_whole, whole_index

_PARTS = re.compile(
    r"""(['"])(?:\\.|(?!\1).)*\1"""
    r"|`(?P<quoted>(?:[^`]|``)*)`|@(?P<variable>\w+)|\.\w+|(?P<name>\w+)"
)
_EXAMPLE = """subset="age > 30 and sex == 'female'\""""


def callers_names() -> Mapping[str, Any]:
    """The variables of the nearest caller outside this package."""
    frame = inspect.currentframe()
    while frame and frame.f_globals.get("__name__", "").startswith("causalcal."):
        frame = frame.f_back
    return ChainMap(frame.f_locals, frame.f_globals) if frame else {}


def is_condition(text: str) -> bool:
    """Whether it is more than a name, which may have been mistyped."""
    return bool(re.search(r"[<>=&|~@`(]|\b(in|not|and|or)\b", text))


def all_of(names: Collection[str]) -> str:
    return " and ".join(name if name.isidentifier() else f"`{name}`" for name in names)


def _columns_in(condition: str, data: Frame) -> pd.DataFrame:
    """Only those that it names are read, wherever the data are."""
    places = {str(name): place for place, name in enumerate(data.columns)}
    found = (
        part["name"] or (part["quoted"] or "").replace("``", "`")
        for part in _PARTS.finditer(condition)
    )
    frame = pd.DataFrame(index=whole_index(data.index))
    for name in filter(places.__contains__, dict.fromkeys(found)):
        series = cells(data, places[name])
        if isinstance(series.dtype, pd.SparseDtype):
            series = series.sparse.to_dense()
        if isinstance(data, ForeignFrame):
            series = _comparable(series)
        frame[name] = series.set_axis(frame.index)
    return frame


def _comparable(series: pd.Series) -> pd.Series:
    """A column from Polars or Arrow, in a type that pandas can compute with."""
    kind = pd.api.types.infer_dtype(series) if series.dtype == object else None
    if kind == "boolean":
        return series.astype("boolean")
    if kind == "date":
        return series.astype("datetime64[s]")
    if kind not in ("integer", "decimal"):
        return series
    column = clean(series, "")
    if column.kind == "integer" and np.abs(column.values).max() >= 2**53:
        # Floats would merge these.
        whole = column.values.astype(object)
        whole[column.missing] = None
        unsigned = column.values.min() >= 0 and column.values.max() < 2**64
        return pd.Series(whole, dtype="UInt64" if unsigned else object)
    return pd.Series(column.floats())


def _variables(condition: str, environment: Mapping[str, Any]) -> dict[str, Any]:
    names = [p["variable"] for p in _PARTS.finditer(condition) if p["variable"]]
    if absent := [name for name in names if name not in environment]:
        raise InputError(
            f"subset={show(condition)} uses the variable {listing(absent)}, which is not "
            "defined where the model is built. Define it, or write its value."
        )
    return {name: environment[name] for name in names}


def rows_that_meet(
    condition: str,
    data: Frame,
    environment: Mapping[str, Any],
    unknown: Callable[[str], InputError],
) -> Bools:
    """`unknown` words the error for a name that is not a column."""
    frame = _columns_in(condition, data)
    variables, what = _variables(condition, environment), f"subset={show(condition)}"
    try:
        result = frame.eval(
            condition, engine="python", local_dict=variables, global_dict={}
        )
    except Exception as error:
        name = re.fullmatch(r"name '(\w+)' is not defined", str(error))
        if name and not name[1].startswith("BACKTICK"):
            raise InputError(
                f"In {what}: {unknown(name[1])} Put a label in quotes, and write "
                f"@{name[1]} for a variable of yours."
            ) from None
        quoted = [p["quoted"] for p in _PARTS.finditer(condition) if p["quoted"]]
        absent = [text for text in quoted if text not in frame.columns]
        if absent and isinstance(error, NameError):
            raise InputError(f"In {what}: {unknown(absent[0])}") from None
        raise InputError(
            f"{what} failed with {type(error).__name__}: {error}. {_cure(frame)}"
        ) from error
    if isinstance(result, pd.Series | np.ndarray) and result.ndim == 1:
        met = clean(align(result, frame.index, what), "subset")
        if met.kind == "boolean" or met.missing.all():
            return met.values == 1
    raise InputError(
        f"{what} does not give True or False for each row. Write a comparison, with == "
        f"for equality, as in {_EXAMPLE}."
    )


def _cure(frame: pd.DataFrame) -> str:
    kinds = [f"{name!r} ({dtype})" for name, dtype in frame.dtypes.items()]
    reads = f"It reads {', '.join(kinds)}. " if kinds else ""
    headers = (second_header(clean(frame[name], name)) for name in frame.columns)
    return next(filter(None, headers), None) or (
        f"{reads}Write it as for DataFrame.query, with `backticks` around a name that has "
        f"spaces: {_EXAMPLE}."
    )


def subset_rows(table: Table, subset: Any, environment: Mapping[str, Any]) -> Ints:
    """A condition or, as in statsmodels, a Boolean for each row or labels of rows."""
    if isinstance(subset, str) and subset not in table and is_condition(subset):
        met = rows_that_meet(subset, table.frame, environment, table.unknown)
        return np.flatnonzero(met)
    if not (table.fixed_order or isinstance(subset, str)):
        raise unordered("subset")
    index = whole_index(table.full_index)
    if are_names(subset) and all(n in table and n not in index for n in subset):
        raise InputError(
            f"subset is a list of columns ({listing(subset)}), but it chooses rows. For "
            f"those in which they are True, write subset={all_of(subset)!r}. The "
            "formula, or exog, chooses the columns."
        )
    if isinstance(subset, slice):
        return pd.Series(np.arange(len(index)), index).loc[subset].to_numpy()
    if isinstance(subset, pd.MultiIndex):
        subset = subset.to_flat_index()
    named = isinstance(subset, str)
    given = table[subset] if named else clean(as_series(subset, "subset"), "subset")
    if on_whole(Column.plain, given).kind == "boolean":
        chosen = on_whole(Column.plain, table.vector(subset, "subset"))
        if not chosen.missing.any():
            return np.flatnonzero(np.asarray(chosen.values))
    elif not named:
        labels = pd.Index(list(as_series(subset, "subset")))
        if table.restored and not labels.isin(index).all():
            index = pd.RangeIndex(len(index))
        if not index.is_unique and len(labels) != len(index):
            return np.flatnonzero(index.isin(_known(labels, index)))
        if labels.is_unique:
            return index.get_indexer_for(_known(labels, index))
    gaps = " and missing values" if given.missing.any() else ""
    raise InputError(
        "subset must be True or False in every row, or index labels without repeats. "
        f"It has {listing(given.codes()[1])}{gaps}. "
        "Use a comparison, such as data['keep'].eq(1).fillna(False)."
    )


def _known(labels: pd.Index, index: pd.Index) -> pd.Index:
    if len(absent := labels[~labels.isin(index)]):
        raise InputError(
            f"subset has labels that are not in the index: {listing(absent)}."
        )
    return labels
