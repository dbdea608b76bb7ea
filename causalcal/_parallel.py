"""Run tasks through joblib, on one BLAS thread each, and bring their warnings home."""

import functools
import numbers
import os
import socket
import threading
import warnings
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack, contextmanager
from typing import Any

from joblib import Parallel, delayed
from threadpoolctl import ThreadpoolController

from causalcal.errors import InputError, show, warn

Map = Callable[[Callable[..., Any], Iterable[tuple[Any, ...]]], list[Any]]


class _Shared:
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


@functools.cache
def _thread_pools() -> ThreadpoolController:
    import scipy.linalg  # noqa: F401  (SciPy's own BLAS must be loaded to be found)

    return ThreadpoolController()


def _collect_warnings(stack: ExitStack) -> None:
    stack.enter_context(warnings.catch_warnings())
    warnings.simplefilter("always")
    display = warnings.showwarning

    def collect(message: Any, category: type[Warning], *args: Any) -> None:
        if getattr(_task, "warnings", None) is None:
            display(message, category, *args)
        else:
            _task.warnings.append((str(message), category))

    warnings.showwarning = collect  # type: ignore[assignment]


_task = threading.local()
_collecting = _Shared(_collect_warnings)

# One thread also makes every sum run in the same order whatever `n_jobs` is.
one_blas_thread = _Shared(
    lambda stack: stack.enter_context(_thread_pools().limit(limits=1, user_api="blas"))
)


@contextmanager
def caught_warnings() -> Iterator[list[tuple[str, type[Warning]]]]:
    """Collect this thread's warnings as (message, category), safely among threads."""
    outer = getattr(_task, "warnings", None)
    _task.warnings = []
    try:
        with _collecting:
            yield _task.warnings
    finally:
        _task.warnings = outer


def _process() -> tuple[str, int]:
    return socket.gethostname(), os.getpid()


def _run(home: tuple[str, int], function: Callable[..., Any], *args: Any) -> Any:
    with one_blas_thread:
        if _process() == home:
            return function(*args), []
        with caught_warnings() as caught:
            return function(*args), caught


def serial_map(
    function: Callable[..., Any], tasks: Iterable[tuple[Any, ...]]
) -> list[Any]:
    """Call `function` on each tuple of arguments, here and in order."""
    return [function(*args) for args in tasks]


@contextmanager
def workers(n_jobs: int | None) -> Iterator[Map]:
    """Yield a function like `serial_map` that runs on joblib's current backend."""
    whole = isinstance(n_jobs, numbers.Integral) and not isinstance(n_jobs, bool)
    if n_jobs is not None and (not whole or n_jobs == 0):
        raise InputError(
            f"n_jobs must be a number of workers, or -1 for all, not {show(n_jobs)}."
        )
    with one_blas_thread, Parallel(n_jobs=n_jobs) as parallel:

        def parallel_map(
            function: Callable[..., Any], tasks: Iterable[tuple[Any, ...]]
        ) -> list[Any]:
            home = _process()
            done = parallel(delayed(_run)(home, function, *args) for args in tasks)
            for warning in dict.fromkeys(w for _, caught in done for w in caught):
                warn(*warning)
            return [value for value, _ in done]

        yield serial_map if n_jobs == 1 else parallel_map
