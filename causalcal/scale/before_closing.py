"""Bring a result's vectors home from a cluster that is about to close, if there is room.

A result may be used after its cluster has gone, and only then would they be asked for. Dask has
no hook for the moment before it closes, so the methods that close it are wrapped.
"""

import asyncio
import threading
import weakref
from collections.abc import Callable
from contextlib import suppress
from functools import wraps
from typing import Any

import numpy as np

from causalcal.scale.blocks import Held
from causalcal.scale.frequency_rows import FrequencyRows
from causalcal.scale.memory import available_memory
from causalcal.scale.on_cluster import OnCluster

# The free memory that they may ask for, in bytes for each row. They take about a third of it.
_ROOM_FOR_A_ROW = 640

Waiting = weakref.WeakValueDictionary[int, Held]
_waiting: weakref.WeakKeyDictionary[Any, Waiting] = weakref.WeakKeyDictionary()


def _bring_home(waiting: Waiting) -> None:
    found = list(waiting.values())
    waiting.clear()
    room, homes = available_memory(), dict[int, FrequencyRows]()
    for held in found:
        blocks = held.blocks
        if not isinstance(blocks, OnCluster) or _ROOM_FOR_A_ROW * blocks.size > room:
            continue
        # If one is lost, asking for it will say so.
        with suppress(RuntimeError, ValueError):
            if blocks.size not in homes:
                homes[blocks.size] = FrequencyRows(np.ones(blocks.size, np.intp))
            held.move(homes[blocks.size], blocks.joined(held))


def _has_workers(client: Any) -> bool:
    with suppress(OSError):
        return client.status == "running" and bool(client.nthreads())
    return False


def _in_event_loop(client: Any) -> bool:
    with suppress(RuntimeError, AttributeError):
        return asyncio.get_running_loop() is client.loop.asyncio_loop
    return False


def _before(
    close: Callable[..., Any], waiting: Waiting, client: Any
) -> Callable[..., Any]:
    @wraps(close)
    def closing(*args: Any, **options: Any) -> Any:
        # As Python exits, nothing will ask for them. And Dask's own calls come from its event
        # loop, which must not wait for itself.
        wanted = (
            waiting
            and threading.main_thread().is_alive()
            and not _in_event_loop(client)
        )
        try:
            if wanted and _has_workers(client):
                _bring_home(waiting)
        finally:
            closed = close(*args, **options)
        return closed

    return closing


def outlive_the_cluster(held: Held) -> Held:
    if not isinstance(held.blocks, OnCluster):
        return held
    if (client := held.blocks.client) not in _waiting:
        _waiting[client] = waiting = Waiting()
        for owner, name in (
            (client, "close"),
            (client, "shutdown"),
            (client, "restart"),
            (client.cluster, "close"),
        ):
            if owner is not None:
                setattr(owner, name, _before(getattr(owner, name), waiting, client))
    _waiting[client][id(held)] = held
    return held
