"""Write a state to a zip file, and read one back.

`save`, `pickle`, `joblib.dump` and `copy.deepcopy` all come through here.
"""

import io
import json
import math
import zipfile
from collections.abc import Collection
from functools import partial
from typing import BinaryIO

import numpy as np

from causalcal.errors import InputError
from causalcal.scale import check_memory
from causalcal.storage import values
from causalcal.storage.allowance import Allowance
from causalcal.storage.fields import check_fields, check_version_1
from causalcal.storage.format import (
    FORMAT,
    VERSION,
    Unknown,
    check_known,
    from_tagged,
    to_tagged,
)
from causalcal.storage.in_rows import rows_from_file
from causalcal.storage.migrations import STEPS
from causalcal.storage.records import Record

_STATE = "state.json"
_HEADER = ("format", "version", "written_by", "kind", "state")
# Bytes of memory for each one unpacked, and for each value in the JSON, such as a list.
_ROOM_FOR_A_BYTE, _ROOM_FOR_A_VALUE = 3, 100
# `write` packs a run of zeros 230 to 1. Slower packing reaches 1,000.
_TIGHTEST_PACKING, _FREE_BYTES = 300, 2**22
_CURE = "Open it on a larger machine, if it comes from someone you trust."


def write(file: BinaryIO, kind: str, record: Record, release: str) -> None:
    writer = values.Writer()
    header = {"format": FORMAT, "version": VERSION, "written_by": release, "kind": kind}
    text = json.dumps({**header, "state": writer.encode(to_tagged(record))})
    with zipfile.ZipFile(file, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive:
        archive.writestr(_STATE, text)
        for number, array in enumerate(writer.arrays):
            with archive.open(f"{number}.npy", "w", force_zip64=True) as member:
                np.save(member, array, allow_pickle=False)


def read(file: BinaryIO, name: str, kinds: Collection[str]) -> tuple[str, Record]:
    """The kind of result in a file, and its record."""
    try:
        with zipfile.ZipFile(file) as archive:
            return _read(archive, name, file.seek(0, io.SEEK_END), kinds)
    except Unknown as error:
        raise InputError(
            f"{name} has an unknown {error}. If a newer causalcal wrote it, upgrade causalcal. "
            "Otherwise it is damaged: use another copy, or fit the model again."
        ) from None
    except InputError:
        raise
    except Exception as error:
        raise damaged(name, error) from error


def _read(
    archive: zipfile.ZipFile, name: str, packed: int, kinds: Collection[str]
) -> tuple[str, Record]:
    unpacked = sum(member.file_size for member in archive.infolist())
    room = _ROOM_FOR_A_BYTE * unpacked
    check_memory(room / 8, f"Unpacking {name}", _CURE)
    if unpacked > _FREE_BYTES + _TIGHTEST_PACKING * packed:
        raise ValueError("it is packed more tightly than save() can")
    text = _member(archive, _STATE)
    room += _ROOM_FOR_A_VALUE * sum(map(text.count, b",[{"))
    check_memory(room / 8, f"Unpacking {name}", _CURE)
    content = json.loads(text)
    kind, version = content["kind"], content["version"]
    if content["format"] != FORMAT or version < 1:
        raise ValueError("it is of another format")
    if version > VERSION:
        raise InputError(
            f"{name} has format version {version}, from a newer causalcal. This one "
            f"reads up to version {VERSION}. Upgrade causalcal."
        )
    if version != VERSION and version not in STEPS:
        raise InputError(
            f"{name} has format version {version}, which no release wrote. Fit the model again."
        )
    check_known("kind of result", kind, kinds)
    for key in content:
        check_known("section", key, _HEADER)
    reader = values.Reader(partial(_array, archive), Allowance(packed, unpacked))
    state = reader.decode(content["state"])
    if version == 1:
        check_version_1(state)
    for older, step in STEPS.items():
        if older >= version:
            state = step(kind, state)
    if not isinstance(record := from_tagged(state), Record):
        raise ValueError("its state is not a result")
    check_fields(record := rows_from_file(record))
    return kind, record


def _member(archive: zipfile.ZipFile, name: str) -> bytes:
    """A member whole, which checks its checksum, and no more than it says that it has."""
    member = archive.getinfo(name)
    # Python unpacks the other methods without a bound.
    if member.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
        raise ValueError(f"{name} is packed by another method")
    with archive.open(member) as stream:
        return stream.read(member.file_size + 1)


def _array(archive: zipfile.ZipFile, number: int) -> np.ndarray:
    content, npy = _member(archive, f"{number:d}.npy"), np.lib.format
    short = npy.read_magic(stream := io.BytesIO(content)) == (1, 0)
    header = npy.read_array_header_1_0 if short else npy.read_array_header_2_0
    shape, _, dtype = header(stream)
    if dtype.kind not in values.ARRAY_KINDS or min(shape, default=0) < 0:
        raise ValueError(f"its array {number} is of a kind that is never saved")
    if math.prod(shape) * max(dtype.itemsize, 1) > len(content):
        raise ValueError(f"its array {number} is shorter than it says")
    return npy.read_array(io.BytesIO(content), allow_pickle=False)


def damaged(name: str, error: Exception) -> InputError:
    return InputError(
        f"{name} is damaged, or is not a file written by save() "
        f"({type(error).__name__}: {error}). Use another copy, or fit the model again."
    )
