"""Counts, Dask, threads and memory.

With `freq_weights`, or on Dask, a vector by row is not one plain array. The names below are
the door to those: each takes plain arrays too, so a caller need not know where the rows are.
Only code that builds or moves the rows imports from the modules behind it.
"""

from causalcal.scale.blocks import counts_of, is_remote, on_whole, summed
from causalcal.scale.counts import (
    are_counted,
    counts_at,
    first_copies,
    stored_at,
    tally,
    tally_by_code,
    times_counts,
)
from causalcal.scale.frequency_rows import held_as, stored_of, with_counts
from causalcal.scale.index import index_at, labels_at, whole_index
from causalcal.scale.memory import check_memory
from causalcal.scale.parallel import (
    Map,
    caught_warnings,
    progress_bar,
    serial_map,
    workers,
)
from causalcal.scale.sums import (
    ends_within,
    full,
    largest,
    looked_up,
    middle_of,
    probe,
    quantiles,
    rows_of_largest,
    sums_of,
    value_counts,
)
from causalcal.scale.threads import (
    SHARE_ROWS,
    in_chunks,
    one_blas_thread,
    row_blocks,
    slices,
    threaded,
)
from causalcal.scale.vector import alike, by_row

__all__ = [
    "SHARE_ROWS",
    "Map",
    "alike",
    "are_counted",
    "by_row",
    "caught_warnings",
    "check_memory",
    "counts_at",
    "counts_of",
    "ends_within",
    "first_copies",
    "full",
    "held_as",
    "in_chunks",
    "index_at",
    "is_remote",
    "labels_at",
    "largest",
    "looked_up",
    "middle_of",
    "on_whole",
    "one_blas_thread",
    "probe",
    "progress_bar",
    "quantiles",
    "row_blocks",
    "rows_of_largest",
    "serial_map",
    "slices",
    "stored_at",
    "stored_of",
    "summed",
    "sums_of",
    "tally",
    "tally_by_code",
    "threaded",
    "times_counts",
    "value_counts",
    "whole_index",
    "with_counts",
    "workers",
]
