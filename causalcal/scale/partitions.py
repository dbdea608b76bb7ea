"""Read Dask collections in one run, and hold every later use to the rows of that run.

A shuffle, a random sample or a file that changes gives other rows each time it is computed. So
each partition gets a digest, by which to tell that it has the same rows in the same order.
"""

import hashlib
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from operator import itemgetter
from typing import Any

import numpy as np
import pandas as pd

from causalcal.notes import warn
from causalcal.scale.cluster import (
    CURE,
    current_client,
    gathered,
    is_collection,
    loss_watch,
    submitted,
)

_MOST_RUNS = 4
# What can be known of a collection without computing it. Only its presence counts for `index`.
_DESCRIPTION = ("columns", "dtype", "dtypes", "index", "name", "ndim", "shape")
TO_FIX_THE_ROWS = (
    "Write the data to Parquet, and pass one frame that reads those files, with the "
    "roles by name."
)


@dataclass(frozen=True)
class Mark:
    rows: int
    digest: bytes


def _is_bytes(dtype: Any) -> bool:
    """Whether equal values have equal bytes. Those of a long double have padding."""
    return (
        isinstance(dtype, np.dtype) and dtype.kind in "biufmM" and dtype.itemsize <= 8
    )


def _of_column(column: pd.Series | pd.Index) -> Iterator[Any]:
    if _is_bytes(column.dtype):
        yield from _contents(column.to_numpy())
        return
    if isinstance(column.dtype, pd.CategoricalDtype):
        yield from _of_column(column.dtype.categories)
    try:
        yield from _contents(pd.util.hash_pandas_object(column, index=False).to_numpy())
    except (TypeError, ValueError, KeyError, NotImplementedError):
        # Cells such as lists have no hash.
        yield ascii(column.tolist()).encode()


def _contents(part: Any) -> Iterator[Any]:
    """Buffers that hold all its values, and the labels of its rows."""
    if isinstance(part, pd.Index):
        yield from _of_column(part)
    elif isinstance(part, pd.Series | pd.DataFrame):
        yield from _of_column(part.index)
        for _, column in pd.DataFrame(part).items():
            yield from _of_column(column)
    elif isinstance(part, np.ma.MaskedArray):
        yield from _contents(np.ma.getmaskarray(part))
        yield from _contents(part.filled())
    elif _is_bytes((array := np.asarray(part)).dtype):
        yield f"{array.dtype}{array.shape}".encode()
        yield array.ravel().view(np.uint8)
    else:
        yield from _of_column(pd.Series(array.ravel().astype(object), dtype=object))


def mark_of(part: Any) -> Mark:
    digest = hashlib.sha256()
    for content in _contents(part):
        digest.update(content)
    return Mark(part.shape[0], digest.digest())


def marked(part: Any) -> tuple[Any, Mark]:
    return part, mark_of(part)


def verified(first: Mark, found: tuple[Any, Mark]) -> Any:
    """The partition that `marked` gave, if it is the one that it gave at first."""
    part, mark = found
    if mark != first:
        raise RuntimeError(
            "A Dask worker was lost, and its part of the data came back with other rows, "
            "or in another order, as it may after a merge, a shuffle, a random sample or "
            f"a change to a file. Nothing was estimated. {TO_FIX_THE_ROWS}"
        )
    return part


def in_one_run(
    client: Any,
    tasks: Sequence[Any],
    watch: Callable[[dict[int, Mark]], None] | None = None,
    mark: Callable[[Any], tuple[Any, Mark]] = marked,
) -> list[tuple[Any, Mark]]:
    """For each delayed task, the future of its value with its mark, and that mark.

    A run that loses a worker may mix two orders of the rows. It counts only if it
    agrees with the run before. `watch` is shown the marks so far, by their tasks' places.
    """
    from dask import delayed

    earlier = None
    for _ in range(_MOST_RUNS):
        any_left = loss_watch(client)
        # Under keys of their own, these cannot meet another run, or a graph of the user's.
        parts = [delayed(mark, pure=False)(task) for task in tasks]
        reports = [delayed(itemgetter(1), pure=False)(part) for part in parts]
        futures = client.compute(parts + reports, optimize_graph=False)
        held, told = futures[: len(parts)], futures[len(parts) :]
        try:
            marks = gathered(client, told, watch and partial(_show, watch, told))
        except BaseException:
            # The error's traceback would keep the workers busy, and full.
            _release(futures)
            raise
        if marks == earlier or not any_left():
            return list(zip(held, marks, strict=True))
        earlier = marks
        _release(futures)
    raise RuntimeError(
        f"The Dask cluster lost a worker in each of {_MOST_RUNS} readings of the data, "
        f"which gave different rows. {CURE}"
    )


def _release(futures: list[Any]) -> None:
    for future in futures:
        future.release()


def _show(watch: Callable[[dict[int, Mark]], None], futures: list[Any]) -> None:
    done = {
        k: future for k, future in enumerate(futures) if future.status == "finished"
    }
    marks = gathered(futures[0].client, list(done.values()))
    watch(dict(zip(done, marks, strict=True)))


def fetched(client: Any, held: Sequence[tuple[Any, Mark]]) -> list[Any]:
    """The values of `in_one_run`, here."""
    found = gathered(client, [future for future, _ in held])
    return [verified(mark, part) for (_, mark), part in zip(held, found, strict=True)]


def partitions_of(data: Any, optimize: bool = True) -> np.ndarray:
    """The delayed partitions, laid out as an array's chunks are. Rows are whole in them."""
    if _is_array(data) and data.ndim == 2 and data.shape[1] > 0:
        data = data.rechunk({1: -1})
    parts = data.to_delayed(optimize_graph=optimize)
    return parts if _is_array(data) else np.fromiter(parts, object)


def _is_array(data: Any) -> bool:
    return hasattr(type(data), "rechunk")


class _Reading:
    """One run of some collections, which starts when the first of them is needed."""

    def __init__(self, sources: list[Any]) -> None:
        self.client = current_client()
        # Optimizing would split a shared run, by the columns that each source needs.
        self.tasks = [partitions_of(source, len(sources) == 1) for source in sources]
        self._doubted = _doubted(sources)
        self._parts: dict[int, list[Any]] | None = None

    def take(
        self, number: int, watch: Callable[[int], None] | None = None
    ) -> list[Any]:
        """A source's partitions, as `in_one_run` gives them if there is a client.

        They are given only once, so that memory is freed as soon as they have been used.
        """
        if self._parts is None:
            parts = self._run(range(len(self.tasks)), number, watch)
            if self._doubted:
                self._check_repeatable(parts)
            self._parts = parts
        return self._parts.pop(number)

    def _run(
        self,
        numbers: Sequence[int],
        watched: int | None = None,
        watch: Callable[[int], None] | None = None,
    ) -> dict[int, list[Any]]:
        from dask.base import compute

        tasks = [task for k in numbers for task in self.tasks[k].flat]
        owners = [k for k in numbers for _ in self.tasks[k].flat]

        def count_rows(marks: dict[int, Mark]) -> None:
            assert watch is not None
            watch(sum(mark.rows for k, mark in marks.items() if owners[k] == watched))

        if self.client:
            found = in_one_run(self.client, tasks, count_rows if watch else None)
        else:
            found = list(compute(*tasks, optimize_graph=False))
        parts: dict[int, list[Any]] = {number: [] for number in numbers}
        for owner, part in zip(owners, found, strict=True):
            parts[owner].append(part)
        return parts

    def _check_repeatable(self, first: dict[int, list[Any]]) -> None:
        mark = itemgetter(1) if self.client else mark_of
        for number, again in self._run(self._doubted).items():
            if list(map(mark, again)) != list(map(mark, first[number])):
                raise RuntimeError(
                    "Dask computes an array apart from the data frame that it was made "
                    "from, and these data give other rows each time, so the columns would "
                    f"not line up. Nothing was estimated. {TO_FIX_THE_ROWS}"
                )


def _doubted(sources: list[Any]) -> list[int]:
    """The vectors to read twice, since the sources cannot all share a run.

    An array made from a frame has its own copy of the frame's graph, already optimized.
    """
    copies = [
        frozenset(name for name in source.dask.layers if "values-" in name)
        if _is_array(source)
        else frozenset()
        for source in sources
    ]
    if len(set(copies)) == 1:
        return []
    return [number for number, source in enumerate(sources) if source.ndim == 1]


def _disk_shuffles(tasks: np.ndarray) -> frozenset[str]:
    names = (key[0] for key in tasks.flat[0].dask if isinstance(key, tuple))
    return frozenset(name for name in names if str(name).startswith("diskshuffle"))


def _warn_of_shuffles(sources: list[Any], reading: _Reading, any_local: bool) -> None:
    """A shuffle through the disk has its own order in every run, and no other can match it."""
    if len(sources) == 1 and not any_local:
        return
    shuffles = list(map(_disk_shuffles, reading.tasks))
    apart = any_local or len(set(shuffles)) > 1
    # A frame with divisions has been sorted by its index since.
    unsorted = any(
        shuffled and not getattr(source, "known_divisions", False)
        for source, shuffled in zip(sources, shuffles, strict=True)
    )
    if apart and unsorted:
        warn(
            "shuffled_rows",
            "Dask gives a merged or shuffled frame's rows in a new order each time, and some "
            "of these data were computed apart from the rest, as arrays made from a frame "
            "are. If the rows do not line up, the estimate is wrong.",
            "Pass one frame, with the roles by name.",
            severity="doubt",
        )


def _joined_parts(
    layout: tuple[int, ...], join: Any, args: Any, parts: Sequence[Any]
) -> Any:
    return join(np.fromiter(parts, object).reshape(layout).tolist(), *args)


def _joined_verified(
    join: Callable[..., Any], marks: Sequence[Mark], *found: Any
) -> Any:
    return join(list(map(verified, marks, found)))


class DaskCollection:
    """Stands for a Dask array, series or frame, with the rows that it had when read."""

    def __init__(self, source: Any, reading: _Reading, number: int) -> None:
        self._source = source
        self._reading = reading
        self._number = number
        self._value: Any = None

    @classmethod
    def of(cls, data: Any) -> "DaskCollection":
        return data if isinstance(data, cls) else cls(data, _Reading([data]), 0)

    def __dask_graph__(self) -> None:
        """It counts as a collection, but has no graph for anything to run again."""

    def __getattr__(self, name: str) -> Any:
        if name not in _DESCRIPTION:
            raise AttributeError(name)
        return getattr(self._source, name)

    @cached_property
    def _parts(self) -> list[Any]:
        return self._reading.take(self._number)

    def _joiner(self) -> Callable[[Sequence[Any]], Any]:
        layout = self._reading.tasks[self._number].shape
        return partial(_joined_parts, layout, *self._source.__dask_postcompute__())

    def compute(self) -> Any:
        """The whole of it, in this process."""
        if self._value is None:
            client = self._reading.client
            self._value = self._joiner()(
                fetched(client, self._parts) if client else self._parts
            )
            if not client:
                del self._parts
        return self._value

    def on_one_worker(self) -> tuple[Any, int]:
        """A future for the whole of it, and its rows."""
        futures, marks = zip(*self._parts, strict=True)
        task = partial(_joined_verified, self._joiner(), marks)
        rows = sum(mark.rows for mark in marks)
        return submitted(self._reading.client, task, *futures), rows

    def on_cluster(self, watch: Callable[[int], None]) -> tuple[list[Any], int]:
        """The delayed partitions, and their rows. `watch` is told the rows read so far."""
        from dask import delayed

        held = self._reading.take(self._number, watch)
        parts = [delayed(partial(verified, mark))(future) for future, mark in held]
        return parts, sum(mark.rows for _, mark in held)


def _has_partitions(value: Any) -> bool:
    splits = is_collection(value) and hasattr(type(value), "to_delayed")
    return splits and getattr(value, "ndim", None) in (1, 2)


def _is_dict(value: Any) -> bool:
    return isinstance(value, Mapping) and not is_collection(value)


def read_together(values: list[Any]) -> list[Any]:
    """The values, with `DaskCollection` for the collections among them or in their dicts."""
    groups = [v.values() if _is_dict(v) else [v] for v in values]
    given = [value for group in groups for value in group]
    sources = list(filter(_has_partitions, given))
    if not sources:
        return values
    from dask import __version__

    if __version__ < "2025" and sum(not _is_array(source) for source in sources) > 1:
        warn(
            "old_dask",
            f"Dask {__version__} may give the columns of a merged or shuffled frame their rows "
            "in different orders.",
            "Upgrade it, or pass one frame and name the roles.",
            severity="doubt",
        )
    reading, numbers = _Reading(sources), iter(range(len(sources)))
    by_row = [value for value in given if not isinstance(value, str | slice | None)]
    _warn_of_shuffles(sources, reading, any_local=len(by_row) > len(sources))

    def stand_in(value: Any) -> Any:
        if not _has_partitions(value):
            return value
        return DaskCollection(value, reading, next(numbers))

    return [
        {key: stand_in(column) for key, column in value.items()}
        if _is_dict(value)
        else stand_in(value)
        for value in values
    ]
