"""A table of counts, read as the rows that it stands for, or as some copies of each."""

from typing import Any

import numpy as np

from causalcal._types import Ints, Rows
from causalcal.intake.roles import read_frequencies
from causalcal.intake.table import Table
from causalcal.scale import check_memory, first_copies, on_whole

# The rows up to which a table of counts is read as all that it stands for.
_MOST_COPIES = 2**16
# The numbers that a transform may hold for each row.
_ROOM_TO_LEARN = 20.0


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
