"""What we ask of Dask: to hold values on its workers, and never to wait for ever."""

import copy
import sys
import time
import warnings
from collections.abc import Callable, Sequence
from concurrent.futures import CancelledError
from typing import Any

from causalcal.errors import DataWarning, InputError, warn

# The seconds between looks at the workers, and those to wait for one when there is none.
_LOOK, _WITHOUT_WORKERS = 2.0, 30.0
_CURE = "Nothing was estimated. Check the workers' logs and memory, and build the model again."


def is_collection(value: Any) -> bool:
    return hasattr(type(value), "__dask_graph__")


def persisted_together(values: list[Any]) -> list[Any]:
    """Dask may shuffle rows in a new order each time, so columns of one frame share one run.

    Optimizing would split that run again, by the columns that each of them needs.
    """
    parts = [list(v.values()) if isinstance(v, dict) else [v] for v in values]
    lazy = [
        v for part in parts for v in part if is_collection(v) and hasattr(v, "index")
    ]
    if len(lazy) < 2:
        return values
    from dask import __version__, delayed
    from dask.base import persist
    from dask.dataframe import from_delayed

    if __version__ < "2025":
        warn(
            f"Dask {__version__} may give the columns of a merged or shuffled frame their rows "
            "in different orders. Upgrade it, or pass one frame and name the roles.",
            DataWarning,
        )

    # Under keys of their own, the held partitions cannot meet a later graph of the user's.
    own = delayed(copy.copy, pure=False)
    tasks = [list(map(own, v.to_delayed(optimize_graph=False))) for v in lazy]
    held = {
        id(v): from_delayed(done, meta=v._meta, verify_meta=False)
        for v, done in zip(lazy, persist(*tasks, optimize_graph=False), strict=True)
    }
    return [
        {key: held.get(id(column), column) for key, column in value.items()}
        if isinstance(value, dict)
        else held.get(id(value), value)
        for value in values
    ]


def current_client() -> Any:
    """The client that Dask would use, or None if it would compute in this process."""
    if "distributed" not in sys.modules:
        return None
    from dask.base import get_scheduler

    client = getattr(get_scheduler(), "__self__", None)
    return client if hasattr(client, "scatter") else None


def _check_open(client: Any) -> None:
    if client.status != "running":
        raise RuntimeError(
            "The Dask client that holds this model's rows is closed or has lost its "
            "cluster. Build and fit the model while the client is running."
        )


def scattered(client: Any, value: Any) -> Any:
    """A future for a value that every worker has."""
    _check_open(client)
    return client.scatter(
        [value], broadcast=True, hash=False, direct=True, timeout=_WITHOUT_WORKERS
    )[0]


def submitted(
    client: Any, function: Callable[..., Any], *args: Any, on: str | None = None
) -> Any:
    """A task's future. `on` is the worker to prefer."""
    _check_open(client)
    place = {"workers": [on], "allow_other_workers": True} if on else {}
    with warnings.catch_warnings():
        # A block's share of a vector goes with its task, so that the task can be run again.
        warnings.filterwarnings("ignore", "Sending large graph")
        return client.submit(function, *args, pure=False, **place)


def gathered(client: Any, futures: Sequence[Any]) -> list[Any]:
    """Dask computes again what a dead worker held. Where it cannot, say so."""
    from distributed import KilledWorker, wait

    seen = time.monotonic()
    try:
        while not all(future.done() for future in futures):
            try:
                wait(futures, timeout=_LOOK)
            except TimeoutError:
                seen = time.monotonic() if client.nthreads() else seen
                if time.monotonic() - seen > _WITHOUT_WORKERS:
                    raise RuntimeError(
                        f"The Dask cluster has no workers left. {_CURE}"
                    ) from None
        return list(client.gather(list(futures), direct=True))
    except (CancelledError, KilledWorker) as error:
        raise RuntimeError(
            f"A Dask worker died, and its data were lost. {_CURE}"
        ) from error


def threads_of(client: Any) -> list[str]:
    """Each worker, once for each of its threads."""
    return [worker for worker, count in client.nthreads().items() for _ in range(count)]


def check_workers(client: Any, values: float, what: str) -> None:
    """Refuse what their memory would not hold. A worker without a limit has no end."""
    limits = client.run_on_scheduler(
        lambda dask_scheduler: [w.memory_limit for w in dask_scheduler.workers.values()]
    )
    if limits and all(limits) and 8 * values > sum(limits):
        raise InputError(
            f"{what} would need about {8 * values / 1e9:,.1f} GB of memory on the "
            "workers, which "
            f"have {sum(limits) / 1e9:,.1f} GB in all. Add workers, or use fewer "
            "columns or rows."
        )
