"""Notes and warnings about covariates that can be used, but may not be what was meant."""

import re
from dataclasses import replace
from itertools import chain
from typing import NamedTuple

import numpy as np
import pandas as pd

from causalcal._digits import amount
from causalcal._types import Floats, Ints
from causalcal.data.columns import Column, sas_zeros
from causalcal.data.table import Table
from causalcal.data.text import misread_numbers, value_labels, warn_of_lookalikes
from causalcal.design.terms.calendar_time import dates_as_levels, has_many_dates
from causalcal.design.terms.evaluation import Value
from causalcal.design.terms.factors import Factor, quoted
from causalcal.design.terms.specification import Specification
from causalcal.errors import listing
from causalcal.notes import Code, Note, Notes, Private

_EXTREME_SHARE, _MOST_EXTREME = 0.01, 0.1
_INFLATION = 3.0
# Without this much, no tenth of the rows could inflate the spread so far.
_LEAST_KURTOSIS = (1 - _INFLATION**-2) ** 2 / _MOST_EXTREME
_LEAST_ROWS, _GLANCE, _MOST_LOOKED_AT = 50, 2000, 2**19
# A short scale with labels at its ends does no harm as levels.
_LEAST_NUMBERS = 8
# What pandas calls an index that has become a column.
_FORMER_INDEX = re.compile(r"Unnamed: \d+|index|level_\d+|__index_level_\d+__|")
GAPS_MARKED = (
    "Rows that lack {columns!r:12} were kept: a number got its observed mean and a marker "
    "column, and a label got a level of its own."
)


def on_value(
    factor: Factor, value: Value, sparse: bool, stands_for: Ints | None, notes: Notes
) -> None:
    """The values of a `sparse` factor are compressed, and its median is 0."""
    warn_of_lookalikes(factor.name, value.levels, notes)
    if value.numbers is not None and len(value.numbers) == 1:
        seen = (
            value.numbers[0][~value.missing]
            if value.missing.any()
            else value.numbers[0]
        )
        if sparse and not np.count_nonzero(seen[:-1] != seen[0]):
            return
        share = 1.0
        if stands_for is not None:
            # Each row as often as it stands, or in proportion to that.
            ends = np.cumsum(stands_for[~value.missing])
            share = min(_MOST_LOOKED_AT / ends[-1], 1.0)
            seen = seen.repeat(
                np.diff((ends * share).round().astype(np.intp), prepend=0)
            )
        # The median of a few spares most columns that of all.
        few = seen[:: len(seen) // _GLANCE + 1]
        if sparse or _kurtosis(seen - np.median(few)) > _LEAST_KURTOSIS / 2:
            median = 0.0 if sparse else float(np.median(seen))
            _warn_of_wild_values(factor.name, seen, median, share, notes)
    elif factor.code and value.levels == [False, True]:
        _warn_of_idle_comparison(factor, value, notes)


def on_covariates(spec: Specification, marked: list[str], notes: Notes) -> None:
    """Those that are `marked` have missing values."""
    if marked:
        notes.add(
            "gaps_marked",
            f"{GAPS_MARKED} This assumes that a value confounds only where it was recorded.",
            columns=marked,
        )
    if spec.ignored:
        notes.warn(
            "lag_of_treatment",
            "{columns!r} reads the treatment alone, and was left out as the treatment is.",
            "To adjust for a lag of the treatment, make it a column first.",
            columns=list(spec.ignored),
        )
    used = {name for factor in spec.factors.values() for name in factor.columns}
    used |= {column.name for column in spec.roles.values()}
    passed = [
        n for n in spec.table.levels if not (n in used or _FORMER_INDEX.fullmatch(n))
    ]
    if passed and spec.taken_in:
        notes.add(
            "stored_index",
            "{columns!r} is the table's stored pandas index, and was not taken in as a "
            "covariate.",
            "To adjust for it, name it in a formula.",
            columns=passed,
        )
    _note_row_numbers(spec, notes)
    _note_parts_of_outcome(spec, notes)


class _Flaws(NamedTuple):
    sas_zeros: bool
    dates: bool
    # For numbers that would count as levels.
    warning: Note | None


def _flaws(table: Table, name: str, bare: set[str]) -> _Flaws:
    column = table.sparse.compressed(name)[0] if name in table.sparse else table[name]
    warning = None
    if name in bare:
        warning = _labelled_numbers(column) or misread_numbers(column)
    return _Flaws(_has_sas_zeros(column), has_many_dates(column), warning)


def _has_sas_zeros(column: Column) -> bool:
    return column.kind == "number" and bool(sas_zeros(column.values).any())


def on_columns(spec: Specification, notes: Notes) -> None:
    """What the way that a file was read may have done to the columns in use."""
    table, response, factors = spec.table, spec.response, list(spec.factors.values())
    bare = {factor.columns[0] for factor in factors if not factor.code}
    factors += [response] if isinstance(response, Factor) else []
    flaws = table.scan(
        dict.fromkeys(n for factor in factors for n in factor.columns), _flaws, bare
    )
    others = [
        *spec.roles.values(),
        *([response] if isinstance(response, Column) else []),
    ]
    tiny = dict.fromkeys(name for name, flaw in flaws.items() if flaw.sas_zeros)
    if tiny := tiny | dict.fromkeys(c.name for c in others if _has_sas_zeros(c)):
        notes.warn(
            "sas_zeros",
            "There are values of 5.4e-79 in {columns!r}, which is how pandas reads a zero "
            "from a SAS transport file. In an outcome or a treatment they are taken as 0, but "
            "a log, a comparison with 0 or a weight is then wrong.",
            "After reading, use data.replace(16.0**-65, 0).",
            columns=list(tiny),
        )
    for note in filter(None, (flaw.warning for flaw in flaws.values())):
        notes.take(note)
    _warn_of_dates(spec, [name for name, flaw in flaws.items() if flaw.dates], notes)
    if lags := table.lags:
        notes.add(
            "lags",
            "{columns!r} follows the order of the data as they were passed, before any row was "
            "dropped. A row with too few neighbours, as a lag's first, has no value.",
            columns=lags,
        )


def _warn_of_dates(spec: Specification, names: list[str], notes: Notes) -> None:
    """The summary has the fault, and only the warning has the code that cures it."""
    if not names:
        return
    kept = {number for term in spec.kept for number in term}
    factors = [(factor, number in kept) for number, factor in spec.factors.items()]
    found = spec.table.scan(names, dates_as_levels, factors, spec.outside, spec.given)
    for note in chain(*found.values()):
        notes.keep([replace(note, remedy="")])
        note.warn()


def _labelled_numbers(column: Column) -> Note | None:
    if (note := value_labels(column, _LEAST_NUMBERS)) is None:
        return None
    harm = (
        f" As it is, it counts as {len(column.counts()):,} unrelated levels and is poorly "
        "adjusted for."
    )
    remedy = f"{note.remedy} If the levels are meant, name it inside C()."
    return replace(note, text=note.text + harm, remedy=remedy)


def on_pooled(spec: Specification, pooled: list[str], used: int, notes: Notes) -> None:
    """The factors that are `pooled` read several rows at once, as a group's mean does."""
    pooled = [name for name in pooled if name not in spec.table.lags]
    if pooled and used != spec.table.size:
        notes.add(
            "reads_other_rows",
            "{columns!r} depends on other rows, and saw only those that were left after the "
            "subset and missing values.",
            "To use all rows, make it a column first.",
            columns=pooled,
        )


def on_compared_labels(factor: Factor, columns: list[Column], notes: Notes) -> None:
    """Code such as g == "yes" would pass over "Yes", unless it sees to the case itself."""
    code = factor.code or ""
    if "'" in code and not any(
        f".{m}(" in code for m in ("lower", "upper", "casefold")
    ):
        for column in columns:
            if column.labelled:
                warn_of_lookalikes(column.name, list(column.counts()), notes)


def _kurtosis(offsets: Floats) -> float:
    squares = np.square(offsets)
    return float(len(squares) * (squares @ squares) / (squares.sum() or 1) ** 2)


def _warn_of_wild_values(
    name: str, values: Floats, median: float, share: float, notes: Notes
) -> None:
    """A few values far from the rest inflate the spread, and the lasso sees only them.

    The values are those of this `share` of the rows.
    """
    offsets = values - median
    if _kurtosis(offsets) < _LEAST_KURTOSIS:
        return
    # A mass at one value, such as zero, is no sign of a fault.
    values, offsets = values[offsets != 0], offsets[offsets != 0]
    if len(values) < _LEAST_ROWS:
        return
    sizes = np.abs(offsets)
    extreme = sizes >= np.quantile(sizes, 1 - _EXTREME_SHARE, method="higher")
    if extreme.mean() > _MOST_EXTREME:
        return
    inflation = np.sqrt(np.mean(offsets**2) / np.mean(offsets[~extreme] ** 2))
    if inflation > _INFLATION:
        notes.warn(
            "wild_values",
            "The spread of {column!r} is {times} times what it is without its "
            "{rows:most extreme row}, which reach {value}. The lasso may then not adjust for "
            "it, and {balance} understates its differences.",
            "Make codes for missing NaN, correct errors, or use a transform such as the log.",
            column=name,
            times=amount(inflation, 3),
            rows=round(extreme.sum() / share),
            value=Private(amount(values[sizes.argmax()])),
            balance=Code("balance()", "the table of balance"),
        )


def _warn_of_idle_comparison(factor: Factor, value: Value, notes: Notes) -> None:
    seen = value.codes[~value.missing]
    if np.ptp(seen) == 0:
        notes.warn(
            "idle_comparison",
            "{column} is {value} in every row used, so it adjusts for nothing.",
            f"Check it against the values and type of {listing(factor.columns)}.",
            column=factor.name,
            value=str(bool(seen[0])),
        )


def _numbering(table: Table, name: str) -> tuple[bool, bool]:
    """Whether a column counts the rows, and whether it looks like a former index."""
    if (
        name in table.sparse
        or (column := table[name]).kind != "integer"
        or len(column.values) < 30
    ):
        return False, False
    former = bool(_FORMER_INDEX.fullmatch(name)) and pd.Index(column.values).is_unique
    return bool((np.diff(column.values) == 1).all()), former


def _note_row_numbers(spec: Specification, notes: Notes) -> None:
    for name, (counts, former) in spec.table.scan(spec.taken_in, _numbering).items():
        if counts:
            notes.add(
                "row_numbers",
                "Column {column!r} counts the rows, and is among the covariates.",
                f"If it is an identifier: {spec.how_to_leave_out(name)}",
                column=name,
            )
        elif former:
            notes.warn(
                "former_index",
                "Column {column!r} looks like a former index, and is among the covariates.",
                spec.how_to_leave_out(name),
                severity="caution",
                column=name,
            )


def _note_parts_of_outcome(spec: Specification, notes: Notes) -> None:
    if not isinstance(spec.response, Factor) or len(spec.response.columns) < 2:
        return
    parts = spec.response.columns
    used = {name for factor in spec.factors.values() for name in factor.columns}
    if shared := [name for name in parts if name in used]:
        notes.add(
            "part_of_outcome",
            "{columns!r} is part of the outcome and also a covariate. That is right only if it "
            "was measured before the treatment.",
            columns=shared,
        )
    elif spec.taken_in:
        notes.warn(
            "parts_left_out",
            "{dot} leaves out {columns!r}, since they make up the outcome.",
            f"To adjust for one that is a baseline, add it, as in '. + {quoted(parts[-1])}'. "
            "Otherwise make the outcome a column, and subtract these from '.'.",
            dot=Code("'.'", "The model"),
            columns=list(parts),
        )
