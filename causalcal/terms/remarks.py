"""Notes and warnings about covariates that can be used, but may not be what was meant."""

from collections.abc import Iterable

import numpy as np

from causalcal._types import Floats
from causalcal.errors import Notes, counted, listing
from causalcal.intake.columns import Column
from causalcal.intake.text import warn_of_lookalikes
from causalcal.terms.evaluation import Value
from causalcal.terms.factors import Factor, quoted
from causalcal.terms.specification import Specification

_EXTREME_SHARE = 0.01
_INFLATION = 3.0
_LEAST_ROWS = 50


def on_covariates(
    spec: Specification, covariates: Iterable[tuple[Factor, Value]], notes: Notes
) -> None:
    marked = []
    for factor, value in covariates:
        warn_of_lookalikes(factor.name, value.levels, notes)
        marked += [factor.name] * bool(value.missing.any())
        if value.numbers is not None and len(value.numbers) == 1:
            _warn_of_wild_values(factor.name, value.numbers[0][~value.missing], notes)
        elif factor.code and value.levels == [False, True]:
            _warn_of_idle_comparison(factor, value, notes)
    if marked:
        notes.append(
            f"Rows that lack {listing(marked, 12)} were kept: a number got its observed "
            "mean and a marker column, and a label got a level of its own. This assumes "
            "that a value confounds only where it was recorded."
        )
    _note_row_numbers(spec, notes)
    _note_parts_of_outcome(spec, notes)


def on_compared_labels(factor: Factor, columns: list[Column], notes: Notes) -> None:
    """Code such as g == "yes" would pass over "Yes", unless it sees to the case itself."""
    code = factor.code or ""
    if "'" in code and not any(
        f".{m}(" in code for m in ("lower", "upper", "casefold")
    ):
        for column in columns:
            if column.labelled:
                warn_of_lookalikes(column.name, list(column.counts()), notes)


def _warn_of_wild_values(name: str, values: Floats, notes: Notes) -> None:
    """A few values far from the rest inflate the spread, and the lasso sees only them."""
    offsets = values - np.median(values)
    # A mass at one value, such as zero, is no sign of a fault.
    values, offsets = values[offsets != 0], offsets[offsets != 0]
    if len(values) < _LEAST_ROWS:
        return
    sizes = np.abs(offsets)
    extreme = sizes >= np.quantile(sizes, 1 - _EXTREME_SHARE, method="higher")
    if extreme.mean() > 0.1:
        return
    inflation = np.sqrt(np.mean(offsets**2) / np.mean(offsets[~extreme] ** 2))
    if inflation > _INFLATION:
        notes.warn(
            f"The spread of {name!r} is {inflation:.3g} times what it is without its "
            f"{counted(extreme.sum(), 'most extreme row')}, which reach "
            f"{values[sizes.argmax()]:.4g}. The lasso may then not adjust for it, and "
            "balance() understates its differences. Make codes for missing NaN, correct "
            "errors, or use a transform such as the log."
        )


def _warn_of_idle_comparison(factor: Factor, value: Value, notes: Notes) -> None:
    seen = value.codes[~value.missing]
    if np.ptp(seen) == 0:
        notes.warn(
            f"{factor.name} is {bool(seen[0])} in every row used, so it adjusts for "
            f"nothing. Check it against the values and type of {listing(factor.columns)}."
        )


def _note_row_numbers(spec: Specification, notes: Notes) -> None:
    for name in spec.taken_in:
        column = spec.table[name]
        whole = column.kind == "integer" and len(column.values) >= 30
        if whole and (np.diff(column.values) == 1).all():
            notes.append(
                f"Column {name!r} counts the rows, and is among the covariates. "
                f"If it is an identifier: {spec.how_to_leave_out(name)}"
            )


def _note_parts_of_outcome(spec: Specification, notes: Notes) -> None:
    if not isinstance(spec.response, Factor) or len(spec.response.columns) < 2:
        return
    parts = spec.response.columns
    used = {name for factor in spec.factors.values() for name in factor.columns}
    if shared := [name for name in parts if name in used]:
        notes.append(
            f"{listing(shared)} is part of the outcome and also a covariate. That is "
            "right only if it was measured before the treatment."
        )
    elif spec.taken_in:
        notes.warn(
            f"'.' leaves out {listing(parts)}, since they make up the outcome. To adjust "
            f"for one that is a baseline, add it, as in '. + {quoted(parts[-1])}'. "
            "Otherwise make the outcome a column, and subtract these from '.'."
        )
