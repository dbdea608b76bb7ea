"""Write a file whole or not at all."""

import functools
import os
import secrets
import stat
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import BinaryIO

_ACCESS_LIST = "system.posix_acl_access"


@contextmanager
def replacing(path: str | os.PathLike[str]) -> Iterator[BinaryIO]:
    """Yield a new file that takes the place of `path` once the block has succeeded.

    It keeps the permissions of a file that it replaces, and is private until it has them.
    """
    target = Path(path).expanduser().resolve()
    if not target.parent.is_dir():
        raise FileNotFoundError(f"Cannot write {path}: its folder does not exist.")
    if target.is_dir():
        raise IsADirectoryError(
            f"Cannot write {path}: it is a folder. Name a file in it."
        )
    partial = target.with_name(f".{secrets.token_hex(8)}.part")
    old = target.exists()
    opener = functools.partial(os.open, mode=0o600 if old else 0o666)
    try:
        with open(partial, "xb", opener=opener) as file:
            if old:
                _copy_access(target, partial)
            yield file
            file.flush()
            os.fsync(file.fileno())
        partial.replace(target)
    except OSError as error:
        if error.filename not in (partial, str(partial)):
            raise
        raise OSError(error.errno, error.strerror, os.fspath(path)) from None
    finally:
        partial.unlink(missing_ok=True)


def _copy_access(source: Path, new: Path) -> None:
    old = source.stat()
    mode = stat.S_IMODE(old.st_mode)
    if hasattr(os, "chown"):
        for owner, group in ((-1, old.st_gid), (old.st_uid, -1)):
            with suppress(OSError):
                os.chown(new, owner, group)
    if new.stat().st_gid != old.st_gid:
        # What the old group could do must not pass to another.
        mode &= ~stat.S_IRWXG
    # Some file systems have no permissions to set, and only Linux has this access list.
    with suppress(AttributeError, OSError):
        os.setxattr(new, _ACCESS_LIST, os.getxattr(source, _ACCESS_LIST))
    with suppress(OSError):
        new.chmod(mode)
