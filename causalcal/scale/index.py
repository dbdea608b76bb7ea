"""The index of rows in blocks. Its labels are made, or fetched, only when they are wanted."""

import operator
from typing import Any

import pandas as pd

from causalcal._types import Ints
from causalcal.scale.blocks import Held, on_whole
from causalcal.scale.vector import Chosen


class HeldIndex(Held):
    def __len__(self) -> int:
        return self.blocks.size

    def __getitem__(self, rows: Any) -> Any:
        if isinstance(rows, slice) and rows == slice(None):
            return self
        if isinstance(rows, Chosen) and not self.blocks.remote:
            taken = rows.taken(operator.getitem, self)
            return HeldIndex(taken.blocks, taken.handle)
        return on_whole(operator.getitem, self, rows)


def whole_index(index: Any) -> pd.Index:
    return index.blocks.joined(index) if isinstance(index, HeldIndex) else index


def index_at(index: Any, rows: Any) -> Any:
    """For a plain index too, whatever the rows are."""
    if isinstance(index, HeldIndex) or not isinstance(rows, Held):
        return index[rows]
    return on_whole(operator.getitem, index, rows)


def labels_at(index: Any, rows: Ints) -> pd.Index:
    """Those of a few rows, here."""
    if isinstance(index, HeldIndex) and not index.blocks.remote:
        return index.handle[index.blocks.stored_at(rows)]
    return whole_index(index[rows])
