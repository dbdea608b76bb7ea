"""The raw columns that have gaps: what kind each is, and how it is coded as a predictor."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np
from scipy.special import ndtri

from causalcal._types import Bools, Floats, Ints
from causalcal.data.columns import Column
from causalcal.data.text import looks_like_identifier
from causalcal.design.dataset import Dataset
from causalcal.design.terms.factors import operand, quoted
from causalcal.errors import InputError, listing, plural

Kind = Literal["number", "flag", "ordered", "unordered"]

_MOST_LEVELS, _MOST_SKEWNESS, _FEWEST_IDENTIFIED = 60, 1.0, 30
_NAME_OF_IDENTIFIER = re.compile(r"(.*[_ .])?(id|ID|Id)|.*[a-z](ID|Id)|seqn|SEQN")


def standardized(columns: Floats) -> Floats:
    spread = columns.std(axis=0)
    return (columns - columns.mean(axis=0)) / np.where(spread > 1e-9, spread, np.inf)


def _coding(values: Floats, counts: Ints) -> Floats:
    """Standardized columns, from a row for each distinct value that occurs so often."""
    centred = values - np.average(values, 0, counts)
    spread = np.sqrt(np.average(centred**2, 0, counts))
    return centred / np.where(spread > 0, spread, 1)


def number_coding(values: Floats, counts: Ints) -> Floats:
    """Skewed numbers have their normal scores first, so that no outlier rules a fit."""
    plain = _coding(values[:, None], counts)
    skewness = np.average(plain[:, 0] ** 3, weights=counts)
    if len(values) <= 2 or abs(skewness) <= _MOST_SKEWNESS:
        return plain
    scores = ndtri((np.cumsum(counts) - counts / 2) / counts.sum())
    return np.column_stack([_coding(scores, counts), plain])


@dataclass(frozen=True)
class Variable:
    """`codes` has each row's place among the distinct values, and -1 for a gap.

    `coding` has a row of predictors for each of those values. A number's model predicts the
    first, which rises. Rows with the same `owner` have one value between them, as the rows of a
    cluster may: the owner is one of those rows, which has the value if any does.
    """

    name: str
    kind: Kind
    codes: Ints
    coding: Floats
    owner: Ints | None

    @classmethod
    def of(cls, column: Column, as_levels: bool, nests: Sequence[Ints]) -> "Variable":
        """`nests` are ways to group the rows, the coarsest first."""
        codes, levels = column.codes()
        counts = np.bincount(codes[codes >= 0])
        kind: Kind = "flag" if len(levels) == 2 else "number"
        if len(levels) > 2 and (column.labelled or as_levels):
            kind = "ordered" if column.ordered else "unordered"
            coding = _coding(np.eye(len(levels)), counts)
        elif column.kind in ("number", "integer"):
            coding = number_coding(np.array(levels, dtype=float), counts)
        else:
            coding = _coding(np.arange(len(levels), dtype=float)[:, None], counts)
        owners = (_owners(codes, nest) for nest in nests)
        owner = next((found for found in owners if found is not None), None)
        return cls(column.name, kind, codes, coding, owner)

    @property
    def missing(self) -> Bools:
        return self.codes < 0

    @property
    def modelled(self) -> Bools:
        """The rows that its model is fitted to, or draws for."""
        if self.owner is None:
            return np.ones(len(self.codes), dtype=bool)
        return self.owner == np.arange(len(self.codes))

    def donors(self, codes: Ints) -> Ints:
        """For each of some codes, a row that has that value."""
        rows = np.empty(len(self.coding), dtype=np.intp)
        rows[self.codes[~self.missing]] = np.flatnonzero(~self.missing)
        return rows[codes]


def _owners(codes: Ints, nest: Ints) -> Ints | None:
    """None, unless the values are seen to belong to whole groups of rows."""
    order = np.lexsort((codes < 0, nest))
    _, firsts, inverse = np.unique(nest[order], return_index=True, return_inverse=True)
    owner = np.empty_like(order)
    owner[order] = order[firsts][inverse]
    repeats = (codes >= 0) & (owner != np.arange(len(codes)))
    agree = np.array_equal(codes[repeats], codes[owner][repeats])
    return owner if agree and len(np.unique(codes[repeats])) > 1 else None


def _counts_people(column: Column) -> bool:
    """Whole numbers that never repeat, and are named or spaced as an identifier's are."""
    seen = column.floats()[~column.missing]
    if len(seen) < _FEWEST_IDENTIFIED or np.any(seen % 1):
        return False
    crowded = bool(np.ptp(seen) < 2 * len(column.missing))
    named = bool(_NAME_OF_IDENTIFIER.fullmatch(column.name))
    return len(np.unique(column.values[~column.missing])) == len(seen) and (
        crowded or named
    )


def _check(column: Column, as_levels: bool, leave_out: str) -> None:
    name, levels, seen = column.name, column.codes()[1], int(np.sum(~column.missing))
    if len(levels) == 1:
        raise InputError(
            f"Column {name!r} is {listing(levels)} wherever it is not missing, so no other "
            "value can be imputed. If a blank means no, fill it in, as with .fillna(0). "
            f"Otherwise: {leave_out}"
        )
    is_label = column.labelled or as_levels
    is_numeric = column.kind in ("number", "integer")
    if (is_label and looks_like_identifier(len(levels), seen)) or (
        is_numeric and _counts_people(column)
    ):
        raise InputError(
            f"Column {name!r} has gaps, and looks like an identifier or free text, with "
            f"{len(levels):,} different values in {plural(seen, 'row')}. That cannot be "
            f"imputed. {leave_out}"
        )
    if is_label and len(levels) > _MOST_LEVELS:
        raise InputError(
            f"Column {name!r} has gaps and {len(levels):,} levels, and at most {_MOST_LEVELS} "
            "can be imputed. Merge them into larger groups."
        )


def variables_of(data: Dataset, nests: Sequence[Ints]) -> list[Variable]:
    """Those with gaps, the fewest first, and the complete ones that share a term with any."""
    spec, table = data.specification, data.specification.table

    def has_gaps(name: str) -> bool:
        if name in table.sparse and not len(table.sparse.gaps(name)):
            return False
        return bool(table[name].missing[data.rows].any())

    # A lag was computed before any imputing, and its gaps have been dropped.
    factors = {k: f for k, f in spec.factors.items() if not table.derived.get(f.name)}
    plain = [f for f in factors.values() if not f.fills_gaps]
    read = dict.fromkeys(name for factor in plain for name in factor.columns)
    incomplete = set(filter(has_gaps, read))
    for factor in factors.values():
        if factor.fills_gaps and (both := incomplete.intersection(factor.columns)):
            raise InputError(
                f"{factor.name} looks for the gaps in {listing(sorted(both))}, which imputing "
                "fills first. Make it a column of the data."
            )
    wanted = set()
    for term in spec.terms:
        names = {name for k in term for name in spec.factors[k].columns}
        if names & incomplete:
            wanted |= names & read.keys()
    in_c = {operand(f.name) for f in plain if f.code and f.name.startswith("C(")}
    variables = []
    for name in filter(wanted.__contains__, read):
        column, as_levels = table[name].take(data.rows), operand(quoted(name)) in in_c
        if name in incomplete:
            leave_out = "Take it out of the formula."
            if name in spec.taken_in:
                leave_out = spec.how_to_leave_out(name)
            _check(column, as_levels, leave_out)
        elif (column.labelled or as_levels) and len(column.codes()[1]) > _MOST_LEVELS:
            continue
        variables.append(Variable.of(column, as_levels, nests))
    # Those that are missing together are then side by side.
    return sorted(variables, key=lambda v: (v.missing.sum(), v.missing.tobytes()))
