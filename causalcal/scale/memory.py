"""Refuse what memory would not hold, before any of it is built."""

from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

import psutil

from causalcal.errors import InputError

_CGROUPS, _MEMBERSHIP = Path("/sys/fs/cgroup"), Path("/proc/self/cgroup")
# By a cgroup's controller, which version 2 leaves empty: its limit, its use, and the lines of
# memory.stat that count cache which can be reclaimed.
_FILES = {
    "": ("memory.max", "memory.current", ("inactive_file", "active_file")),
    "memory": (
        "memory.limit_in_bytes",
        "memory.usage_in_bytes",
        ("total_inactive_file", "total_active_file"),
    ),
}


def _cgroup_rooms() -> Iterator[int]:
    """The room left in this process's cgroup, and in each one above it."""
    paths = dict.fromkeys(_FILES, "")
    with suppress(OSError, ValueError):
        for line in _MEMBERSHIP.read_text().splitlines():
            _, controllers, path = line.split(":", 2)
            paths |= dict.fromkeys(controllers.split(","), path.lstrip("/"))
    for controller, (limit, usage, cache) in _FILES.items():
        for part in (Path(paths[controller]), *Path(paths[controller]).parents):
            folder = _CGROUPS / controller / part
            with suppress(OSError, ValueError):
                most = room = int((folder / limit).read_text())
                with suppress(OSError, ValueError):
                    room -= int((folder / usage).read_text())
                    stat = dict(
                        map(
                            str.split, (folder / "memory.stat").read_text().splitlines()
                        )
                    )
                    room += sum(int(stat.get(line, 0)) for line in cache)
                yield max(min(room, most), 0)


def available_memory() -> float:
    """Bytes free to use, on the machine and within any container."""
    return float(min([psutil.virtual_memory().available, *_cgroup_rooms()]))


def check_memory(values: float, what: str, cure: str) -> None:
    """Refuse to store this many numbers if memory would not hold them."""
    needed = 8 * values
    if needed > 2**26 and needed > (available := available_memory()):
        raise InputError(
            f"{what} would need about {needed / 1e9:,.1f} GB of memory, and "
            f"{available / 1e9:,.1f} GB is available. {cure}"
        )
