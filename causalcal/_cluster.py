"""What we ask of Dask: to hold values on its workers, and never to wait for ever."""

import sys
import time
import uuid
from collections.abc import Sequence
from concurrent.futures import CancelledError
from typing import Any

from causalcal.errors import InputError

# The seconds between looks at the workers, and those to wait for one when there is none.
_LOOK, _WITHOUT_WORKERS = 2.0, 30.0
_CURE = "Nothing was estimated. Check the workers' logs and memory, and build the model again."


def is_collection(value: Any) -> bool:
    return hasattr(type(value), "__dask_graph__")


def current_client() -> Any:
    """The client that Dask would use, or None if it would compute in this process."""
    if "distributed" not in sys.modules:
        return None
    from dask.base import get_scheduler

    return getattr(get_scheduler(), "__self__", None)


def scattered(client: Any, value: Any) -> Any:
    """A future for a value that every worker has."""
    return client.scatter(
        [value], broadcast=True, hash=False, direct=True, timeout=_WITHOUT_WORKERS
    )[0]


def shared(value: Any) -> Any:
    """A large argument of many tasks."""
    from dask import delayed

    if client := current_client():
        return scattered(client, value)
    return delayed(value, name=f"shared-{uuid.uuid4().hex}", traverse=False)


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


def computed(tasks: Sequence[Any]) -> list[Any]:
    import dask

    if client := current_client():
        return gathered(client, client.compute(list(tasks), optimize_graph=False))
    return list(dask.compute(*tasks, optimize_graph=False))


def persisted(tasks: Sequence[Any]) -> list[Any]:
    import dask

    return list(dask.persist(*tasks, optimize_graph=False))


def worker_threads() -> int:
    return sum(client.nthreads().values()) if (client := current_client()) else 1


def room_on_workers() -> float | None:
    """Their memory in bytes, or None without a cluster. A worker without a limit has no end."""
    if not (client := current_client()):
        return None
    limits = client.run_on_scheduler(
        lambda dask_scheduler: [w.memory_limit for w in dask_scheduler.workers.values()]
    )
    return float(sum(limit or float("inf") for limit in limits)) or float("inf")


def check_workers(values: float, what: str, room: float) -> None:
    if 8 * values > room:
        raise InputError(
            f"{what} would need about {8 * values / 1e9:,.1f} GB of memory on the "
            "workers, which "
            f"have {room / 1e9:,.1f} GB in all. Add workers, or use fewer columns or rows."
        )
