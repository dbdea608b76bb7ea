"""A Dask array or data frame, held on the workers in groups of whole columns.

So a worker can read a column exactly as this process would, whatever the partitions were.
"""

from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from causalcal._types import Rows
from causalcal.scale import slices
from causalcal.scale.cluster import check_workers, gathered, submitted
from causalcal.scale.on_cluster import run_beside
from causalcal.scale.parallel import itself
from causalcal.scale.partitions import DaskCollection

_GROUP_VALUES, _WIDEST_GROUP = 2**24, 32
# A fit's copies of each value on the workers.
COPIES = 2.5


def _piece(places: slice, partition: Any) -> list[pd.Series]:
    if not isinstance(partition, pd.DataFrame):
        masked = isinstance(partition, np.ma.MaskedArray)
        partition = pd.DataFrame(
            partition.astype(float).filled(np.nan) if masked else partition, copy=False
        )
    return [
        partition.iloc[:, j].reset_index(drop=True).copy()
        for j in range(places.start, places.stop)
    ]


def _joined(parts: tuple[pd.Series, ...]) -> pd.Series:
    """Partitions may differ in their categories, and an empty one may have any type."""
    filled = [part for part in parts if len(part)] or list(parts[:1])
    if len({part.dtype for part in filled}) > 1 and all(
        p.dtype == "category" for p in filled
    ):
        return pd.Series(pd.api.types.union_categoricals(filled, ignore_order=True))
    return pd.concat(filled, ignore_index=True)


def _group(*pieces: list[pd.Series]) -> list[pd.Series]:
    return [_joined(parts) for parts in zip(*pieces, strict=True)]


def _index(*parts: pd.Index) -> pd.Index:
    first, *others = [part for part in parts if len(part)] or parts[:1]
    return first.append(others) if others else first


def _cells(place: int, rows: Rows, group: list[pd.Series]) -> pd.Series:
    return group[place].iloc[rows]


def _check_room(client: Any, columns: int, rows: int, so_far: bool = False) -> None:
    count = f"at least {rows:,}" if so_far else f"{rows:,}"
    what = f"A fit of {count} rows and {columns:,} columns"
    check_workers(client, COPIES * rows * columns, what)


class RemoteFrame:
    """Its index stays on the workers too. Only the `cells` that are asked for come home."""

    def __init__(self, data: Any, client: Any) -> None:
        from dask import delayed

        framed = hasattr(data, "columns")
        self.columns = data.columns if framed else pd.RangeIndex(data.shape[1])
        check = partial(_check_room, client, len(self.columns))
        if not framed and not np.isnan(data.shape[0]):
            check(data.shape[0])
        parts, size = DaskCollection.of(data).on_cluster(partial(check, so_far=True))
        check(size)
        self._width = int(np.clip(_GROUP_VALUES // max(size, 1), 1, _WIDEST_GROUP))
        tasks = [
            delayed(_group)(*(delayed(partial(_piece, places))(part) for part in parts))
            for places in slices(len(self.columns), self._width)
        ]
        index = [delayed(_index)(*(part.index for part in parts))] if framed else []
        futures = client.compute([*tasks, *index])
        self.groups = futures[: len(tasks)]
        self.index: Any = pd.RangeIndex(size)
        if framed:
            (self.index,) = run_beside(client, itself, futures[-1:], ())

    @property
    def client(self) -> Any:
        return self.groups[0].client

    def __len__(self) -> int:
        return len(self.index)

    def group_of(self, place: int) -> int:
        return place // self._width

    def names_in(self, group: int) -> list[str]:
        return list(map(str, self.columns[group * self._width :][: self._width]))

    def cells(self, place: int, rows: Rows = slice(None)) -> pd.Series:
        task = partial(_cells, place % self._width, rows)
        (found,) = gathered(
            self.client,
            [submitted(self.client, task, self.groups[self.group_of(place)])],
        )
        return found.rename(self.columns[place])
