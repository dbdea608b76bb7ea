"""The signs of a file that was read with lines around its column names, or with totals."""

import re
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from causalcal._digits import amount
from causalcal.data.columns import Column
from causalcal.errors import InputError, listing, plural
from causalcal.notes import Note

# How far down to look for the names, and the most header rows to expect under them.
ROWS_SEARCHED, _MOST_EXTRA_ROWS = 20, 3
# Among fewer values, one could be the sum of the others by chance.
_LEAST_ADDED = 8
_SEPARATOR = re.compile(r"[;,|\t]")
# A spreadsheet's error, a limit of detection, or a number with something beside it.
_SPOILED_VALUE = re.compile(r"^#[A-Z]|^[<>]|(^| )\W?\d+[.\uff0e]\d+\W?$")
_NUMERAL = re.compile(r"[-+]?[.,]?\d[\d.,]*([eE][-+]?\d+)?")


def _pieces(row: Sequence[Any]) -> tuple[list[str], str | None]:
    """A row's texts, split further if the file's separator was missed, and that separator."""
    texts = [cell for cell in row if isinstance(cell, str)]
    found = _SEPARATOR.search(texts[0]) if len(texts) == 1 else None
    texts = texts[0].split(found[0]) if found else texts
    texts = [text.strip(" \"'") for text in texts]
    return list(filter(None, texts)), found[0] if found else None


def misplaced_names(name: str, columns: Any, rows: list[list[Any]]) -> str | None:
    """Why `name` is not among the `columns`, if the top `rows` and their index show it."""
    if isinstance(columns, pd.MultiIndex):
        for level in range(columns.nlevels):
            if name in columns.get_level_values(level):
                return (
                    f"The columns have {columns.nlevels} header rows. Keep one, with "
                    f"data.columns = data.columns.get_level_values({level}), or leave out "
                    "the others with read_csv(..., skiprows=)."
                )
    first = str(columns[0]).lstrip("\ufeff") if len(columns) else ""
    if first.startswith("sep="):
        separator = first.removeprefix("sep=") or ","
        return (
            "The file's first line only names its separator, for Excel. Use "
            f"read_csv(..., skiprows=1, sep={separator!r})."
        )
    for above, row in enumerate(rows, start=1):
        texts, missed = _pieces(row)
        # Unlike a row of values, the names are all text, and none of them comes again.
        all_text = all(isinstance(c, str) or pd.isna(c) is True for c in row[1:])
        below = {text for later in rows[above:] for text in _pieces(later)[0]}
        if name in texts and len(texts) > 1 and all_text and below.isdisjoint(texts):
            split = f", sep={missed!r}" if missed else ""
            return (
                f"It is in row {above} of the values, so the file seems to have a title or "
                f"other text above its column names: {plural(above, 'line')}, not counting "
                f"empty ones. Use read_csv(..., skiprows={above}{split}), with one more "
                "for each empty line among them."
            )
    return None


def refusal(column: Column, message: str) -> InputError:
    """The error for a column, which first names any row that seems not to be data."""
    cause = second_header(column) or row_of_totals(column)
    return InputError(f"{cause} Otherwise: {message}" if cause else message)


def row_of_totals(column: Column) -> Note | None:
    """If the last value is the sum of the others: that, and the cure."""
    if column.kind not in ("number", "integer") or not len(column.values):
        return None
    values = np.nan_to_num(column.floats(), posinf=0, neginf=0)
    last, others = values[-1], values[:-1]
    if np.count_nonzero(others) < _LEAST_ADDED or abs(last) <= np.abs(others).max():
        return None
    if not np.isclose(last, others.sum(), rtol=1e-3, atol=0):
        return None
    return Note.of(
        "row_of_totals",
        "The last value of {column!r}, {total}, is the sum of the others.",
        "If its row holds totals, leave it out, as with read_csv(..., skipfooter=1, "
        "engine='python').",
        "doubt",
        column=column.name,
        total=amount(last, 6),
    )


def second_header(column: Column) -> str | None:
    """If numbers, or two labels, are under a text of another kind: that, and the cure.

    The text's row may have been dropped by now, for lacking some other value.
    """
    if column.kind != "text":
        return None
    counts = np.bincount(column.values[~column.missing], minlength=len(column.levels))
    odd = [k for k, v in enumerate(column.levels) if not _NUMERAL.fullmatch(v)]
    if len(odd) == len(column.levels):
        odd = [k for k in odd if counts[k] <= 1]
        if len(column.levels) - len(odd) != 2:
            return None
    if not 0 < len(odd) <= _MOST_EXTRA_ROWS or len(odd) == len(column.levels):
        return None
    if any(_SPOILED_VALUE.search(column.levels[k]) for k in odd):
        return None
    top = column.values[: len(odd)]
    if any(counts[k] > 1 or (counts[k] and k not in top) for k in odd):
        return None
    where = "at its top" if counts[odd].all() else "in a row that is not used"
    return (
        f"Column {column.name!r} has {listing(column.levels[k] for k in odd)} {where}. If "
        "that is a second header row, of units or labels, use "
        f"read_csv(..., skiprows={list(range(1, len(odd) + 1))})."
    )
