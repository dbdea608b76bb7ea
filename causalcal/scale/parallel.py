"""Run tasks through joblib, on one BLAS thread each, and show their progress."""

import multiprocessing
import numbers
import os
import socket
import sys
import threading
import warnings
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack, contextmanager
from functools import partial
from itertools import cycle
from typing import Any

from joblib import Parallel, delayed, effective_n_jobs
from joblib.parallel import get_active_backend
from tqdm import tqdm

from causalcal.errors import InputError, check_option, show
from causalcal.notes import Note
from causalcal.scale.allocator import expect_large_arrays
from causalcal.scale.cluster import (
    NO_WORKERS,
    LostDataError,
    gathered,
    sent_once,
    submitted,
    threads_of,
)
from causalcal.scale.threads import SharedSetting, one_blas_thread, row_threads

Map = Callable[[Callable[..., Any], Iterable[tuple[Any, ...]]], list[Any]]

_MOST_SHARED = 4
_LONG_SECONDS = 2.0


def _collect_warnings(stack: ExitStack) -> None:
    stack.enter_context(warnings.catch_warnings())
    warnings.simplefilter("always")
    display = warnings.showwarning

    def collect(message: Any, category: type[Warning], *args: Any) -> None:
        if getattr(_task, "warnings", None) is None:
            display(message, category, *args)
        else:
            foreign = Note("foreign", "caution", str(message), category=category)
            _task.warnings.append(getattr(message, "note", foreign))

    warnings.showwarning = collect  # type: ignore[assignment]


_task = threading.local()
_collecting = SharedSetting(_collect_warnings)


@contextmanager
def caught_warnings() -> Iterator[list[Note]]:
    """Collect this thread's warnings as notes, safely among threads."""
    outer = getattr(_task, "warnings", None)
    _task.warnings = []
    try:
        with _collecting:
            yield _task.warnings
    finally:
        _task.warnings = outer


def this_process() -> tuple[str, int]:
    return socket.gethostname(), os.getpid()


def run_for(home: tuple[str, int], function: Callable[..., Any], *args: Any) -> Any:
    """A task's value, and its warnings if this is not the process that wants it."""
    with one_blas_thread:
        if this_process() == home:
            return function(*args), []
        with caught_warnings() as caught:
            return function(*args), caught


def serial_map(
    function: Callable[..., Any], tasks: Iterable[tuple[Any, ...]]
) -> list[Any]:
    """Call `function` on each tuple of arguments, here and in order."""
    return [function(*args) for args in tasks]


def brought_home(done: list[Any]) -> list[Any]:
    """The values from `run_for`, after giving their warnings."""
    for note in dict.fromkeys(note for _, caught in done for note in caught):
        note.warn()
    return [value for value, _ in done]


def itself(value: Any) -> Any:
    return value


def _sent_to_last(client: Any, value: Any) -> Any:
    """Slower than `sent_once`, but the scheduler keeps a copy for the next worker."""
    return submitted(client, partial(itself, value))


class _OnDask:
    """A map that sends each large argument once. joblib's backend would with every call."""

    def __init__(self, client: Any) -> None:
        self._client = client
        self._send = sent_once
        # By identity, the last few values sent, and their futures.
        self._sent: dict[int, tuple[Any, Any]] = {}

    def _shared(self, value: Any) -> Any:
        if not getattr(value, "worth_sharing", False):
            return value
        sent = self._sent.pop(id(value), None)
        self._sent[id(value)] = sent = sent or (value, self._send(self._client, value))
        while len(self._sent) > _MOST_SHARED:
            del self._sent[next(iter(self._sent))]
        return sent[1]

    def _map(
        self, function: Callable[..., Any], tasks: list[tuple[Any, ...]]
    ) -> list[Any]:
        task, futures = partial(run_for, this_process(), function), []
        for args, thread in zip(tasks, cycle(threads_of(self._client))):
            sent = list(map(self._shared, args))
            # Dask would start all the tasks on the one worker that has what they share.
            on = thread if self._sent else None
            futures.append(submitted(self._client, task, *sent, on=on, often=True))
        return brought_home(gathered(self._client, futures))

    def __call__(
        self, function: Callable[..., Any], tasks: Iterable[tuple[Any, ...]]
    ) -> list[Any]:
        tasks = list(tasks)
        try:
            return self._map(function, tasks)
        except LostDataError:
            self._sent.clear()
            self._send = _sent_to_last
        return self._map(function, tasks)


@contextmanager
def _start_method_kept() -> Iterator[None]:
    """joblib asks how processes are started, and asking would settle it."""
    open_ = multiprocessing.get_start_method(allow_none=True) is None
    try:
        yield
    finally:
        if open_:
            multiprocessing.set_start_method(None, force=True)


@contextmanager
def workers(n_jobs: int | None) -> Iterator[Map]:
    """Yield a function like `serial_map` that runs on joblib's current backend.

    What is not handed to it may use as many threads, as far as this machine has cores.
    """
    whole = isinstance(n_jobs, numbers.Integral) and not isinstance(n_jobs, bool)
    if n_jobs is not None and (not whole or n_jobs == 0):
        raise InputError(
            f"n_jobs must be a number of workers, or -1 for all, not {show(n_jobs)}."
        )
    expect_large_arrays()
    backend, configured = get_active_backend()
    client = None if n_jobs == 1 else getattr(backend, "client", None)
    try:
        count = effective_n_jobs(n_jobs or configured or 1)
    except TimeoutError as error:
        if client is None:
            raise
        raise RuntimeError(NO_WORKERS) from error
    with (
        _start_method_kept(),
        one_blas_thread,
        row_threads(min(count, os.cpu_count() or 1)),
    ):
        if client:
            yield _OnDask(client)
        elif count == 1:
            yield serial_map
        else:
            with Parallel(n_jobs=n_jobs) as parallel:
                yield lambda function, tasks: brought_home(
                    parallel(
                        delayed(run_for)(this_process(), function, *args)
                        for args in tasks
                    )
                )


class _Bar(tqdm):
    """tqdm's own lock would fix how the process starts others, and its monitor would linger."""

    _lock = threading.RLock()
    monitor_interval = 0


def progress_bar(progress: bool | None, total: int, unit: str) -> tqdm:
    """A bar on standard error. With None, only a person who is kept waiting sees it."""
    check_option("progress", progress, (None, True, False))
    watched = "ipykernel" in sys.modules or (sys.stderr and sys.stderr.isatty())
    return _Bar(
        total=total,
        unit=unit,
        disable=not (watched if progress is None else progress),
        delay=0 if progress else _LONG_SECONDS,
        leave=bool(progress),
        miniters=0,
    )
