"""The user's data as named columns, on the rows of the subset, repeated by any counts."""

import copy
from collections import Counter
from collections.abc import Callable, Collection, Iterable
from dataclasses import replace
from functools import cached_property, partial
from itertools import chain
from typing import Any

import numpy as np
import pandas as pd

from causalcal._types import Bools, Ints, Rows
from causalcal.data.columns import Column, clean
from causalcal.data.foreign import ForeignFrame
from causalcal.data.frames import (
    Frame,
    align,
    are_names,
    cells,
    left_on_workers,
    one_column_only,
    unknown_name,
    unordered,
)
from causalcal.data.remote import RemoteFrame
from causalcal.data.roles import read_frequencies
from causalcal.data.sparse import SparseColumns
from causalcal.errors import InputError, listing
from causalcal.notes import warn
from causalcal.scale import check_memory, first_copies, on_whole, slices, whole_index
from causalcal.scale.cluster import is_collection, submitted
from causalcal.scale.on_cluster import run_beside

_MOST_NAMES = 5
# The rows up to which a table of counts is read as all that it stands for.
_MOST_COPIES = 2**16
# The numbers that a transform may hold for each row.
_ROOM_TO_LEARN = 20.0


def _counts(index: pd.Index) -> bool:
    return bool(index.equals(pd.RangeIndex(len(index))))


def _column(series: pd.Series, what: str, rows: Rows) -> Column:
    return clean(series.iloc[rows], what if series.name is None else str(series.name))


def _aligned_column(
    _: None, value: Any, index: pd.Index, what: str, by_label: bool, rows: Rows
) -> Column:
    return _column(align(value, index, what, by_label), what, rows)


def _blank(values: pd.Series) -> Bools:
    blank = values.isna().to_numpy(bool)
    if values.dtype.kind in "OU":
        text = [isinstance(value, str) and not value.strip() for value in values]
        return blank | np.array(text, dtype=bool)
    return blank


class Table:
    """Columns by name, cleaned when first used, on the rows that `narrow` has left.

    Unless the rows are in a `fixed_order`, no vector can be matched with them.
    """

    def __init__(
        self, frame: Frame, indexed: bool = True, fixed_order: bool = True
    ) -> None:
        self.names = [str(name) for name in frame.columns]
        if twice := [name for name, n in Counter(self.names).items() if n > 1]:
            raise InputError(
                f"The data have duplicate column names: {listing(twice)}. "
                "Rename or drop the repeats."
            )
        self.frame, self._indexed = frame, indexed
        self.fixed_order = fixed_order
        # A frame from another library, with an index that pandas stored in it.
        self.restored = isinstance(frame, ForeignFrame) and not _counts(frame.index)
        self.levels = frame.levels if isinstance(frame, ForeignFrame) else []
        self._adopted: dict[str, pd.Series] = {}
        # What terms/windows.py has worked out, by a factor's code.
        self.derived: dict[str, Any] = {}
        self._places = {name: j for j, name in enumerate(self.names)}
        self._cleaned: dict[str, Column] = {}
        self.full_index, self.size = frame.index, len(frame)
        self._rows: Rows = slice(None)
        self.stands_for: Ints | None = None
        self.is_thinned = False
        self.remote = frame if isinstance(frame, RemoteFrame) else None
        self.sparse = SparseColumns.of(frame)
        self.index = frame.index
        # The rows that `subset` chose, before any were repeated.
        self.n_chosen = self.size
        self.condition: str | None = None

    def narrow(self, rows: Ints) -> None:
        """From now on it has these of its rows, which may repeat."""
        self._rows = np.arange(self.size)[self._rows][rows]
        self.index, self.sparse = self.full_index[self._rows], self.sparse.take(rows)
        self._cleaned.clear()

    def with_columns(self, columns: dict[str, Column]) -> "Table":
        """A copy that has these in place of its own. Any lags stay as they were."""
        table, sparse = copy.copy(self), self.sparse
        table._cleaned, table.derived = self._cleaned | columns, dict(self.derived)
        places = {name: j for name, j in sparse.places.items() if name not in columns}
        table.sparse = replace(sparse, places=places)
        return table

    def to_frame(self) -> pd.DataFrame:
        """The data as they were passed, and then any vectors that a formula took in."""
        frame = self.frame
        if not isinstance(frame, pd.DataFrame):
            columns = {n: cells(frame, j).array for j, n in enumerate(frame.columns)}
            frame = pd.DataFrame(columns, self.full_index)
        return frame.assign(**{n: values.array for n, values in self._adopted.items()})

    def __sizeof__(self) -> int:
        """Dask runs a task where its large arguments are."""
        return 8 * self.size

    def __contains__(self, name: str) -> bool:
        return name in self._places or name in self._cleaned

    def __getitem__(self, name: str) -> Column:
        if name not in self._cleaned:
            if name not in self._places:
                raise self.unknown(name)
            if self.remote is not None:
                self._cleaned |= self.scan([name], Table.__getitem__)
                return self._cleaned[name]
            series = cells(self.frame, self._places[name]).iloc[self._rows]
            if name in self.sparse:
                return clean(series, name)
            self._cleaned[name] = self._weighed(self._clean(series, name))
        return self._cleaned[name]

    def _clean(self, series: pd.Series, name: str) -> Column:
        polars = isinstance(self.frame, ForeignFrame) and self.frame.polars
        return replace(clean(series, name), from_polars=polars)

    def unknown(self, name: str) -> InputError:
        """The error for a name that is not a column."""
        return unknown_name(name, self.frame)

    def _aligned(self, value: Any, what: str) -> pd.Series:
        if not self.fixed_order:
            raise unordered(what)
        value = value.compute() if is_collection(value) else value
        index = whole_index(self.full_index)
        labelled = isinstance(value, pd.Series | pd.DataFrame)
        if not (self.restored and labelled and _counts(value.index)):
            return align(value, index, what, self._indexed or self.restored)
        if len(value) == len(index) and index.isin(value.index).all():
            warn(
                "matched_by_position",
                f"{what} is a Series that counts from 0, and is matched by position, though "
                "the table has a pandas index in another order.",
                "To be sure of the match, make it a column of the table.",
                severity="doubt",
            )
        return align(value, pd.RangeIndex(len(index)), what)

    def thinned_at(self, rows: Rows) -> Ints | None:
        """The rows that some copies count for, if any in the table counts for several."""
        if self.stands_for is None or not self.is_thinned:
            return None
        return self.stands_for[rows]

    def _weighed(self, column: Column) -> Column:
        return replace(column, stands_for=self.thinned_at(slice(None)))

    @property
    def lags(self) -> list[str]:
        """The factors that follow the order of the rows."""
        return [name for name, found in self.derived.items() if found]

    def whole(self, name: str) -> Column:
        """A column of the data as they were passed, whatever the subset."""
        if name in self._adopted:
            return clean(self._adopted[name], name)
        if name not in self._places:
            raise self.unknown(name)
        if self.remote is not None:
            return self.scan([name], Table.whole)[name]
        return self._clean(cells(self.frame, self._places[name]), name)

    def as_passed(self, name: str) -> pd.Series | None:
        """The cells of a column, under its own label. None for a vector from outside."""
        return cells(self.frame, self._places[name]) if name in self._places else None

    def narrowed(self, whole: Column) -> Column:
        return whole.take(self._rows)

    def vector(self, value: Any, what: str) -> Column:
        """A column named by a string, or a vector given beside the data."""
        if isinstance(value, str):
            return self[value]
        if are_names(value) and len(value) != self.size:
            self._refuse_names(list(value), what)
        return self._weighed(self._beside(value, what, self._rows))

    def whole_vector(self, value: Any, what: str) -> Column:
        """The same, whatever the subset."""
        if isinstance(value, str):
            return self.whole(value)
        return self._beside(value, what, slice(None))

    def _beside(self, value: Any, what: str, rows: Rows) -> Column:
        if self.remote is None:
            return _column(self._aligned(value, what), what, rows)
        # Rows on workers are in a fixed order, and their index is never a restored one.
        client = self.remote.client
        args = (
            left_on_workers(value, client),
            self.full_index,
            what,
            self._indexed,
            rows,
        )
        return run_beside(client, _aligned_column, [None], args)[0]

    def _refuse_names(self, names: list[str], what: str) -> None:
        """For a list that is no vector. Its names may be those of an outcome, or mistyped."""
        if len(names) > _MOST_NAMES and not any(name in self for name in names):
            return
        if names[0] in self:
            cure = f"Name one column, without the list: {what}={names[0]!r}."
        else:
            cure = f"Give one column's values, as in data[{names[0]!r}]."
        if len(names) > 1:
            # For these, the first column alone would be a wrong answer.
            first = "" if what in ("weights", "strata", "cluster") else f"{cure} "
            cure = first + one_column_only(what)
        raise InputError(
            f"{what} is a list of names ({listing(names)}), but takes one column. {cure}"
        )

    def adopt(self, name: str, value: Any) -> None:
        """Take in a vector that a formula found outside the data."""
        if is_collection(value):
            warn(
                "computed_apart",
                f"The variable {name!r} is computed apart from the data, and after a merge or "
                "a shuffle Dask may give its rows in another order.",
                "Make it a column.",
                severity="doubt",
            )
        series = self._adopted[name] = self._aligned(value, f"The variable {name!r}")
        self._cleaned[name] = self._weighed(clean(series.iloc[self._rows], name))

    def home_of(self, name: str) -> int | None:
        """The group of a column that is on the workers."""
        there = self._places.get(name)
        return (
            None
            if self.remote is None or there is None
            else self.remote.group_of(there)
        )

    def on_workers(self, names: Collection[str]) -> Any:
        """The future of a table with at least these columns."""
        assert self.remote is not None
        groups = sorted(
            {group for name in names if (group := self.home_of(name)) is not None}
        )
        held_names = [name for group in groups for name in self.remote.names_in(group)]
        adopted = {
            name: values for name, values in self._adopted.items() if name in names
        }
        task = partial(_assembled, held_names, adopted, self._rows)
        return submitted(
            self.remote.client, task, *(self.remote.groups[g] for g in groups)
        )

    def scan(
        self, names: Iterable[str], function: Callable[..., Any], *args: Any
    ) -> dict[str, Any]:
        """By name, `function(table, name, *args)`, run where the column is."""
        groups: dict[int | None, list[str]] = {}
        for name in (names := list(names)):
            groups.setdefault(self.home_of(name), []).append(name)
        found = {name: function(self, name, *args) for name in groups.pop(None, [])}
        if self.remote is not None and groups:
            tables = [self.on_workers(group) for group in groups.values()]
            parts = run_beside(
                self.remote.client, _scanned, tables, (function, names, *args)
            )
            found = {
                name: value for part in parts for name, value in part.items()
            } | found
        return {name: found[name] for name in names}

    def where_held(
        self, names: Collection[str], function: Callable[..., Any], *args: Any
    ) -> Any:
        """`function(table, *args)`, on a table that has these columns in its own process."""
        if self.remote is None:
            return function(self, *args)
        sent = self.full_index, function, *args
        ((found, lags),) = run_beside(
            self.remote.client, _with_index, [self.on_workers(names)], sent
        )
        self.derived |= dict.fromkeys(lags, True)
        return found

    def is_blank(self, name: str) -> bool:
        """Whether a column has no value. This does not clean it, as it may not be used."""
        if name in self.sparse:
            return 0 < len(self.sparse.gaps(name)) == len(self.index)
        parts = (self.positions[:5], self.positions)
        return bool(len(self.index)) and all(
            _blank(cells(self.frame, self._places[name], rows)).all() for rows in parts
        )

    def positions_of(self, rows: Rows) -> Ints:
        """Where some rows are in the data as they were passed."""
        return on_whole(_positions, self.size, self._rows, rows)

    @cached_property
    def positions(self) -> Ints:
        """Where each row is in the data as they were passed."""
        return np.arange(self.size)[self._rows]

    def _blank_in(self, name: str, rows: Ints) -> Bools:
        if name in self.sparse:
            return np.isin(rows, self.sparse.gaps(name))
        return _blank(cells(self.frame, self._places[name], self.positions[rows]))

    def blank_among(self, candidates: Bools) -> Bools:
        """Those of some rows that have no value in any column."""
        if not candidates.any():
            return candidates
        rows = np.asarray(on_whole(np.flatnonzero, candidates))
        names = [n for n in self.names if n not in self.levels]
        for some in slices(len(names), 1 if self.remote is None else 64):
            if len(rows):
                found = self.scan(names[some], Table._blank_in, rows).values()
                rows = rows[np.all(list(map(np.asarray, found)), axis=0)]
        empty = np.zeros_like(candidates)
        empty[rows] = True
        return empty


def _assembled(
    names: list[str],
    adopted: dict[str, pd.Series],
    rows: Rows,
    *groups: list[pd.Series],
) -> Table:
    columns = dict(zip(names, chain(*groups), strict=True))
    columns |= {name: values.reset_index(drop=True) for name, values in adopted.items()}
    table = Table(pd.DataFrame(columns, copy=False))
    table._rows, table.index = rows, table.index[rows]
    return table


def _scanned(
    table: Table, function: Callable[..., Any], names: list[str], *args: Any
) -> dict[str, Any]:
    """For those of the names that a part of the table has."""
    return {name: function(table, name, *args) for name in names if name in table}


def _with_index(
    table: Table, index: pd.Index, function: Callable[..., Any], *args: Any
) -> Any:
    table = copy.copy(table)
    table.full_index, table.index, table.derived = index, index[table._rows], {}
    return function(table, *args), table.lags


def _positions(size: int, subset: Rows, rows: Rows) -> Ints:
    return np.arange(size)[subset][rows]


def repeat_rows(table: Table, frequencies: Any) -> None:
    """Take each row so many times. One whose count is missing stays, to be dropped later.

    If that would make very many, each is taken less often, and at least once. The table's
    `stands_for` has the rows that each copy then counts for.
    """
    column = table.vector(frequencies, "freq_weights")
    counts = np.asarray(on_whole(read_frequencies, column))
    if table.remote is not None:
        check_memory(
            3.0 * counts.sum(),
            f"The {counts.sum():,} rows that the freq_weights {column.name!r} stand for",
            "On a Dask cluster each is fitted as a row, so pass the table itself, with "
            ".compute(). If these are sampling weights, they go in weights=.",
        )
        table.narrow(np.arange(len(counts)).repeat(counts))
        return
    share = min(_MOST_COPIES / max(counts.sum(), 1), 1)
    repeats = np.ceil(counts * share).astype(np.intp)
    stands_for = np.repeat(counts // np.maximum(repeats, 1), repeats)
    used = repeats > 0
    stands_for[np.cumsum(repeats[used]) - 1] += counts[used] % repeats[used]
    table.narrow(np.arange(len(counts)).repeat(repeats))
    table.stands_for, table.is_thinned = stands_for, bool((repeats < counts).any())


def all_copies(table: Table, rows: Rows, what: str) -> tuple[Ints, Ints]:
    """Some rows, each as often as it stands, and where the first of each is among those."""
    assert table.stands_for is not None
    counts = table.stands_for[rows]
    check_memory(
        _ROOM_TO_LEARN * counts.sum(),
        f"{what} learns from all the {counts.sum():,} rows that freq_weights stand for, "
        "and that",
        "Compute it on the table first, and pass it as columns.",
    )
    return np.arange(len(table.index))[rows].repeat(counts), first_copies(counts)
