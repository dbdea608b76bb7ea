"""While pandas writes a sheet: keep its text text, and give its numbers a format."""

from collections.abc import Collection, Iterator, Mapping
from contextlib import contextmanager
from functools import cache
from typing import Any

# By a sheet's column, from 0, the formats of its numbers from the top down.
Formats = Mapping[int, Iterator[str]]


@contextmanager
def with_xlsxwriter(
    book: Any, name: str, texts: Collection[str], formats: Formats
) -> Iterator[None]:
    """XlsxWriter makes formulas and links as it writes, so it is told not to meanwhile."""
    sheet = book.get_worksheet_by_name(name) or book.add_worksheet(name)
    usual = dict(sheet.write_handlers)
    style_for = cache(lambda code: book.add_format({"num_format": code}))

    def as_usual(own: Any, row: int, column: int, value: Any, *style: Any) -> Any:
        handler = usual.get(type(value))
        return handler(own, row, column, value, *style) if handler else None

    def write_text(own: Any, row: int, column: int, text: str, *style: Any) -> Any:
        if text and text in texts:
            return own.write_string(row, column, text, *style)
        return as_usual(own, row, column, text, *style)

    def write_number(own: Any, row: int, column: int, value: float, *style: Any) -> Any:
        if column in formats and (code := next(formats[column], None)):
            return own.write_number(row, column, value, style_for(code))
        return as_usual(own, row, column, value, *style)

    sheet.add_write_handler(str, write_text)
    sheet.add_write_handler(float, write_number)
    try:
        yield
    finally:
        sheet.write_handlers = usual


@contextmanager
def with_openpyxl(
    book: Any,
    name: str,
    texts: Collection[str],
    formats: Formats,
    options: Mapping[str, Any],
) -> Iterator[None]:
    """openpyxl's cells are put right afterwards. pandas may have given the sheet a new name."""
    earlier = set(book.sheetnames)
    yield
    sheet = book[next((own for own in book.sheetnames if own not in earlier), name)]
    rows = sheet.iter_rows(
        min_row=options.get("startrow", 0) + 1, min_col=options.get("startcol", 0) + 1
    )
    for cell in (cell for row in rows for cell in row):
        if cell.data_type in "fe" and cell.value in texts:
            cell.data_type = "s"
        elif isinstance(cell.value, float) and cell.column - 1 in formats:
            cell.number_format = next(formats[cell.column - 1], cell.number_format)
