"""Counts, Dask, threads and memory.

With `freq_weights`, or on Dask, a vector by row is not one plain array. The names below are
the door to those: each takes plain arrays too, so a caller need not know where the rows are.
Only code that builds or moves the rows imports from the modules behind it.
"""

from causalcal.scale.blocks import counts_of, on_whole, summed
from causalcal.scale.counts import (
    are_counted,
    counts_at,
    first_copies,
    stored_at,
    tally,
    tally_by_code,
    times_counts,
)
from causalcal.scale.frequency_rows import with_counts
from causalcal.scale.index import index_at, labels_at, whole_index
from causalcal.scale.memory import check_memory
from causalcal.scale.parallel import Map, progress_bar, serial_map, workers
from causalcal.scale.sums import (
    ends_within,
    largest,
    looked_up,
    middle_of,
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
from causalcal.scale.vector import by_row

__all__ = [
    "SHARE_ROWS",
    "Map",
    "are_counted",
    "by_row",
    "check_memory",
    "counts_at",
    "counts_of",
    "ends_within",
    "first_copies",
    "in_chunks",
    "index_at",
    "labels_at",
    "largest",
    "looked_up",
    "middle_of",
    "on_whole",
    "one_blas_thread",
    "progress_bar",
    "quantiles",
    "row_blocks",
    "rows_of_largest",
    "serial_map",
    "slices",
    "stored_at",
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
