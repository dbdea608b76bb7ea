"""Refuse what memory would not hold, before any of it is built."""

import os
from contextlib import suppress
from pathlib import Path

import numpy as np

from causalcal.errors import InputError

_MEMINFO, _CGROUP_LIMIT = Path("/proc/meminfo"), Path("/sys/fs/cgroup/memory.max")


def available_memory() -> float:
    """Bytes free to use, as far as the system tells, and otherwise infinity."""
    limits = [np.inf]
    with suppress(AttributeError, OSError, ValueError):
        limits.append(os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE"))
    with suppress(OSError, IndexError, ValueError):
        text = _MEMINFO.read_text()
        limits.append(1024 * int(text.split("MemAvailable:")[1].split()[0]))
    with suppress(OSError, ValueError):
        limits.append(int(_CGROUP_LIMIT.read_text()))
    return min(limit for limit in limits if limit > 0)


def check_memory(values: float, what: str, cure: str) -> None:
    """Refuse to store this many numbers if memory would not hold them."""
    needed = 8 * values
    if needed > 2**26 and needed > (available := available_memory()):
        raise InputError(
            f"{what} would need about {needed / 1e9:,.1f} GB of memory, and "
            f"{available / 1e9:,.1f} GB is available. {cure}"
        )
