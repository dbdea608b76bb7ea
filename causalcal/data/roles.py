"""Read the columns that are not covariates: outcome, treatment, weights and labels."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from causalcal._types import Floats, Ints
from causalcal.data.columns import (
    Column,
    check_magnitude,
    label_key,
    sas_zeros,
    tidy,
    with_true_zeros,
)
from causalcal.data.headers import refusal
from causalcal.data.text import (
    as_numbers,
    spoiled_numbers,
    value_labels,
    warn_of_lookalikes,
)
from causalcal.errors import InputError, listing, plural, show
from causalcal.notes import Notes

# The sum of the counts, up to which rounding leaves a standard error its digits.
MOST_COUNTED = 1e11
_WORDS = {"yes": 1.0, "true": 1.0, "no": 0.0, "false": 0.0}
RANGES = {"gaussian": (-np.inf, np.inf), "binomial": (0, 1), "poisson": (0, np.inf)}


def as_numeric(column: Column) -> Column | None:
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
    labelled, column = value_labels(column), column.plain()
    if (numeric := as_numeric(column)) is None:
        if labelled:
            raise InputError(f"The {role} {labelled}")
        flaw = column.kind == "text" and spoiled_numbers(column)
        raise refusal(
            column,
            flaw
            or f"The {role} {column.name!r} must be numbers, but has "
            f"{listing(column.codes()[1])}. {cure or 'Convert it first.'}",
        )
    check_magnitude(numeric.floats(), f"the {role} {column.name!r}")
    return np.array(numeric.floats())


def read_outcome(column: Column, family: str) -> Floats:
    cure = "Code a binary outcome as 0/1, or in a formula as I(y == 'label')."
    if column.plain().kind == "date":
        cure = (
            "Make a number of a duration, as with .dt.total_seconds() / 86400 for days, and of "
            "a date by first subtracting a start. If it is the time to an event, and some "
            "times are censored, use SurvivalEffect."
        )
    values = read_numbers(with_true_zeros(column), "outcome", cure)
    low, high = RANGES[family]
    if (outside := (values < low) | (values > high)).any():
        allowed = "between 0 and 1" if high == 1 else "at least 0"
        raise InputError(
            f"With family={family!r} the outcome {column.name!r} must be {allowed}, but "
            f"it is not in {plural(column.count(outside), 'row')}: "
            f"{listing(np.unique(values[outside]))}. Recode it, or use another family."
        )
    return values


def read_weights(column: Column, role: str) -> Floats:
    values = read_numbers(column, role)
    if (negative := values < 0).any():
        raise InputError(
            f"The {role} {column.name!r} are negative in "
            f"{plural(column.count(negative), 'row')}: "
            f"{listing(np.unique(values[negative]))}. Correct or drop those rows."
        )
    return values


def read_frequencies(column: Column) -> Ints:
    """How often to take each row. A missing count gives 1."""
    values = np.nan_to_num(read_weights(with_true_zeros(column), "freq_weights"), nan=1)
    if (broken := values % 1 != 0).any():
        raise InputError(
            f"The freq_weights {column.name!r} must be whole numbers, but have "
            f"{listing(np.unique(values[broken]))}. Sampling weights go in weights=."
        )
    if values.sum() > MOST_COUNTED:
        raise InputError(
            f"The freq_weights {column.name!r} stand for {values.sum():.3g} rows, and the "
            f"limit is {MOST_COUNTED:.0e}. If these are sampling weights, they go in weights=."
        )
    return values.astype(np.intp)


def read_labels(column: Column, notes: Notes) -> Ints:
    """Labels as codes in their order of appearance, which no change of type alters."""
    codes, levels = column.codes()
    warn_of_lookalikes(column.name, levels, notes)
    if column.kind == "number" and np.abs(levels).max(initial=0) >= 2.0**53:
        notes.warn(
            "inexact_labels",
            "The labels {column!r} are floats too large to be exact, so different ones may "
            "have become the same.",
            "Read the column as text, or with dtype='Int64'.",
            column=column.name,
        )
    return pd.factorize(codes)[0]


@dataclass(frozen=True)
class Treatment:
    """1 for the treated and 0 for the controls, and the label of the treated."""

    name: str
    values: Floats
    treated: str
    # The user's labels of the controls and of the treated.
    labels: tuple[Any, Any]

    @property
    def described(self) -> tuple[str, str]:
        return self.name, self.treated

    @property
    def recorded(self) -> dict[str, Any]:
        """Its fields of a `DataRecord`."""
        return {"treatment": self.described, "control": label_key(self.labels[0])}


def read_treatment(
    column: Column,
    treated: Any,
    role: str = "treatment",
    argument: str = "treated",
    cure: str = "",
) -> Treatment:
    """`argument` gives `treated`, and `cure` is for more than two values."""
    column = with_true_zeros(column.plain())
    treated = 0 if isinstance(treated, float) and sas_zeros(treated) else treated
    numeric = as_numeric(column)
    codes, levels = (numeric or column).codes()
    as_written, labels = column.codes()
    shown = [
        labels[as_written[np.argmax(codes == k)]] for k in range(min(len(levels), 50))
    ]
    if len(levels) != 2:
        cure = (
            "Check the subset, and which rows were dropped."
            if len(levels) < 2
            else f"Recode it to two groups, or compare two at a time with subset=. {cure}"
            "A mark for missing values goes in read_csv(..., na_values=)."
        )
        raise refusal(
            column,
            f"The {role} {column.name!r} must have two values, but has "
            f"{len(levels):,} in the rows used: {listing(shown)}. {cure}",
        )
    if treated is None and (numeric is None or levels != [0, 1]):
        raise InputError(
            f"The {role} {column.name!r} has the labels {listing(shown)}. Say which "
            f"is the {argument} group: {argument}={show(shown[0])} or "
            f"{argument}={show(shown[1])}."
        )
    which = 1 if treated is None else find_level(treated, levels, numeric is not None)
    if which is None:
        raise InputError(
            f"{argument}={show(treated)} is not a value of the {role} {column.name!r}. "
            f"Use one of {listing(shown)}."
        )
    return Treatment(
        column.name,
        (codes == which).astype(float),
        label_key(shown[which]),
        (plain_label(shown[1 - which]), plain_label(shown[which])),
    )


def find_level(label: Any, levels: list[Any], numeric: bool) -> int | None:
    key = label_key(tidy(label))
    if not numeric:
        keys = [label_key(level) for level in levels]
        return keys.index(key) if key in keys else None
    number = as_numeric(
        Column("", "text", np.zeros(1, np.intp), np.zeros(1, bool), (key,))
    )
    floats = [float(level) for level in levels]
    return (
        floats.index(number.values[0])
        if number and number.values[0] in floats
        else None
    )


def plain_label(label: Any) -> Any:
    """A number or text, which any file can hold."""
    if isinstance(label, float) and label.is_integer():
        return int(label)
    return label if isinstance(label, str | int | float) else str(label)


def read_classes(
    columns: Sequence[Column], role: str, what: str, most: int, notes: Notes
) -> tuple[Ints, list[Any]]:
    """Each row's class, and their labels in order. Several columns give tuples."""
    codes, levels = zip(*(with_true_zeros(c).codes() for c in columns), strict=True)
    for column, its_levels in zip(columns, levels, strict=True):
        fine = any(isinstance(level, float) and level % 1 for level in its_levels)
        if len(its_levels) > most or (
            fine and len(its_levels) > max(column.count(~column.missing) / 10, 5)
        ):
            raise InputError(
                f"The {role} {column.name!r} has {len(its_levels):,} values "
                f"({listing(its_levels, 3)}), which is too many {what}: the limit is {most}, "
                "each with rows enough to fit. If it is continuous, cut it into a few ranges "
                "with pd.cut. Otherwise merge some."
            )
        warn_of_lookalikes(column.name, its_levels, notes)
    found, classes = np.unique(np.array(codes), axis=1, return_inverse=True)
    names = listing(column.name for column in columns)
    if found.shape[1] > most:
        raise InputError(
            f"Together {names} make {found.shape[1]:,} {what}, and the limit is {most}. "
            "Use fewer columns, or merge levels."
        )
    labels = [
        tuple(plain_label(own[code]) for own, code in zip(levels, row, strict=True))
        for row in found.T.tolist()
    ]
    if len(labels) < 2:
        raise InputError(
            f"The {role} {names} has only {listing(labels[0])} in the rows used, and needs "
            f"at least two {what}. Check the subset, and which rows were dropped."
        )
    return classes.ravel(), labels if len(columns) > 1 else [
        label for (label,) in labels
    ]


def label_texts(labels: Sequence[Any]) -> list[str]:
    """The labels as names. If any two would read alike, all are quoted."""

    def texts(form: Callable[[Any], str]) -> list[str]:
        return [
            ", ".join(map(form, v if isinstance(v, tuple) else (v,))) for v in labels
        ]

    return texts(str) if len(set(texts(str))) == len(labels) else texts(repr)


def find_label(label: Any, labels: Sequence[Any]) -> int | None:
    """The place of a label, or else of one that reads the same, as "2" does for 2."""

    def key(value: Any) -> list[str]:
        return [
            label_key(tidy(v))
            for v in (value if isinstance(value, tuple) else (value,))
        ]

    if pd.api.types.is_hashable(label) and label in set(labels):
        return list(labels).index(label)
    return next((k for k, known in enumerate(labels) if key(known) == key(label)), None)
