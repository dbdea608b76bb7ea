"""An array whose last axis is rows in blocks, and which NumPy takes for an ordinary one.

Arithmetic stays in the blocks, and a sum over the rows counts each as often as it stands. Any
function that is not in `FUNCTIONS` gets whole, read-only copies, so it is right, but may need
room. There are no views, so a change that NumPy would make through one is refused.
"""

import inspect
import operator
from collections.abc import Iterator, Sequence
from functools import cache, partial
from typing import Any

import numpy as np
from numpy.lib.mixins import NDArrayOperatorsMixin

from causalcal.scale.blocks import (
    Blocks,
    Function,
    Held,
    blocks_of,
    by_block,
    counts_of,
    mapped,
    on_whole,
    replaced,
    summed,
)
from causalcal.scale.counts import (
    tally_by_code,
    times_counts,
)


class ByRow(Held, NDArrayOperatorsMixin):
    """`empty` is a plain array like it, without any rows."""

    def __init__(self, blocks: Blocks, handle: Any, empty: np.ndarray) -> None:
        super().__init__(blocks, handle)
        self.empty = empty
        self._chosen: Chosen | None = None
        # Whether it is a row of a matrix, or a matrix from which a row was taken.
        self._would_be_shared = False

    def within(self, blocks: Blocks) -> "ByRow":
        if blocks.root is None or self.blocks.root is blocks.root:
            return self
        return ByRow(blocks, blocks.split(self), self.empty)

    def move(self, blocks: Blocks, handle: Any) -> None:
        super().move(blocks, handle)
        self._chosen = None

    def become(self, other: "ByRow") -> None:
        """A change in place. What is in the blocks is never changed."""
        if self._would_be_shared:
            raise TypeError(
                "A row of a matrix in blocks is no view, so neither can be changed in place."
            )
        if other.shape != self.shape:
            raise ValueError(f"A shape of {other.shape} does not fit {self.shape}.")
        self.move(other.blocks, other.handle)

    @property
    def chosen(self) -> "Chosen":
        """The rows where it is not 0."""
        if self._chosen is None:
            self._chosen = Chosen(self != 0)
        return self._chosen

    @property
    def dtype(self) -> np.dtype:
        return self.empty.dtype

    @property
    def ndim(self) -> int:
        return self.empty.ndim

    @property
    def shape(self) -> tuple[int, ...]:
        return *self.empty.shape[:-1], self.blocks.size

    def __len__(self) -> int:
        return self.shape[0]

    def __bool__(self) -> bool:
        raise ValueError("The truth value of an array is ambiguous.")

    def __iter__(self) -> Iterator[Any]:
        if self.ndim == 1:
            return iter(np.asarray(self))
        return (self[k] for k in range(len(self)))

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> np.ndarray:
        if copy is False:
            raise ValueError("Rows in blocks cannot be made one array without a copy.")
        return np.asarray(self.blocks.joined(self), dtype)

    def __array_ufunc__(
        self, ufunc: Any, method: str, *args: Any, **options: Any
    ) -> Any:
        masked = method == "__call__" and "where" in options
        if masked or method == "at" or ufunc.nout > 1:
            raise TypeError(f"Rows in blocks do not take this use of {ufunc.__name__}.")
        (out,) = options.pop("out", (None,))
        if ufunc is np.matmul and not options:
            found = _product(*args)
        elif method == "__call__" and ufunc.signature is None:
            found = in_each_row(partial(ufunc, **options), *args)
        else:
            found = on_whole(_called, getattr(ufunc, method), args, options)
        if out is None:
            return found
        if not np.can_cast(found.dtype, out.dtype, options.get("casting", "same_kind")):
            raise TypeError(f"Cannot cast {found.dtype} to {out.dtype} in place.")
        if isinstance(out, ByRow):
            out.become(adopted(found, out.blocks).astype(out.dtype))
        else:
            out[...] = np.asarray(found)
        return out

    def __array_function__(self, function: Any, _: Any, args: Any, options: Any) -> Any:
        if isinstance(options.get("out"), ByRow):
            raise TypeError(f"Rows in blocks cannot be the out of {function.__name__}.")
        if function in FUNCTIONS and _takes(function, args, options):
            return FUNCTIONS[function](*args, **options)
        return on_whole(_called, function, args, options)

    def _lines(self, key: Any) -> "ByRow":
        """An index that leaves the last axis alone."""
        lines = by_row(operator.getitem, self, key, like=self.empty[key])
        lines._would_be_shared = self._would_be_shared = True
        return lines

    def __getitem__(self, key: Any) -> Any:
        keys = key if isinstance(key, tuple) else (key,)
        if (
            sum(part is not None for part in keys) < self.ndim
            and keys[0] is not Ellipsis
        ):
            return self._lines(key)
        *lead, rows = keys
        lines = (
            self
            if all(part is Ellipsis for part in lead)
            else self._lines((*lead, slice(None)))
        )
        if isinstance(rows, slice) and rows == slice(None):
            return lines
        if isinstance(rows, ByRow | Chosen):
            return lines._among(rows)
        if isinstance(rows, slice):
            return _read_only(lines._at(np.arange(*rows.indices(self.shape[-1]))))
        if (rows := np.asarray(rows)).dtype == bool:
            return lines._among(adopted(rows, self.blocks))
        return lines._at(rows)

    def _at(self, places: np.ndarray) -> Any:
        size = self.shape[-1]
        if ((places < -size) | (places >= size)).any():
            raise IndexError(f"An index is out of bounds for {size} rows.")
        found = self.blocks.picked(
            _last_axis, self, places.ravel().astype(np.intp) % size
        )
        return found.reshape((*self.shape[:-1], *places.shape))[()]

    def _among(self, rows: "ByRow | Chosen") -> Any:
        if isinstance(rows, ByRow) and rows.dtype != bool:
            return on_whole(_last_axis, self, rows)
        chosen = rows.chosen if isinstance(rows, ByRow) else rows
        if not len(chosen):
            return self.empty.copy()
        taken = chosen.taken(_last_axis, self.within(chosen.mask.blocks))
        return ByRow(taken.blocks, taken.handle, self.empty)

    def __setitem__(self, key: Any, value: Any) -> None:
        mask = key.mask if isinstance(key, Chosen) else key
        marked = isinstance(mask, ByRow) and mask.dtype == bool and self.ndim == 1
        if marked and (isinstance(value, ByRow) or not np.ndim(value)):
            self.become(by_row(_with, self, mask, value, like=self.empty))
        else:
            self.become(adopted(on_whole(_with, self, key, value), self.blocks))

    def copy(self) -> "ByRow":
        return ByRow(self.blocks, self.handle, self.empty)

    def astype(self, dtype: Any, copy: bool = True) -> "ByRow":
        same = self.dtype == dtype
        return (
            self.copy()
            if same
            else in_each_row(operator.methodcaller("astype", dtype), self)
        )

    def round(self, decimals: int = 0) -> "ByRow":
        return in_each_row(partial(np.round, decimals=decimals), self)

    def sum(self, axis: int | None = None) -> Any:
        if self._is_across(axis):
            return in_each_row(partial(np.sum, axis=axis), self)
        return summed(_total, self, counts_of(self), axis)

    def mean(self, axis: int | None = None) -> Any:
        return self.sum(axis) / (
            np.prod(self.shape) if axis is None else self.shape[axis]
        )

    def std(self) -> Any:
        return np.sqrt(np.square(self - self.mean()).mean())

    def max(self, axis: int | None = None, **options: Any) -> Any:
        return self.reduced(np.maximum, axis, **options)

    def min(self, axis: int | None = None, **options: Any) -> Any:
        return self.reduced(np.minimum, axis, **options)

    def any(self, axis: int | None = None) -> Any:
        return self.reduced(np.logical_or, axis)

    def all(self, axis: int | None = None) -> Any:
        return self.reduced(np.logical_and, axis)

    def reduced(self, ufunc: Any, axis: int | None = None, **options: Any) -> Any:
        """By a function to which a repeated row makes no difference."""
        reduce = partial(ufunc.reduce, axis=axis, **options)
        if self._is_across(axis):
            return in_each_row(reduce, self)
        return ufunc.reduce(by_block(reduce, self), axis=0)

    def _is_across(self, axis: int | None) -> bool:
        return axis is not None and axis % self.ndim != self.ndim - 1


class Chosen(Held):
    """The numbers of the rows that a mask marks, as `np.flatnonzero` gives them."""

    def __init__(self, mask: ByRow) -> None:
        super().__init__(mask.blocks, mapped(np.flatnonzero, mask).handle)
        self.mask = mask
        self.theirs = mask.blocks.among(mask)

    def __len__(self) -> int:
        return self.theirs.size

    def __array__(self, dtype: Any = None, copy: Any = None) -> np.ndarray:
        return np.flatnonzero(np.asarray(self.mask))

    def __getitem__(self, key: Any) -> Any:
        return np.asarray(self)[key]

    def taken(self, function: Function, held: Held) -> Held:
        """`function(value, places)` in each block that has some of these rows."""
        return Held(self.theirs, self.theirs.later(function, (held, self)))


@cache
def _signature(function: Any) -> inspect.Signature:
    return inspect.signature(FUNCTIONS[function])


def _takes(function: Any, args: Sequence[Any], options: dict[str, Any]) -> bool:
    """Whether ours serves this call. A table that rows are looked up in must be plain."""
    table = {np.searchsorted: args[:1], np.isin: args[1:2]}.get(function, ())
    try:
        _signature(function).bind(*args, **options)
    except TypeError:
        return False
    return blocks_of(*table) is None


def _read_only(values: np.ndarray) -> np.ndarray:
    view = values.view()
    view.flags.writeable = False
    return view


def _called(function: Function, args: Sequence[Any], options: dict[str, Any]) -> Any:
    """What a function wrote to these copies would be lost."""
    args, options = replaced((args, options), np.ndarray, _read_only)
    return function(*args, **options)


def _last_axis(values: np.ndarray, places: Any) -> np.ndarray:
    return values[..., places]


def _with(values: np.ndarray, key: Any, new: Any) -> np.ndarray:
    values = values.copy()
    # A block that has none of the rows has no new values.
    if new is not None:
        values[key] = new
    return values


def _total(values: np.ndarray, counts: Any, axis: int | None) -> Any:
    return times_counts(values, counts).sum(axis)


def adopted(values: Any, blocks: Blocks | None) -> Any:
    """An array whose last axis is the rows, in these blocks. A number stays as it is."""
    if blocks is None or np.ndim(values) == 0:
        return values
    if isinstance(values, ByRow):
        return values.within(blocks)
    values = np.asarray(values)
    if values.shape[-1] != blocks.size:
        raise ValueError(
            f"{values.shape[-1]} values cannot go with {blocks.size} rows."
        )
    return ByRow(blocks, blocks.split(values), values[..., :0].copy())


def by_row(function: Function, *args: Any, like: Any = ()) -> Any:
    """As `mapped`, for a function that gives an array by row.

    `like` is such an array without rows, or for floats the shape of a row's values.
    """
    found = mapped(function, *args)
    if not isinstance(found, Held):
        return found
    empty = np.empty((*like, 0)) if isinstance(like, tuple) else like
    return ByRow(found.blocks, found.handle, empty)


def in_each_row(function: Function, *args: Any) -> Any:
    """For a function that treats each row by itself, and whose arguments broadcast."""
    if (blocks := blocks_of(*args)) is None:
        return function(*args)

    def broadcasts_over_rows(array: Any) -> bool:
        return np.shape(array)[-1:] == (1,) and blocks.size != 1

    aligned = [
        np.copy(a) if broadcasts_over_rows(a) else adopted(a, blocks) for a in args
    ]
    with np.errstate(all="ignore"):
        like = function(*(a.empty if isinstance(a, ByRow) else a for a in aligned))
    return by_row(function, *aligned, like=like)


def alike(*vectors: Any) -> list[Any]:
    """The vectors, all in the same blocks if any is in some."""
    return [adopted(vector, blocks_of(*vectors)) for vector in vectors]


def _inner(left: np.ndarray, right: np.ndarray, counts: Any) -> Any:
    return times_counts(left, counts) @ right


def _product(left: Any, right: Any) -> Any:
    """A sum over the rows if the right is a vector, and otherwise a mixture of its lines."""
    if np.ndim(right) == 1:
        left, right = alike(left, right)
        return summed(_inner, left, right, counts_of(left))
    if isinstance(left, ByRow):
        return on_whole(np.matmul, left, right)
    return in_each_row(partial(np.matmul, np.array(left)), right)


def _stacked(*lines: Any) -> Any:
    return np.vstack(lines)


def _range(values: ByRow) -> Any:
    return np.ptp(by_block(lambda block: (block.min(), block.max()), values))


def _in_bins(codes: np.ndarray, weights: Any, counts: Any) -> np.ndarray:
    if weights is None:
        return tally_by_code(codes, counts)
    return np.bincount(codes, weights * counts)


def _bincount(codes: Any, weights: Any = None, minlength: int = 0) -> np.ndarray:
    codes, weights = alike(codes, weights)
    parts = by_block(_in_bins, codes, weights, counts_of(codes))
    total = np.zeros(max(minlength, *map(len, parts)), parts[0].dtype)
    for part in parts:
        total[: len(part)] += part
    return total


def _unique(values: ByRow) -> Any:
    return np.unique(np.concatenate(by_block(np.unique, values)))


def _is_equal(one: Any, other: Any) -> bool:
    return np.shape(one) == np.shape(other) and bool((one == other).all())


def _filled_like(fill: Any, values: ByRow, dtype: Any = None) -> ByRow:
    return in_each_row(partial(np.full_like, fill_value=fill, dtype=dtype), values)


# By NumPy's function, one that leaves the rows in their blocks.
FUNCTIONS: dict[Any, Function] = {
    np.shape: lambda a: a.shape,
    np.ndim: lambda a: a.ndim,
    np.sum: ByRow.sum,
    np.mean: ByRow.mean,
    np.max: ByRow.max,
    np.min: ByRow.min,
    np.any: ByRow.any,
    np.all: ByRow.all,
    np.nanmax: lambda a: a.reduced(np.fmax),
    np.nanmin: lambda a: a.reduced(np.fmin),
    np.ptp: _range,
    np.count_nonzero: lambda a: int((a != 0).sum()),
    np.average: lambda a, weights: (a @ weights) / weights.sum(),
    np.bincount: _bincount,
    np.unique: _unique,
    np.array_equal: _is_equal,
    np.flatnonzero: lambda a: a.chosen,
    np.zeros_like: partial(_filled_like, 0),
    np.ones_like: partial(_filled_like, 1),
    np.full_like: lambda a, fill, dtype=None: _filled_like(fill, a, dtype),
    np.vstack: lambda lines: in_each_row(_stacked, *lines),
    np.where: partial(in_each_row, np.where),
    np.clip: partial(in_each_row, np.clip),
    np.isin: lambda a, tested: in_each_row(partial(np.isin, test_elements=tested), a),
    np.searchsorted: lambda a, v, side="left": in_each_row(
        partial(np.searchsorted, a, side=side), v
    ),
    np.nan_to_num: lambda a, **options: in_each_row(
        partial(np.nan_to_num, **options), a
    ),
}
