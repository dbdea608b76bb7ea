"""The warning for several imputations that are passed as one study."""

import re
from contextlib import suppress

from causalcal._types import Rows
from causalcal.errors import InputError, Notes
from causalcal.intake.table import Table

# What mice, Stata, SAS and SPSS call an imputation's number, and then people's own names.
_OF_A_PROGRAM = re.compile(r"\.imp|_mi_m|_mj|_?imputation_", re.I)
_PLAIN = re.compile(r"[x_.]*imp(utation)?([_. ]?(id|no|num|number))?", re.I)


def warn_of_stacking(table: Table, rows: Rows, notes: Notes) -> None:
    for name in table.names:
        certain = _OF_A_PROGRAM.fullmatch(name.strip())
        if not (certain or _PLAIN.fullmatch(name.strip())):
            continue
        # A column that the model does not use need not be readable.
        with suppress(InputError):
            codes, levels = table[name].take(rows).codes()
            sizes = [int((codes == k).sum()) for k in range(min(len(levels), 1000))]
            if len(levels) > 1 and (certain or _are_copies(sizes)):
                notes.warn(
                    f"The column {name!r} has {len(levels):,} values, as if the data were "
                    "imputations stacked one under another. As one study they give standard "
                    "errors that are far too small. Fit each by itself, and pool them: "
                    f"cc.pool([... for _, frame in data.groupby({name!r})]). Leave out any "
                    "number 0, which is the incomplete data."
                )


def _are_copies(sizes: list[int]) -> bool:
    """The first may be the incomplete data, of which rows were dropped."""
    later = sizes[1:] if len(sizes) > 2 else sizes
    return len(set(later)) == 1 and sizes[-1] > 1
