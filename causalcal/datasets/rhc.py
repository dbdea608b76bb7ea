"""The right heart catheterization study of Connors and others (1996)."""

import os
from pathlib import Path

import pandas as pd

from causalcal.datasets._download import data_file, fetch
from causalcal.datasets._rhc_coding import parse, parse_times
from causalcal.errors import InputError, check_option, show
from causalcal.storage.files import replacing

_URL = "https://hbiostat.org/data/repo/rhc.csv"
_MOST_BYTES = 20_000_000
# Copies differ in quoting and in the first column's name, so no hash identifies them.
_COUNTS = {"rows": 5735, "treated patients": 2184, "deaths within 30 days": 1918}


def load_rhc(
    path: str | os.PathLike[str] | None = None, *, times: bool = False
) -> pd.DataFrame:
    """Load the SUPPORT study of right heart catheterization in intensive care.

    Parameters
    ----------
    path : path, optional
        A copy of ``rhc.csv``, which Excel or R may have saved again. By default it
        is read from the folder in the environment variable ``CAUSALCAL_DATA``, or
        else from the user's cache, and is downloaded there first if it is absent.
    times : bool
        Give ``days`` and ``died`` in place of ``survived``: the days from admission to death
        or to the last contact, and 1 if that was death.

    Returns
    -------
    pandas.DataFrame
        5,735 patients, with ``survived`` (for 30 days) and ``rhc``, both 0 or 1, and
        52 covariates. Labels are categorical, with the most frequent level first.
        ``cat2`` is "Absent" where there is no secondary disease, and ``wt0`` marks
        an unrecorded weight, for which ``wtkilo1`` is 0.

    Raises
    ------
    InputError
        If the file is damaged, or is not this study.
    OSError
        If the file can neither be read nor downloaded.

    References
    ----------
    Connors, A. F. and others (1996). JAMA 276, 889-897. The data are distributed by
    the Vanderbilt University Department of Biostatistics.

    Examples
    --------
    >>> from causalcal.datasets import load_rhc
    >>> load_rhc().shape  # doctest: +SKIP
    (5735, 54)
    """
    check_option("times", times, (False, True))
    if path is None:
        path = data_file("rhc.csv")
        return _read(path, times) if path.exists() else _download(path, times)
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"path must be the path of rhc.csv, not {show(path)}.")
    return _read(Path(path).expanduser(), times)


def _read(path: Path, times: bool) -> pd.DataFrame:
    if path.is_dir():
        raise InputError(f"{path} is a folder. Give the path of the file rhc.csv.")
    if not path.exists():
        raise FileNotFoundError(f"There is no file {path}. Get rhc.csv from {_URL}.")
    with path.open("rb") as file:
        content = file.read(_MOST_BYTES + 1)
    try:
        return _checked(content, times)
    except InputError as error:
        raise InputError(
            f"Cannot read {path} as the RHC study: {error}. A sound copy is at {_URL}."
        ) from None


def _download(path: Path, times: bool) -> pd.DataFrame:
    try:
        content = fetch(_URL, _MOST_BYTES)
        frame = _checked(content, times)
        path.parent.mkdir(parents=True, exist_ok=True)
        with replacing(path) as file:
            file.write(content)
    except (OSError, InputError) as error:
        wrong = (
            "what arrived is not the study: " if isinstance(error, InputError) else ""
        )
        raise OSError(
            f"Could not download the RHC study to {path} ({wrong}{error}). Get the "
            f"file from {_URL}, and either put it there, pass its path to load_rhc, "
            "or set CAUSALCAL_DATA to its folder."
        ) from error
    return frame


def _checked(content: bytes, times: bool) -> pd.DataFrame:
    if not content:
        raise InputError("it is empty")
    if len(content) > _MOST_BYTES:
        raise InputError("it is far too large")
    frame = parse(content)
    found = len(frame), frame["rhc"].sum(), (frame["survived"] == 0).sum()
    for (what, expected), count in zip(_COUNTS.items(), found, strict=True):
        if count != expected:
            raise InputError(f"its number of {what} is {count:,}, not {expected:,}")
    if not times:
        return frame
    followed = parse_times(content)
    early = (followed["days"] <= 30) & (followed["died"] == 1)
    if count := int((early != (frame["survived"] == 0)).sum()):
        raise InputError(
            f"its dates and its deaths within 30 days disagree in {count:,} rows"
        )
    return pd.concat([followed, frame.drop(columns="survived")], axis=1)
