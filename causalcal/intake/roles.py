"""Read the columns that are not covariates: outcome, treatment, weights and labels."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from causalcal._types import Floats, Ints
from causalcal.errors import InputError, Notes, counted, listing, show
from causalcal.intake.columns import Column, check_magnitude, label_key, tidy
from causalcal.intake.text import as_numbers, spoiled_numbers, warn_of_lookalikes

_WORDS = {"yes": 1.0, "true": 1.0, "no": 0.0, "false": 0.0}
_RANGES = {"gaussian": (-np.inf, np.inf), "binomial": (0, 1), "poisson": (0, np.inf)}


def _numeric(column: Column) -> Column | None:
    """The column as numbers, if it is numbers, booleans, or text for either."""
    column = column.plain()
    if column.kind != "text":
        return None if column.kind == "date" else column
    if all(label.lower() in _WORDS for label in column.counts()):
        table = [_WORDS.get(label.lower(), np.nan) for label in (*column.levels, "")]
        return Column(
            column.name, "number", np.array(table)[column.values], column.missing
        )
    return as_numbers(column)


def read_numbers(column: Column, role: str, cure: str = "") -> Floats:
    """Finite numbers, with NaN where missing."""
    column = column.plain()
    if (numeric := _numeric(column)) is None:
        flaw = column.kind == "text" and spoiled_numbers(column)
        raise InputError(
            flaw
            or f"The {role} {column.name!r} must be numbers, but has "
            f"{listing(column.codes()[1])}. {cure or 'Convert it first.'}"
        )
    check_magnitude(numeric.floats(), f"the {role} {column.name!r}")
    return np.array(numeric.floats())


def read_outcome(column: Column, family: str) -> Floats:
    cure = "Code a binary outcome as 0/1, or in a formula as I(y == 'label')."
    values = read_numbers(column, "outcome", cure)
    low, high = _RANGES[family]
    if (outside := (values < low) | (values > high)).any():
        allowed = "between 0 and 1" if high == 1 else "at least 0"
        raise InputError(
            f"With family={family!r} the outcome {column.name!r} must be {allowed}, but "
            f"it is not in {counted(outside.sum(), 'row')}: "
            f"{listing(np.unique(values[outside]))}. Recode it, or use another family."
        )
    return values


def read_weights(column: Column, role: str) -> Floats:
    values = read_numbers(column, role)
    if (negative := values < 0).any():
        raise InputError(
            f"The {role} {column.name!r} are negative in {counted(negative.sum(), 'row')}: "
            f"{listing(np.unique(values[negative]))}. Correct or drop those rows."
        )
    return values


def read_labels(column: Column, notes: Notes) -> Ints:
    """Labels as codes in their order of appearance, which no change of type alters."""
    codes, levels = column.codes()
    warn_of_lookalikes(column.name, levels, notes)
    return pd.factorize(codes)[0]


@dataclass(frozen=True)
class Treatment:
    """1 for the treated and 0 for the controls, and the label of the treated."""

    name: str
    values: Floats
    treated: str


def read_treatment(column: Column, treated: Any) -> Treatment:
    column = column.plain()
    numeric = _numeric(column)
    codes, levels = (numeric or column).codes()
    as_written, labels = column.codes()
    shown = [
        labels[as_written[np.argmax(codes == k)]] for k in range(min(len(levels), 50))
    ]
    if len(levels) != 2:
        cure = (
            "Check the subset, and which rows were dropped."
            if len(levels) < 2
            else "Recode it to two groups, or compare two at a time with subset=. "
            "A mark for missing values goes in read_csv(..., na_values=)."
        )
        raise InputError(
            f"The treatment {column.name!r} must have two values, but has "
            f"{len(levels):,} in the rows used: {listing(shown)}. {cure}"
        )
    if treated is None and (numeric is None or levels != [0, 1]):
        raise InputError(
            f"The treatment {column.name!r} has the labels {listing(shown)}. Say which "
            f"is the treated group: treated={show(shown[0])} or treated={show(shown[1])}."
        )
    which = 1 if treated is None else _find(treated, levels, numeric is not None)
    if which is None:
        raise InputError(
            f"treated={show(treated)} is not a value of the treatment {column.name!r}. "
            f"Use one of {listing(shown)}."
        )
    return Treatment(
        column.name, (codes == which).astype(float), label_key(shown[which])
    )


def _find(treated: Any, levels: list[Any], numeric: bool) -> int | None:
    key = label_key(tidy(treated))
    if not numeric:
        keys = [label_key(level) for level in levels]
        return keys.index(key) if key in keys else None
    number = _numeric(
        Column("", "text", np.zeros(1, np.intp), np.zeros(1, bool), (key,))
    )
    floats = [float(level) for level in levels]
    return (
        floats.index(number.values[0])
        if number and number.values[0] in floats
        else None
    )
