"""Bring a column of any type to one of a few plain kinds, without touching the original."""

import datetime
import numbers
import unicodedata
from dataclasses import dataclass, replace
from decimal import Decimal
from functools import lru_cache
from typing import Any, Literal

import numpy as np
import pandas as pd

from causalcal._types import Bools, Floats, Ints, Rows
from causalcal.data.arrow import readable
from causalcal.errors import InputError, show
from causalcal.scale import on_whole
from causalcal.scale.blocks import Held

Kind = Literal["number", "integer", "boolean", "text", "category", "date"]

# Variances of products take fourth powers, which must not overflow or underflow.
_LARGEST, _SMALLEST = 1e60, 1e-60
_DATES = (datetime.date, datetime.time, datetime.timedelta, np.datetime64, pd.Period)


@dataclass(frozen=True)
class Column:
    """A column by position.

    `values` holds floats for a number, and for a boolean, with NaN where missing. An
    integer column holds int64, or Python's integers if that is too small. Text and
    categories hold codes into `levels`, and dates hold what they were. For these, only
    `missing` says what is missing.
    """

    name: str
    kind: Kind
    values: Any
    missing: Bools
    levels: tuple[Any, ...] = ()
    ordered: bool = False
    from_polars: bool = False
    # The rows that each counts for, where a table of counts is read with too few copies.
    stands_for: Ints | None = None

    @property
    def labelled(self) -> bool:
        return self.kind in ("text", "category")

    def take(self, rows: Rows) -> "Column":
        if isinstance(rows, Held):
            return on_whole(Column.take, self, rows)
        counts = None if self.stands_for is None else self.stands_for[rows]
        return replace(
            self,
            values=self.values[rows],
            missing=self.missing[rows],
            stands_for=counts,
        )

    def count(self, rows: Bools) -> int:
        return int(rows.sum() if self.stands_for is None else self.stands_for @ rows)

    def spread(self, observed: Bools) -> "Column":
        """From the rows that are `observed` to all rows, with the others missing."""
        if observed.all():
            return self
        whole = self.take(np.maximum(np.cumsum(observed) - 1, 0))
        if self.kind in ("number", "boolean") or self.labelled:
            whole.values[~observed] = -1 if self.labelled else np.nan
        whole.missing[~observed] = True
        return whole

    def floats(self) -> Floats:
        if self.kind == "integer":
            return np.where(self.missing, np.nan, self.values.astype(float))
        return self.values

    def counts(self) -> dict[Any, int]:
        """The levels that occur, in order, and how often."""
        seen = self.take(np.flatnonzero(~self.missing))
        counts = np.bincount(seen.values, seen.stands_for, len(self.levels))
        return {k: int(n) for k, n in zip(self.levels, counts, strict=True) if n}

    def codes(self) -> tuple[Ints, list[Any]]:
        """Any column as labels: codes, -1 where missing, and the levels that occur."""
        if isinstance(self.missing, Held):
            return on_whole(Column.codes, self)
        codes = np.full(len(self.missing), -1, dtype=np.intp)
        codes[~self.missing], found = pd.factorize(
            self.values[~self.missing], sort=True
        )
        if self.labelled:
            return codes, [self.levels[code] for code in found]
        levels = list(found) if self.kind == "date" else found.tolist()
        return codes, [bool(v) for v in levels] if self.kind == "boolean" else levels

    def plain(self) -> "Column":
        """A categorical column as the numbers, booleans or text that it is made of."""
        if self.kind != "category":
            return self
        found = _from_objects(self.name, self.values, list(self.levels))
        return replace(found, stands_for=self.stands_for)

    def series(self, index: pd.Index, exact: bool) -> pd.Series:
        """The column as a formula's code sees it. Integers are floats unless `exact`."""
        values, whole = self.values, not self.missing.any()
        if self.kind == "category":
            levels = pd.Index(self.levels, tupleize_cols=False)
            values = pd.Categorical.from_codes(values, levels, self.ordered)
        elif self.kind == "text":
            values = np.array([*self.levels, np.nan], dtype=object)[values]
        elif self.kind == "boolean" and whole:
            values = values == 1
        elif self.kind == "integer" and not (exact and whole):
            values = self.floats()
        return pd.Series(values, index=index, name=self.name, copy=True)


def sas_zeros(values: Any) -> Any:
    """pandas reads a zero in a SAS transport file as 16^-65, which is 5.4e-79."""
    return (values > 5.3e-79) & (values < 5.5e-79)


def with_true_zeros(column: Column) -> Column:
    if column.kind != "number" or not (zeros := sas_zeros(column.values)).any():
        return column
    return replace(column, values=np.where(zeros, 0.0, column.values))


def tidy(label: Any) -> Any:
    """A label without the spaces around it, or None for a blank."""
    if isinstance(label, bytes):
        label = label.decode(errors="backslashreplace")
    if isinstance(label, str):
        return unicodedata.normalize("NFC", label).strip() or None
    return label.item() if isinstance(label, np.number | np.bool_) else label


def label_key(label: Any) -> str:
    """Text that identifies a label, the same for 2, 2.0 and "2"."""
    if isinstance(label, float) and label.is_integer():
        label = int(label)
    return str(label)


@lru_cache(maxsize=1)
def _none_missing(size: int) -> Bools:
    flags = np.zeros(size, dtype=bool)
    flags.flags.writeable = False
    return flags


def _shared(missing: Bools) -> Bools:
    """Complete columns share one mask, which would else be an eighth of their size."""
    return missing if missing.any() else _none_missing(len(missing))


def clean(series: pd.Series, name: str) -> Column:
    """Read a Series of any dtype."""
    if isinstance(series.dtype, pd.SparseDtype):
        series = series.sparse.to_dense()
    series = readable(series)
    dtype = series.dtype
    if isinstance(dtype, pd.CategoricalDtype):
        labels = [tidy(label) for label in dtype.categories]
        order = [label for label in dict.fromkeys(labels) if label is not None]
        column = _labelled(name, "category", series.array.codes, labels, order)
        return replace(column, ordered=bool(dtype.ordered))
    if dtype.kind in "fb":
        floats = series.to_numpy(
            float, **({} if dtype == "float64" else {"na_value": np.nan})
        )
        kind: Kind = "boolean" if dtype.kind == "b" else "number"
        return Column(name, kind, floats, _shared(np.isnan(floats)))
    missing = series.isna().to_numpy(bool)
    if dtype.kind == "i" or (dtype.kind == "u" and dtype.itemsize < 8):
        return Column(
            name, "integer", series.fillna(0).to_numpy(np.int64), _shared(missing)
        )
    if dtype.kind in "mM":
        return Column(name, "date", series.array, missing)
    try:
        codes, found = pd.factorize(series.to_numpy(object))
    except TypeError as error:
        odd = next((v for v in series if not pd.api.types.is_hashable(v)), None)
        raise InputError(
            f"Column {name!r} holds values such as {show(odd)}, which are neither "
            "numbers nor labels. Put one value in each cell, or leave the column out."
        ) from error
    return _from_objects(name, codes, [tidy(value) for value in found])


def _labelled(
    name: str, kind: Kind, codes: Ints, labels: list[Any], order: list[Any]
) -> Column:
    place = {label: i for i, label in enumerate(order)}
    codes = np.array([*(place.get(label, -1) for label in labels), -1], np.intp)[codes]
    return Column(name, kind, codes, codes < 0, tuple(order))


def _from_objects(name: str, codes: Ints, found: list[Any]) -> Column:
    """A column from its distinct Python values, of which None is a blank."""
    seen = [value for value in found if value is not None]

    def every(*types: type) -> bool:
        return all(isinstance(value, types) for value in seen)

    def spread(blank: Any, dtype: Any) -> Any:
        filled = [blank if value is None else value for value in (*found, None)]
        return np.array(filled, dtype=dtype)[codes]

    missing = np.array([value is None for value in (*found, None)])[codes]
    if every(bool) and seen:
        return Column(name, "boolean", spread(np.nan, float), missing)
    if every(Decimal) and _are_large_integers(seen):
        whole = [None if value is None else int(value) for value in found]
        return _from_objects(name, codes, whole)
    if every(int) and seen:
        fits = max(map(abs, seen)) < 2**63
        return Column(name, "integer", spread(0, np.int64 if fits else object), missing)
    if every(numbers.Real, Decimal):
        floats = spread(np.nan, float)
        return Column(name, "number", floats, np.isnan(floats))
    if every(*_DATES):
        return Column(name, "date", spread(None, object), missing)
    if any(isinstance(value, complex) for value in seen):
        raise InputError(
            f"Column {name!r} holds complex numbers, such as {show(seen[0])}. "
            "Use their real part or their size."
        )
    labels = [None if value is None else label_key(value) for value in found]
    return _labelled(name, "text", codes, labels, sorted(set(filter(None, labels))))


def _are_large_integers(values: list[Decimal]) -> bool:
    """As a database's identifiers are, which floats would merge."""
    whole = all(v.is_finite() and v == v.to_integral_value() for v in values)
    return whole and max(map(abs, values), default=0) >= 2**53


def check_magnitude(values: Floats, what: str, finite_only: bool = False) -> None:
    """Refuse infinite numbers, and numbers too large or small to compute with."""
    size = max(
        np.fmax.reduce(values, None, initial=0),
        -np.fmin.reduce(values, None, initial=0),
    )
    if np.isinf(size):
        count = np.isinf(values).sum()
        raise InputError(
            f"There are infinite values (inf or -inf) in {what}, {count:,} in all, as "
            "happens with the log of 0 or a division by 0. Correct those values, set them to "
            "NaN to mark them as missing, or use another transform."
        )
    if not finite_only and (size > _LARGEST or 0 < size < _SMALLEST):
        raise InputError(
            f"The largest size in {what} is {size:.3g}, and it must be between "
            f"{_SMALLEST:g} and {_LARGEST:g}. Express it in other units."
        )
