"""The progress bar of a fit or a simulation."""

import sys
import threading

from tqdm import tqdm

from causalcal.errors import check_option

_LONG_SECONDS = 2.0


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
