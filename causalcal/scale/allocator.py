"""Keep freed memory for the next temporary array, which otherwise costs page faults.

Dask tells glibc to give back to the system whatever is freed. That nearly doubles the time of
a pass over the rows, so on a worker it is undone for the length of a task.
"""

import ctypes
import os
import platform
from contextlib import ExitStack
from functools import cache
from typing import Any

import numpy as np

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


@cache
def expect_large_arrays() -> None:
    """Left to itself, glibc reuses blocks up to the size of the largest that it has freed.

    This one is never written to, and so takes no memory.
    """
    np.empty(_DURING[_MMAP] - _USUAL_MMAP, np.uint8)


freed_memory_kept = SharedSetting(_keep_freed_memory)
