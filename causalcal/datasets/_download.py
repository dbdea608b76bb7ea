"""Where downloaded data are kept, and how they are fetched."""

import os
import time
from pathlib import Path

_TIMEOUT_SECONDS = 30.0
_DEADLINE_SECONDS = 600.0


def data_file(name: str) -> Path:
    """A file's place: in CAUSALCAL_DATA's folder, or else in the user's cache."""
    from platformdirs import user_cache_path

    if chosen := os.environ.get("CAUSALCAL_DATA"):
        return Path(chosen).expanduser() / name
    place = user_cache_path("causalcal", appauthor=False, opinion=False) / name
    # A file that is under XDG_CACHE_HOME counts on every system, and not only on Linux.
    cache = os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache"
    other = Path(cache, "causalcal", name)
    return other if other.exists() and not place.exists() else place


def fetch(url: str, most_bytes: int) -> bytes:
    """The whole content at an address. Every way of failing is an OSError."""
    import http.client
    import urllib.request

    request = urllib.request.Request(url, headers={"User-Agent": "causalcal"})
    deadline, content = time.monotonic() + _DEADLINE_SECONDS, bytearray()
    try:
        with urllib.request.urlopen(request, timeout=_TIMEOUT_SECONDS) as response:
            while chunk := response.read1(1 << 16):
                content += chunk
                if len(content) > most_bytes:
                    raise OSError(f"the server sent more than {most_bytes:,} bytes")
                if time.monotonic() > deadline:
                    raise TimeoutError("the transfer timed out")
            if response.length:
                raise OSError("the transfer was cut short")
    except http.client.HTTPException as error:
        raise OSError(f"the server's reply was broken: {error!r}") from error
    return bytes(content)
