"""Read named columns from delimited text, however a spreadsheet or R saved it."""

import codecs
import csv
import itertools
import re
from collections.abc import Iterator, Sequence
from typing import Any

import pandas as pd

from causalcal.errors import InputError, listing, plural

_SEPARATORS = ",;\t| "
_QUOTES = "\"'"
_LINES_ABOVE_HEADER = 50
# UTF-32 comes first, since its little-endian mark begins with that of UTF-16.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_NOT_TEXT = {
    b"PK\x03\x04": "a workbook or a zip archive",
    b"\xd0\xcf\x11\xe0": "an Excel workbook",
    b"\x1f\x8b": "compressed",
}


def read_columns(content: bytes, names: Sequence[str]) -> pd.DataFrame:
    """These columns as trimmed text, indexed by line number.

    Titles above the header, empty rows and other columns are passed over.
    """
    lines = re.split(r"\r\n|\r|\n", _decode(content))
    start, dialect = _find_header(lines, names)
    header = _names(lines[start], dialect)
    if repeated := [name for name in names if header.count(name) > 1]:
        raise InputError(f"it has more than one column called {listing(repeated)}")
    rows = dict(_rows(lines, start + 1, dialect))
    if not rows:
        raise InputError("it has no rows under its header")
    # R's write.table leaves the column of row names out of the header.
    if all(len(row) == len(header) + 1 for row in rows.values()):
        header = _with_row_names(header, rows)
    _check_widths(rows, header)
    positions = [header.index(name) for name in names]
    cells = [[row[j].strip() for j in positions] for row in rows.values()]
    return pd.DataFrame(cells, index=list(rows), columns=list(names), dtype=object)


def _decode(content: bytes) -> str:
    for start, kind in _NOT_TEXT.items():
        if content.startswith(start):
            raise InputError(f"it is {kind}, and must be unpacked or saved as CSV")
    # Only ASCII is needed, so the code page does not matter. A byte that cannot be
    # decoded spoils its own cell, which is refused if it is ever used.
    text = content.decode(_encoding(content), errors="replace")
    return text.lstrip("\ufeff").replace("\xa0", " ")


def _encoding(content: bytes) -> str:
    for mark, encoding in _MARKS.items():
        if content.startswith(mark):
            return encoding
    if 0 in content[:2]:
        return "utf-16-be" if content[0] == 0 else "utf-16-le"
    return "utf-8"


def _find_header(lines: list[str], names: Sequence[str]) -> tuple[int, dict[str, Any]]:
    """The first line, and the way to split it, that gives all the names."""
    fewest = list(names)
    candidates = enumerate(lines[: _LINES_ABOVE_HEADER + 1])
    for (start, line), separator, quote in itertools.product(
        candidates, _SEPARATORS, _QUOTES
    ):
        dialect = {"delimiter": separator, "quotechar": quote, "skipinitialspace": True}
        header = _names(line, dialect)
        missing = [name for name in names if name not in header]
        if not missing:
            return start, dialect
        fewest = min(fewest, missing, key=len)
    raise InputError(f"it has no column called {listing(fewest)}")


def _names(line: str, dialect: dict[str, Any]) -> list[str]:
    try:
        return [name.strip().lower() for name in next(csv.reader([line], **dialect))]
    except csv.Error:
        return []


def _rows(
    lines: list[str], start: int, dialect: dict[str, Any]
) -> Iterator[tuple[int, list[str]]]:
    reader = csv.reader((line + "\n" for line in lines[start:]), **dialect)
    number = start + 1
    try:
        for row in reader:
            if any(cell.strip(" \t\x1a") for cell in row):
                yield number, row
            number = start + reader.line_num + 1
    except csv.Error as error:
        raise InputError(f"line {number} cannot be split into cells") from error


def _with_row_names(header: list[str], rows: dict[int, list[str]]) -> list[str]:
    """The header of rows that are one cell longer, unless that cell is padding."""
    return ["", *header] if any(row[-1].strip() for row in rows.values()) else header


def _check_widths(rows: dict[int, list[str]], header: list[str]) -> None:
    width = max(j for j, name in enumerate(header, start=1) if name)
    for number, row in rows.items():
        if len(row) < width or any(cell.strip() for cell in row[len(header) :]):
            raise InputError(
                f"line {number} has {plural(len(row), 'cell')}, "
                f"but the header has {len(header)}"
            )
