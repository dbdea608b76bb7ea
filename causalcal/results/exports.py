"""A data frame whose text stays text in pandas' own exports, wherever in the frame it is."""

import re
from collections.abc import Callable, Collection, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import pandas as pd

from causalcal._escaping import NO_MATHEMATICS, for_csv, for_latex, mended_latex

_NUMBER = re.compile(r"[-+]?[\d,]*\.?\d+(e[-+]?\d+)?")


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
            label(key) if key in frame.columns else key: own
            for key, own in formatters.items()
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


@contextmanager
def _xlsxwriter_text(book: Any, name: str, texts: Collection[str]) -> Iterator[None]:
    """XlsxWriter makes formulas and links as it writes, so it is told not to meanwhile."""
    sheet = book.get_worksheet_by_name(name) or book.add_worksheet(name)
    usual = dict(sheet.write_handlers)

    def write(own: Any, row: int, column: int, text: str, *style: Any) -> Any:
        if text and text in texts:
            return own.write_string(row, column, text, *style)
        return usual[str](own, row, column, text, *style) if str in usual else None

    sheet.add_write_handler(str, write)
    try:
        yield
    finally:
        sheet.write_handlers = usual


@contextmanager
def _openpyxl_text(
    book: Any, name: str, texts: Collection[str], options: Mapping[str, Any]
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


class TextFrame(pd.DataFrame):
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
            own = options.get("classes") or []
            options["classes"] = [
                *([own] if isinstance(own, str) else own),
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
        table, book = pd.DataFrame(self), excel_writer.book
        sheet = options.get("sheet_name", "Sheet1")
        if excel_writer.engine == "xlsxwriter":
            with _xlsxwriter_text(book, sheet, _texts(table)):
                table.to_excel(excel_writer, **options)
        elif excel_writer.engine != "openpyxl":
            table.to_excel(excel_writer, **options)
        elif book.write_only:
            # Its cells cannot be reached again.
            table, options = _rewritten(table, options, for_csv)
            table.to_excel(excel_writer, **options)
        else:
            with _openpyxl_text(book, sheet, _texts(table), options):
                table.to_excel(excel_writer, **options)
