"""Find the columns that may say which rows are the same person, or the same place."""

import re
from collections.abc import Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from causalcal._types import Bools, Ints, Rows
from causalcal.data.columns import Column
from causalcal.data.table import Table
from causalcal.errors import InputError
from causalcal.notes import Note

IDENTIFIER = re.compile(
    r"id$|^id|(^|[^a-z])(subj|pat|person|unit|case|county|state|firm|seqn|mrn)", re.I
)
_LEAST_UNITS, _LEAST_SURPLUS = 15, 10
_MOST_COLUMNS, _GLANCE = 100, 500
# The share of units in which something must hold, since real files have slips.
NEARLY_ALL = 0.95


@dataclass(frozen=True)
class Key:
    """Each row's unit, by the columns `names`. A row without one is a unit of its own."""

    names: list[str]
    codes: Ints

    @classmethod
    def of(cls, columns: list[Column]) -> "Key":
        codes = patterns(*(column.codes()[0] for column in columns))
        alone = np.any([column.missing for column in columns], axis=0)
        codes = np.where(alone, -1 - np.arange(len(codes)), codes)
        return cls([column.name for column in columns], pd.factorize(codes)[0])

    @cached_property
    def sizes(self) -> Ints:
        return np.bincount(self.codes)

    @property
    def recurs(self) -> bool:
        surplus = len(self.codes) - len(self.sizes)
        return len(self.sizes) >= _LEAST_UNITS and surplus >= _LEAST_SURPLUS

    @property
    def written(self) -> str:
        """As `groupby` takes it."""
        return repr(self.names[0] if len(self.names) == 1 else self.names)

    def distinct(self, *values: np.ndarray) -> Ints:
        """By unit, how many values, or combinations of them, its rows have."""
        firsts = np.unique(patterns(self.codes, *values), return_index=True)[1]
        return np.bincount(self.codes[firsts])

    def fixes(self, *values: np.ndarray, among: Bools | bool = True) -> bool:
        """Whether these are the same in all the rows of nearly every unit that has several."""
        several = (self.sizes > 1) & among
        return bool(np.mean(self.distinct(*values)[several] == 1) >= NEARLY_ALL)


def patterns(*columns: np.ndarray) -> Ints:
    """A number for each combination of values."""
    codes = np.zeros(len(columns[0]), np.intp)
    for column in columns:
        level_codes, levels = pd.factorize(column, use_na_sentinel=False)
        codes = pd.factorize(codes * len(levels) + level_codes)[0]
    return codes


def readable(table: Table, names: Iterable[str], rows: Rows) -> Iterator[Column]:
    """The first of some columns. One that the model does not use need not be readable."""
    for name in [name for name in names if name not in table.sparse][:_MOST_COLUMNS]:
        with suppress(InputError):
            yield table[name].take(rows)


def glance(column: Column) -> Column:
    """Some rows from all over it."""
    return column.take(slice(None, None, len(column.missing) // _GLANCE + 1))


def could_name_units(column: Column) -> bool:
    few = glance(column)
    if few.kind == "date" or (few.kind == "number" and np.any(few.values % 1 > 0)):
        return False
    return len(few.codes()[1]) >= _LEAST_UNITS


def likeliest_first(names: Iterable[str]) -> list[str]:
    return sorted(names, key=lambda name: not IDENTIFIER.search(name))


def are_not_people(notes: Iterable[Note]) -> bool:
    """Whether the rows' layout has had a warning, which other checks would only blur."""
    return any(
        n.code in ("several_rows", "stacked_endpoints", "long_panel") for n in notes
    )
