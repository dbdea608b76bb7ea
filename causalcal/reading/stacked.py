"""The warning for several imputations that are passed as one study."""

import re
from contextlib import suppress
from typing import Any

import numpy as np

from causalcal._types import Rows
from causalcal.errors import InputError, Notes
from causalcal.terms.specification import Specification

# What mice, Stata, SAS and SPSS call an imputation's number, and then people's own names.
_OF_A_PROGRAM = re.compile(r"\.imp|_mi_m|_mj|_?imputation_", re.I)
_PLAIN = re.compile(r"[x_.]*imp(utation)?([_. ]?(id|no|num|number))?", re.I)
_ROW_NUMBERS = (".id", "_mi_id")


def warn_of_stacking(spec: Specification, rows: Rows, notes: Notes) -> None:
    if ids := [name for name in spec.taken_in if name in _ROW_NUMBERS]:
        notes.warn(
            f"{ids[0]!r} numbers the rows of an imputation, and is among the covariates. "
            + spec.how_to_leave_out(ids[0])
        )
    table, busy = spec.table, {column.name for column in spec.roles.values()}
    for name in table.names:
        certain = _OF_A_PROGRAM.fullmatch(name.strip())
        if not (certain or (_PLAIN.fullmatch(name.strip()) and name not in busy)):
            continue
        # A column that the model does not use need not be readable.
        with suppress(InputError):
            codes, levels = (column := table[name].take(rows)).codes()
            sizes = np.bincount(codes + 1, column.stands_for)[1:1001].tolist()
            if len(levels) > 1 and (certain or _are_copies(levels, sizes)):
                notes.warn(
                    f"The column {name!r} has {len(levels):,} values, as if the data were "
                    "imputations stacked one under another. As one study they give standard "
                    "errors that are far too small. Fit each by itself, and pool them: "
                    f"cc.pool([... for _, frame in data.groupby({name!r})]). Leave out any "
                    "number 0, which is the incomplete data."
                )


def _are_copies(levels: list[Any], sizes: list[int]) -> bool:
    """The first may be the incomplete data, of which rows were dropped."""
    later = sizes[1:] if len(sizes) > 2 else sizes
    numbered = levels in (list(range(len(levels))), list(range(1, len(levels) + 1)))
    return numbered and levels != [0, 1] and len(set(later)) == 1 and sizes[-1] > 1
