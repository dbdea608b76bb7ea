"""Threads within this process: one for BLAS, and some of our own for blocks of rows."""

import functools
import threading
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager
from typing import Any, TypeVar

import numpy as np
from threadpoolctl import ThreadpoolController

Item = TypeVar("Item")
Value = TypeVar("Value")

_BLOCK_VALUES, _CHUNK = 2**18, 12_000
# Below this many rows, handing over to a thread costs more than it gains.
SHARE_ROWS = 2**15

_local = threading.local()


def _is_per_thread(library: Any) -> bool:
    """Whether a limit that another thread sets leaves this one's alone."""
    before = library.num_threads
    with ThreadPoolExecutor(1) as other:
        other.submit(library.set_num_threads, 1).result()
    if library.num_threads == before:
        return True
    library.set_num_threads(before)
    return False


@functools.cache
def _libraries() -> list[Any]:
    import scipy.linalg  # noqa: F401  (SciPy's own BLAS must be loaded to be found)

    return list(ThreadpoolController().select(user_api="blas").lib_controllers)


class SharedSetting:
    """A process-wide setting, held from the first thread in to the last one out."""

    def __init__(self, apply: Callable[[ExitStack], Any]) -> None:
        self._apply = apply
        self._lock = threading.Lock()
        self._stack = ExitStack()
        self._users = 0

    def __enter__(self) -> None:
        with self._lock:
            if self._users == 0:
                self._apply(self._stack)
            self._users += 1

    def __exit__(self, *error: object) -> None:
        with self._lock:
            self._users -= 1
            if self._users == 0:
                self._stack.close()


class _OneBlasThread:
    """Each thread sets the limit. It lifts one of its own, and the last out lifts a shared one.

    One thread also makes every sum run in the same order, whatever `n_jobs` is.
    """

    def __init__(self) -> None:
        self._lock, self._users = threading.Lock(), 0
        self._per_thread: dict[int, bool] = {}
        self._shared: list[tuple[Any, int]] = []

    def __enter__(self) -> None:
        limits: list[tuple[Any, int]] = []
        with self._lock:
            for library in _libraries():
                if (before := library.num_threads) != 1:
                    if id(library) not in self._per_thread:
                        self._per_thread[id(library)] = _is_per_thread(library)
                    (limits if self._per_thread[id(library)] else self._shared).append(
                        (library, before)
                    )
                    library.set_num_threads(1)
            self._users += 1
        vars(_local).setdefault("limits", []).append(limits)

    def __exit__(self, *error: object) -> None:
        limits = _local.limits.pop()
        with self._lock:
            self._users -= 1
            if not self._users:
                limits, self._shared = limits + self._shared, []
            for library, before in limits:
                library.set_num_threads(before)


one_blas_thread = _OneBlasThread()


@contextmanager
def row_threads(count: int) -> Iterator[None]:
    """Let `threaded`, when this thread calls it, use so many threads."""
    outer = getattr(_local, "pool", None)
    _local.pool = pool = ThreadPoolExecutor(count) if count > 1 else None
    try:
        yield
    finally:
        _local.pool = outer
        if pool:
            pool.shutdown(cancel_futures=True)


def _limited(function: Callable[[Item], Value], item: Item) -> Value:
    with one_blas_thread:
        return function(item)


def threaded(
    function: Callable[[Item], Value], items: Iterable[Item], n_rows: int
) -> Iterator[Value]:
    """Like `map`, for work on so many rows. The results come in order."""
    pool = getattr(_local, "pool", None)
    if pool is None or n_rows <= SHARE_ROWS:
        return map(function, items)
    return pool.map(functools.partial(_limited, function), items)


def row_blocks(n_rows: int, width: int) -> list[slice]:
    """Cut the rows so that `width` columns of a block stay in the processor's cache."""
    return slices(n_rows, min(max(_BLOCK_VALUES // (width + 1), 1024), 4 * SHARE_ROWS))


def in_chunks(function: Callable[..., tuple[Any, ...]], *args: Any) -> tuple[Any, ...]:
    """The vectors that an elementwise function gives. Its own arrays stay in the cache, and are
    too small for the allocator to hand back to the system.
    """
    size = len(args[0])
    if size <= _CHUNK:
        return function(*args)
    found: tuple[Any, ...] = ()
    for rows in slices(size, _CHUNK):
        parts = function(*(arg[rows] if np.ndim(arg) else arg for arg in args))
        found = found or tuple(np.empty(size, part.dtype) for part in parts)
        for whole, part in zip(found, parts, strict=True):
            whole[rows] = part
    return found


def slices(count: int, size: int) -> list[slice]:
    return [slice(i, min(i + size, count)) for i in range(0, count, size)]
