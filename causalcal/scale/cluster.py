"""What we ask of Dask: to outlive a lost worker, and never to wait for ever.

Dask can compute a task again, but not a value that was scattered. So whatever a task
needs goes in the graph, unless the caller is ready to send it again.
"""

import asyncio
import concurrent.futures
import sys
import time
import uuid
import warnings
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

from causalcal.errors import ClosedClientError, InputError
from causalcal.notes import Code, Text

# The seconds between looks at the workers, and those to wait for one when there is none.
_LOOK, _WITHOUT_WORKERS = 2.0, 30.0
CURE = "Nothing was estimated. Check the workers' logs and memory, and build the model again."
NO_WORKERS = f"The Dask cluster has no workers left. {CURE}"


class LostDataError(RuntimeError):
    """Dask has given up some tasks, since what they need is gone."""


def is_collection(value: Any) -> bool:
    return hasattr(type(value), "__dask_graph__")


def current_client() -> Any:
    """The client that Dask would use, or None if it would compute in this process."""
    if "distributed" not in sys.modules:
        return None
    from dask.base import get_scheduler

    client = getattr(get_scheduler(), "__self__", None)
    return client if hasattr(client, "scatter") else None


def _check_open(client: Any) -> None:
    if client.status != "running":
        advice = Code(
            " Build and fit the model while the client is running. A result's values by row "
            "need it too, but without them, after remove_data(), it can be saved."
        )
        lost = "The Dask client that holds this model's rows is closed or has lost its cluster."
        raise ClosedClientError(Text(lost, advice))


def _is_direct(client: Any) -> bool:
    """Data skip the scheduler, unless the user has said that they must not."""
    return client.direct_to_workers is not False


@dataclass(frozen=True)
class Arguments:
    """Dask sees no size in these, so it brings them to the columns and not the reverse."""

    values: Sequence[Any]

    def __iter__(self) -> Iterator[Any]:
        return iter(self.values)


def sent_once(client: Any, value: Any) -> Any:
    """A future for a large value, of which the scheduler keeps no copy."""
    _check_open(client)
    try:
        # A broadcast would never end if a worker died during it.
        return client.scatter(
            [value], hash=False, direct=_is_direct(client), timeout=_LOOK
        )[0]
    except (OSError, KeyError, ValueError) as error:
        raise LostDataError(f"No Dask worker took the data. {CURE}") from error


def submitted(
    client: Any,
    function: Callable[..., Any],
    *args: Any,
    on: str | None = None,
    often: bool = False,
) -> Any:
    """A task's future. `on` is the worker to prefer.

    Dask may spread tasks of one name without regard to where their columns are, so each
    gets a group of its own. That would weigh on the scheduler for those that come `often`.
    """
    from dask.utils import funcname

    _check_open(client)
    place: dict[str, Any] = {"workers": [on], "allow_other_workers": True} if on else {}
    if not often:
        place["key"] = (f"{funcname(function)}-{uuid.uuid4().hex}", 0)
    with warnings.catch_warnings():
        # A vector from this process goes with its task, so that the task can be run again.
        warnings.filterwarnings("ignore", "Sending large graph")
        return client.submit(function, *args, pure=False, **place)


def submitted_each(
    client: Any,
    function: Callable[..., Any],
    *columns: Sequence[Any],
    then: Callable[[Any], Any] | None = None,
) -> list[Any]:
    """As `map`, in one message to the scheduler. Those of `then` on each value follow."""
    _check_open(client)
    name = uuid.uuid4().hex
    graph: dict[Any, Any] = {
        (f"block-{name}", k): (function, *args)
        for k, args in enumerate(zip(*columns, strict=True))
    }
    if then:
        graph |= {(f"sums-{name}", key[1]): (then, key) for key in graph}
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Sending large graph")
        return list(client.get(graph, list(graph), sync=False))


def gathered(
    client: Any, futures: Sequence[Any], meanwhile: Callable[[], None] | None = None
) -> list[Any]:
    """The values. `meanwhile` is called at each look, and may raise to end the wait."""
    from distributed import KilledWorker

    async def gather() -> Any:
        return await client.gather(
            list(futures), direct=_is_direct(client), asynchronous=True
        )

    _check_open(client)
    # A finished task can still be lost on its way here, so the fetch is watched too.
    fetch = asyncio.run_coroutine_threadsafe(gather(), client.loop.asyncio_loop)
    seen = time.monotonic()
    try:
        while not concurrent.futures.wait([fetch], _LOOK).done:
            _check_open(client)
            if client.nthreads():
                seen = time.monotonic()
            elif time.monotonic() - seen > _WITHOUT_WORKERS:
                raise RuntimeError(NO_WORKERS)
            if meanwhile:
                meanwhile()
        return list(fetch.result())
    except concurrent.futures.CancelledError as error:
        _check_open(client)
        raise LostDataError(
            f"A Dask worker died with data that cannot be computed again. {CURE}"
        ) from error
    except KilledWorker as error:
        raise RuntimeError(f"Dask's workers keep dying. {CURE}") from error
    finally:
        fetch.cancel()


def loss_watch(client: Any) -> Callable[[], bool]:
    """A function that says whether a worker has left since now."""

    def look() -> tuple[set[str], float]:
        workers = set(client.nthreads())
        # Only the log knows of a worker that both came and went.
        times = [
            when
            for when, event in client.get_events("all")
            if isinstance(event, dict) and event.get("action") == "remove-worker"
        ]
        return workers, max(times, default=0.0)

    _check_open(client)
    before, last = look()

    def any_left() -> bool:
        after, latest = look()
        return bool(before - after) or latest > last

    return any_left


def threads_of(client: Any) -> list[str | None]:
    """Each worker, once for each of its threads. With no worker, None stands for any."""
    counts = client.nthreads().items()
    return [worker for worker, count in counts for _ in range(count)] or [None]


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
