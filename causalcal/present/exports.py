"""A data frame whose text stays text in pandas' own exports, wherever in the frame it is."""

import re
from collections.abc import Callable, Collection, Iterator, Mapping
from contextlib import contextmanager
from functools import cache
from itertools import compress
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from causalcal.present.escaping import (
    NO_MATHEMATICS,
    for_csv,
    for_latex,
    mended_latex,
    one_line,
)

# By a sheet's column, from 0, the formats of its numbers from the top down.
Formats = Mapping[int, Iterator[str]]
_NUMBER = re.compile(r"[-+]?[\d,]*\.?\d+(e[-+]?\d+)?")


@contextmanager
def with_xlsxwriter(
    book: Any, name: str, texts: Collection[str], formats: Formats
) -> Iterator[None]:
    """XlsxWriter makes formulas and links as it writes, so it is told not to meanwhile."""
    sheet = book.get_worksheet_by_name(name) or book.add_worksheet(name)
    usual = dict(sheet.write_handlers)
    style_for = cache(lambda code: book.add_format({"num_format": code}))

    def as_usual(worksheet: Any, row: int, column: int, value: Any, *style: Any) -> Any:
        handler = usual.get(type(value))
        return handler(worksheet, row, column, value, *style) if handler else None

    def write_text(
        worksheet: Any, row: int, column: int, text: str, *style: Any
    ) -> Any:
        if text and text in texts:
            return worksheet.write_string(row, column, text, *style)
        return as_usual(worksheet, row, column, text, *style)

    def write_number(
        worksheet: Any, row: int, column: int, value: float, *style: Any
    ) -> Any:
        if column in formats and (code := next(formats[column], None)):
            return worksheet.write_number(row, column, value, style_for(code))
        return as_usual(worksheet, row, column, value, *style)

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
    sheet = book[next((name for name in book.sheetnames if name not in earlier), name)]
    rows = sheet.iter_rows(
        min_row=options.get("startrow", 0) + 1, min_col=options.get("startcol", 0) + 1
    )
    for cell in (cell for row in rows for cell in row):
        if cell.data_type in "fe" and cell.value in texts:
            cell.data_type = "s"
        elif isinstance(cell.value, float) and cell.column - 1 in formats:
            cell.number_format = next(formats[cell.column - 1], cell.number_format)


def _changed(value: Any, change: Callable[[str], str]) -> Any:
    if isinstance(value, tuple):
        return tuple(_changed(part, change) for part in value)
    return change(value) if isinstance(value, str) else value


def _rewritten(
    frame: pd.DataFrame, options: dict[str, Any], change: Callable[[str], str]
) -> tuple[pd.DataFrame, dict[str, Any]]:
    """A plain frame with all its text changed, and options that still find its columns."""

    def label(value: Any) -> Any:
        return _changed(value, change)

    def cell(value: Any) -> Any:
        return value if _NUMBER.fullmatch(str(value)) else label(value)

    table = pd.DataFrame(frame).rename(index=label, columns=label)
    table.index = table.index.set_names(list(map(label, table.index.names)))
    table.columns = table.columns.set_names(list(map(label, table.columns.names)))
    for j, dtype in enumerate(table.dtypes):
        if dtype.kind in "OU":
            table.isetitem(j, table.iloc[:, j].astype(object).map(cell))
    options = dict(options)
    if options.get("columns") is not None:
        options["columns"] = list(map(label, options["columns"]))
    if isinstance(formatters := options.get("formatters"), dict):
        options["formatters"] = {
            label(key) if key in frame.columns else key: formatter
            for key, formatter in formatters.items()
        }
    return table, options


def _texts(frame: pd.DataFrame) -> set[str]:
    found: set[str] = set()

    def note(text: str) -> str:
        found.add(text)
        return text

    _rewritten(frame, {}, note)
    return found


def _mended(text: Any) -> Any:
    """A caption or a header, which pandas takes as LaTeX."""
    if isinstance(text, list):
        return list(map(_mended, text))
    return _changed(text, mended_latex)


class TextFrame(pd.DataFrame):
    def _number_formats(self, column: Any) -> list[str]:
        """Excel's, for each row of a column of floats."""
        return ["General"] * len(self)

    def _excel_formats(self, options: Mapping[str, Any]) -> Formats:
        first = options.get("startcol", 0)
        if options.get("index", True):
            first += self.index.nlevels
        chosen, formats = options.get("columns"), {}
        for place, column in enumerate(
            self.columns if chosen is None else chosen, first
        ):
            values = self[column]
            if values.ndim == 1 and values.dtype.kind == "f":
                formats[place] = compress(
                    self._number_formats(column), np.isfinite(values)
                )
        return formats

    def to_latex(self, buf: Any = None, **options: Any) -> Any:
        """With `escape=False`, all is left as it is, for labels that are LaTeX."""
        options = {"na_rep": ""} | options
        if not (options.get("escape") is None or options["escape"]):
            return pd.DataFrame(self).to_latex(buf, **options)
        table, options = _rewritten(self, options, for_latex)
        for name in options.keys() & {"caption", "header"}:
            options[name] = _mended(options[name])
        encoding = options.pop("encoding", None) or "utf-8"
        # A formatter's percent sign would make a comment of the rest of its line.
        text = mended_latex(table.to_latex(**options | {"escape": False}), "%")
        if buf is None:
            return text
        if hasattr(buf, "write"):
            buf.write(text)
        else:
            Path(buf).expanduser().write_text(text, encoding, newline="")
        return None

    def to_html(self, *args: Any, **options: Any) -> Any:
        """With `escape=False`, all is left as it is, for labels that are HTML."""
        if options.get("escape", True):
            given_classes = options.get("classes") or []
            options["classes"] = [
                *([given_classes] if isinstance(given_classes, str) else given_classes),
                NO_MATHEMATICS,
            ]
        return pd.DataFrame(self).to_html(*args, **options)

    def _repr_html_(self) -> str | None:
        html = pd.DataFrame(self)._repr_html_()
        return html and f'<div class="{NO_MATHEMATICS}">\n{html}\n</div>'

    def to_csv(self, *args: Any, **options: Any) -> Any:
        table, options = _rewritten(self, options, for_csv)
        return table.to_csv(*args, **options)

    def to_excel(self, excel_writer: Any, **options: Any) -> None:
        if not isinstance(excel_writer, pd.ExcelWriter):
            names = options.keys() & {"engine", "engine_kwargs", "storage_options"}
            opening = {name: options.pop(name) for name in names}
            with pd.ExcelWriter(excel_writer, **opening) as writer:
                return self.to_excel(writer, **options)
        formats = self._excel_formats(options)
        # A sheet cannot hold a control character.
        table, options = _rewritten(self, options, one_line)
        book, sheet = excel_writer.book, options.get("sheet_name", "Sheet1")
        cells = _texts(table), formats
        if excel_writer.engine == "xlsxwriter":
            with with_xlsxwriter(book, sheet, *cells):
                table.to_excel(excel_writer, **options)
        elif excel_writer.engine != "openpyxl":
            table.to_excel(excel_writer, **options)
        elif book.write_only:
            # Its cells cannot be reached again.
            table, options = _rewritten(table, options, for_csv)
            table.to_excel(excel_writer, **options)
        else:
            with with_openpyxl(book, sheet, *cells, options):
                table.to_excel(excel_writer, **options)
