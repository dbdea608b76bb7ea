"""Work on blocks that waits until a sum is wanted, and then goes to each worker as one task."""

import weakref
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from causalcal.scale.allocator import freed_memory_kept
from causalcal.scale.blocks import Function, replaced
from causalcal.scale.threads import one_blas_thread


class Deferred:
    """A function of others, until it has run. Then `sources` has, by block, its value's
    future, or that of a dict in which `key` finds it.
    """

    def __init__(
        self, function: Function | None, args: Sequence[Any], numbers: Collection[int]
    ) -> None:
        self.function = function
        self.args = args
        # The blocks that have it.
        self.numbers = frozenset(numbers)
        self.sources: dict[int, Any] | None = None
        self.key: int | None = None
        self._user: weakref.ref[Handle] | None = None

    @classmethod
    def done(cls, sources: dict[int, Any], key: int | None = None) -> "Deferred":
        deferred = cls(None, (), sources)
        deferred.settle(sources, key)
        return deferred

    @property
    def in_use(self) -> bool:
        """Whether anything but other pending work refers to it."""
        return self._user is not None and self._user() is not None

    def settle(self, sources: dict[int, Any], key: int | None) -> None:
        self.function, self.args = None, ()
        self.sources, self.key = sources, key


class Handle:
    """While one lives, the workers keep its value."""

    def __init__(self, deferred: Deferred) -> None:
        self.deferred = deferred
        deferred._user = weakref.ref(self)


@dataclass(frozen=True)
class Constant:
    """A block's own constant, where Dask will not look inside it."""

    value: Any


@dataclass(frozen=True)
class _Slot:
    number: int


@dataclass(frozen=True)
class Program:
    """Its slots are filled by its inputs, and then by each line's value in turn."""

    # For each input, the key of its value.
    keys: list[int | None]
    # A line is None in any block but those that it lists.
    lines: list[tuple[Function, Sequence[Any], frozenset[int]]]
    # The slots that stay on the worker.
    kept: list[int]

    def __repr__(self) -> str:
        """Dask names a task by this, and would spell out every array."""
        return "Program"

    def __dask_tokenize__(self) -> str:
        """Its tasks' keys are unique, so Dask need not hash every array."""
        return "Program"

    def __call__(self, block: int, *inputs: Any) -> Any:
        """The last line's value, or a dict with that under -1 if some slots are kept."""
        slots = [
            given.value
            if isinstance(given, Constant)
            else given
            if key is None
            else given[key]
            for given, key in zip(inputs, self.keys, strict=True)
        ]
        last_use: dict[int, int] = {}
        for k, (_, args, _) in enumerate(self.lines):
            replaced(args, _Slot, lambda slot, k=k: last_use.update({slot.number: k}))
        with one_blas_thread, freed_memory_kept, np.errstate(all="ignore"):
            for k, (function, args, blocks) in enumerate(self.lines):
                filled = replaced(args, _Slot, lambda slot: slots[slot.number])
                slots.append(function(*filled) if block in blocks else None)
                for number, last in last_use.items():
                    if last == k and number not in self.kept:
                        slots[number] = None
        if not self.kept:
            return slots[-1]
        return {-1: slots[-1]} | {number: slots[number] for number in self.kept}


def compiled(
    last: Deferred, first: Sequence[Deferred]
) -> tuple[Program, list[Deferred], dict[int, Deferred]]:
    """The program, its inputs, which begin with `first`, and by slot what it keeps."""
    inputs = dict.fromkeys(first)
    lines: dict[Deferred, None] = {}

    def visit(deferred: Deferred) -> None:
        if deferred.sources is not None:
            inputs[deferred] = None
        elif deferred not in lines:
            replaced(deferred.args, Deferred, visit)
            lines[deferred] = None

    visit(last)
    slots = {deferred: number for number, deferred in enumerate([*inputs, *lines])}
    kept = {
        slots[line]: line
        for line in lines
        if line.in_use and line.numbers <= last.numbers
    }
    program = Program(
        [source.key for source in inputs],
        [
            (
                line.function,
                replaced(line.args, Deferred, lambda d: _Slot(slots[d])),
                line.numbers,
            )
            for line in lines
            if line.function
        ],
        list(kept),
    )
    return program, list(inputs), kept
