"""Blocks of rows on Dask's workers. Only sums come home, unless more is asked for."""

import operator
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from itertools import accumulate
from typing import Any

import numpy as np
import pandas as pd

from causalcal._types import Ints, Rows
from causalcal.notes import Notes
from causalcal.scale.allocator import freed_memory_kept
from causalcal.scale.blocks import Blocks, Function, Held, replaced
from causalcal.scale.cluster import Arguments, gathered, submitted, submitted_each
from causalcal.scale.deferred import Constant, Deferred, Handle, compiled
from causalcal.scale.index import HeldIndex
from causalcal.scale.memory import check_memory
from causalcal.scale.parallel import brought_home, run_for, this_process
from causalcal.scale.vector import ByRow, Chosen

# In a value made from whole columns, an array or an index of so many rows stays there.
_LEAST_HELD = 1000


class OnCluster(Blocks):
    """`sizes` has the rows of each block, by its number. They follow each other, unless
    `scattered` has a future for each one's places among all.

    Without a `root`, it is one block of whole columns.
    """

    remote = True

    def __init__(
        self,
        client: Any,
        sizes: Mapping[int, int],
        scattered: Mapping[int, Any] | None = None,
        root: "OnCluster | None" = None,
    ) -> None:
        self.client = client
        self.sizes = dict(sizes)
        self.size = sum(sizes.values())
        self.root = root
        self._scattered = scattered
        # Something large in each block. Tasks ask for it, so that Dask runs them where it is.
        self.anchor: list[Deferred] = root.anchor if root else []

    @classmethod
    def of_rows(
        cls, client: Any, sizes: Sequence[int], scattered: Sequence[Any] | None = None
    ) -> "OnCluster":
        places = None if scattered is None else dict(enumerate(scattered))
        blocks = cls(client, dict(enumerate(sizes)), places)
        blocks.root = blocks
        return blocks

    @cached_property
    def places(self) -> dict[int, Any]:
        """By block, its rows among all: a slice, or a future for their numbers."""
        if self._scattered is not None:
            return dict(self._scattered)
        ends = accumulate(self.sizes.values())
        return {
            k: slice(end - size, end)
            for (k, size), end in zip(self.sizes.items(), ends, strict=True)
        }

    @property
    def extents(self) -> Held:
        return self.holding([Constant(extent) for extent in self.sizes.items()])

    def holding(self, futures: Sequence[Any], key: int | None = None) -> Held:
        """With a `key`, each future is that of a dict."""
        sources = dict(zip(self.sizes, futures, strict=True))
        return Held(self, Handle(Deferred.done(sources, key)))

    def _deferred(self, function: Function, args: Sequence[Any]) -> Deferred:
        deferred_args = replaced(
            args, Held, lambda held: held.within(self).handle.deferred
        )
        return Deferred(function, deferred_args, self.sizes)

    def later(self, function: Function, args: Sequence[Any]) -> Handle:
        return Handle(self._deferred(function, args))

    def _run(self, last: Deferred, wait: bool) -> list[Any]:
        """Send the work that is pending for it. If we `wait`, its value comes back."""
        program, inputs, kept = compiled(last, self.anchor)
        numbers, count = list(self.sizes), len(self.sizes)
        columns = [
            [(source.sources or {}).get(k, Constant(None)) for k in numbers]
            for source in inputs
        ]
        then = operator.itemgetter(-1) if wait and kept else None
        futures = submitted_each(self.client, program, numbers, *columns, then=then)
        found = gathered(self.client, futures[-count:]) if wait else []
        by_block = dict(zip(numbers, futures[:count], strict=True))
        for slot, deferred in kept.items():
            deferred.settle({k: by_block[k] for k in deferred.numbers}, slot)
        return found

    def now(self, function: Function, args: Sequence[Any]) -> list[Any]:
        return self._run(self._deferred(function, args), wait=True)

    def start(self, held: Held) -> None:
        if held.handle.deferred.sources is None:
            self._run(held.handle.deferred, wait=False)

    def futures(self, held: Held) -> list[Any]:
        self.start(held)
        deferred = held.handle.deferred
        futures = [(deferred.sources or {})[k] for k in self.sizes]
        if deferred.key is None:
            return futures
        return submitted_each(self.client, operator.itemgetter(deferred.key), futures)

    def whole(self, held: Held) -> Any:
        """A future for all the rows, on one worker."""
        if isinstance(held, Chosen):
            return submitted(self.client, np.flatnonzero, self.whole(held.mask))
        parts = self.futures(held)
        if self.root is None:
            return parts[0]
        places = list(self.places.values())
        return submitted(self.client, partial(_stitched, self.size), places, parts)

    def split(self, values: Any) -> Handle:
        whole = future_of(self.client, values)
        parts = [
            submitted(self.client, _part, whole, rows) for rows in self.places.values()
        ]
        return self.holding(parts).handle

    def joined(self, held: Held) -> Any:
        width = (
            held.empty.itemsize * np.prod(held.shape[:-1])
            if isinstance(held, ByRow)
            else 8
        )
        check_memory(
            width * self.size / 4,
            f"Bringing values for {self.size:,} rows from the workers",
            "The summary, the effects, Table 1 and the balance do not need that.",
        )
        parts = gathered(self.client, self.futures(held))
        if self.root is None:
            return parts[0]
        places = list(self.places.values())
        if self._scattered is not None:
            places = gathered(self.client, places)
        return _stitched(self.size, places, parts)

    def among(self, mask: Held) -> Blocks:
        counts = self.now(np.count_nonzero, (mask,))
        sizes = {k: int(n) for k, n in zip(self.sizes, counts, strict=True) if n}
        scattered = None
        if self._scattered is not None:
            whole = self.whole(mask)
            scattered = {
                k: submitted(self.client, _ranks, whole, self.places[k]) for k in sizes
            }
        assert self.root is None or isinstance(self.root, OnCluster)
        return OnCluster(self.client, sizes, scattered, self.root)

    def picked(self, function: Function, held: Held, rows: Ints) -> Any:
        places = self.holding(
            [
                Constant(rows) if isinstance(rows, slice) else rows
                for rows in self.places.values()
            ]
        )
        parts = self.now(partial(_picked, function, rows), (held, places))
        return _stitched(len(rows), *zip(*parts, strict=True))

    def on_whole(self, function: Function, args: Sequence[Any]) -> Any:
        task = partial(_with_notes, function)
        ((found, notes),) = run_beside(self.client, task, [None], args)
        for earlier, later in zip(_notes_in(args), notes, strict=True):
            earlier[:] = later
        return found

    def regrouped(self, held: Held, like: Any) -> ByRow:
        if like is None:
            sizes = dict(zip(self.sizes, self.now(len, (held,)), strict=True))
            blocks = OnCluster(self.client, sizes)
            blocks.root, blocks.anchor = blocks, self.anchor
        else:
            blocks = like.blocks
        return ByRow(blocks, held.handle, np.zeros(0))


def _stitched(size: int, places: Sequence[Rows], parts: Sequence[Any]) -> np.ndarray:
    whole = np.empty((*parts[0].shape[:-1], size), parts[0].dtype)
    for rows, part in zip(places, parts, strict=True):
        whole[..., rows] = part
    return whole


def _part(whole: np.ndarray, places: Rows) -> np.ndarray:
    return whole[..., places].copy()


def _ranks(mask: np.ndarray, places: Ints) -> Ints:
    return (np.cumsum(mask) - 1)[places[mask[places]]]


def _picked(
    function: Function, rows: Ints, value: Any, places: Rows
) -> tuple[Ints, Any]:
    if isinstance(places, slice):
        inside = np.flatnonzero((places.start <= rows) & (rows < places.stop))
        return inside, function(value, rows[inside] - places.start)
    at = np.minimum(np.searchsorted(places, rows), len(places) - 1)
    inside = np.flatnonzero(places[at] == rows)
    return inside, function(value, at[inside])


def _notes_in(args: Sequence[Any]) -> list[Notes]:
    return [arg for arg in args if isinstance(arg, Notes)]


def _with_notes(function: Function, _: None, *args: Any) -> tuple[Any, list[Notes]]:
    # Workers that are threads of this process would otherwise share the caller's.
    args = tuple(Notes(arg) if isinstance(arg, Notes) else arg for arg in args)
    return function(*args), _notes_in(args)


@dataclass(frozen=True)
class _Left:
    """Stands for an array of so many rows, or an index, that stayed on a worker."""

    key: int
    size: int
    empty: np.ndarray | None


def _filled(args: Sequence[Any], *wholes: Any) -> Arguments:
    return Arguments(replaced(args, _Left, lambda left: wholes[left.key]))


def shared(client: Any, args: Sequence[Any]) -> Any:
    """A future for the arguments of several tasks, with whole arrays for those in blocks."""
    wholes: list[Any] = []

    def left(held: Held) -> _Left:
        assert isinstance(held.blocks, OnCluster)
        wholes.append(held.blocks.whole(held))
        return _Left(len(wholes) - 1, 0, None)

    plain = replaced(tuple(args), Held, left)
    return submitted(client, partial(_filled, plain), *wholes)


def future_of(client: Any, values: Any) -> Any:
    """For all of an array, whether it is here or in blocks."""
    if isinstance(values, Held) and isinstance(values.blocks, OnCluster):
        return values.blocks.whole(values)
    return submitted(client, partial(np.asarray, np.asarray(values)))


def _parted(
    home: Any, least: int, function: Function, first: Any, args: Any
) -> dict[int, Any]:
    """The function's long arrays by number, and under -1 the rest of its value."""
    found: dict[int, Any] = {}

    def left(value: np.ndarray | pd.Index) -> Any:
        if not value.ndim or value.shape[-1] < least:
            return value
        found[len(found)] = value
        empty = None if isinstance(value, pd.Index) else value[..., :0].copy()
        return _Left(len(found) - 1, value.shape[-1], empty)

    with freed_memory_kept:
        value, warnings = run_for(home, function, first, *args)
    report = replaced(value, np.ndarray | pd.Index, left), warnings
    return found | {-1: report}


def run_beside(
    client: Any, function: Function, firsts: Sequence[Any], args: Sequence[Any]
) -> list[Any]:
    """`function(first, *args)` for each of some futures. Long arrays stay on the workers."""
    task, common = (
        partial(_parted, this_process(), _LEAST_HELD, function),
        shared(client, args),
    )
    futures = [submitted(client, task, first, common) for first in firsts]
    reports = gathered(client, submitted_each(client, operator.itemgetter(-1), futures))

    def held(future: Any, left: _Left) -> Held:
        blocks = OnCluster(client, {0: left.size})
        handle = Handle(Deferred.done({0: future}, left.key))
        if left.empty is None:
            return HeldIndex(blocks, handle)
        return ByRow(blocks, handle, left.empty)

    return [
        replaced(value, _Left, partial(held, future))
        for value, future in zip(brought_home(reports), futures, strict=True)
    ]
