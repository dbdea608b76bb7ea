"""The sizes past which a design is refused, before any of it is built."""

import os
from contextlib import suppress
from pathlib import Path

import numpy as np

from causalcal._types import Floats
from causalcal.errors import InputError

MOST_COLUMNS = 2_000_000
# Patsy's coding of a term takes time exponential in its categorical factors.
MOST_CATEGORICAL_FACTORS = 10
# Variances of products take fourth powers, which must not overflow or underflow.
_LARGEST, _SMALLEST = 1e60, 1e-60


def check_columns(count: int) -> None:
    if count > MOST_COLUMNS:
        shown = f"{count:,}" if count < 10**18 else "over 10^18"
        raise InputError(
            f"The design would have {shown} columns, and the limit is {MOST_COLUMNS:,}. "
            "Use fewer covariates, or interactions of a lower order."
        )


def available_memory() -> float:
    """Bytes free to use, as far as the system tells, and otherwise infinity."""
    limits = [np.inf]
    with suppress(AttributeError, OSError, ValueError):
        limits.append(os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE"))
    with suppress(OSError, IndexError, ValueError):
        text = Path("/proc/meminfo").read_text()
        limits.append(1024 * int(text.split("MemAvailable:")[1].split()[0]))
    with suppress(OSError, ValueError):
        limits.append(int(Path("/sys/fs/cgroup/memory.max").read_text()))
    return min(limit for limit in limits if limit > 0)


def check_memory(values: float, what: str, cure: str) -> None:
    """Refuse to store this many numbers if memory would not hold them."""
    needed = 8 * values
    if needed > 2**26 and needed > (available := available_memory()):
        raise InputError(
            f"{what} would need about {needed / 1e9:,.1f} GB of memory, and "
            f"{available / 1e9:,.1f} GB is available. {cure}"
        )


def check_magnitude(values: Floats, what: str, finite_only: bool = False) -> None:
    """Refuse infinite numbers, and numbers too large or small to compute with."""
    size = max(
        np.fmax.reduce(values, None, initial=0),
        -np.fmin.reduce(values, None, initial=0),
    )
    if np.isinf(size):
        count = np.isinf(values).sum()
        raise InputError(
            f"There are infinite values (inf or -inf) in {what}, {count:,} in all, as "
            "happens with the log of 0 or a division by 0. Correct those values, set them to "
            "NaN to mark them as missing, or use another transform."
        )
    if not finite_only and (size > _LARGEST or 0 < size < _SMALLEST):
        raise InputError(
            f"The largest size in {what} is {size:.3g}, and it must be between "
            f"{_SMALLEST:g} and {_LARGEST:g}. Express it in other units."
        )
