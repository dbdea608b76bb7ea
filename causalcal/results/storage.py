"""The saved format: a zip file of `state.json` and NumPy arrays, with a version number.

`save`, `pickle`, `joblib.dump` and `copy.deepcopy` all go through it. A change to the
records needs a higher `VERSION`, a step in `read` that brings older states up to date,
and a saved file in the tests.
"""

import io
import json
import zipfile
from dataclasses import replace
from typing import Any, BinaryIO

import numpy as np

from causalcal.design.matrix import Design
from causalcal.errors import DataWarning, InputError, listing, warn
from causalcal.results.codec import decode, encode, is_plain

FORMAT, VERSION = "causalcal result", 1


def portable(design: Design, most_values: float = np.inf) -> Design:
    """The design without its rows, and with only plain data of fewer than so many values."""

    def keeps(value: Any) -> bool:
        return is_plain(value) and _longest(value) < most_values

    encoder = design.encoder
    lost = [e.factor.name for e in encoder.encodings if not keeps(e.memory)]
    if lost:
        warn(
            f"What {listing(lost)} learnt from the data is not plain data, or has a value "
            "for each row, and is not kept. Everything but predict will still work.",
            DataWarning,
        )
    encodings = [
        replace(e, memory=None) if e.factor.name in lost else e
        for e in encoder.encodings
    ]
    outside = {name: value for name, value in encoder.outside.items() if keeps(value)}
    return replace(
        design,
        stored=None,
        encoder=replace(encoder, encodings=encodings, outside=outside),
    )


def _longest(value: Any) -> int:
    if isinstance(value, dict):
        value = list(value.values())
    if isinstance(value, list | tuple):
        return max([len(value), *map(_longest, value)])
    return max(getattr(value, "shape", ()), default=0)


def write(file: BinaryIO, kind: str, state: Any) -> None:
    from causalcal import __version__

    arrays: list[np.ndarray] = []
    header = {"format": FORMAT, "version": VERSION, "written_by": __version__}
    text = json.dumps({**header, "kind": kind, "state": encode(state, arrays)})
    with zipfile.ZipFile(file, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive:
        archive.writestr("state.json", text)
        for number, array in enumerate(arrays):
            with archive.open(f"{number}.npy", "w", force_zip64=True) as member:
                np.save(member, array, allow_pickle=False)


def read(file: BinaryIO, name: str) -> tuple[str, Any]:
    """The kind of result in a file, and its state."""
    try:
        with zipfile.ZipFile(file) as archive:
            content = json.loads(archive.read("state.json"))
            if content["format"] != FORMAT or content["version"] < 1:
                raise ValueError("it is of another format")
            if content["version"] > VERSION:
                raise InputError(
                    f"{name} has format version {content['version']}, from a newer "
                    f"causalcal. This one reads up to version {VERSION}. Upgrade causalcal."
                )

            def array(number: int) -> np.ndarray:
                # Reading a member whole checks its checksum.
                stream = io.BytesIO(archive.read(f"{number}.npy"))
                return np.lib.format.read_array(stream, allow_pickle=False)

            return content["kind"], decode(content["state"], array)
    except InputError:
        raise
    except Exception as error:
        raise damaged(name, error) from error


def damaged(name: str, error: Exception) -> InputError:
    return InputError(
        f"{name} is damaged, or is not a file written by save() "
        f"({type(error).__name__}: {error}). Use another copy, or fit the model again."
    )
