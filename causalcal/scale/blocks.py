"""Values that are held in blocks of rows, and the ways to run a function on those.

Each function here also takes plain arrays, which are one block. So code that uses them need
not know where the rows are.
"""

import copy
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Sequence
from dataclasses import fields, is_dataclass
from functools import reduce
from typing import Any

from causalcal._types import Ints

Function = Callable[..., Any]


class Blocks(ABC):
    """How `size` rows are held. A stored row may stand for several that are alike."""

    remote = False
    size: int
    # How many stored rows this process holds.
    stored_here = 0
    # The blocks that these are some rows of. None for one block that has its rows in order.
    root: "Blocks | None" = None

    @property
    def counts(self) -> "Held | None":
        """The rows that each stored one stands for, if any stands for several."""
        return None

    @property
    @abstractmethod
    def extents(self) -> "Held":
        """Each block's number, and how many rows it stores."""

    def stored_at(self, rows: Ints) -> Ints:
        """The stored row behind each of some rows."""
        return rows

    def start(self, held: "Held") -> None:
        """Make something large now and by itself, so that it can be let go by itself."""
        return

    @abstractmethod
    def later(self, function: Function, args: Sequence[Any]) -> Any:
        """A handle for the function's value in each block."""

    @abstractmethod
    def now(self, function: Function, args: Sequence[Any]) -> list[Any]:
        """Its value in each block, here."""

    @abstractmethod
    def split(self, values: Any) -> Any:
        """A handle for an array, or for a vector in other blocks, that has all the rows."""

    @abstractmethod
    def joined(self, held: "Held") -> Any:
        """All the rows of an array or an index, here."""

    @abstractmethod
    def among(self, mask: "Held") -> "Blocks":
        """The blocks of the rows that are marked."""

    @abstractmethod
    def picked(self, function: Function, held: "Held", rows: Ints) -> Any:
        """`function(value, places)` at some rows, as one array here."""

    @abstractmethod
    def on_whole(self, function: Function, args: Sequence[Any]) -> Any:
        """The function's value, with whole arrays in place of those in blocks."""

    def on_stored(self, function: Function, args: Sequence[Any]) -> Any:
        """As the function `on_stored`."""
        return self.on_whole(function, args)

    @abstractmethod
    def regrouped(self, held: "Held", like: Any) -> Any:
        """One vector from a shorter one in each block. `like` is any made so before."""


class Held:
    """Something for each block of rows."""

    def __init__(self, blocks: Blocks, handle: Any) -> None:
        self.blocks = blocks
        self.handle = handle

    def move(self, blocks: Blocks, handle: Any) -> None:
        """From now on the same values are held there."""
        self.blocks = blocks
        self.handle = handle

    def within(self, blocks: Blocks) -> "Held":
        """The same, for use beside values in these blocks."""
        return self


def _is_record(value: Any) -> bool:
    return is_dataclass(value) and not isinstance(value, type)


def found_in(value: Any) -> Iterator[Held]:
    """What is held in blocks, among some containers and dataclasses."""
    if isinstance(value, Held):
        yield value
    elif isinstance(value, list | tuple):
        for item in value:
            yield from found_in(item)
    elif isinstance(value, dict):
        yield from found_in(list(value.values()))
    elif _is_record(value):
        yield from found_in([getattr(value, field.name) for field in fields(value)])


def replaced(value: Any, kind: Any, change: Function) -> Any:
    """A copy of some containers and dataclasses, with each item of a `kind` changed.

    What has no such item is not copied.
    """
    if isinstance(value, kind):
        return change(value)
    old: dict[Any, Any]
    if isinstance(value, list | tuple):
        old = dict(enumerate(value))
    elif isinstance(value, dict):
        old = value
    elif _is_record(value):
        old = {field.name: getattr(value, field.name) for field in fields(value)}
    else:
        return value
    new = {key: replaced(item, kind, change) for key, item in old.items()}
    if all(new[key] is item for key, item in old.items()):
        return value
    if isinstance(value, dict):
        return new
    if isinstance(value, list | tuple):
        return getattr(value, "_make", type(value))(new.values())
    other = copy.copy(value)
    # Its cached properties go, since they may follow from what has changed.
    vars(other).clear()
    vars(other).update(new)
    return other


def blocks_of(*args: Any) -> Blocks | None:
    """Those of the first argument that is in blocks. Rows in several come before whole ones."""
    found = [held.blocks for held in args if isinstance(held, Held)]
    return next(
        (blocks for blocks in found if blocks.root), found[0] if found else None
    )


def mapped(function: Function, *args: Any) -> Any:
    """The function's value in each block, which stays there. It may run only when needed."""
    if (blocks := blocks_of(*args)) is None:
        return function(*args)
    return Held(blocks, blocks.later(function, args))


def by_block(function: Function, *args: Any) -> list[Any]:
    """The function's value in each block. On a cluster that is one round trip."""
    if (blocks := blocks_of(*args)) is None:
        return [function(*args)]
    return blocks.now(function, args)


def _added(one: Any, other: Any) -> Any:
    if isinstance(one, list | tuple):
        return type(one)(map(_added, one, other))
    return one + other


def summed(function: Function, *args: Any) -> Any:
    """The sum of those values. Lists and tuples are summed item by item."""
    return reduce(_added, by_block(function, *args))


def counts_of(values: Any) -> Any:
    """For a function that runs in each block: the rows that each stored one stands for."""
    return (values.blocks.counts or 1.0) if isinstance(values, Held) else 1.0


def on_whole(function: Function, *args: Any) -> Any:
    """For a function that needs all the rows at once.

    On a cluster it runs on one worker, and long arrays in its value stay there.
    """
    held = next(found_in(args), None)
    return function(*args) if held is None else held.blocks.on_whole(function, args)


def on_stored(function: Function, *args: Any) -> Any:
    """As `on_whole`, for a function that gives a vector by row, whatever the repeats."""
    held = next(found_in(args), None)
    return function(*args) if held is None else held.blocks.on_stored(function, args)


def is_remote(vector: Any) -> bool:
    """Whether its rows are on a cluster's workers."""
    return bool((blocks := blocks_of(vector)) and blocks.remote)
