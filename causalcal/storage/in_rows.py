"""A record's values by row, when those are held in blocks."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from causalcal._types import Ints
from causalcal.data.roles import MOST_COUNTED
from causalcal.design.matrix import Design
from causalcal.scale.before_closing import outlive_the_cluster
from causalcal.scale.blocks import Held, replaced
from causalcal.scale.frequency_rows import FrequencyRows, whole
from causalcal.scale.index import HeldIndex
from causalcal.solvers.fitter import Refit
from causalcal.storage.records import Record


@dataclass(frozen=True)
class Repeated:
    """In a file, an array by row or an index, whose rows each stand for a count of them."""

    values: Any
    counts: Ints


def _changed(record: Record, kind: Any, change: Callable[[Any], Any]) -> Record:
    """The covariates, and what solves a fit again, are left as they are."""
    return replaced(
        record, kind | Design | Refit, lambda v: change(v) if isinstance(v, kind) else v
    )


def _in_blocks(record: Record) -> bool:
    if (rows := record.data.rows) is None:
        return any(map(_in_blocks, record.members))
    return any(isinstance(v, Held) for v in (rows.index, rows.sampling.weights))


def with_plain_rows(record: Record) -> Record:
    return _changed(record, Held, whole) if _in_blocks(record) else record


def keep_rows_within_reach(record: Record) -> None:
    if _in_blocks(record):
        _changed(record, Held, outlive_the_cluster)


def _for_file(held: Held) -> Any:
    blocks = held.blocks
    if isinstance(blocks, FrequencyRows) and blocks.size > len(blocks.repeats):
        return Repeated(held.handle, blocks.repeats)
    return whole(held)


def rows_for_file(record: Record) -> Record:
    return _changed(record, Held, _for_file) if _in_blocks(record) else record


def rows_from_file(record: Record) -> Record:
    known: dict[bytes, FrequencyRows] = {}

    def held(saved: Repeated) -> Held:
        values, counts = saved.values, saved.counts
        if not (
            isinstance(values, np.ndarray | pd.Index)
            and isinstance(counts, np.ndarray)
            and counts.dtype.kind == "i"
            and counts.shape == values.shape[-1:]
            and counts.min() > 0
            and counts.sum(dtype=float) <= MOST_COUNTED
        ):
            raise ValueError("its counts do not fit its rows")
        blocks = known.setdefault(
            counts.tobytes(), FrequencyRows(counts.astype(np.intp))
        )
        return (
            HeldIndex(blocks, values)
            if isinstance(values, pd.Index)
            else blocks.holding(values)
        )

    return _changed(record, Repeated, held)
