"""One block in this process, in which each stored row stands for a count of equal rows."""

from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from causalcal._types import Ints
from causalcal.scale.blocks import Blocks, Function, Held, counts_of, on_whole, replaced
from causalcal.scale.counts import first_copies
from causalcal.scale.memory import check_memory
from causalcal.scale.vector import ByRow, Chosen


class FrequencyRows(Blocks):
    """Its rows are the stored ones in order, each repeated as often as `repeats` says."""

    def __init__(self, repeats: Ints, root: Blocks | None = None) -> None:
        self.repeats = repeats
        self.size = int(repeats.sum())
        self.root = root or self
        self.stored_here = len(repeats)

    @property
    def counts(self) -> Held:
        return Held(self, self.repeats)

    @property
    def extents(self) -> Held:
        return Held(self, (0, len(self.repeats)))

    @cached_property
    def starts(self) -> Ints:
        """The number of each stored row's first copy."""
        return first_copies(self.repeats)

    def holding(self, stored: np.ndarray) -> ByRow:
        """A vector from its value in each stored row."""
        return ByRow(self, stored, stored[..., :0].copy())

    def later(self, function: Function, args: Sequence[Any]) -> Any:
        return function(*replaced(args, Held, lambda held: held.within(self).handle))

    def now(self, function: Function, args: Sequence[Any]) -> list[Any]:
        return [self.later(function, args)]

    def split(self, values: Any) -> Any:
        theirs = values.blocks if isinstance(values, Held) else None
        if isinstance(theirs, FrequencyRows) and np.array_equal(
            theirs.repeats, self.repeats
        ):
            return values.handle
        values = np.asarray(values)
        stored = values[..., self.starts]
        if not np.array_equal(stored.repeat(self.repeats, -1), values, equal_nan=True):
            raise ValueError("These values differ between the copies of a row.")
        return stored

    def joined(self, held: Held) -> Any:
        stored = held.handle
        check_memory(
            2.0 * self.size * stored.size / len(self.repeats),
            f"Giving a value to each of the {self.size:,} rows that freq_weights stand for",
            "The summary, the effects, Table 1 and the balance do not need that.",
        )
        if isinstance(stored, pd.Index):
            return stored.repeat(self.repeats)
        return stored.repeat(self.repeats, axis=-1)

    def among(self, mask: Held) -> Blocks:
        return FrequencyRows(self.repeats[mask.handle], self.root)

    def picked(self, function: Function, held: Held, rows: Ints) -> Any:
        return function(held.handle, self.stored_at(rows))

    def stored_at(self, rows: Ints) -> Ints:
        return np.searchsorted(self.starts, rows, "right") - 1

    def on_whole(self, function: Function, args: Sequence[Any]) -> Any:
        return function(*replaced(args, Held, whole))

    def on_stored(self, function: Function, args: Sequence[Any]) -> Any:
        return self.holding(self.later(function, args))

    def regrouped(self, held: Held, like: Any) -> Any:
        return held.handle


def whole(held: Held) -> Any:
    """As a plain array or index."""
    return np.asarray(held) if isinstance(held, Chosen) else held.blocks.joined(held)


def stored_of(value: Any) -> Any:
    """With each stored row once, in place of any vectors of counted rows."""

    def stored(held: Held) -> Any:
        return held.handle if isinstance(held.blocks, FrequencyRows) else held

    return replaced(value, Held, stored)


def with_counts(function: Function, first: Any, *others: Any) -> Any:
    """As `on_whole`, for `function(counts, ...)`.

    It gets each stored row once, and their counts or 1.0.
    """
    return on_whole(function, *stored_of((counts_of(first), first, *others)))


def held_as(like: Any, stored: Any) -> Any:
    """The reverse of `stored_of`, for an array on the same rows as a vector."""
    counted = isinstance(like, Held) and isinstance(like.blocks, FrequencyRows)
    return like.blocks.holding(stored) if counted else stored
