"""On a Dask worker, keep freed memory for the length of a task.

Dask tells glibc to give back to the system whatever is freed. Every temporary array then costs
page faults, which nearly doubles the time of a pass over the rows.
"""

import ctypes
import os
import platform
from contextlib import ExitStack
from functools import cache
from typing import Any

from causalcal.scale.threads import SharedSetting

# mallopt's numbers for two thresholds, and what they are during a task.
_TRIM, _MMAP = -1, -3
_DURING = {_TRIM: 2**28, _MMAP: 2**25}
_USUAL_MMAP = 2**17


@cache
def _glibc() -> Any:
    return ctypes.CDLL(None) if platform.libc_ver()[0] == "glibc" else None


def _as_started() -> dict[int, int]:
    """The thresholds, if this process was started with Dask's and no other."""
    trim = os.environ.get("MALLOC_TRIM_THRESHOLD_", "")
    if not trim.isdigit() or "MALLOC_MMAP_THRESHOLD_" in os.environ or not _glibc():
        return {}
    return {_TRIM: min(int(trim), 2**31 - 1), _MMAP: _USUAL_MMAP}


def _keep_freed_memory(stack: ExitStack) -> None:
    for threshold, value in _as_started().items():
        _glibc().mallopt(threshold, _DURING[threshold])
        stack.callback(_glibc().mallopt, threshold, value)


freed_memory_kept = SharedSetting(_keep_freed_memory)
