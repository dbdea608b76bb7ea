"""One fit on a Dask cluster of local processes: on_dask.py ROWS COLUMNS WORKERS.

It prints its measures as JSON. The scheduler runs in this process, and counts as the client.
"""

import json
import os
import resource
import sys
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from typing import Any
from unittest import mock

import numpy as np

import causalcal as cc


def peak_bytes() -> int:
    unit = 1 if sys.platform == "darwin" else 1024
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * unit


@contextmanager
def watched() -> Iterator[dict[str, float]]:
    """Counts the waits for the workers, and the bytes of this process's messages."""
    from distributed import Client
    from distributed.comm import tcp

    found = {
        "round trips": 0.0,
        "MB to and from the client": 0.0,
        "largest message": 0.0,
    }
    gather, to_frames, from_frames = Client.gather, tcp.to_frames, tcp.from_frames

    def count(frames: Any) -> Any:
        size = sum(memoryview(frame).nbytes for frame in frames)
        found["MB to and from the client"] += size / 1e6
        found["largest message"] = max(found["largest message"], size)
        return frames

    def gathered(*args: Any, **options: Any) -> Any:
        found["round trips"] += 1
        return gather(*args, **options)

    async def sent(*args: Any, **options: Any) -> Any:
        return count(await to_frames(*args, **options))

    async def received(frames: Any, *args: Any, **options: Any) -> Any:
        return await from_frames(count(frames), *args, **options)

    with (
        mock.patch.object(Client, "gather", gathered),
        mock.patch.object(tcp, "to_frames", sent),
        mock.patch.object(tcp, "from_frames", received),
    ):
        yield found


def simulated(rows: int, columns: int) -> tuple[Any, Any, Any]:
    """The outcome, the covariates and the treatment. The workers draw them as they are read."""
    import dask.array as da

    rng, chunk = da.random.default_rng(int(os.environ.get("ROUND", 0))), 100_000
    x = rng.standard_normal((rows, columns), chunks=(chunk, columns))
    score = x[:, :5] @ np.array([0.5, -0.3, 0.2, 0.2, 0.1])
    t = rng.random(rows, chunks=chunk) < 1 / (1 + da.exp(-score))
    return t + 2 * score + rng.standard_normal(rows, chunks=chunk), x, t


def fit(rows: int, columns: int, workers: int) -> dict[str, float]:
    """Without workers, it is in this process."""
    from distributed import Client, LocalCluster

    with ExitStack() as stack:
        measures = {}
        if workers:
            cluster = LocalCluster(
                n_workers=workers,
                threads_per_worker=1,
                host="127.0.0.1",
                dashboard_address=None,
            )
            client = stack.enter_context(Client(stack.enter_context(cluster)))
            client.run(exec, "import causalcal")
            measures = stack.enter_context(watched())
        data = simulated(rows, columns)
        worked = sum(client.run(time.process_time).values()) if workers else 0.0
        start, busy = time.perf_counter(), time.process_time()
        result = cc.TreatmentEffect(*data).fit(
            cv="loo", solver="active-set", progress=False
        )
        seconds, busy = time.perf_counter() - start, time.process_time() - busy
        found = {
            "seconds": seconds,
            "MB": peak_bytes() / 1e6,
            "CPU seconds of the client": busy,
        }
        found |= measures | {"ATE - 1": result.params["ATE"] - 1}
        if workers:
            worked = sum(client.run(time.process_time).values()) - worked
            found["CPU seconds of the workers"] = worked
        # Otherwise its vectors would come home as the cluster closes.
        result.remove_data()
    return found


if __name__ == "__main__":
    print(json.dumps(fit(*map(int, sys.argv[1:]))))
